from itertools import chain

import pytest

from sniffer.model.events import Chunk
from sniffer.model.line import SECOND
from sniffer.sources import replay
from sniffer.sources.files.source import FileSource
from sniffer.sources.replay import ReplaySource
from tests.support.command import CAPTURES, records, rtusniff


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize("speed", [1, 8])
def test_each_read_comes_at_its_own_time(monkeypatch, speed):
    monkeypatch.setattr(replay, "clock", clock := Clock())
    source = ReplaySource(FileSource([str(CAPTURES / "healthy.csv")], print), speed)
    played = [(event.time, clock.now) for event in chain.from_iterable(source.batches()) if isinstance(event, Chunk)]
    source.close()
    assert played[-1][1] > 1
    assert all(now == pytest.approx((time - played[0][0]) / SECOND / speed, abs=0.011) for time, now in played)


def test_a_replay_gives_the_same_records():
    command = "read", CAPTURES / "plant.pcapng", "--count", 100
    assert records(*command, "--speed", 100) == records(*command)


def test_a_dump_has_no_pace():
    result = rtusniff("read", CAPTURES / "noisy-bytes.bin", "--replay")
    assert result.returncode == 1 and "no times" in result.messages[-1]
