"""Which side of a log or a connection is the master's. Tx and Rx are only hints: a unit's log has them reversed,
and a sniffer's log has all its frames on one side."""

from dissectors.modbus.matching import Kind
from dissectors.notes import Note
from sniffer.model.events import SENT
from sniffer.model.records import Frame

_MOST_REQUESTS = 1024
_OTHER_MASTER = Note("other-master", "the master has received this request, and has not sent it")


def is_from_other_side(frame: Frame, request: Frame) -> bool:
    return frame.side is not None and request.side is not None and frame.side != request.side


class Sides:
    def __init__(self) -> None:
        self._seen = [False, False]
        # For side 0 being the master's, and for side 1, going by frames whose form leaves no doubt.
        self._votes = [0, 0]
        self._asker: int | None = None  # the side of the latest request
        self.has_echo = False
        self._own: set[bytes] = set()  # requests that were sent
        self._has_answered = False  # as a unit or a gateway does

    @property
    def is_proven(self) -> bool:
        return any(self._votes)

    def saw(self, frame: Frame, *, is_certain: bool) -> None:
        """Notes it on a request that the program has received though it is a master itself."""
        side, kind = frame.side or SENT, frame.kind
        if is_certain and side == SENT:
            self._has_answered |= kind is Kind.RESPONSE
            if kind is Kind.REQUEST and len(self._own) < _MOST_REQUESTS:
                self._own.add(frame.data)
        elif is_certain and kind is Kind.REQUEST and self._own and not self._has_answered:
            frame.notes += () if frame.data in self._own else (_OTHER_MASTER,)
        self._seen[side] = True
        if kind is Kind.ECHO:
            self.has_echo = True
        elif is_certain:
            self._votes[side if kind is Kind.REQUEST else 1 - side] += 1
        if kind is Kind.REQUEST:
            self._asker = side

    def is_master(self, side: int) -> bool | None:
        """None where the sides show nothing."""
        if not self._seen[1 - side] and (all(self._votes) or (side and not self._votes[0])):
            return None  # a sniffer's: it gets everything, and sends nothing
        if not self.is_proven:
            return None if self._asker is None or (self._asker == side and side) else self._asker == side
        own, other = self._votes[side], self._votes[1 - side]
        return own > other if 20 * min(own, other) < max(own, other) else None
