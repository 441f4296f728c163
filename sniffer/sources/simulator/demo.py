"""The plant as a live source: its reads are handed over at the pace of the clock."""

import time
from collections.abc import Generator, Mapping
from random import Random

from sniffer.model.events import Batch, Idle
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.sources.simulator import plant
from sniffer.sources.simulator.receivers import receive

_TICK = 10 * MILLISECOND
_SEED = 5


class DemoSource:
    is_live = True
    progress = None

    def __init__(self, line: Line) -> None:
        self.name = "demo"
        self.line = line
        self.devices: Mapping[int, str] = plant.DEVICES
        self.driver_errors: Mapping[str, int] = {}
        self._is_stopped = False

    def batches(self) -> Generator[Batch, None, None]:
        rng = Random(_SEED)
        now = time.time_ns()
        clock_offset = now - time.perf_counter_ns()
        wire = plant.run_plant(self.line, rng, now)
        for chunk in receive("usb-1ms", wire, self.line, rng):
            assert chunk.time is not None
            while now < chunk.time:
                yield [Idle(now)]
                if self._is_stopped:
                    return
                now += _TICK
                time.sleep(max(0, now - clock_offset - time.perf_counter_ns()) / SECOND)
            yield [chunk]

    def stop(self) -> None:
        self._is_stopped = True

    def close(self) -> None:
        """There is nothing to release."""
