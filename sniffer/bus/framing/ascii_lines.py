"""Finds Modbus ASCII frames among the bytes. They go from a colon to CR LF, whatever silences lie in them.

An intact one needs no more evidence. Damaged text is taken for one only on a bus that has had an intact one,
or if it is plainly spelled like one.
"""

import re
from collections.abc import Iterator

from dissectors.modbus import ascii_frames
from dissectors.modbus.ascii_frames import COLON, COLONS, CR, DIGIT, LF, LONGEST
from dissectors.modbus.search import STANDARD_CODES
from sniffer.bus.framing.search import SPAN
from sniffer.bus.framing.window import Window
from sniffer.model.line import ASCII_PAUSE

_PATIENCE = 2 * ASCII_PAUSE  # so that a pause that is somewhat too long is still named
_INSIDE = rb"[^:\xba\n\x8a]"
_ANY_LINE = re.compile(
    rb"%s%s{0,%d}+%s" % (COLON, _INSIDE, LONGEST, LF)
    + rb"|%s(?:%s{0,%d}%s)?%s%s?" % (COLON, _INSIDE, LONGEST, DIGIT, DIGIT, CR)  # it has lost its end
    + rb"|%s{2}[^:\xba\n\x8a\r\x8d]{2,%d}+%s%s" % (DIGIT, LONGEST, CR, LF)  # or its start
)
_PLAIN_LINE = re.compile(
    rb"%s(?:%s{6,%d}+%s%s|%s{12,%d}+%s?%s?)" % (COLON, DIGIT, LONGEST, CR, LF, DIGIT, LONGEST, CR, LF)
)
_ANY_START = re.compile(rb"%s%s{0,%d}+\Z" % (COLON, _INSIDE, LONGEST))
_PLAIN_START = re.compile(rb"%s%s{4,%d}+%s?\Z" % (COLON, DIGIT, LONGEST, CR))
_DIGIT, _LF = re.compile(DIGIT), re.compile(LF)


class AsciiLines:
    def __init__(self, window: Window) -> None:
        self._window = window
        self.is_spoken = False  # the bus has had an intact one

    def next_frame(self, at: int) -> tuple[int, int] | None:
        """The first intact one that starts within a search's span."""
        found = next(ascii_frames.frames(self._window.data, at, at + SPAN + LONGEST), None)
        return found if found and found[0] < at + SPAN else None

    def arriving(self, at: int) -> int | None:
        """Where one has begun whose end may still come."""
        window, size = self._window, len(self._window.data)
        if window.finished or window.age(size - 1) > _PATIENCE:
            return None
        found = (_ANY_START if self.is_spoken else _PLAIN_START).search(window.data, max(at, size - LONGEST))
        return found.start() if found and (len(found[0]) <= 2 or _is_mostly_digits(found[0])) else None

    def damaged(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The start and end of each, in bytes that hold no intact frame."""
        window, data, at = self._window, self._window.data, start
        while found := (_ANY_LINE if self.is_spoken else _PLAIN_LINE).search(data, at, end):
            first, at = found.span()
            if not (_is_mostly_digits(found[0]) if self.is_spoken else _has_standard_function(found[0])):
                at = first + 1
                continue
            # A character that is cut off reads as another.
            at += at < end and not (_LF.match(data, at - 1) or data[at] in COLONS or window.silence_at(at))
            if _LF.match(data, at - 1) or not window.was_interrupted(first, at):
                yield first, at

    def outside(self, start: int, end: int) -> int:
        """`end`, or else the end of the damaged one that it would divide."""
        reach = min(end + LONGEST, len(self._window.data))
        return next((last for first, last in self.damaged(start, reach) if first < end < last), end)


def _is_mostly_digits(line: bytes) -> bool:
    return 2 * len(_DIGIT.findall(line)) > len(line)


def _has_standard_function(line: bytes) -> bool:
    return ascii_frames.rtu_form(line)[1] in STANDARD_CODES
