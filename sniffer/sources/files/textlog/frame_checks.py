"""Tells whether bytes are Modbus. The framer makes the final cuts; this only judges readings of the text."""

from collections.abc import Iterator
from functools import lru_cache
from heapq import merge

from dissectors.modbus import ascii_frames, mbap
from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME, is_intact
from dissectors.modbus.search import STANDARD_CODES, length_at, lengths_at, standard_frames

_NO_FUNCTIONS = (0, 0xFF)  # FF FF and any zeros, as register values often are, have a right CRC
_COPIED = (5, 6, 8, 21, 22)  # functions whose reply is the request again


@lru_cache(4096)  # each step of the reader asks, and polls repeat
def _is_serial_frame(data: bytes) -> bool:
    """Vendor functions too. A frame that ends in 00 has a right CRC without that byte as well."""
    if len(data) > MAX_FRAME or not is_intact(data) or data[1] in _NO_FUNCTIONS:
        return ascii_frames.is_standard(data)
    lengths = lengths_at(data, 0)
    return len(data) in lengths or len(data) + 1 not in lengths


class Rtu:
    """What a serial line carries, so Modbus ASCII too."""

    unit_at = 0

    def length_at(self, data: bytes, at: int) -> int:
        """Of the intact frame of a standard function that starts here; 0 if there is none."""
        if at + 4 > len(data) or data[at + 1] in _NO_FUNCTIONS:
            return 0
        return length_at(data, at) or (data[at] in ascii_frames.COLONS and ascii_frames.length_at(data, at))

    def is_frame(self, data: bytes) -> bool:
        return _is_serial_frame(data) if len(data) <= ascii_frames.LONGEST else False

    def has_right_length(self, data: bytes) -> bool:
        return len(data) >= MIN_FRAME and len(data) in lengths_at(data, 0)

    def lacks_bytes(self, data: bytes) -> bool:
        if ascii_frames.is_begun(data):
            return True
        return len(data) < self.unit_at + 2 or any(n > len(data) - self.unit_at for n in lengths_at(data, self.unit_at))

    def may_be_copied(self, data: bytes) -> bool:
        data = ascii_frames.spelled(data) or data
        return len(data) > self.unit_at + 1 and data[self.unit_at + 1] in _COPIED

    def frames(self, data: bytes) -> Iterator[tuple[int, int]]:
        """The start and end of each frame of a standard function."""
        in_ascii = () if self.unit_at else ascii_frames.standard_frames(data)
        return merge(standard_frames(data, self.length_at, self.unit_at), in_ascii)


class Tcp(Rtu):
    """Modbus/TCP has no CRC. Its header's length must agree with its function's."""

    unit_at = mbap.HEADER_SIZE

    def length_at(self, data: bytes, at: int) -> int:
        size = mbap.size_at(data, at)
        if not size or at + size > len(data) or data[at + self.unit_at + 1] not in STANDARD_CODES:
            return 0
        return size if size - self.unit_at + 2 in lengths_at(data, at + self.unit_at) else 0

    def is_frame(self, data: bytes) -> bool:
        return mbap.is_one_message(data) and data[self.unit_at + 1] != 0


RTU, TCP = Rtu(), Tcp()
