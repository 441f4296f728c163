"""The short cut for the JSON lines of routine reads: all that a poll's lines have in common is formatted once.

The lines hold what `as_object` gives, in the same order.
"""

import struct
from binascii import hexlify
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from orjson import dumps

from dissectors.modbus.access import Data
from dissectors.modbus.functions import Table
from dissectors.modbus.matching import REQUEST, RESPONSE
from dissectors.values import Value
from sniffer.model.events import ONLY_BUS
from sniffer.model.line import COARSE
from sniffer.model.records import Frame, Record

_MOST_POLLS = 2048
_MOST_VALUES = 50_000
_TABLES = {3: Table.HOLDING, 4: Table.INPUT}
_TABLE_NAMES = {function: table.encode() for function, table in _TABLES.items()}
# Templates for a poll's templates: what is doubled is filled in for each frame.
_START = b'{"type":"frame","n":%%d,"time":%%s,"kind":'
_REQUEST = _START + b'"request","hex":"%s","unit":%d,"function":%d%%s,"table":"%s","address":%d,"quantity":%d%s}\n'
_REPLY = _START + b'"response","hex":"%%s","unit":%d,"function":%d%%s,"request":%%d%%s%s,"values":[%s]}\n'


class _Part(NamedTuple):
    """The bytes of a reply that make one value, and its JSON for the contents seen so far."""

    where: slice
    address: int
    known: dict[bytes, bytes]


@dataclass(slots=True)
class _Poll:
    profile: object
    request: bytes  # a template for the line
    reply: bytes  # the same, with a place for each raw value if there is no profile
    reply_start: bytes
    reply_size: int
    words: Callable[[bytes, int], tuple[int, ...]]
    parts: list[_Part] | None


class RoutineLines:
    def __init__(self, general: Callable[[Record], bytes], dump: Callable[[str | Value], bytes]) -> None:
        self._general, self._dump = general, dump
        self._polls: dict[bytes, _Poll] = {}
        self._errors: dict[int, bytes] = {}
        self._values = 0

    def render_all(self, records: list[Record]) -> bytes:
        lines: list[bytes] = []
        add, polls, general = lines.append, self._polls, self._general
        errors = self._errors
        for record in records:
            if type(record) is not Frame or record.notes or record.bus is not ONLY_BUS:
                add(general(record))
                continue
            kind, start, data = record.kind, record.start, record.data
            request = (
                record.request if kind is RESPONSE else record if kind is REQUEST and not record.retry_of else None
            )
            poll = None if request is None else polls.get(request.data) or self._learn(request)
            if request is None or poll is None or poll.profile is not record.profile:
                polls.pop(request.data if request else b"", None)
                add(general(record))
                continue
            if start is None:
                time, timing = b"null", b""
            else:
                time = dumps((start + 500) // 1000 / 1_000_000)
                timing = errors.get(record.error) or self._error_text(record.error)
            if request is record:
                add(poll.request % (record.n, time, timing))
            elif len(data) != poll.reply_size or not data.startswith(poll.reply_start) or record.error >= COARSE:
                add(general(record))
            else:
                latency = b""
                if start is not None and request.end is not None:
                    span = start - request.end if start > request.end else 0
                    latency = b',"latency_ms":' + dumps((span + 500) // 1000 / 1000)
                values = poll.words(data, 3) if poll.parts is None else (self._named(record, poll.parts),)
                add(poll.reply % (record.n, time, hexlify(data), timing, request.n, latency, *values))
        return b"".join(lines)

    def _error_text(self, error: int) -> bytes:
        if len(self._errors) >= _MOST_POLLS:
            self._errors.clear()
        text = self._errors[error] = b',"time_error_ms":' + dumps((error + 500) // 1000 / 1000)
        return text

    def _named(self, reply: Frame, parts: list[_Part]) -> bytes:
        data = reply.data
        return b",".join(
            [known.get(data[where]) or self._decode(reply, where, at, known) for where, at, known in parts]
        )

    def _decode(self, reply: Frame, where: slice, address: int, known: dict[bytes, bytes]) -> bytes:
        assert reply.profile
        content = reply.data[where]
        data = Data(_TABLES[reply.data[1]], address, struct.unpack(f">{len(content) // 2}H", content), 0)
        text = known[content] = self._dump(reply.profile.decode(data, is_write=False)[0])
        self._values += 1
        if self._values >= _MOST_VALUES:
            self._forget()
        return text

    def _forget(self) -> None:
        self._polls.clear()
        self._values = 0

    def _learn(self, request: Frame) -> _Poll | None:
        """Kept cheap, as some masters hardly ever repeat a request."""
        asked, profile = request.data, request.profile
        if asked[1] not in _TABLES or len(asked) != 8 or asked[4] or not 0 < asked[5] <= 125:
            return None
        if len(self._polls) >= _MOST_POLLS:
            self._forget()
        unit, function, address, quantity = asked[0], asked[1], asked[2] << 8 | asked[3], asked[5]
        device, parts, end = b"", None, address + quantity
        if profile:
            device, values = b',"device":' + self._dump(profile.id).replace(b"%", b"%%"), b"%s"
            blank = Data(_TABLES[function], address, [0] * quantity, 0)
            starts = [value.address for value in profile.decode(blank, is_write=False)]
            bounds = zip(starts, [*starts[1:], end], strict=True)
            parts = [_Part(slice(3 + 2 * (a - address), 3 + 2 * (b - address)), a, {}) for a, b in bounds]
        else:
            values = b",".join(map(_raw_value, range(address, end)))
        poll = self._polls[asked] = _Poll(
            profile,
            _REQUEST % (hexlify(asked), unit, function, _TABLE_NAMES[function], address, quantity, device),
            _REPLY % (unit, function, device, values),
            asked[:2] + bytes((2 * quantity,)),
            5 + 2 * quantity,
            _words(quantity),
            parts,
        )
        return poll


@lru_cache(maxsize=2**14)
def _raw_value(address: int) -> bytes:
    return b'{"address":%d,"raw":%%d}' % address


@lru_cache(maxsize=128)
def _words(quantity: int) -> Callable[[bytes, int], tuple[int, ...]]:
    return struct.Struct(f">{quantity}H").unpack_from
