"""Follows the reads into the pipeline and the frames out of it. The difference is what the framer holds.

It holds a frame until its end, which on a slow line takes seconds, and damage until no frame can come of it.
"""

from collections import deque
from collections.abc import Iterable, Iterator

from dissectors.modbus.matching import Kind
from sniffer.model.events import Batch, Bus, Chunk, Cut, Stamped
from sniffer.model.line import MILLISECOND, Line
from sniffer.model.records import Frame, Record

# Longer than the framer takes over ordinary damage, and short of the second that a kill may cost.
_OVERDUE = 700 * MILLISECOND
_FIRST_ERROR = 20 * MILLISECOND  # until a frame has shown how exact the times are


class Unframed:
    def __init__(self, line: Line) -> None:
        self._char_time = line.char_time
        self._reads: deque[Chunk] = deque()
        self._framed = 0  # of the bytes in `_reads`
        self._latest: Frame | None = None
        self._is_port = True

    def watch(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._is_port &= {Cut, Stamped, Bus}.isdisjoint(map(type, batch))
            if self._is_port:
                self._reads += [event for event in batch if isinstance(event, Chunk)]
            else:  # a replay: its bytes are in a file already
                self._reads.clear()
            yield batch

    def after(self, records: list[Record], now: int | None) -> Frame | None:
        """All that is still held, as one run of noise, if some of it has been held for long."""
        reads = self._reads
        for record in records:
            if isinstance(record, Frame):
                self._framed += len(record.wire)
                self._latest = record
        while reads and len(reads[0].data) <= self._framed:
            self._framed -= len(reads.popleft().data)
        if not reads or now is None or (heard := reads[0].time) is None or now - heard < _OVERDUE:
            return None
        latest = self._latest
        start = max(heard - (len(reads[0].data) - self._framed) * self._char_time, (latest and latest.end) or 0)
        data = b"".join([read.data for read in reads])[self._framed :]
        n, error = (latest.n + 1, latest.error) if latest else (1, _FIRST_ERROR)
        return Frame(n, Kind.NOISE, data, start, max(start, reads[-1].time or 0), error)
