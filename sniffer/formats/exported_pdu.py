"""The packets of a saved capture: Wireshark's exported PDU, link type 252, with two tags of our own.

Wireshark skips tags that it does not know. Ours hold what a packet's time and bytes cannot: its kind, its
duration and how exact they are. Being in the packet, they survive filtering and conversion by other tools.
docs/formats.md describes them; a change to their meaning needs a new VERSION and a reader for the old one.
"""

import json
import struct
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

from dissectors.modbus.crc import is_intact
from sniffer.events import Chunk, Cut, Event, Gap, Idle, Kind, Marker
from sniffer.formats.capture import Capture, DamagedFile
from sniffer.line import SECOND, Line
from sniffer.records import Frame

LINK_TYPE = 252
VERSION = 1

_TAG_PROTOCOL, _TAG_PORT_TYPE, _TAG_SOURCE_PORT, _TAG_DESTINATION_PORT = 12, 24, 25, 26
_TAG_RECORD, _TAG_JSON = 0x5254, 0x5255
_PORT_TYPE_TCP = 2
_UNIT_PORT, _MASTER_PORT = 502, 49152

# version, kind, flags; then in nanoseconds: start less the packet's time, duration, error
_RECORD = struct.Struct(">BBHqQQ")
_KINDS = {1: Kind.REQUEST, 2: Kind.RESPONSE, 3: Kind.ECHO, 4: Kind.CORRUPT, 5: Kind.NOISE}
_KIND_CODES = {kind: code for code, kind in _KINDS.items()}
_GAP, _IDLE, _MARKER = 6, 7, 8
_HAS_TIME = 1
_LATEST_PACKET_TIME = (2**32 - 1) * SECOND


class Packet(NamedTuple):
    time: int
    data: bytes
    link_type: int = LINK_TYPE


class Settings(NamedTuple):
    line: Line
    devices: Mapping[int, str]

    def as_json(self) -> dict[str, object]:
        devices = {str(unit): profile_id for unit, profile_id in self.devices.items()}
        return {
            "baud": self.line.baud,
            "line": self.line.format,
            "measured": self.line.is_measured,
            "assumed": self.line.is_assumed,
            "devices": devices,
        }


def _tag(number: int, value: bytes) -> bytes:
    value += bytes(-len(value) % 4)
    return struct.pack(">HH", number, len(value)) + value


def _modbus(source: int, destination: int) -> bytes:
    ports = {_TAG_PORT_TYPE: _PORT_TYPE_TCP, _TAG_SOURCE_PORT: source, _TAG_DESTINATION_PORT: destination}
    return _tag(_TAG_PROTOCOL, b"mbrtu") + b"".join(_tag(tag, value.to_bytes(4)) for tag, value in ports.items())


_FROM_MASTER, _FROM_UNIT = _modbus(_MASTER_PORT, _UNIT_PORT), _modbus(_UNIT_PORT, _MASTER_PORT)
_NOT_MODBUS = _tag(_TAG_PROTOCOL, b"data\0")


