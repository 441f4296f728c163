"""The stretch of time that --from, --to and --duration choose.

It cuts records and not bytes: a transaction goes where its request goes, so no edge parts it from its reply.
"""

from collections.abc import Iterable, Iterator
from math import inf

from sniffer.filter.moment import DAY, Moment
from sniffer.model.errors import SnifferError
from sniffer.model.events import Gap
from sniffer.model.line import SECOND
from sniffer.model.records import Frame, NoResponse, Record
from sniffer.model.times import date_text

_MINUTE = 60 * SECOND  # a capture that begins at 14:20:33 is meant by 14:20


class Stretch:
    def __init__(self, since: Moment | None = None, until: Moment | None = None, duration: int | None = None) -> None:
        self._since, self._until, self._duration = since, until, duration
        self.is_given = bool(since or until)
        self.start: float = -inf
        self.end: float = inf  # the first time outside it
        self.deadline: float = inf  # of the duration. Nothing is read after it
        self._is_placed = False

    def __str__(self) -> str:
        ends = ("from", self.start), ("to", self.end)
        return "".join(f" {word} {date_text(int(time))}" for word, time in ends if abs(time) != inf)

    def place(self, origin: int) -> None:
        """In a capture that begins at `origin`. A time of day is the first such that gives some of the capture."""
        since, until, self._is_placed = self._since, self._until, True
        if since:
            self.start = since.at(origin, origin - _MINUTE)
        if until:
            self.end = until.at(origin, int(self.start) if since and not since.is_daily else origin)
        if since and until and since.is_daily and until.is_daily:
            self.start = since.at(origin, int(self.end) - DAY)
        if self.start >= self.end:
            raise SnifferError(f"--from must be before --to, and these run{self}")

    def holds(self, time: int) -> bool:
        if not self._is_placed:
            self.place(time)
        return self.start <= time < self.end

    def cut(self, batches: Iterable[list[Record]]) -> Iterator[list[Record]]:
        if not self.is_given and self._duration is None:
            yield from batches
            return
        is_inside = self._since is None  # for what has no time of its own
        is_beyond = False
        step_back: list[Record] = []  # the gap beyond the end after which the times may return into the stretch
        for batch in batches:
            kept: list[Record] = []
            for record in batch:
                first = (record.request or record) if isinstance(record, Frame | NoResponse) else None
                time = first.start if isinstance(first, Frame) else record.time if isinstance(record, Gap) else None
                if time is not None:
                    if time > self.deadline:
                        yield kept
                        return
                    is_inside, is_beyond = self.holds(time), time >= self.end
                    if is_inside and self._duration is not None and self.deadline == inf:
                        self.deadline = time + self._duration
                elif first and self.is_given:
                    raise SnifferError("the input has no times; leave out --from and --to")
                if is_inside:
                    kept += [*step_back, record]
                    step_back = []
                elif is_beyond and time is None and isinstance(record, Gap):
                    step_back = [record]
            yield kept
