import pytest

from dissectors.modbus.matching import Kind
from sniffer.bus.framing.strict import StrictFramer
from sniffer.model.errors import SnifferError
from sniffer.model.events import Chunk, Idle
from sniffer.model.line import MILLISECOND, SECOND, Line
from tests.support.scoring import frames_of, simulate
from tests.support.wire import frame, heard

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")


def test_exact_reads_give_exact_times():
    request, response = frames_of(heard(READ, 21.7, REPLY))
    assert (request.start, response.latency, response.error) == (SECOND, 21_700_000, 0)


def test_a_frame_read_in_one_piece_started_its_length_earlier():
    request, response = frames_of([Chunk(SECOND, READ), Chunk(SECOND + 30 * MILLISECOND, REPLY)])
    assert request.start == SECOND - 8 * Line().char_time
    assert response.latency == 30 * MILLISECOND - 9 * Line().char_time


@pytest.mark.parametrize(
    ("receiver", "largest_ms"), [("analyzer", 0.01), ("usb-1ms", 3), ("uart", 8), ("usb-16ms", 18)]
)
def test_the_stated_error_holds_and_is_no_larger_than_the_receiver_makes_it(receiver, largest_ms):
    truth, chunks = simulate(receiver, Line(), seed=3, dirty=False, polls=300)
    pairs = list(zip(truth, frames_of(chunks), strict=True))
    assert sum(abs(sent.start - found.start) <= found.error for sent, found in pairs) >= 0.98 * len(pairs)
    assert sum(found.error <= largest_ms * MILLISECOND for _, found in pairs) >= 0.95 * len(pairs)


def test_bytes_that_come_faster_than_the_line_allows_widen_the_error():
    long_reply = frame("01 03 64" + "00" * 100)
    _, response = frames_of([Chunk(SECOND, frame("01 03 0000 0032")), Chunk(SECOND + MILLISECOND, long_reply)])
    assert response.latency == 0 and response.error > 100 * MILLISECOND


def test_strict_framing_goes_by_silence_alone():
    chunks = heard(READ, 2, REPLY, 4, READ[:3], 5, READ[3:], 9, READ)
    cuts = [(f.data, f.kind) for f in frames_of(chunks, strict_gap=Line().frame_gap)]
    assert cuts == [
        (READ + REPLY, Kind.CORRUPT),
        (READ[:3], Kind.NOISE),
        (READ[3:], Kind.CORRUPT),
        (READ, Kind.REQUEST),
    ]
    assert [f.data for f in frames_of(chunks, strict_gap=MILLISECOND)][:2] == [READ, REPLY]
    assert [f.data for f in frames_of(chunks, strict_gap=7 * MILLISECOND)] == [READ + REPLY + READ, READ]


def test_strict_framing_ends_a_live_frame_without_waiting_for_the_next():
    framer = StrictFramer(Line(), Line().frame_gap)
    assert framer.feed([Chunk(SECOND, READ)]) + framer.idle(SECOND + 16 * MILLISECOND) == []
    assert [cut.data for cut in framer.idle(SECOND + 70 * MILLISECOND)] == [READ]


def test_strict_framing_refuses_an_input_without_times():
    with pytest.raises(SnifferError, match="needs times"):
        frames_of([Chunk(None, READ), Idle(None)], strict_gap=MILLISECOND)
