"""One TCP connection's segments, put in the order in which they were sent.

Rules:
- A byte is handed on once, however often it was captured.
- A segment waits for the bytes before it, and for the other end's bytes that it acknowledges.
- What does not come is a gap, placed before the first segment that shows it.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sniffer.model.line import MILLISECOND, SECOND
from sniffer.sources.files.capture import SNAPPED
from sniffer.sources.files.network.piece import Piece

FIN, SYN, RESET, PUSH, ACK = 1, 2, 4, 8, 16
MAX_WAITING = 128
MAX_WAITING_BYTES = 2**16
REPEATED = "repeated"
LATE = "late"
_LOST = "a TCP segment is not in the capture"
_WRAP = 2**32
# Numbers that are further apart than this belong to different connections.
_WINDOW = 2**20
# Bytes that the other end has acknowledged are not sent again: only the capture's own order can delay them.
_ACKNOWLEDGED_PATIENCE = 200 * MILLISECOND
_RESEND_PATIENCE = 30 * SECOND


class Segment(NamedTuple):
    side: int
    time: int
    tick: int
    sequence: int
    ack: int
    flags: int
    data: bytes
    missing: int


def _ahead(number: int, other: int) -> int:
    return (number - other + _WRAP // 2) % _WRAP - _WRAP // 2


@dataclass(slots=True)
class _Direction:
    next: int | None = None
    acknowledged: int | None = None
    excused: int = 0  # bytes after `next` for which a gap has been given
    hole: tuple[int, int] = (0, _WINDOW)  # the end and the size of the latest stretch that was never seen
    has_ended: bool = False

    def restart(self, sequence: int) -> None:
        self.next, self.excused, self.hole, self.has_ended = sequence, 0, (sequence, _WINDOW), False


class Reassembler:
    def __init__(self, deliver: Callable[[Piece], None]) -> None:
        self.waiting: list[Segment] = []
        self._deliver = deliver
        self.left_out: Counter[str] = Counter()
        self._directions = (_Direction(), _Direction())

    @property
    def has_ended(self) -> bool:
        return self._directions[0].has_ended and self._directions[1].has_ended

    def add(self, segment: Segment) -> None:
        side, time, _, sequence, ack, flags, data, missing = segment
        own = self._directions[side]
        if flags & ACK:
            self._directions[1 - side].acknowledged = ack
        if flags & SYN:
            sequence = (sequence + 1) % _WRAP
            segment = segment._replace(sequence=sequence)
            if own.next is None:
                own.next, own.hole = sequence, (0, 0)
        if not (data or missing or flags & FIN):
            return
        if own.next is None:
            if data == b"\0" and not flags & (PUSH | FIN):
                return  # a keep-alive, whose byte is a filler
            own.restart(sequence)
        elif abs(_ahead(sequence, own.next)) > _WINDOW:
            self.flush()
            self._deliver(Piece(side, time, b"", gap="the TCP sequence numbers jump"))
            own.restart(sequence)
            other = self._directions[1 - side]
            if flags & ACK and other.next is not None and abs(_ahead(ack, other.next)) > _WINDOW:
                other.restart(ack)
        if not self.waiting and self._is_due(segment):
            self._hand_on(segment)
            return
        self.waiting.append(segment)
        self._hand_on_all_due()
        while len(self.waiting) > MAX_WAITING or sum(len(held.data) for held in self.waiting) > MAX_WAITING_BYTES:
            self._give_up()
        self.expire(time)

    def expire(self, now: int) -> None:
        while self.waiting:
            first = self._first()
            acknowledged = self._directions[first.side].acknowledged
            is_received = acknowledged is not None and 0 <= _ahead(acknowledged, first.sequence) < _WINDOW
            may_be_resent = self._lacks_before(first) > 0 and not is_received
            if abs(now - first.time) <= (_RESEND_PATIENCE if may_be_resent else _ACKNOWLEDGED_PATIENCE):
                return
            self._give_up()

    def flush(self) -> None:
        while self.waiting:
            self._give_up()

    def _lacks_before(self, segment: Segment) -> int:
        own = self._directions[segment.side]
        return _ahead(segment.sequence, own.next or 0) - own.excused

    def _lacks_acknowledged(self, segment: Segment) -> int:
        other = self._directions[1 - segment.side]
        if other.next is None or other.has_ended or not segment.flags & ACK:
            return 0
        ahead = (segment.ack - other.next) % _WRAP
        return ahead - other.excused if ahead < _WINDOW else 0

    def _is_due(self, segment: Segment) -> bool:
        return self._lacks_before(segment) <= 0 and self._lacks_acknowledged(segment) <= 0

    def _first(self) -> Segment:
        """Of the side that has waited longest, the segment that was sent first."""
        return self._earliest(self.waiting[0].side) or self.waiting[0]

    def _earliest(self, side: int) -> Segment | None:
        return min((held for held in self.waiting if held.side == side), key=self._lacks_before, default=None)

    def _hand_on_all_due(self) -> None:
        while due := next(filter(self._is_due, self.waiting), None):
            self.waiting.remove(due)
            self._hand_on(due)

    def _give_up(self) -> None:
        first = self._first()
        rival = self._earliest(1 - first.side)
        if rival and self._lacks_acknowledged(first) > max(0, self._lacks_before(rival)):
            first = rival  # it is among the bytes that the other acknowledges
        for side, lost in (first.side, self._lacks_before(first)), (1 - first.side, self._lacks_acknowledged(first)):
            if lost > 0:
                self._directions[side].excused += lost
                # A FIN takes a number too, and nothing is lost with it.
                if lost > 1 or side == first.side or not first.flags & FIN:
                    self._deliver(Piece(side, first.time, b"", gap=_LOST, lost=lost))
        self._hand_on_all_due()

    def _hand_on(self, segment: Segment) -> None:
        side, time, tick, sequence, _, flags, data, missing = segment
        own = self._directions[side]
        size = len(data) + missing
        if sequence != own.next:
            ahead = _ahead(sequence, own.next or 0)
            if ahead > 0:
                own.hole = (sequence, ahead)
            elif size + ahead <= 0:
                own.has_ended |= bool(flags & FIN)
                if size > 1 or (size and flags & PUSH):
                    self.left_out[LATE if 0 < _ahead(own.hole[0], sequence) <= own.hole[1] else REPEATED] += 1
                return
            else:
                data = data[-ahead:]
                missing = size + ahead - len(data)
        end = (sequence + size) % _WRAP
        if own.excused:
            own.excused = max(0, own.excused - _ahead(end, own.next or 0))
        own.next = end
        if data:
            self._deliver(Piece(side, time, data, tick))
        if missing:
            self._deliver(Piece(side, time, b"", gap=SNAPPED, lost=missing))
        if flags & FIN:
            own.has_ended = True
