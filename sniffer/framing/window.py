"""The bytes that are not yet cut, and the silences measured between the reads that brought them.

Offsets count from the start of `data`, and shift on `discard`.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from sniffer.events import Chunk
from sniffer.line import MILLISECOND, Line

# Live, an intact frame is decided this long after its last byte, and damaged bytes after the second figure.
_PATIENCE = 50 * MILLISECOND
_DAMAGE_PATIENCE = 600 * MILLISECOND
# A UART holds back up to 8 characters, so on a slow line patience is counted in characters.
_PATIENCE_CHARS = 9


class Window:
    def __init__(self, line: Line) -> None:
        self.char_time = line.char_time
        self.patience = max(_PATIENCE, _PATIENCE_CHARS * self.char_time)
        self.damage_patience = max(_DAMAGE_PATIENCE, 2 * self.patience)
        self.data = b""
        # One entry a read: the offset just past it, its time, and the silence that it seems to follow.
        self.ends: list[int] = []
        self.times: list[int] = []
        self.gaps: list[int] = []
        self._first_start = 0  # of the oldest read; below 0 once part of it is discarded
        self._last_time: int | None = None
        self._marks: set[int] = set()  # where the source itself says that a frame starts
        # A gap above this cannot be the receiver's doing. Kept current by `Timing`.
        self.clear_gap = 0
        self.now: int | None = None  # the line has been watched until then
        self.finished = False  # no more bytes will come

    def extend(self, chunks: list[Chunk]) -> None:
        offset, last, char_time = len(self.data), self._last_time, self.char_time
        ends, times, gaps = self.ends, self.times, self.gaps
        for time, data, whole in chunks:
            if whole:
                self._marks.add(offset)
            size = len(data)
            offset += size
            if time is not None:
                ends.append(offset)
                times.append(time)
                gaps.append(0 if last is None else time - last - size * char_time)
                last = time
        self._last_time = last
        self.data += b"".join([chunk[1] for chunk in chunks])

    def discard(self, count: int) -> None:
        if not count:
            return
        self.data = self.data[count:]
        reads = bisect_right(self.ends, count)
        self._first_start = self.start_of(reads) - count
        self.ends = [end - count for end in self.ends[reads:]]
        del self.times[:reads], self.gaps[:reads]
        self._marks = {mark - count for mark in self._marks if mark >= count}

    def start_of(self, read: int) -> int:
        return self.ends[read - 1] if read else self._first_start

    @property
    def is_idle(self) -> bool:
        """Has a silence been measured since the last byte?"""
        return self._idle_for() > min(self.clear_gap, self.patience)

    def is_marked(self, offset: int) -> bool:
        return offset in self._marks

    def may_follow_silence(self, offset: int) -> bool:
        """Does a read start here that came later than its bytes alone explain?"""
        read = bisect_right(self.ends, offset)
        return bool(self.ends) and self.start_of(read) == offset and self.gaps[read] > 2 * self.char_time

    def gap_before(self, offset: int) -> int | None:
        """The silence that the read holding this offset seems to follow; None without times."""
        return self.gaps[bisect_right(self.ends, offset)] if self.ends else None

    def silence_at(self, offset: int) -> bool:
        """Was the line measurably silent just before this offset?"""
        if offset >= len(self.data):
            return self.finished or self.is_idle
        if offset in self._marks:
            return True
        read = bisect_right(self.ends, offset)
        return read < len(self.ends) and self.start_of(read) == offset and self.gaps[read] > self.clear_gap

    def silences(self, start: int, end: int) -> list[int]:
        """The offsets strictly between `start` and `end` that follow a silence."""
        first, last = bisect_right(self.ends, start) + 1, bisect_left(self.ends, end) + 1
        gaps = self.gaps[first:last]
        found = []
        if gaps and max(gaps) > self.clear_gap:
            found = [self.ends[i - 1] for i, gap in enumerate(gaps, first) if gap > self.clear_gap]
        if self._marks:
            found = sorted(self._marks.intersection(range(start + 1, end)).union(found))
        return found

    def reach(self, start: int, end: int) -> int:
        """How far towards `end` the bytes from `start` can be one transmission.

        Silences too short to see singly add up, so this also ends behind a coarse adapter.
        """
        end = min([end, *self.silences(start, end)[:1]])
        hidden = 0
        for read, offset in self._reads_after(start, end):
            # An eighth of the wire time is allowed for a parity or stop bit that the settings leave out.
            hidden += self.gaps[read] - (self.ends[read] - offset) * self.char_time // 8
            if hidden > self.clear_gap:
                return offset
        size = len(self.data)
        return size if end > size and self.silence_at(size) else end

    def is_arriving(self, start: int) -> bool:
        """Can the transmission that is at `start` still be going on?"""
        beyond = len(self.data) + 1
        return self.reach(start, beyond) == beyond

    def age(self, offset: int) -> int:
        """How long ago the byte at `offset` arrived; 0 where that is not known."""
        if self.now is None or not self.ends:
            return 0
        return self.now - self.times[min(bisect_right(self.ends, offset), len(self.ends) - 1)]

    def _idle_for(self) -> int:
        return 0 if self.now is None or self._last_time is None else self.now - self._last_time

    def _reads_after(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        for read in range(bisect_right(self.ends, start) + 1, len(self.ends)):
            if self.ends[read - 1] >= end:
                return
            yield read, self.ends[read - 1]
