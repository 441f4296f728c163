"""The classic pcap container."""

import struct
from collections.abc import Iterator
from io import BufferedReader

from sniffer.formats import exported_pdu
from sniffer.formats.capture import Capture, CutOffFile, DamagedFile
from sniffer.formats.exported_pdu import Packet, Settings
from sniffer.line import SECOND

MAX_PACKET = 2**18
# The byte order, and the nanoseconds in one unit of a packet's second fraction.
_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}


def recognizes(head: bytes) -> bool:
    return head[:4] in _MAGICS


def read(stream: BufferedReader) -> Capture:
    return exported_pdu.unpack(_packets(stream))


def _packets(stream: BufferedReader) -> Iterator[Packet]:
    header = stream.read(24)
    if len(header) < 24 or not recognizes(header):
        raise DamagedFile("it has no whole pcap header")
    order, tick = _MAGICS[header[:4]]
    link_type = struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF
    record = struct.Struct(order + "IIII")
    position = len(header)
    while head := stream.read(record.size):
        if len(head) == record.size:
            seconds, fraction, size, _ = record.unpack(head)
            if size > MAX_PACKET:
                raise DamagedFile(f"stopped at byte {position}: a packet of {size} bytes; the limit is {MAX_PACKET}")
            if len(data := stream.read(size)) == size:
                yield Packet(seconds * SECOND + fraction * tick, data, link_type)
                position += record.size + size
                continue
        raise CutOffFile(f"it is cut off in the packet at byte {position}; all before that was read")


class Encoder:
    has_comments = False

    def header(self, source: str, settings: Settings) -> bytes:
        return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, MAX_PACKET, exported_pdu.LINK_TYPE)

    def packet(self, packet: Packet, comment: str) -> bytes:
        seconds, rest = divmod(packet.time, SECOND)
        return struct.pack("<IIII", seconds, rest // 1000, len(packet.data), len(packet.data)) + packet.data

    def footer(self, time: int, comment: str) -> bytes:
        return b""
