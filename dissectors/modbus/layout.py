"""The parts that a function's frames are made of, and the fields they yield.

A part takes the frame without its CRC and an offset, and yields fields. It never reads past the end:
damaged and malformed frames are taken apart by the same code as good ones.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple


class Field(NamedTuple):
    name: str
    start: int
    end: int  # exclusive
    value: int | bytes
    text: str  # may hold any characters that were on the bus


Part = Callable[[bytes, int], Iterator[Field]]

OBJECT_NAMES = {
    0: "vendor",
    1: "product code",
    2: "revision",
    3: "vendor URL",
    4: "product name",
    5: "model",
    6: "application",
}


def take_apart(body: bytes, offset: int, parts: Iterable[Part]) -> Iterator[Field]:
    for part in parts:
        for field in part(body, offset):
            offset = field.end
            yield field


def number(name: str, size: int = 2, *, names: Mapping[int, str] | None = None, hexed: bool = False) -> Part:
    def part(body: bytes, at: int) -> Iterator[Field]:
        if at + size <= len(body):
            value = int.from_bytes(body[at : at + size])
            text = f"0x{value:0{2 * size}X}" if hexed else str(value)
            if names and value in names:
                text += f" ({names[value]})"
            yield Field(name, at, at + size, value, text)

    return part


def words(name: str) -> Part:
    """16-bit values up to the end."""

    def part(body: bytes, at: int) -> Iterator[Field]:
        for index, start in enumerate(range(at, len(body) - 1, 2)):
            value = body[start] << 8 | body[start + 1]
            yield Field(f"{name} {index}", start, start + 2, value, f"{value} (0x{value:04X})")

    return part


def bits(name: str) -> Part:
    """Packed bits up to the end, shown first bit first."""

    def part(body: bytes, at: int) -> Iterator[Field]:
        for index, byte in enumerate(body[at:]):
            label = f"{name} {8 * index}-{8 * index + 7}"
            yield Field(label, at + index, at + index + 1, byte, f"{byte:08b}"[::-1])

    return part


def block(name: str, size: int) -> Part:
    return lambda body, at: rest(name)(body[: at + size], at)


def rest(name: str) -> Part:
    def part(body: bytes, at: int) -> Iterator[Field]:
        if data := body[at:]:
            yield Field(name, at, len(body), data, data.hex(" "))

    return part


def groups(size: Callable[[bytes], int], *parts: Part) -> Part:
    """Sub-records up to the end. `size` gives a sub-record's length from its first bytes."""

    def part(body: bytes, at: int) -> Iterator[Field]:
        while at < len(body):
            end = at + size(body[at:])
            fields = list(take_apart(body[:end], at, parts))
            yield from fields
            if not fields or fields[-1].end != end:
                return
            at = end

    return part


def identification_objects(body: bytes, at: int) -> Iterator[Field]:
    while at + 2 <= len(body):
        name = OBJECT_NAMES.get(body[at], f"object {body[at]}")
        yield Field("object id", at, at + 1, body[at], str(body[at]))
        yield Field("object length", at + 1, at + 2, body[at + 1], str(body[at + 1]))
        value = body[at + 2 : at + 2 + body[at + 1]]
        at += 2 + len(value)
        if value:
            yield Field(name, at - len(value), at, value, value.decode("utf-8", "backslashreplace"))
