"""Tells a sender's pause inside an intact frame from a receiver's delay, where the times are a host's.

A receiver treats all senders alike, and a host that was late catches up in a burst. So a silence is a pause if it is
far longer than those in other senders' frames, no burst follows, and either the rest of the frame goes on at the
line's pace, or it happens to this sender more often than chance allows.
"""

from collections import deque
from math import comb
from typing import NamedTuple

from sniffer.bus.framing.window import Window

_HISTORY = 512
_LEAST_WITNESSES = 8
_CHANCE = 1e-6  # a busy host stalls some 100,000 times a day
_USUAL_REQUEST = 8


class Pause(NamedTuple):
    length: int
    read: int  # the first after it
    limit: int  # the most that the receiver can be blamed for


class Pauses:
    def __init__(self, window: Window) -> None:
        self._window = window
        # The latest intact frames that came in several reads, each with the longest silence that it seems to hold.
        self.history: deque[tuple[bytes, int]] = deque(maxlen=_HISTORY)
        self._suspects: deque[int] = deque(maxlen=16)

    def find(self, first: int, last: int, least: int, held: int) -> Pause | None:
        """The pause of over `least` in the newest frame of the history, which these reads brought.

        `held` is how long the receiver usually holds bytes back.
        """
        window, char_time = self._window, self._window.char_time
        frame, gap = self.history[-1]
        read, sender = window.gaps.index(gap, first + 1), _sender(frame)
        self._suspects.append(sender)
        # When each read says that the bytes began. A pause moves that for good; a late read only for itself.
        origins = [window.times[i] - window.ends[i] * char_time for i in range(first, last + 1)]
        length = min(origins[read - first :]) - min(origins[: read - first][-3:])
        is_burst = (window.ends[read] - window.start_of(read) - 2) * char_time > held + held // 4
        if is_burst or length <= least:
            return None
        rest = (window.ends[last] - window.ends[read]) * char_time
        goes_on = read < last and 2 * (window.times[last] - window.times[read]) > rest
        if not goes_on and 2 * self._suspects.count(sender) <= len(self._suspects):
            return None
        own: list[int] = []
        others: list[int] = []
        for earlier, silence in self.history:
            (own if _sender(earlier) == sender else others).append(silence)
        if len(others) < _LEAST_WITNESSES:
            return None
        limit = max(least, 2 * sorted(others)[len(others) * 9 // 10])
        if length > limit and (goes_on or _is_no_chance(own, others, limit)):
            return Pause(length, read, limit)
        return None


def _sender(frame: bytes) -> int:
    """The unit; 0 for the master, as far as a length shows it."""
    return 0 if len(frame) == _USUAL_REQUEST else frame[0]


def _is_no_chance(own: list[int], others: list[int], limit: int) -> bool:
    mine, theirs = (sum(silence > limit for silence in silences) for silences in (own, others))
    share = len(own) / (len(own) + len(others))
    return 4 * theirs < mine and comb(mine + theirs, mine) * share**mine < _CHANCE
