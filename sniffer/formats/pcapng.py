"""The pcapng container."""

import struct
from collections.abc import Iterator, Mapping
from io import BufferedReader
from typing import NamedTuple

from sniffer import __version__
from sniffer.formats import exported_pdu
from sniffer.formats.capture import Capture, CutOffFile, DamagedFile
from sniffer.formats.exported_pdu import Packet, Settings
from sniffer.line import SECOND

MAX_BLOCK = 2**24
_MAX_INTERFACES = 2**16
_SECTION, _INTERFACE, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 5, 6
_SECTION_MAGIC = _SECTION.to_bytes(4)
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_COMMENT, _SHB_APPLICATION = 1, 4
_IF_NAME, _IF_DESCRIPTION, _IF_SPEED, _IF_RESOLUTION, _IF_OFFSET = 2, 3, 8, 9, 14
_LONGEST_OPTION = 8000


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset: int


def recognizes(head: bytes) -> bool:
    return head[:4] == _SECTION_MAGIC and (len(head) < 12 or head[8:12] in _BYTE_ORDERS)


def read(stream: BufferedReader) -> Capture:
    return exported_pdu.unpack(_packets(stream))


def _packets(stream: BufferedReader) -> Iterator[Packet]:
    interfaces: list[_Interface] = []
    for position, order, kind, body in _blocks(stream):
        try:
            if kind == _PACKET:
                number, high, low, size = struct.unpack_from(order + "IIII", body)
                if 20 + size > len(body):
                    raise IndexError
                link_type, ticks_per_second, offset = interfaces[number]
                yield Packet((high << 32 | low) * SECOND // ticks_per_second + offset, body[20 : 20 + size], link_type)
            elif kind == _SECTION:
                interfaces = []
            elif kind == _INTERFACE and len(interfaces) < _MAX_INTERFACES:
                interfaces.append(_interface(order, body))
        except (struct.error, IndexError):
            raise DamagedFile(f"stopped at byte {position}: the block there is damaged") from None


def _blocks(stream: BufferedReader) -> Iterator[tuple[int, str, int, bytes]]:
    order = ""
    position = 0
    while head := stream.read(12):
        if len(head) == 12:
            if head[:4] == _SECTION_MAGIC:
                order = _BYTE_ORDERS.get(head[8:], "")
            kind, size = struct.unpack_from(order + "II", head)
            if not order or size < 12 or size % 4:
                raise DamagedFile(f"stopped at byte {position}: there is no pcapng block there")
            if size > MAX_BLOCK:
                raise DamagedFile(f"stopped at byte {position}: a block of {size} bytes; the limit is {MAX_BLOCK}")
            rest = head[8:] + stream.read(size - 12)
            if len(rest) == size - 8:
                if rest[-4:] != head[4:8]:
                    raise DamagedFile(f"stopped at byte {position}: the block there has two different lengths")
                yield position, order, kind, rest[:-4]
                position += size
                continue
        if not position:
            raise DamagedFile("it has no whole pcapng header")
        raise CutOffFile(f"it is cut off in the block at byte {position}; all before that was read")


def _interface(order: str, body: bytes) -> _Interface:
    options = {}
    at = 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        options[code] = body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    resolution = options.get(_IF_RESOLUTION, b"\6")[0]
    ticks_per_second = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
    (offset,) = struct.unpack(order + "q", options.get(_IF_OFFSET, bytes(8)))
    return _Interface(struct.unpack_from(order + "H", body)[0], ticks_per_second, offset * SECOND)


class Encoder:
    has_comments = True

    def header(self, source: str, settings: Settings) -> bytes:
        section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)
        interface = struct.pack("<HHI", exported_pdu.LINK_TYPE, 0, 0)
        devices = ", ".join(f"{unit}={profile_id}" for unit, profile_id in settings.devices.items())
        options: dict[int, str | bytes] = {
            _IF_NAME: source,
            _IF_DESCRIPTION: f"Modbus RTU, {settings.line}",
            _IF_SPEED: struct.pack("<Q", settings.line.baud),
            _COMMENT: devices and f"devices: {devices}",
        }
        application = {_SHB_APPLICATION: f"rtusniff {__version__}"}
        return _block(_SECTION, section, application) + _block(_INTERFACE, interface, options)

    def packet(self, packet: Packet, comment: str) -> bytes:
        size = len(packet.data)
        head = struct.pack("<IIIII", 0, *divmod(packet.time // 1000, 2**32), size, size)
        return _block(_PACKET, head + _padded(packet.data), {_COMMENT: comment})

    def footer(self, time: int, comment: str) -> bytes:
        return _block(_STATISTICS, struct.pack("<III", 0, *divmod(time // 1000, 2**32)), {_COMMENT: comment})


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes, options: Mapping[int, str | bytes]) -> bytes:
    encoded = b""
    for code, value in options.items():
        if data := value[:_LONGEST_OPTION].encode(errors="replace") if isinstance(value, str) else value:
            encoded += struct.pack("<HH", code, len(data)) + _padded(data)
    body += encoded + bytes(4) if encoded else b""
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size
