"""The CRC-16 that ends every RTU frame, low byte first."""

from collections.abc import Iterator

from fastcrc import crc16

MIN_FRAME = 4
MAX_FRAME = 256

# Zero over a whole frame whose CRC is right.
residue = crc16.modbus

# The byte-at-a-time table, read back from the library: its register starts at FFFF.
_TABLE = [residue(bytes([byte ^ 0xFF])) ^ 0xFF for byte in range(256)]


def crc_of(body: bytes) -> bytes:
    """The two bytes that must follow `body` on the wire."""
    return residue(body).to_bytes(2, "little")


def with_crc(body: bytes) -> bytes:
    return body + crc_of(body)


def is_intact(frame: bytes) -> bool:
    return MIN_FRAME <= len(frame) <= MAX_FRAME and residue(frame) == 0


def intact_lengths(data: bytes) -> Iterator[int]:
    """Every length at which the start of `data` is a frame with a right CRC."""
    crc = 0xFFFF
    table = _TABLE
    for length, byte in enumerate(data[:MAX_FRAME], 1):
        crc = (crc >> 8) ^ table[(crc ^ byte) & 0xFF]
        if not crc and length >= MIN_FRAME:
            yield length
