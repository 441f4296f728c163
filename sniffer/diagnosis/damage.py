"""What kind of damage a frame has. The kind points to the cause."""

from enum import Enum, auto
from functools import cache

from dissectors.modbus.crc import MIN_FRAME, crc_of, residue
from dissectors.modbus.functions import EXCEPTION_BIT, EXCEPTION_LENGTH, SHAPES, reply_length, reply_start

_USUAL_REQUEST = 8


class Damage(Enum):
    LOST_END = auto()  # right up to where it stops: a driver that turns off early
    ONE_BIT = auto()  # interference
    GARBLED = auto()  # two drivers at once, or heavy interference


def classify(data: bytes, request: bytes | None) -> Damage:
    """`request` is what a damaged reply should have answered."""
    if request is not None:
        is_refusal = data[:2] == bytes([request[0], request[1] | EXCEPTION_BIT])
        start = data[:2] if is_refusal else reply_start(request)
        length = EXCEPTION_LENGTH if is_refusal else reply_length(request)
        if start.startswith(data[: len(start)]) and _has_lost_its_end(data, length):
            return Damage.LOST_END
    if len(data) >= MIN_FRAME and residue(data) in _one_bit_residues(len(data)):
        return Damage.ONE_BIT
    return Damage.GARBLED


def is_overlong(data: bytes, request: bytes | None) -> bool:
    """Interference changes bytes and loses them. Only a second sender adds more."""
    if request is not None:
        return 0 < reply_length(request) < len(data)
    return len(data) > _USUAL_REQUEST and not any(shape.fits(data) for shape in SHAPES[data[1]])


def _has_lost_its_end(data: bytes, length: int) -> bool:
    if len(data) < length:
        return True
    # Cut off within its last byte, whose remaining bits then read as the idle level.
    return len(data) == length and crc_of(data[:-2])[0] == data[-2] and data[-1] >= 0x80


@cache
def _one_bit_residues(length: int) -> frozenset[int]:
    """The CRC is linear, so what one wrong bit leaves of it depends only on where that bit is."""
    blank = residue(bytes(length))
    return frozenset(residue((1 << bit).to_bytes(length)) ^ blank for bit in range(8 * length))