def pack(item: Frame | Gap | Marker | Idle, settings: Settings | None) -> Packet:
    """`settings` go into the first packet of a file."""
    extra = settings.as_json() if settings else {}
    head, data, duration, error = _NOT_MODBUS, b"", 0, 0
    if isinstance(item, Frame):
        code, start, data, error = _KIND_CODES[item.kind], item.start, item.data, item.error
        duration = 0 if start is None or item.end is None else item.end - start
        if item.kind is not Kind.NOISE:
            head = _FROM_UNIT if item.is_from_unit else _FROM_MASTER
    elif isinstance(item, Gap):
        code, start = _GAP, item.time
        extra |= {"reason": item.reason, "lost_bytes": item.lost_bytes}
    elif isinstance(item, Marker):
        code, start = _MARKER, item.time
        extra |= {"comment": item.text, "back": -item.frame}
    else:
        code, start = _IDLE, item.time
    # Both containers can hold this time. What it lacks, or a time before 1970, goes in the tag.
    time = min(max((start or 0) // 1000 * 1000, 0), _LATEST_PACKET_TIME)
    flags = 0 if start is None else _HAS_TIME
    head += _tag(_TAG_RECORD, _RECORD.pack(VERSION, code, flags, (start or 0) - time, duration, error))
    if extra:
        head += _tag(_TAG_JSON, json.dumps(extra).encode())
    return Packet(time, head + bytes(4) + data)


def unpack(packets: Iterator[Packet]) -> Capture:
    first = next(packets, None)
    if first is None:
        return Capture(iter(()))
    if first.link_type != LINK_TYPE:
        raise DamagedFile(f"it has link type {first.link_type}; only {LINK_TYPE}, as rtusniff writes, can be read")
    tags, _ = _split(first.data)
    event = _event(first)
    capture = Capture(_events(chain([first], packets)), is_timed=not isinstance(event, Cut) or event.start is not None)
    settings = _json(tags)
    if "baud" in settings:
        try:
            capture.line = Line(
                int(settings["baud"]),
                str(settings["line"]),
                bool(settings.get("measured")),
                bool(settings.get("assumed")),
            )
            capture.devices = {int(unit): str(name) for unit, name in settings["devices"].items()}
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            raise DamagedFile("the line settings in its first packet are damaged") from None
    return capture


def _events(packets: Iterator[Packet]) -> Iterator[Event]:
    others = 0
    for number, packet in enumerate(packets, 1):
        try:
            event = _event(packet) if packet.link_type == LINK_TYPE else None
        except DamagedFile as error:
            raise DamagedFile(f"stopped at packet {number}: {error}") from None
        if event is None:
            others += 1
        else:
            yield event
    if others:
        raise DamagedFile(f"{others} of its packets are not Modbus RTU and were left out")


def _event(packet: Packet) -> Event | None:
    tags, data = _split(packet.data)
    record = tags.get(_TAG_RECORD)
    if record is None:  # another program's export: its packets may not be whole frames
        is_rtu = tags.get(_TAG_PROTOCOL, b"").rstrip(b"\0") == b"mbrtu"
        return Chunk(packet.time, data, whole=True) if is_rtu else None
    if record and record[0] > VERSION:
        raise DamagedFile(f"it has format {record[0]} and this rtusniff reads {VERSION}; upgrade rtusniff")
    if len(record) < _RECORD.size:
        raise DamagedFile("its record tag is too short")
    _, code, flags, offset, duration, error = _RECORD.unpack_from(record)
    start = packet.time + offset if flags & _HAS_TIME else None
    if max(abs(start or 0), duration, error) >= 2**62:
        raise DamagedFile("its times are impossible")
    if code == _IDLE:
        return Idle(start)
    if code == _GAP:
        details = _json(tags)
        lost = details.get("lost_bytes")
        return Gap(start, str(details.get("reason", "")), lost if type(lost) is int and 0 <= lost < 2**62 else None)
    if code == _MARKER:
        details = _json(tags)
        back = details.get("back")
        return Marker(start, str(details.get("comment", "")), -back if type(back) is int and back >= 0 else 0)
    if code not in _KINDS:
        raise DamagedFile(f"its kind, {code}, is unknown")
    kind = _KINDS[code]
    if kind is not Kind.NOISE and kind is not Kind.CORRUPT and not is_intact(data):
        kind = Kind.CORRUPT  # the file was damaged or cut short after it was saved
    return Cut(data, kind, start, None if start is None else start + duration, error) if data else None


def _split(packet: bytes) -> tuple[dict[int, bytes], bytes]:
    tags: dict[int, bytes] = {}
    at = 0
    while at + 4 <= len(packet):
        number, size = struct.unpack_from(">HH", packet, at)
        at += 4 + size
        if number == 0:
            return tags, packet[at:]
        tags[number] = packet[at - size : at]
    raise DamagedFile("its tags have no end")


def _json(tags: dict[int, bytes]) -> dict[str, Any]:
    try:
        value = json.loads(tags.get(_TAG_JSON, b"{}").rstrip(b"\0"))
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise DamagedFile("its JSON tag is damaged")
    return value
