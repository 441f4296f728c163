"""A UART receiver that works on the times of a channel's edges."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

PARITY, FRAMING = "parity", "framing"
_GLITCH = 0.25  # of a bit: a shorter pulse is passed over


class Character(NamedTuple):
    start: int  # of its start bit
    value: int
    faults: tuple[str, ...] = ()


class Settings(NamedTuple):
    bit_time: float
    format: str
    is_inverted: bool
    first_start: int | None = None  # earlier edges belong to a character that began before the capture


def data_of(characters: Iterable[Character]) -> bytes:
    return bytes(character.value for character in characters)


def parity_bit(value: int, parity: str) -> int:
    return {"E": value.bit_count() & 1, "O": ~value.bit_count() & 1, "M": 1, "S": 0}[parity]


class Receiver:
    def __init__(self, settings: Settings, begin: int, level: int) -> None:
        """`level` is the channel's at the time `begin`."""
        self._settings = settings
        self._data_bits, self._parity = int(settings.format[0]), settings.format[1]
        self._stop = 1 + self._data_bits + (self._parity != "N")
        # Not yet decoded. Those at even places leave the idle level.
        self._edges = [begin] if level == settings.is_inverted else []
        self._next = 0
        self.spans: list[tuple[int, int]] = []  # of the last call: bits and time from a start to a like edge

    def feed(self, edges: list[int], until: float) -> list[Character]:
        """The characters that are complete, given all edges up to `until`."""
        bit_time, _, _, first_start = self._settings
        glitch, length = _GLITCH * bit_time, (self._stop + 0.5) * bit_time
        pending = self._edges
        dropped = None
        for edge in edges:
            if dropped and edge - dropped[1] < dropped[1] - dropped[0]:
                pending.append(dropped[0])  # the real edge: the glitch was the shorter pulse, just after it
                dropped = None
            elif len(pending) > self._next and edge - pending[-1] < glitch:
                dropped = pending.pop(), edge
            else:
                pending.append(edge)
        at, count = self._next, len(pending)
        if first_start is not None:
            at = max(at, bisect_left(pending, first_start))
        characters, self.spans = [], []
        while (at := at + at % 2) < count and (start := pending[at]) + length + glitch <= until:
            after = bisect_left(pending, start + length, at + 1)
            levels = 0  # one bit for each bit time, as seen at its middle
            for edge in pending[at + 1 : after]:
                levels ^= -1 << int((edge - start) / bit_time + 0.5)
            if levels & 1:  # too short for a start bit
                at += 2
                continue
            characters.append(self._character(start, levels))
            span = pending[(after - 1) & ~1] - start
            self.spans.append((round(span / bit_time), span))
            at = after
        done = min(at, count) & ~1
        del pending[:done]
        self._next = min(at, count) - done
        return characters

    def _character(self, start: int, levels: int) -> Character:
        value = levels >> 1 & ~(-1 << self._data_bits)
        faults: tuple[str, ...] = () if levels >> self._stop & 1 else (FRAMING,)
        if self._parity != "N" and levels >> self._stop - 1 & 1 != parity_bit(value, self._parity):
            faults += (PARITY,)
        return Character(start, value, faults)
