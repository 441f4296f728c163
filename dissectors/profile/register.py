"""One entry of a register map, and how its words become a value."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from dissectors.modbus.functions import Table
from dissectors.values import Number, Value

# Registers taken by each type of fixed size. `string` and `reserved` take their own `length`.
TYPE_WORDS = {
    "bit": 1,
    "uint16": 1,
    "int16": 1,
    "uint32": 2,
    "int32": 2,
    "uint64": 4,
    "int64": 4,
    "float32": 2,
    "float64": 4,
}
_LARGEST_FLOAT32 = 3.4028235e38


class Order(NamedTuple):
    swaps_bytes: bool
    swaps_words: bool


# A is the most significant byte; the letters stand in the order of the wire.
ORDERS = {
    **dict.fromkeys(("AB", "ABCD", "ABCDEFGH"), Order(False, False)),
    **dict.fromkeys(("BA", "BADC", "BADCFEHG"), Order(True, False)),
    **dict.fromkeys(("CDAB", "GHEFCDAB"), Order(False, True)),
    **dict.fromkeys(("DCBA", "HGFEDCBA"), Order(True, True)),
}
WORD_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")  # one name for each
ORDER_NAMES = {ORDERS[name]: name for name in WORD_ORDERS}


@dataclass(frozen=True, slots=True)
class Limit:
    """A number, or another register's value plus a number. In engineering units."""

    number: Number
    register: str | None = None  # its name
    text: str = ""  # as the profile gives it


@dataclass(frozen=True, slots=True)
class Fault:
    """Values that are no measurement. `raw` is one bit pattern; the bounds are in engineering units."""

    text: str
    raw: int | None = None
    above: Number | None = None
    below: Number | None = None

    def matches(self, raw: int, number: Number | None) -> bool:
        if self.raw is not None or number is None:
            return raw == self.raw
        return (self.above is None or number > self.above) and (self.below is None or number < self.below)


@dataclass(frozen=True, slots=True)
class BitField:
    name: str
    label: str
    low: int
    width: int = 1
    code: str | None = None
    states: Mapping[int, str] = field(default_factory=dict)
    inverted: bool = False  # true when the bit is 0
    alarm: bool = False
    keepalive_s: Number | None = None
    invalid_when: int | None = None  # the other registers of its block are then not valid
    stale_when: int | None = None  # or are then out of date

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.low

    @property
    def title(self) -> str:
        if self.alarm:
            return f"alarm {self.code}: {self.label}" if self.code else f"alarm: {self.label}"
        return f"{self.label} ({self.code})" if self.code else self.label

    def bits_of(self, raw: int) -> int:
        return raw >> self.low & (1 << self.width) - 1

    def read(self, raw: int) -> bool | str:
        bits = self.bits_of(raw)
        if self.states or self.width > 1:
            return self.states.get(bits, str(bits))
        return bool(bits) != self.inverted


@dataclass(frozen=True, slots=True)
class Block:
    """Registers that repeat, such as one set for each module."""

    name: str
    label: str
    count: int
    stride: int
    first_index: int = 0


@dataclass(frozen=True, slots=True)
class Register:
    name: str
    label: str
    table: Table
    address: int  # on the wire; in a block, that of the first copy
    type: str = "uint16"
    size: int = 1  # in registers
    order: Order = ORDERS["ABCD"]
    address_base: int = 0  # what the manual adds to a wire address
    block: Block | None = None
    code: str | None = None  # the maker's name for the parameter
    access: str | None = None  # "r", "rw" or "w"; None where the profile does not say
    scale: Number = 1
    offset: Number = 0
    uom: str | None = None
    min: Limit | None = None
    max: Limit | None = None
    states: Mapping[int, str] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()
    fields: tuple[BitField, ...] = ()
    has_write_mask: bool = False  # a write's high byte says which low bits it changes
    keepalive_s: Number | None = None
    note: str | None = None

    def title(self, index: int | None = None) -> str:
        own = f"{self.label} ({self.code})" if self.code else self.label
        return f"{self.block.label} {index}, {own}" if self.block and index is not None else own

    def decode(self, address: int, index: int | None, words: Sequence[int], changes: int | None) -> Value:
        value = Value(address, words[0], changes, self, index)
        if self.size > 1 or self.order.swaps_bytes or self.type == "string":
            data = self._in_order(words)
            value.words = words
            if self.type == "string":
                value.raw = None
                value.value = data.partition(b"\0")[0].decode("utf-8", "backslashreplace").rstrip(" ")
                return value
            value.raw = int.from_bytes(data)
            if changes is not None:
                value.changes = changes = int.from_bytes(self._in_order([changes]))
        assert value.raw is not None
        raw = value.raw
        if self.fields:
            fields = self.fields if changes is None else [f for f in self.fields if f.mask & changes == f.mask]
            value.fields = {field.name: field.read(raw) for field in fields}
        if changes is None:
            self._measure(value, raw)
        return value

    def _in_order(self, words: Sequence[int]) -> bytes:
        ordered = words[::-1] if self.order.swaps_words else words
        return struct.pack(f"{'<' if self.order.swaps_bytes else '>'}{len(words)}H", *ordered)

    def _measure(self, value: Value, raw: int) -> None:
        bits = 16 * self.size
        stored: Number | None = raw
        if self.type.startswith("int") and raw >> (bits - 1):
            stored = raw - (1 << bits)
        elif self.type.startswith("float"):
            stored = _shortest_decimal(raw.to_bytes(2 * self.size))
        number = stored
        if stored is not None and (self.scale != 1 or self.offset):
            number = stored * self.scale + self.offset
        for fault in self.faults:
            if fault.matches(raw, number):
                value.state = fault.text
                return
        value.value = number
        if stored is None:
            value.state = "not a finite number"
        elif self.states and stored == int(stored):
            value.state = self.states.get(int(stored), self.states.get(raw) if stored < 0 else None)


def _shortest_decimal(data: bytes) -> Decimal | None:
    """The shortest decimal that is this float: 230.1, where its exact value is 230.100006103515625."""
    code = ">f" if len(data) == 4 else ">d"
    (number,) = struct.unpack(code, data)
    if not math.isfinite(number):
        return None
    if code == ">f":
        for digits in range(6, 10):
            shorter = float(f"{number:.{digits}g}")
            # Rounding the largest float up would make a number that does not pack.
            if abs(shorter) <= _LARGEST_FLOAT32 and struct.pack(code, shorter) == data:
                return Decimal(repr(shorter))
    return Decimal(repr(number))
