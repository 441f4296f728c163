"""Applies a filter to a stream of records. A request is held until it is known what became of it."""

from collections.abc import Iterable

from dissectors.modbus.functions import expects_reply
from sniffer.events import Kind
from sniffer.filter.parser import Filter
from sniffer.records import Frame, NoResponse, Record
from sniffer.transaction import Transaction

_MOST_HELD = 1000  # noise after a request, where there are no times to end the wait


class Selection:
    def __init__(self, chosen: Filter) -> None:
        self._filter = chosen
        self._origin: int | None = None
        self._open: Transaction | None = None
        self._held: list[tuple[Record, bool | None]] = []  # None: it goes with the open transaction
        self._latest_kept = 0

    def select(self, records: Iterable[Record]) -> list[Record]:
        """Gaps and markers are always kept."""
        kept: list[Record] = []
        for record in records:
            if isinstance(record, Frame):
                self._add(record, kept)
            elif isinstance(record, NoResponse):
                if self._open and self._open.first is record.request:
                    self._open.is_unanswered = True
                    self._held.append((record, None))
                    kept += self.flush()
            else:
                kept += [*self.flush(), record]
        return kept

    def flush(self) -> list[Record]:
        is_match = self._open is not None and self._matches(self._open)
        kept = [record for record, verdict in self._held if (is_match if verdict is None else verdict)]
        self._open, self._held = None, []
        self._latest_kept = max((record.n for record in kept if isinstance(record, Frame)), default=self._latest_kept)
        return kept

    def _add(self, frame: Frame, kept: list[Record]) -> None:
        if self._origin is None:
            self._origin = frame.start
        if frame.kind is Kind.REQUEST:
            kept += self.flush()
            self._open = Transaction(frame)
        current, request = self._open, frame.request
        if current and current.first in (frame, request):
            self._held.append((frame, None))
            if frame.kind is Kind.ECHO:
                current.echo = frame
            elif request:
                current.reply = frame
            is_over = current.reply is not None or (frame.data[1] in (5, 6, 15, 16) and not expects_reply(frame.data))
        else:
            is_late = any(note.code == "late-reply" for note in frame.notes)
            is_match = self._matches(
                Transaction(request, frame, is_unanswered=is_late) if request else Transaction(frame)
            )
            # A late reply brings its request back, unless that would break the order.
            if is_match and request and request.n > self._latest_kept:
                self._held.insert(0, (request, True))
            self._held.append((frame, is_match))
            is_over = current is None or len(self._held) >= _MOST_HELD
        if is_over:
            kept += self.flush()

    def _matches(self, transaction: Transaction) -> bool:
        return self._filter.matches(transaction, self._origin)
