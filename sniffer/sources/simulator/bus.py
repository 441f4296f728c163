"""A master, its units and the wire, with the faults that each can have."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, zip_longest
from random import Random
from typing import NamedTuple

from dissectors.modbus.functions import expects_reply
from dissectors.modbus.matching import Kind
from sniffer.model.line import MILLISECOND, Line

_BROADCAST_PAUSE = 100 * MILLISECOND
_GLITCHES = b"\x00\x00\x00\x00\x00\x00\xfe\xff"


@dataclass(slots=True, eq=False)
class Sent:
    """The truth about one run of bytes on the wire."""

    start: int
    data: bytes
    kind: Kind
    answers: "Sent | None" = None


class Poll(NamedTuple):
    request: bytes
    pause: int = 0  # before it, on top of the standard's gap
    not_before: int = 0


@dataclass(frozen=True, slots=True)
class Unit:
    answer: Callable[[bytes, int], bytes]  # the reply to a request, at a time
    delays: Sequence[int] = (5 * MILLISECOND,)  # one is drawn for each reply, on top of the standard's gap
    miss_rate: float = 0
    truncate_rate: float = 0  # its driver turns off early
    twin_rate: float = 0  # a second device with its address answers too
    needs_pause: int = 0  # it is deaf for so long after other traffic
    outage: range = range(0)  # it is dead for these of its requests, counted from 1


@dataclass(frozen=True, slots=True)
class Bus:
    line: Line
    units: Mapping[int, Unit]
    timeout: int = 1000 * MILLISECOND
    retries: int = 1
    retry_rate: float = 1  # how often the master makes use of each
    damage_rate: float = 0  # of frames: a flipped bit, or a lost end
    glitch_rate: float = 0  # of frames: a stray byte at one edge
    echoes: bool = False

    def run(
        self, polls: Iterable[Poll], rng: Random, start: int = 0, *, second_master: Iterable[Poll] = ()
    ) -> Iterator[Sent]:
        """Everything on the wire, in order. Endless if `polls` is."""
        masters = (_Master(self, rng).converse(own, start) for own in (polls, second_master))
        return self._with_glitches(self._collide(heapq.merge(*masters, key=lambda sent: sent.start)), rng)

    def end_of(self, sent: Sent) -> int:
        return sent.start + len(sent.data) * self.line.char_time

    def _collide(self, frames: Iterable[Sent]) -> Iterator[Sent]:
        """Two drivers at once make one garbled run."""
        held: Sent | None = None
        for sent in frames:
            if sent.answers and sent.answers.kind is Kind.CORRUPT:
                continue  # its request was destroyed after the reply was planned
            if held and sent.start < self.end_of(held):
                lead = b"\xff" * ((sent.start - held.start) // self.line.char_time)
                held.data = bytes(a & b for a, b in zip_longest(held.data, lead + sent.data, fillvalue=0xFF))
                held.kind = sent.kind = Kind.CORRUPT
                held.answers = None
                continue
            if held:
                yield held
            held = sent
        if held:
            yield held

    def _with_glitches(self, frames: Iterable[Sent], rng: Random) -> Iterator[Sent]:
        """An unbiased line makes a byte when a driver turns on or off."""
        char_time = self.line.char_time
        free_from = None
        trailing: Sent | None = None
        for sent in frames:
            if trailing and self.end_of(trailing) <= sent.start:
                free_from = self.end_of(trailing)
                yield trailing
            trailing = None
            if rng.random() < self.glitch_rate:
                stray = bytes([rng.choice(_GLITCHES)])
                if rng.random() < 0.5:
                    trailing = Sent(self.end_of(sent), stray, Kind.NOISE)
                elif free_from is not None and free_from <= sent.start - char_time:
                    yield Sent(sent.start - char_time, stray, Kind.NOISE)
            free_from = self.end_of(sent)
            yield sent


class _Master:
    def __init__(self, bus: Bus, rng: Random) -> None:
        self._bus = bus
        self._rng = rng
        self._gap = bus.line.frame_gap + bus.line.char_time // 2
        self._quiet_since = 0
        self._asked: Counter[int] = Counter()

    def converse(self, polls: Iterable[Poll], now: int) -> Iterator[Sent]:
        coming: list[tuple[int, int, Sent]] = []  # a late reply is sent after frames that follow its request
        order = count()
        for request, pause, not_before in polls:
            now = max(now + pause, not_before)
            for _ in range(1 + self._bus.retries):
                while coming and coming[0][0] <= now:
                    yield (sent := heapq.heappop(coming)[2])
                    self._quiet_since = self._bus.end_of(sent)
                frames, now, succeeded = self._transact(request, now)
                for sent in frames:
                    heapq.heappush(coming, (sent.start, next(order), sent))
                if succeeded or self._rng.random() >= self._bus.retry_rate:
                    break
        yield from (sent for _, _, sent in sorted(coming))

    def _transact(self, request: bytes, now: int) -> tuple[list[Sent], int, bool]:
        """One try: its frames, when the master is free again, and whether it was satisfied."""
        bus, rng = self._bus, self._rng
        asked = self._maybe_damaged(Sent(now, request, Kind.REQUEST))
        frames = [asked]
        if bus.echoes:
            frames.append(Sent(bus.end_of(asked), asked.data, Kind.ECHO if asked.kind is Kind.REQUEST else asked.kind))
        now = bus.end_of(frames[-1])
        if not expects_reply(request):
            return frames, now + self._gap + _BROADCAST_PAUSE, True
        unit = bus.units.get(request[0])
        if unit is None or asked.kind is Kind.CORRUPT or not self._is_heard(unit, asked):
            return frames, now + bus.timeout, False
        reply = Sent(now + self._gap + rng.choice(unit.delays), unit.answer(request, now), Kind.RESPONSE, asked)
        if rng.random() < unit.truncate_rate:
            reply = Sent(reply.start, reply.data[: -rng.randint(1, 2)], Kind.CORRUPT)
        frames.append(reply := self._maybe_damaged(reply))
        is_clear = reply.kind is Kind.RESPONSE
        if unit.twin_rate and rng.random() < unit.twin_rate:
            lag = rng.randrange(3) * bus.line.char_time
            frames.append(Sent(reply.start + lag, unit.answer(request, now), Kind.RESPONSE, asked))
            is_clear = False
        if reply.start > now + bus.timeout:
            return frames, now + bus.timeout, False
        return frames, max(map(bus.end_of, frames)) + self._gap, is_clear

    def _is_heard(self, unit: Unit, asked: Sent) -> bool:
        self._asked[asked.data[0]] += 1
        is_ready = not unit.needs_pause or asked.start - self._quiet_since >= unit.needs_pause
        return self._rng.random() >= unit.miss_rate and is_ready and self._asked[asked.data[0]] not in unit.outage

    def _maybe_damaged(self, sent: Sent) -> Sent:
        rng = self._rng
        if rng.random() >= self._bus.damage_rate:
            return sent
        data = bytearray(sent.data)
        if rng.random() < 0.4:
            del data[rng.randrange(1, len(data)) :]
        else:
            data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        return Sent(sent.start, bytes(data), Kind.CORRUPT)
