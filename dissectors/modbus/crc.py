"""The CRC-16 that ends every RTU frame, low byte first."""

from functools import lru_cache

from fastcrc import crc16

MIN_FRAME = 4
MAX_FRAME = 256
# What a byte count of 255 calls for. Some devices go past the standard's limit, as with a read of 127 registers.
LONGEST_COUNTED = 268

# Zero over a whole frame whose CRC is right.
residue = crc16.modbus

# The line sends the lowest bit first.
_IN_LINE_ORDER = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# Squaring the polynomial x^16 + x^15 + x^2 + 1 doubles the distances from its first term to the others.
_SQUARES = [(1 << power, 14 << power, 16 << power) for power in range(11)]


def crc_of(body: bytes) -> bytes:
    """The two bytes that must follow `body` on the wire."""
    return residue(body).to_bytes(2, "little")


def with_crc(body: bytes) -> bytes:
    return body + crc_of(body)


def is_intact(frame: bytes) -> bool:
    return MIN_FRAME <= len(frame) <= LONGEST_COUNTED and residue(frame) == 0


@lru_cache(maxsize=256)  # the search asks about a place as one frame's neighbour, and then as the next frame
def intact_lengths(data: bytes) -> tuple[int, ...]:
    """Every length at which the start of `data` is a frame with a right CRC.

    Divided by the polynomial, such a frame leaves no remainder, and the quotient has two zero bytes in its CRC's place.
    To divide 2048 bits is to multiply by the polynomial's first 11 squares: far quicker than a loop over bytes.
    """
    data = data[:MAX_FRAME]
    if len(data) < MIN_FRAME:
        return ()
    bits = int.from_bytes(data.translate(_IN_LINE_ORDER)) ^ 0xFFFF << 8 * (len(data) - 2)
    for second, third, fourth in _SQUARES:
        bits ^= bits >> second ^ bits >> third ^ bits >> fourth
    quotient, lengths = bits.to_bytes(len(data)), []
    at = MIN_FRAME - 3
    while (at := quotient.find(b"\0\0", at + 1)) > 0:
        lengths.append(at + 2)
    return tuple(lengths)
