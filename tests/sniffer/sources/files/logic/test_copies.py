"""What shows on two channels counts once."""

import pytest

from tests.support.logic_signals import polls, read_logic, sigrok_session, timed, uart_edges

FRAMES = polls()
SENT = timed(FRAMES, gap=10)
CHARACTER = 10 / 9600


def with_strays(frames, before, after):
    return [
        [(frame[0][0] - CHARACTER, byte) for byte in before] + frame + [(frame[-1][0] + CHARACTER, b) for b in after]
        for frame in frames
    ]


def table(channels, digits=9):
    rows = sorted((start, name, byte) for name, sent in channels.items() for frame in sent for start, byte in frame)
    lines = [f'"A{name}","data",{start:.{digits}f},0x{byte:02X}\n' for start, name, byte in rows]
    return ("name,type,start_time,data\n" + "".join(lines)).encode()


def session(channels):
    return sigrok_session({number: uart_edges(sent) for number, sent in channels.items()})


@pytest.mark.parametrize("written", [session, table])
@pytest.mark.parametrize(("before", "after"), [(b"", b"\0"), (b"", b"\xfe"), (b"\0", b""), (b"\xff", b"\0")])
def test_a_stray_byte_on_one_channel_makes_no_second_frame(written, before, after):
    result = read_logic(written({0: SENT[::2], 1: with_strays(SENT, before, after), 2: SENT[1::2]}))
    assert result.data == b"".join(before + frame + after for frame in FRAMES)
    assert result.remarks == [f"{len(b''.join(FRAMES))} bytes showed on a second channel too, and counted once"]


def test_a_break_on_one_channel_makes_no_second_frame():
    breaks = [frame[-1][0] + CHARACTER * late for frame in SENT for late in (1, 3)]
    result = read_logic(sigrok_session({0: uart_edges(SENT), 1: sorted(uart_edges(SENT) + breaks)}))
    assert result.data == b"".join(frame + b"\0" for frame in FRAMES)


def test_different_stray_bytes_are_counted():
    result = read_logic(table({0: with_strays(SENT, b"", b"\xfe"), 1: with_strays(SENT, b"", b"\xff")}))
    assert len(result.data) == len(b"".join(FRAMES)) + len(FRAMES)
    assert result.remarks[1].startswith(f"{len(FRAMES)} bytes left out")


def test_frames_that_cross_on_four_wires_both_stand_beside_stray_bytes():
    crossing = {0: with_strays(timed(FRAMES[:1]), b"", b"\xfe"), 1: timed(FRAMES[1:2], start=0.012)}
    result = read_logic(table(crossing), channels=("A0", "A1"))
    assert result.data == FRAMES[0] + FRAMES[1]
    assert result.remarks[0].startswith("1 byte left out")


def test_copies_count_once_where_a_spreadsheet_has_rounded_the_times():
    assert read_logic(table({0: SENT[::2], 1: SENT}, digits=3)).data == b"".join(FRAMES)


def test_a_row_with_a_spoilt_type_is_said():
    result = read_logic(table({0: SENT}).replace(b'"data",0.011', b'"d?ta",0.011'))
    assert "line 3 is not a time and a byte" in str(result.damage)


def test_an_analyzer_that_begins_late_is_named(monkeypatch):
    monkeypatch.setattr("sniffer.sources.files.logic.saleae_serial._SAMPLE_ROWS", 30)
    result = read_logic(table({0: SENT[:-1], 1: SENT[-1:]}))
    assert result.data == b"".join(FRAMES)
    assert "analyzer A1 begins at line" in result.remarks[0]
