"""Reads are stamped by a counter that nobody can set. This turns its stamps into the time of day."""

import sys
import time
from collections.abc import Callable
from functools import partial

from sniffer.model.line import MILLISECOND, SECOND

# A difference is closed by one part in this many: 4 µs in a latency of 20 ms, and faster than a crystal drifts.
_SLEW = 5000
_CLOSE_ENOUGH = MILLISECOND
_LEAST_STEP = SECOND // 2

# Each of these runs on while the computer sleeps. Before Python 3.13, Windows' other clocks are coarse.
counter: Callable[[], int]
if sys.platform == "linux":
    counter = partial(time.clock_gettime_ns, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    counter = partial(time.clock_gettime_ns, time.CLOCK_MONOTONIC_RAW)
else:
    counter = time.perf_counter_ns


def wall_offset() -> int:
    """How far the wall clock is ahead of the counter."""
    for _ in range(5):  # again, if this process was held up between the two
        before, wall = counter(), time.time_ns()
        if counter() - before < _CLOSE_ENOUGH // 4:
            break
    return wall - before


class Clock:
    """Follows the wall clock gently. It jumps, and can go back, only in `step`."""

    def __init__(self, offset: int) -> None:
        self._offset = self._wanted = offset
        self._slewed_until: int | None = None
        self.is_far_off = False  # too far to slew, so that a step is due

    def steer(self, offset: int) -> None:
        """Takes a new `wall_offset`."""
        self.is_far_off = abs(offset - self._offset) >= _LEAST_STEP
        if self.is_far_off or abs(offset - self._wanted) > _CLOSE_ENOUGH:
            self._wanted = offset

    def time_of(self, stamp: int) -> int:
        if self._slewed_until is None or self._offset == self._wanted or self.is_far_off:
            self._slewed_until = stamp
        elif (most := (stamp - self._slewed_until) // _SLEW) > 0:
            self._offset += max(-most, min(most, self._wanted - self._offset))
            self._slewed_until = stamp
        return stamp + self._offset

    def step(self) -> int:
        """Jumps to the wall clock, and returns by how much."""
        size, self._offset, self.is_far_off = self._wanted - self._offset, self._wanted, False
        return size
