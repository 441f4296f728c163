"""Finds the few offsets in noise where any frame with a right CRC starts, without trying each offset at each length.

The CRC is linear: at the end of a block, the register is the XOR of one share for each byte and one for its initial
value. A frame leaves the register at zero, so its bytes' shares cancel the share of an FFFF at its start. With running
totals of the shares, that is a search for two equal numbers.
"""

import sys
from array import array
from bisect import bisect_left
from functools import cache
from itertools import accumulate, count
from operator import getitem, xor

from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME, residue

_STARTS = 768  # that one block settles
_BLOCK = _STARTS + MAX_FRAME


class Sieve:
    """Keeps its findings while it is asked about the same bytes, since searches overlap."""

    def __init__(self) -> None:
        self._data = b""
        self._start = self._end = 0  # of the offsets that have been sifted
        self._found: list[int] = []

    def starts(self, data: bytes, start: int, end: int) -> list[int]:
        """The offsets from `start` up to `end` that have `intact_lengths`, in order."""
        if data is not self._data or not self._start <= start <= self._end:
            self._data, self._start, self._end, self._found = data, start, start, []
        found = self._found
        while self._end < end:
            found += [self._end + at for at in _sift(data[self._end : self._end + _BLOCK])]
            self._end += _STARTS
        return found[bisect_left(found, start) : bisect_left(found, end)]


def _sift(block: bytes) -> list[int]:
    byte_shares, initial_shares = _shares()
    totals = list(accumulate(map(getitem, byte_shares, block), xor, initial=0))
    wanted = map(xor, totals[:_STARTS], initial_shares)
    latest = dict(zip(totals, count()))
    return [
        at
        for at, total in enumerate(wanted)
        if total in latest and latest[total] >= at + MIN_FRAME and total in totals[at + MIN_FRAME : at + MAX_FRAME + 1]
    ]


@cache
def _shares() -> tuple[list["array[int]"], list[int]]:
    """For each offset in a block: the share of each value of the byte there, and of an FFFF in the register."""
    # One long integer holds the shares of all 256 values. These have a 1 for each value that has a given bit.
    having = [int.from_bytes(array("H", [value >> bit & 1 for value in range(256)]), sys.byteorder) for bit in range(8)]
    byte_shares, initial_shares = [], []
    for following in reversed(range(_BLOCK)):
        zeros = bytes(following)
        initial, shares = residue(b"\0" + zeros), 0
        for bit, values in enumerate(having):
            shares ^= values * (residue(bytes([1 << bit]) + zeros) ^ initial)
        byte_shares.append(array("H", shares.to_bytes(512, sys.byteorder)))
        initial_shares.append(initial)
    return byte_shares, initial_shares
