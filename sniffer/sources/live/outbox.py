"""The reader's messages, while they wait for the main process."""

import threading

from sniffer.sources.live.clock import wall_offset
from sniffer.sources.live.messages import Message, Reads, encode, encode_reads

# At 115200 baud behind a 1 ms adapter, this lasts through a stall of the main process of half an hour.
MAX_BACKLOG = 64 * 2**20
_PULSE_S = 0.25
# Each comes at most once for an open. Of two ports, it must be known which are there.
_NEVER_DROPPED = (Message.ECHOED, Message.LOST, Message.BACK)


class Outbox:
    """Takes messages without ever blocking. What does not fit is counted, and reported in its place."""

    def __init__(self, limit: int = MAX_BACKLOG) -> None:
        self._limit = limit
        self._changed = threading.Condition(threading.Lock())
        self._waiting = bytearray()
        self._dropped = 0
        self._dropped_at: int | None = None
        self._is_closed = False

    def put(self, message: Message, when: int, text: str = "", side: int = 0) -> None:
        with self._changed:
            if len(self._waiting) < self._limit or message in _NEVER_DROPPED:
                self._append(message, when, text.encode(errors="replace"), side)
            elif message == Message.STALLED:  # still a gap, though its cause is dropped
                self._drop(when, 0)

    def put_reads(self, reads: Reads, side: int = 0) -> None:
        with self._changed:
            if len(self._waiting) < self._limit:
                self._append(Message.DATA, reads[-1][0], encode_reads(reads), side)
            else:
                self._drop(reads[0][0], sum(len(data) for _, data in reads))

    def take(self) -> bytearray:
        """Waits for messages. Empty once closed and emptied."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._waiting or self._is_closed, _PULSE_S):
                self._append(Message.PULSE, 0, b"")
            if self._dropped_at is not None:
                self._append(Message.DROPPED, self._dropped_at, b"%d" % self._dropped)
            taken, self._waiting, self._dropped, self._dropped_at = self._waiting, bytearray(), 0, None
        return taken

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def _append(self, message: Message, when: int, payload: bytes, side: int = 0) -> None:
        self._waiting += encode(message, when, wall_offset(), payload, side)
        self._changed.notify()

    def _drop(self, when: int, size: int) -> None:
        if self._dropped_at is None:
            self._dropped_at = when
        self._dropped += size
