from itertools import accumulate
from random import Random

import pytest

from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, Line
from sniffer.sources.simulator.receivers import receive
from tests.support.paced import PAUSING_UNIT, TRAFFIC, polled
from tests.support.scoring import as_live, frames_of


def noted(frames):
    return {n for n, frame in enumerate(frames) if frame.has_note("pause-in-frame")}


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    ("traffic", "receiver", "error_ms"), [("short pauses", "usb-1ms", 3), ("long pauses", "usb-16ms", 18)]
)
def test_a_real_pause_is_noted_and_does_not_blunt_the_times(traffic, receiver, error_ms, is_live):
    rng = Random(1)
    wire, paused = polled(Line(), rng, **TRAFFIC[traffic])
    chunks = list(receive(receiver, wire, Line(), rng))
    frames = frames_of(as_live(chunks) if is_live else chunks)
    assert len(frames) == 360 and all(frame.is_intact for frame in frames)
    assert set(paused[len(paused) // 2 :]) <= noted(frames) <= set(paused)
    assert all(frame.error < error_ms * MILLISECOND for frame in frames[-60:])
    ends = dict(zip(accumulate(len(sent.data) for sent in wire), wire, strict=True))
    offsets = list(accumulate(len(frame.data) for frame in frames))
    for n in noted(frames):
        rest = ends[offsets[n]]
        assert abs(frames[n].end - rest.start - len(rest.data) * Line().char_time) < error_ms * MILLISECOND


@pytest.mark.parametrize("receiver", ["usb-1ms", "usb-16ms", "uart", "blocks", "busy-host", "gateway"])
@pytest.mark.parametrize("line", [Line(9600), Line(115200)], ids=str)
def test_a_receiver_alone_makes_no_pause(receiver, line):
    rng = Random(2)
    wire, _ = polled(line, rng, (2, 60, 8), cycles=80)
    assert not noted(frames_of(list(receive(receiver, wire, line, rng)), line))


def test_a_host_that_stalls_and_catches_up_makes_no_pause():
    rng = Random(3)
    wire, _ = polled(Line(), rng, (8, 8, 8), cycles=30)
    stalls = [sent.start + 5 * MILLISECOND for sent in wire if sent.data[0] == PAUSING_UNIT and len(sent.data) > 8]
    chunks = [
        Chunk(next((at + 10 * MILLISECOND for at in stalls if 0 <= time - at < 10 * MILLISECOND), time), data)
        for time, data, _ in receive("usb-1ms", wire, Line(), rng)
    ]
    assert not noted(frames_of(chunks))
