"""Talks to a device with a built-in profile through the whole pipeline, and checks profiles against tables."""

import json
import struct
from decimal import Decimal
from typing import NamedTuple

from dissectors.devices import Devices
from dissectors.modbus.crc import with_crc
from dissectors.modbus.functions import Table
from dissectors.profile.library import BUILT_IN, Library
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.outputs.jsonl import JsonLinesFormat
from sniffer.outputs.text import TextFormat
from tests.support.scoring import frames_of

IDENTIFY = "01 2B 0E 01 00 70 77"

_LINE = Line()
_LIBRARY = Library()
# Profiles in the home folder of whoever runs the tests must not stand in for the built-in ones.
_LIBRARY.paths = {path.stem: path for path in BUILT_IN.glob("*.toml")}


def profile(profile_id):
    return _LIBRARY.by_id(profile_id)


def codes(frame):
    return [note["code"] for note in frame.get("notes", [])]


def note(frame, code):
    (text,) = [note["text"] for note in frame.get("notes", []) if note["code"] == code]
    return text


class Exchange(NamedTuple):
    request: dict
    response: dict | None

    @property
    def values(self):
        return self.request.get("values") or self.response["values"]

    @property
    def value(self):
        (value,) = self.values
        return value

    @property
    def codes(self):
        return codes(self.request) + codes(self.response or {})


class Device:
    """One unit on a bus. Each call adds an exchange, and returns it as JSON Lines shows it.

    `at` is the request's start in seconds. Without it, a request follows the one before it by a second.
    """

    def __init__(self, profile_id=None, unit=1):
        self._profile_id = profile_id
        self._unit = unit
        self._chunks = []
        self._at = -1

    def read(self, address, *words, at=None):
        reply = struct.pack(f">BB{len(words)}H", 3, 2 * len(words), *(word & 0xFFFF for word in words))
        return self.ask(struct.pack(">BHH", 3, address, len(words)), reply, at=at)

    def refuse_read(self, address, quantity, exception):
        return self.ask(struct.pack(">BHH", 3, address, quantity), bytes([0x83, exception]))

    def write(self, address, word, *, exception=None, at=None):
        request = struct.pack(">BHH", 6, address, word & 0xFFFF)
        return self.ask(request, bytes([0x86, exception]) if exception else request, at=at)

    def broadcast(self, address, word):
        return self.send(with_crc(struct.pack(">BBHH", 0, 6, address, word)).hex())

    def identify(self, product, revision):
        objects = b"".join(bytes([i, len(text)]) + text.encode() for i, text in enumerate(["PEGO", product, revision]))
        return self.ask(bytes.fromhex("2B 0E 01 00"), bytes.fromhex("2B 0E 01 01 00 00 03") + objects)

    def ask(self, request, reply, *, at=None):
        """Both without the unit and the CRC."""
        return self.send(*(with_crc(bytes([self._unit]) + pdu).hex() for pdu in (request, reply)), at=at)

    def send(self, request, reply=None, *, at=None):
        """Both as whole frames in hex."""
        self._at = self._at + 1 if at is None else at
        time = round((1000 + self._at) * SECOND)
        sent = [bytes.fromhex(frame) for frame in (request, reply) if frame]
        for data in sent:
            time += len(data) * _LINE.char_time
            self._chunks.append(Chunk(time, data))
            time += 20 * MILLISECOND
        frames = self._frames()[-len(sent) :]
        assert [frame.data for frame in frames] == sent
        objects = [json.loads(JsonLinesFormat().render(frame)) for frame in frames]
        return Exchange(objects[0], objects[1] if reply else None)

    def text(self):
        """Everything so far, as the text output shows it."""
        return b"".join(map(TextFormat("utf-8").render, self._frames())).decode()

    def _frames(self):
        devices = Devices()
        devices.library = _LIBRARY
        if self._profile_id:
            devices.assign(self._unit, profile(self._profile_id))
        return frames_of(self._chunks, _LINE, devices=devices)


class Row(NamedTuple):
    """One register. `range` is `low..high`, where a limit may name a register; None is `-` in a table."""

    address: int  # on the wire
    access: str
    sign: str  # "s" or "u"; "reserved" for an address that exists and has no meaning
    scale: str | None
    uom: str | None
    range: str | None
    code: str | None
    name: str | None


def rows(*tables):
    lines = [line.split() for table in tables for line in table.strip().splitlines()]
    return sorted(Row(int(address), *(None if cell == "-" else cell for cell in rest)) for address, *rest in lines)


def rows_of(profile_id):
    """A row for every address that the profile has."""
    slots = profile(profile_id).slots
    assert [table for table in slots if slots[table]] == [Table.HOLDING]
    return [_row(address, slot.register) for address, slot in sorted(slots[Table.HOLDING].items())]


def _row(address, register):
    if register.type == "reserved":
        return Row(address, register.access, "reserved", None, None, None, None, None)
    assert not register.offset and not register.order.swaps_bytes
    limits = f"{_limit(register.min)}..{_limit(register.max)}" if register.min or register.max else None
    sign = {"int16": "s", "uint16": "u"}[register.type]
    return Row(address, register.access, sign, str(register.scale), register.uom, limits, register.code, register.name)


def _limit(limit):
    if limit is None:
        return ""
    return limit.text.replace(" ", "") if limit.register else f"{Decimal(limit.number).normalize():f}"


def bits(*tables):
    """Lines of address, bit or `low-high`, maker's code, name, and `alarm` if it is one."""
    return sorted(tuple(line.split()) for table in tables for line in table.strip().splitlines())


def bits_of(profile_id):
    return sorted(
        (
            str(register.address),
            f"{field.low}-{field.low + field.width - 1}" if field.width > 1 else str(field.low),
            field.code or "-",
            field.name,
            *["alarm"] * field.alarm,
        )
        for register in profile(profile_id).registers
        for field in register.fields
    )


def states_of(profile_id):
    return {register.address: register.states for register in profile(profile_id).registers if register.states}


def faults_of(profile_id):
    """For each register that has any: the raw word, or the bounds, of each fault."""
    return {
        register.address: {(f.above, f.below) if f.raw is None else f.raw: f.text for f in register.faults}
        for register in profile(profile_id).registers
        if register.faults
    }


def check_on_the_wire(profile_id, row):
    """Traffic for this register is decoded and judged as its row says."""
    if row.sign == "reserved":
        assert Device(profile_id).read(row.address, 7).value == {"address": row.address, "raw": 7}
    else:
        _check_reading(profile_id, row)
    if row.access == "r":
        assert Device(profile_id).write(row.address, 1).codes == ["read-only"]
    elif row.range is None:
        assert Device(profile_id).write(row.address, 1).codes == []
    else:
        _check_limits(profile_id, row)


def _check_reading(profile_id, row):
    number = -16 if row.sign == "s" else 18
    value = Device(profile_id).read(row.address, number).value
    assert (value["name"], value["value"], value.get("uom")) == (row.name, float(number * Decimal(row.scale)), row.uom)


def _check_limits(profile_id, row):
    for limit, step in zip(row.range.split(".."), (-1, 1), strict=True):
        if not limit[0].isalpha():
            last = int(Decimal(limit) / Decimal(row.scale))
            assert Device(profile_id).write(row.address, last).codes == []
            if row.sign == "s" or last + step >= 0:
                assert Device(profile_id).write(row.address, last + step).codes == ["out-of-range"]


def switched_on(value):
    return {name for name, state in value["fields"].items() if state is True}
