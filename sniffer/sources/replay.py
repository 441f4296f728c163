"""Plays a saved capture at its own pace, or faster."""

import time as clock
from collections.abc import Callable, Generator
from itertools import chain

from sniffer.model.errors import SnifferError
from sniffer.model.events import Batch, Gap, Idle, Piece
from sniffer.model.line import SECOND, Line
from sniffer.model.source import Source

_TICK_S = 0.01


class ReplaySource:
    is_live = True
    progress = None

    def __init__(self, source: Source, speed: float, is_wanted: Callable[[int], bool] = lambda time: True) -> None:
        self._source = source
        self._speed = speed
        self._is_wanted = is_wanted  # other times are not waited for
        self._is_stopped = False
        self.name = f"{source.name} (replay{f' ×{speed:g}' if speed != 1 else ''})"
        self.line, self.devices, self.driver_errors = source.line, source.devices, source.driver_errors

    def batches(self) -> Generator[Batch, None, None]:
        anchor: tuple[int, float] | None = None  # a time in the capture, and the clock's then
        for event in chain.from_iterable(self._source.batches()):
            if isinstance(event, Piece):
                due = event.time
                if due is None:
                    raise SnifferError(f"{self._source.name} has no times, so it has no pace; leave out --replay")
                if not self._is_wanted(due):
                    anchor = None
                    yield [event]
                    continue
                anchor = anchor or (due, clock.monotonic())
                while (now := anchor[0] + round((clock.monotonic() - anchor[1]) * self._speed * SECOND)) < due:
                    yield [Idle(now)]
                    if self._is_stopped:
                        return
                    clock.sleep(_TICK_S)
            elif isinstance(event, Gap | Line):
                anchor = None  # after a gap or in the next file, the time in between is not waited for
            yield [event]

    def stop(self) -> None:
        self._is_stopped = True
        self._source.stop()

    def close(self) -> None:
        self._source.close()
