"""A wall clock that drifts and steps, under simulated traffic."""

from itertools import pairwise, zip_longest
from random import Random

import pytest

from dissectors.modbus.matching import Kind
from sniffer.model.events import Chunk, Gap
from sniffer.model.line import MICROSECOND, MILLISECOND, SECOND, Line
from sniffer.model.records import Frame, NoResponse
from sniffer.sources.live.clock import Clock
from sniffer.sources.live.messages import Message, Received, encode_reads
from sniffer.sources.live.translator import Translator, elapsed_text
from sniffer.sources.simulator.receivers import receive
from tests.support.saturated import saturated_bus
from tests.support.scoring import records_of
from tests.support.wire import frame

HOUR = 3600 * SECOND
READ, WRITE = frame("01 03 0102 0001"), frame("01 06 0102 0001")


def heard(chunks, line, offset_at):
    """The records, where the wall clock is `offset_at(stamp)` ahead of the counter."""
    translator = Translator("tap", Received(Message.READY, 0, offset_at(0), b""), lambda text: None)

    def received():
        reads = []
        for (stamp, data, _), following in zip_longest(chunks, chunks[1:]):
            reads.append((stamp, data))
            pause = following.time - stamp if following else SECOND
            if len(reads) == 4 or pause > 20 * MILLISECOND:
                yield Received(Message.DATA, stamp, offset_at(stamp), encode_reads(reads))
                reads = []
            for idle in range(stamp + 20 * MILLISECOND, stamp + pause, 40 * MILLISECOND):
                yield Received(Message.IDLE, idle, offset_at(idle), b"")

    return records_of((event for item in received() for event in translator.events([item])), line)


@pytest.mark.parametrize("ppm", [100, -100])
def test_a_month_of_drift_is_followed(ppm):
    clock = Clock(0)
    for stamp in range(0, 30 * 24 * HOUR, 100 * SECOND):
        clock.steer(offset := stamp * ppm // 10**6)
        assert abs(clock.time_of(stamp) - stamp - offset) <= MILLISECOND and not clock.is_far_off


@pytest.mark.parametrize("jump", [400 * MILLISECOND, -400 * MILLISECOND])
def test_a_small_jump_is_slewed_away(jump):
    clock, stamps = Clock(0), [*range(0, MILLISECOND, 700), *range(MILLISECOND, HOUR, SECOND)]
    clock.steer(jump)
    times = [clock.time_of(stamp) for stamp in stamps]
    for (a, b), (c, d) in zip(pairwise(stamps), pairwise(times), strict=True):
        assert d > c and abs((d - c) - (b - a)) <= (b - a) // 5000 + 1
    assert times[-1] - stamps[-1] == jump


@pytest.mark.parametrize("receiver", ["usb-1ms", "usb-16ms"])
@pytest.mark.parametrize("step", [HOUR, -HOUR])
def test_a_step_on_a_saturated_bus_falls_between_transactions(receiver, step):
    line = Line(115200)
    chunks = list(receive(receiver, saturated_bus(line, 2), line, Random(1)))
    plain = heard(chunks, line, lambda stamp: 2 * HOUR)
    stepped = heard(chunks, line, lambda stamp: 2 * HOUR + step * (stamp > SECOND))
    (at,) = [at for at, record in enumerate(stepped) if isinstance(record, Gap)]
    del stepped[at]
    assert stepped[at - 1].kind is Kind.RESPONSE
    assert [(record.data, record.kind) for record in stepped] == [(record.data, record.kind) for record in plain]
    assert abs(stepped[-1].end - plain[-1].end - step) < 20 * MILLISECOND
    for a, b in zip(plain, stepped, strict=True):
        if a.kind is Kind.RESPONSE:  # after a gap the framer learns the receiver's delays anew
            assert abs(a.latency - b.latency) <= (max(a.error, b.error) if b.n > at else 0) + MICROSECOND


@pytest.mark.parametrize(
    ("cycle", "latest_s"), [([WRITE, WRITE], 6), ([READ], 13), ([b"\x55\xaa\x55"], 23)], ids=["writes", "mute", "noise"]
)
def test_a_bus_without_plain_replies_gets_its_step_too(cycle, latest_s):
    chunks = [
        Chunk(poll * 300 * MILLISECOND + at * 30 * MILLISECOND, data)
        for poll in range(1, 90)
        for at, data in enumerate(cycle)
    ]
    found = heard(chunks, Line(), lambda stamp: HOUR * (stamp > SECOND))
    (gap,) = [record for record in found if isinstance(record, Gap)]
    assert gap.time < latest_s * SECOND
    assert sum(len(record.data) for record in found if isinstance(record, Frame)) == 89 * sum(map(len, cycle))
    assert any(isinstance(record, NoResponse) for record in found) == (cycle == [READ])


@pytest.mark.parametrize("step_ms", range(1000, 1300, 60))
@pytest.mark.parametrize(
    "texts",
    [
        ("01 03 0102 0001", "01 03 02 fff0"),
        ("01 03 0102 0001", "01 83 02"),
        ("01 06 0102 0001", "01 06 0102 0001", "01 06 0102 0002", "01 06 0102 0002"),
        ("01 10 0102 0001 02 0007", "01 10 0102 0001"),
        ("01 41 0102", "01 41 030405"),
    ],
    ids=["read", "refusal", "writes", "block write", "vendor"],
)
def test_a_reply_and_the_next_request_are_not_taken_for_a_transaction(texts, step_ms):
    frames = [frame(text) for text in texts] * 30
    chunks = [Chunk((300 + at // 2 * 300 + at % 2 * 50) * MILLISECOND, data) for at, data in enumerate(frames)]
    found = heard(chunks, Line(), lambda stamp: HOUR * (stamp > step_ms * MILLISECOND))
    (at,) = [at for at, record in enumerate(found) if isinstance(record, Gap)]
    assert found[at - 1].n % 2 == 0


def test_spans_are_worded():
    spans = [1234 * MILLISECOND, 59_990 * MILLISECOND, 25 * HOUR + 5 * SECOND]
    assert [elapsed_text(span) for span in spans] == ["1.2 s", "1 min", "1 d 1 h 5 s"]
