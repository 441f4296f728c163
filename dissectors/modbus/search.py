"""Finds the frames of standard functions in a buffer, by their lengths and CRCs alone."""

import re
from collections.abc import Callable, Iterator

from dissectors.modbus.crc import MAX_FRAME, is_intact
from dissectors.modbus.functions import EXCEPTION_BIT, FUNCTIONS, SHAPES, has_sound_shape

STANDARD_CODES = frozenset(code | bit for code in FUNCTIONS for bit in (0, EXCEPTION_BIT))
STANDARD_CODE_PATTERN = re.compile(b"[%s]" % re.escape(bytes(sorted(STANDARD_CODES))))


def lengths_at(data: bytes, at: int) -> list[int]:
    """Those that a frame may have if it starts here. One that the bytes so far do not give is the greatest."""
    if at + 1 >= len(data):
        return [MAX_FRAME]
    lengths = []
    for shape in SHAPES[data[at + 1]]:
        try:
            lengths.append(shape.length(data, at))
        except IndexError:
            lengths.append(MAX_FRAME)
    return lengths


def length_at(data: bytes, at: int, *, is_sound: bool = False) -> int:
    """Of the intact frame that starts here; 0 if there is none. `is_sound`: its counts must make sense too."""
    for length in lengths_at(data, at):
        frame = data[at : at + length]
        if len(frame) == length and is_intact(frame) and (not is_sound or has_sound_shape(frame)):
            return length
    return 0


def standard_frames(
    data: bytes, measure: Callable[[bytes, int], int] = length_at, unit_at: int = 0
) -> Iterator[tuple[int, int]]:
    """The start and end of each. `unit_at` is the size of a header that `measure` expects before the unit."""
    at = 0
    while found := STANDARD_CODE_PATTERN.search(data, at + unit_at + 1):
        at = found.start() - unit_at - 1
        if length := measure(data, at):
            yield at, at + length
        at += length or 1
