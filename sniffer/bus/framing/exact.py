"""Tells a logic analyzer's times from a host's, and names the silences that break the standard.

A host that reads late gets several bytes at once, or gets the next ones sooner than the line could carry them.
A source that never does either, and has bytes little more than a character apart, has the wire's own times.
"""

from bisect import bisect_left, bisect_right
from operator import itemgetter

from dissectors.notes import Note
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, Line

VIOLATIONS = ("short-gap", "pause-in-frame")
_PROOF = 6  # bytes that followed the one before with next to no silence


class Exactness:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._tolerance = line.char_time // 8  # a stop bit more or less, and a baud rate that is a little off
        self._least_gap = line.frame_gap - self._tolerance
        self._longest_pause = line.longest_pause + self._tolerance
        self._reads = self._close_reads = self._early_reads = 0
        self._is_ruled_out = False
        self.is_exact = False
        self.jitter = 0  # how far bytes that follow at once are from a character apart: the error of the times

    def observe(self, chunks: list[Chunk], gaps: list[int]) -> None:
        """`gaps` ends with the silences before these reads."""
        if self._is_ruled_out:
            return
        tolerance, gaps = self._tolerance, sorted(gaps[-len(chunks) :])
        self._is_ruled_out = gaps[0] < -6 * tolerance or max(map(len, map(itemgetter(1), chunks))) > 1
        early = bisect_left(gaps, -tolerance)
        self._reads += len(gaps)
        self._close_reads += bisect_right(gaps, 5 * tolerance) - early
        self._early_reads += early
        if steady := gaps[early : bisect_right(gaps, tolerance)]:
            self.jitter = max(self.jitter, -steady[0], steady[-1])
        # A few come early even so: a glitch ends before its stop bit is due.
        is_steady = self._early_reads * 200 <= self._reads and self._close_reads >= max(_PROOF, self._reads // 8)
        self.is_exact = is_steady and not self._is_ruled_out

    def violations(self, gap: int | None, pause: int) -> tuple[Note, ...]:
        """For an intact frame: `gap` is the silence since the frame before, and `pause` the longest inside it."""
        line, notes = self._line, []
        if gap is not None and gap < self._least_gap:
            seen, least = self._span(max(0, gap)), self._span(line.frame_gap)
            notes.append(Note("short-gap", f"only {seen} of silence before it; the standard asks for {least}"))
        if pause > self._longest_pause:
            seen = self._span(pause) if self.is_exact else f"about {pause / MILLISECOND:.0f} ms"
            text = f"{seen} of silence inside it; the standard allows {self._span(line.longest_pause)}"
            notes.append(Note("pause-in-frame", text))
        return tuple(notes)

    def _span(self, duration: int) -> str:
        return f"{duration / self._line.char_time:.1f} characters ({duration / MILLISECOND:.2f} ms)"
