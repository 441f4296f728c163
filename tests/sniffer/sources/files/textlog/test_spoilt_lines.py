"""A line that the log has spoilt is a gap. Bytes that the bus has damaged stay bytes."""

import re
import tracemalloc

import pytest

from dissectors.modbus.matching import Kind
from sniffer.model.events import Cut, Gap
from sniffer.sources.files.detect import detect
from sniffer.sources.files.textlog import lines, notations, rows
from tests.support.packets import message
from tests.support.text_logs import in_shape, log_bytes, log_capture, logged_traffic, spelled
from tests.support.wire import events_of, frame

ASK, ANSWER = frame("01 03 0010 0001"), frame("01 03 02 a02a")
TCP_ASK, TCP_ANSWER = message(1, "01 03 0010 0001"), message(1, "01 03 02 a02a")


def outline(text):
    capture = log_capture(text)
    events = [event for event in events_of(capture) if isinstance(event, Gap) or hasattr(event, "data")]
    return [event.reason if isinstance(event, Gap) else event.data for event in events], capture.remarks


@pytest.mark.parametrize(
    ("form", "separator"), [("{:02X}", "-"), ("{:02x}", " "), ("{:02x}", ""), ("0x{:02X}", ", "), ("[{:02X}]", "")]
)
def test_any_spoilt_digit_makes_a_counted_gap(form, separator):
    ask, answer = (spelled(data, form, separator) for data in (ASK, ANSWER))
    for number, digit in enumerate(re.finditer("[0-9a-fA-F](?!x)", answer)):
        spoilt = answer[: digit.start()] + "?z\ufffd"[number % 3] + answer[digit.end() :]
        found, remarks = outline(f"Tx {ask}\nRx {answer}\n\nTx {ask}\nRx {spoilt}\nTx {ask}\n")
        if number or found != [ASK, ANSWER] * 2 + [ASK]:  # a leading zero is not needed, and the CRC shows it
            assert found == [ASK, ANSWER, ASK, "line 5 could not be read", ASK], spoilt
            assert remarks[0].startswith("line 5 is not")


@pytest.mark.parametrize("spoilt", ["01 03?02 A0 2A", "01 03x02 A0 2A", "01 03 2 A0 2A", "01 03 0?2 A0 2A"])
def test_a_spoilt_separator_or_a_character_more_or_less(spoilt):
    text = f"Tx {spelled(ASK)}\nRx {spelled(ANSWER)}\nTx {spelled(ASK)}\nRx {spoilt} {spelled(ANSWER[-2:])}\n"
    assert outline(text)[0][3:] in (["line 4 could not be read"], [ANSWER])


def test_decimal_and_one_byte_a_line():
    decimal = f"{list(ASK)}\n{list(ANSWER)}\n" * 2
    assert outline(decimal + f"{list(ANSWER)}".replace("160", "1?0"))[0][4:] == ["line 5 could not be read"]
    single = spelled((ASK + ANSWER) * 2, separator="\n")
    assert "line 12 could not be read" in outline(single.replace("A0", "A?", 1))[0]


def test_the_other_frames_of_a_spoilt_line_stay():
    line = spelled(ASK + ANSWER + ASK + ANSWER)
    found, _ = outline(f"{line}\n{line.replace('A0', 'A?', 1)}\n")
    assert found[1:] == [ASK, "line 2 could not be read", ASK + ANSWER]


def test_modbus_tcp():
    ask, answer = spelled(TCP_ASK), spelled(TCP_ANSWER)
    found, _ = outline(f"Tx {ask}\nRx {answer}\nTx {ask}\nRx {answer.replace('02', '?2')}\n")
    assert found == [TCP_ASK, TCP_ANSWER, TCP_ASK, "line 4 could not be read"]


@pytest.mark.parametrize(
    "shape", ["bare", "counter", "length last", "syslog", "eltima", "arduino", "arduino labelled", "csv"]
)
def test_frames_that_lack_an_end_on_the_bus_are_no_gap(shape):
    frames = logged_traffic(3, 10)
    frames[3], frames[9] = frames[3]._replace(data=frames[3].data[:-1]), frames[9]._replace(data=frames[9].data[1:])
    assert log_bytes(in_shape(shape, frames)) == b"".join(each.data for each in frames)


def test_a_last_byte_that_spells_the_others_is_no_ascii_column():
    reply = frame("03 03 04 8066 46ba")
    assert reply[-1] == 0xFF
    for line in (spelled(reply), f"{spelled(reply[:8])}  FF"):
        assert log_bytes(f"{spelled(ASK)}\n{line}\n") == ASK + reply


def test_an_escaped_string_longer_than_a_files_head_is_text():
    assert detect(repr(ASK * 1000).encode()[:8192], "bus.log").title == "text log"


def test_a_long_modbus_tcp_message_may_wrap():
    long = message(2, "01 5a" + "11" * 400)
    text = "\n".join(f"Tx {spelled(data)}" for data in (TCP_ASK, TCP_ANSWER, long[:200], long[200:]))
    assert [(cut.data, cut.kind) for cut in events_of(log_capture(text)) if isinstance(cut, Cut)][2] == (
        long,
        Kind.REQUEST,
    )


def test_what_is_passed_over_is_said(monkeypatch):
    rtu = f"Tx {spelled(ASK)}\nRx {spelled(ANSWER)}\n"
    assert outline(rtu + f"socket {spelled(TCP_ASK)}\n")[1] == ["lines with Modbus/TCP messages, passed over: 1"]
    monkeypatch.setattr(lines, "BLOCK_LINES", 2)
    assert outline(rtu + f"Processing {spelled(ANSWER)}\n")[1] == ["bytes logged twice, counted once: 7"]


@pytest.mark.parametrize("written", [spelled, bytes.hex, repr])
def test_a_long_line_is_whole_and_takes_little_memory(written, monkeypatch):
    monkeypatch.setattr(rows, "_SAMPLE_CHARACTERS", 300)
    monkeypatch.setattr(notations, "_SPLIT_AT_ONCE", 1000)
    data = (ASK + ANSWER) * 300
    log_bytes(written(data[:150]))  # fills the caches
    tracemalloc.start()
    try:
        assert log_bytes(written(data)) == data
        assert tracemalloc.get_traced_memory()[1] < 100 * len(data)
    finally:
        tracemalloc.stop()
