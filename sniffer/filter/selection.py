"""Applies a filter to a stream of records. A request is held until it is known what became of it."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from dissectors.modbus.matching import Kind
from sniffer.filter.parser import Filter
from sniffer.model.events import Gap
from sniffer.model.records import Frame, NoResponse, Record
from sniffer.model.transaction import Transaction

_MOST_HELD = 10_000  # behind a waiting request: noise, or the traffic of other buses


@dataclass(slots=True)
class _Verdict:
    """Shared by the records of one transaction."""

    is_kept: bool | None
    transaction: Transaction | None = None  # while it is open


class Selection:
    def __init__(self, chosen: Filter) -> None:
        self._filter = chosen
        self._origin: int | None = None
        self._open: dict[object, _Verdict] = {}  # by `Frame.turn`
        self._held: deque[tuple[Record, _Verdict]] = deque()
        self._latest_kept = 0

    def select(self, records: Iterable[Record]) -> list[Record]:
        """Gaps and markers are always kept."""
        kept: list[Record] = []
        for record in records:
            if isinstance(record, Frame):
                self._add(record)
            elif isinstance(record, NoResponse):
                if (verdict := self._verdict_on(record.request)) and verdict.transaction:
                    verdict.transaction.is_unanswered = True
                    self._held.append((record, verdict))
                    self._decide(record.request.turn)
            else:
                if isinstance(record, Gap):
                    self._interrupt(record)
                self._held.append((record, _Verdict(True)))
            self._release(kept)
        return kept

    def flush(self) -> list[Record]:
        for turn in list(self._open):
            self._decide(turn)
        return self._release([])

    def _release(self, kept: list[Record]) -> list[Record]:
        held = self._held
        while held:
            record, verdict = held[0]
            if verdict.transaction:
                if len(held) < _MOST_HELD:
                    break
                self._decide(verdict.transaction.first.turn)
            held.popleft()
            if verdict.is_kept:
                kept.append(record)
                self._latest_kept = record.n if isinstance(record, Frame) else self._latest_kept
        return kept

    def _add(self, frame: Frame) -> None:
        if self._origin is None:
            self._origin = frame.start
        request = frame.request
        if frame.kind is Kind.REQUEST:
            self._decide(frame.turn)
            self._open[frame.turn] = opened = _Verdict(None, Transaction(frame))
            self._held.append((frame, opened))
            if frame.data[1] in (5, 6, 15, 16) and not frame.expects_reply:
                self._decide(frame.turn)
        elif request and (verdict := self._verdict_on(request)) and verdict.transaction:
            self._held.append((frame, verdict))
            if frame.kind is Kind.ECHO:
                verdict.transaction.echo = frame
            else:
                verdict.transaction.reply = frame
                self._decide(request.turn)
        else:
            is_late = any(note.code == "late-reply" for note in frame.notes)
            alone = Transaction(request, frame, is_unanswered=is_late) if request else Transaction(frame)
            is_kept = self._filter.matches(alone, self._origin)
            if is_kept and request:
                self._bring_back(request)
            self._held.append((frame, _Verdict(is_kept)))

    def _interrupt(self, gap: Gap) -> None:
        for turn, verdict in list(self._open.items()):
            if verdict.transaction and verdict.transaction.first.bus == gap.bus:
                self._decide(turn)

    def _bring_back(self, request: Frame) -> None:
        """A late reply keeps its request, unless that would break the order."""
        for at, (record, _) in enumerate(self._held):
            if record is request:
                self._held[at] = request, _Verdict(True)
                return
        if request.n > self._latest_kept:
            self._held.appendleft((request, _Verdict(True)))

    def _verdict_on(self, request: Frame) -> _Verdict | None:
        verdict = self._open.get(request.turn)
        return verdict if verdict and verdict.transaction and verdict.transaction.first is request else None

    def _decide(self, turn: object) -> None:
        if (verdict := self._open.pop(turn, None)) and verdict.transaction:
            verdict.is_kept, verdict.transaction = self._filter.matches(verdict.transaction, self._origin), None
