"""Finding the bus among a session's channels, with no options."""

from random import Random

import pytest

from sniffer.model.line import Line
from sniffer.sources.files.capture import NothingUsable
from tests.support.logic_signals import (
    polls,
    read_logic,
    sampled,
    session_members,
    sigrok_session,
    timed,
    uart_edges,
    zipped,
)

FRAMES = polls()
BYTES = b"".join(FRAMES)
SENT = timed(FRAMES)
BUS, REQUESTS, REPLIES = uart_edges(SENT), uart_edges(SENT[::2]), uart_edges(SENT[1::2])
BIT = 1 / 9600
TEXT = [b"temperature %d is fine, says unit #%d\r\n" % (n * 37, n) for n in range(6)]


@pytest.mark.parametrize("inverted", [(), (3,)])
@pytest.mark.parametrize(
    ("baud", "line", "rate"),
    [
        (9600, "8N1", 1_000_000),
        (1200, "8O1", 20_000),
        (19200, "8E1", 62_000),
        (115200, "8N2", 500_000),
        (38400, "8E2", 250_000),
        (10400, "8N1", 100_000),
        (250000, "8S1", 2_000_000),
    ],
)
def test_settings_and_start_times_are_found(baud, line, rate, inverted):
    sent = timed(FRAMES, baud, Line(baud, line).bits)
    result = read_logic(sigrok_session({3: uart_edges(sent, baud, line)}, rate, inverted=inverted))
    assert (result.data, result.capture.line, result.capture.line_errors) == (BYTES, Line(baud, line), {})
    assert result.found.endswith("on channel D3 (inverted)" if inverted else "on channel D3")
    assert result.starts == pytest.approx([start for frame in sent for start, _ in frame], abs=1.01 / rate)


def test_a_rate_that_is_off_is_said():
    result = read_logic(sigrok_session({0: uart_edges(timed(FRAMES, 9900), 9900)}, 1_000_000))
    assert (result.data, result.found) == (BYTES, "9600 8N1 on channel D0 (measured 9900 baud)")


@pytest.mark.parametrize(("bits", "words"), [(11, "8N2 (or 8N1 with pauses)"), (14, "8N1 (the pauses between")])
def test_what_cannot_be_told_is_said(bits, words):
    assert words in read_logic(sigrok_session({0: uart_edges(timed(FRAMES, bits=bits))})).found


@pytest.mark.parametrize("line", ["7E1", "7O1", "7N1", "8N1"])
def test_another_protocol_is_handed_over(line):
    result = read_logic(sigrok_session({0: uart_edges(timed(TEXT, bits=Line(9600, line).bits), line=line)}))
    assert (result.data, result.found) == (b"".join(TEXT), f"9600 {line} on channel D0 (no Modbus frames seen)")


ENABLE = [time for frame in SENT[::2] for time in (frame[0][0] - BIT, frame[-1][0] + 10 * BIT)]


@pytest.mark.parametrize(
    ("channels", "inverted"),
    [
        pytest.param({0: REQUESTS, 5: REPLIES}, (5,), id="two directions"),
        pytest.param({0: BUS, 1: [time + BIT / 8 for time in BUS]}, (1,), id="A and B"),
        pytest.param({0: REQUESTS, 1: BUS}, (), id="echo"),
        pytest.param({0: BUS, 1: [time + 12 * BIT for time in BUS]}, (), id="repeater"),
        pytest.param({0: REQUESTS, 1: REPLIES, 2: BUS, 3: BUS}, (3,), id="all pins"),
        pytest.param({0: ENABLE, 1: BUS}, (0,), id="driver enable"),
        pytest.param({0: REQUESTS, 1: sorted(REPLIES + ENABLE)}, (), id="receiver low while sending"),
        pytest.param({0: [n * BIT for n in range(1, 4000)], 1: BUS}, (), id="clock"),
        pytest.param({0: BUS, 1: BUS[:60] + BUS[62:]}, (), id="a damaged copy"),
    ],
)
def test_other_channels_neither_double_nor_garble(channels, inverted):
    result = read_logic(sigrok_session(channels, inverted=inverted))
    assert (result.data, result.capture.line_errors) == (BYTES, {})


