"""Puts the messages about two ports into the order of their stamps, as if one reader had sent them.

A read waits until the other port is known to have worked up to its time. A serial port tells that within 30 ms,
a silent serial server only by a keep-alive probe. So a link that died is a gap from its last sign of life.
"""

from collections import deque
from collections.abc import Iterator
from itertools import groupby
from math import inf

from sniffer.model.line import SECOND
from sniffer.sources.live.messages import Message, Received, decode_reads, encode_reads

# A port that holds the other up for longer counts as lost. Keep-alive gives a link up before that.
_LONGEST_WAIT = 30 * SECOND
_LONGEST_AT_END = 5 * SECOND
_MOST_WAITING = 2**23  # bytes
_DOUBTED = b"it gives no sign of life"


class InOrder:
    def __init__(self, ready: Received) -> None:
        self._queues: tuple[deque[Received], deque[Received]] = deque(), deque()  # a read has a message of its own
        self._size = 0
        self._watched = [ready.time, ready.time]  # the stamps up to which each has told everything
        self._is_lost, self._is_doubted = [False, False], [False, False]
        self._now, self._wall_offset = ready.time, ready.wall_offset

    def take(self, batch: list[Received]) -> list[Received]:
        for item in batch:
            self._add(item)
        self._stop_waiting(_LONGEST_WAIT)
        heard = [time for side, time in enumerate(self._watched) if not (self._is_lost[side] or self._is_doubted[side])]
        until = min(heard, default=max(self._watched))
        due = list(self._release(until))
        self._now = max(self._now, until)
        return [*due, Received(Message.IDLE, self._now, self._wall_offset, b"")]

    def rest(self) -> list[Received]:
        self._stop_waiting(_LONGEST_AT_END)
        return list(self._release(inf))

    def _add(self, item: Received) -> None:
        message, stamp, self._wall_offset, payload, side = item
        if message in (Message.DATA, Message.IDLE) and stamp > self._watched[side]:
            self._watched[side] = stamp
            if self._is_doubted[side]:
                self._is_doubted[side] = False
                self._queue(Received(Message.BACK, self._now, 0, b"", side))
        if message == Message.DATA:
            for time, data in decode_reads(payload):
                self._queue(Received(message, time, 0, data, side))
        elif message not in (Message.IDLE, Message.PULSE):
            self._queue(item)
            if message in (Message.LOST, Message.BACK):
                self._is_lost[side], self._is_doubted[side] = message == Message.LOST, False

    def _queue(self, item: Received) -> None:
        self._queues[item.side].append(item)
        self._size += len(item.payload)

    def _stop_waiting(self, longest: int) -> None:
        side = int(self._watched[1] < self._watched[0])
        waiting, since = self._queues[1 - side], self._watched[side]
        is_too_much = waiting and (self._size > _MOST_WAITING or waiting[-1].time - waiting[0].time > longest)
        if is_too_much and not (self._is_lost[side] or self._is_doubted[side]) and waiting[-1].time > since:
            self._is_doubted[side] = True
            self._queue(Received(Message.LOST, since, 0, _DOUBTED, side))

    def _release(self, until: float) -> Iterator[Received]:
        for (message, side), run in groupby(self._due(until), lambda item: (item.message, item.side)):
            if message == Message.DATA:
                reads = [(item.time, item.payload) for item in run]
                yield Received(message, reads[-1][0], self._wall_offset, encode_reads(reads), side)
            else:
                yield from run

    def _due(self, until: float) -> Iterator[Received]:
        while due := [queue for queue in self._queues if queue and queue[0].time <= until]:
            item = min(due, key=lambda queue: queue[0].time).popleft()
            self._size -= len(item.payload)
            self._now = max(self._now, item.time)
            yield item._replace(time=self._now, wall_offset=self._wall_offset)
