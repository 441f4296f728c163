import pytest

from sniffer.bus.framing.pace import measure_line
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, SECOND, Line
from tests.support.paced import reads_of
from tests.support.scoring import simulate
from tests.support.wire import frame

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")


@pytest.mark.parametrize("receiver", ["analyzer", "usb-1ms", "usb-16ms", "uart"])
@pytest.mark.parametrize("line", [Line(2400), Line(19200, "8E1"), Line(38400)], ids=str)
def test_the_baud_rate_shows_in_the_pace_of_the_reads(receiver, line):
    assert measure_line(simulate(receiver, line, seed=2, dirty=True, polls=200)[1]) == line


def test_whole_frames_show_no_baud_rate():
    assert measure_line([Chunk(n * SECOND, data) for n, data in enumerate([READ, REPLY] * 9)]) is None


@pytest.mark.parametrize(
    ("traffic", "receiver", "baud"),
    [
        ("tiny", "usb-1ms", 115200),
        ("tiny", "usb-16ms", 9600),
        ("short", "usb-16ms", 19200),
        ("short", "uart", 57600),
        ("short", "busy-host", 9600),
        ("long", "blocks", 115200),
        ("long", "gateway", 1200),
        ("short pauses", "usb-1ms", 19200),
        ("short pauses", "uart", 14400),
        ("long pauses", "usb-16ms", 9600),
    ],
)
def test_short_frames_and_pauses_do_not_hide_the_rate(traffic, receiver, baud):
    found = measure_line(reads_of(traffic, receiver, Line(baud), seed=1))
    assert (found.baud, found.is_measured) == (baud, True)


@pytest.mark.parametrize("receiver", ["usb-16ms", "busy-host", "blocks", "gateway"])
@pytest.mark.parametrize("traffic", ["short pauses", "long pauses", "in step with a timer"])
@pytest.mark.parametrize("baud", [19200, 115200])
def test_a_rate_is_right_or_called_assumed(receiver, traffic, baud):
    found = measure_line(reads_of(traffic, receiver, Line(baud), seed=1))
    assert found is None or found.is_assumed or found.baud == baud


def test_a_rate_that_the_reads_rule_out_is_not_assumed():
    found = measure_line([Chunk(n * 5 * MILLISECOND, READ + REPLY) for n in range(50)])
    assert str(found) == "38400 8N1 assumed"