@pytest.mark.parametrize(("other", "what"), [(TEXT, "other serial data"), (polls(3, seed=1), "another Modbus bus")])
def test_another_uart_is_passed_over_and_can_be_chosen(other, what):
    session = sigrok_session({0: uart_edges(timed(other, start=0.013)), 1: BUS}, names={0: "Debug", 1: "RS485"})
    result = read_logic(session)
    assert (result.data, result.remarks) == (
        BYTES,
        [f"channel Debug was passed over: it has {what}; --channel reads it"],
    )
    assert read_logic(session, channels=("debug",)).data == read_logic(session, channels=("0",)).data == b"".join(other)
    with pytest.raises(NothingUsable, match="no channel 2; it has Debug, RS485"):
        read_logic(session, channels=("2",))


def test_frames_that_cross_on_four_wires_are_both_kept():
    sent = [*SENT[:-1], *timed(FRAMES[-1:], start=SENT[-2][4][0])]
    assert read_logic(sigrok_session({0: uart_edges(sent[::2]), 1: uart_edges(sent[1::2])})).data == BYTES


def test_replies_that_are_all_damaged_are_still_the_bus():
    frames = [frame[:-1] if at % 2 else frame for at, frame in enumerate(FRAMES)]
    sent = timed(frames)
    assert read_logic(sigrok_session({0: uart_edges(sent[::2]), 1: uart_edges(sent[1::2])})).data == b"".join(frames)


def test_a_unit_that_wakes_after_the_sample_is_heard():
    frames = FRAMES[:1] * 120 + FRAMES[:2]
    sent = timed(frames)
    assert read_logic(sigrok_session({0: uart_edges(sent[:-1]), 1: uart_edges(sent[-1:])})).data == b"".join(frames)


def test_noise_before_the_traffic_does_not_decide_the_settings():
    random = Random(0)
    noise = sorted(random.uniform(0, 0.4) for _ in range(3200))
    result = read_logic(sigrok_session({0: noise + uart_edges(timed(FRAMES * 3, start=0.5))}))
    assert result.data.endswith(BYTES * 3)


def test_glitches_and_slow_edges_change_nothing():
    random = Random(0)
    glitches = [time + width for _ in range(700) for time in [random.uniform(0, BUS[-1])] for width in (0, 2e-6)]
    slow = [time + at % 2 * BIT / 5 for at, time in enumerate(BUS)]
    result = read_logic(sigrok_session({0: sorted(slow + glitches)}, 1_000_000))
    assert (result.data, result.capture.line_errors) == (BYTES, {})


@pytest.mark.parametrize("bits", [0, 1.5, 3.5, 6.5, 8.5])
def test_a_capture_may_begin_in_a_character(bits):
    samples = sampled({0: BUS}, 100_000)[int((0.01 + bits * BIT) * 100_000) :]
    result = read_logic(zipped(session_members(samples, 100_000)))
    assert result.data.endswith(BYTES[bool(bits) :])
    assert len(result.data) <= len(BYTES)
    assert not result.capture.line_errors


def test_bytes_with_errors_are_counted_and_kept():
    sent = timed(FRAMES, bits=11)
    edges = uart_edges([sent[0][:-1], *sent[1:]], line="8E1") + uart_edges([sent[0][-1:]], line="8O1")
    end = max(edges) + 0.01
    result = read_logic(sigrok_session({0: [*sorted(edges), end, end + 30 * BIT]}))
    assert (result.data, result.capture.line_errors) == (BYTES + b"\0", {"parity": 1, "framing": 1})


def test_given_settings_are_obeyed():
    session = sigrok_session({0: uart_edges(timed(FRAMES, bits=11), line="8E1")})
    result = read_logic(session, line_format="8O1")
    assert (result.data, result.capture.line_errors) == (BYTES, {"parity": len(BYTES)})
    assert read_logic(session, baud=9600, is_inverted=False).data == BYTES
    for wrong in ({"baud": 19200}, {"is_inverted": True}):
        assert "no Modbus frames seen" in read_logic(session, **wrong).found


def test_a_pattern_at_one_sample_a_bit_is_not_taken_for_a_uart():
    edges = [time + BIT / 2 for time in uart_edges(timed(TEXT, start=100 * BIT))]
    with pytest.raises(NothingUsable, match="a bit needs 3 samples"):
        read_logic(sigrok_session({0: edges}, 9600))


def test_a_session_without_serial_data_says_what_it_has():
    with pytest.raises(NothingUsable, match=r"no serial data .* \(D2\)"):
        read_logic(sigrok_session({2: [n * BIT for n in range(1, 500)]}))
    with pytest.raises(NothingUsable, match="no channel ever changes"):
        read_logic(zipped(session_members(bytes(5000), 1000)))
