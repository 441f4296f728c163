"""A frame as fields with byte ranges, and as a short phrase."""

from collections.abc import Iterator
from functools import lru_cache

from dissectors.modbus.access import Span, read_span, write_span
from dissectors.modbus.crc import MIN_FRAME, crc_of
from dissectors.modbus.functions import (
    BROADCAST,
    EXCEPTION,
    EXCEPTION_BIT,
    EXCEPTIONS,
    FUNCTIONS,
    READ_IDENTIFICATION,
    dialect_of,
    function_of,
    is_exception,
)
from dissectors.modbus.layout import OBJECT_NAMES, Field, Part, rest, take_apart

# Fields that only hold a frame together, and say nothing in a summary.
_PLUMBING = frozenset(
    {"byte count", "length", "reference type", "MEI type", "object length", "conformity level"}
    | {"more follows", "next object id", "number of objects"}
)


def function_name(frame: bytes) -> str:
    code = frame[1] & ~EXCEPTION_BIT if is_exception(frame) else frame[1]
    function = FUNCTIONS.get(code) if is_exception(frame) else function_of(frame)
    if function:
        return function.name
    return "encapsulated transport" if code == 43 else f"vendor function 0x{code:02X}"


def exception_name(code: int) -> str:
    return EXCEPTIONS.get(code, "not a standard code")


def fields_of(frame: bytes, *, is_reply: bool, request: bytes | None = None) -> list[Field]:
    """Fields that cover every byte of the frame once, whatever its length and CRC."""
    if len(frame) < MIN_FRAME:
        return list(rest("data")(frame, 0))
    crc_at = len(frame) - 2
    crc, expected = frame[crc_at:], crc_of(frame[:crc_at])
    verdict = "correct" if crc == expected else f"should be {expected.hex(' ')}"
    refusal = "exception to " if is_exception(frame) else ""
    return [
        Field("unit", 0, 1, frame[0], "0 (broadcast)" if frame[0] == BROADCAST else str(frame[0])),
        Field("function", 1, 2, frame[1], f"{frame[1]} ({refusal}{function_name(frame)})"),
        *_payload(frame, is_reply, request),
        Field("CRC", crc_at, len(frame), crc, f"{crc.hex(' ')} ({verdict})"),
    ]


@lru_cache(maxsize=4096)  # polls repeat
def _access_text(request: bytes) -> str | None:
    name, read, write = function_name(request), read_span(request), write_span(request)
    if read and write:
        return f"{name}: read {span_text(read)}, write {span_text(write)}"
    return f"{name} {span_text(span)}" if (span := read or write) else None


def summarize(frame: bytes, *, is_reply: bool, request: bytes | None = None) -> str:
    """What an intact frame says, without the register values that `access` gives."""
    if (asked := request if is_reply else frame) and asked[1] == frame[1] and (text := _access_text(asked)):
        return text
    name = function_name(frame)
    if is_exception(frame):
        return f"{name}: exception {frame[2]}, {exception_name(frame[2])}"
    details = ", ".join(_details(list(_payload(frame, is_reply, request)), is_reply))
    return f"{name}: {details}" if details else name


def span_text(span: Span) -> str:
    if span.quantity == 0:
        return f"{span.address} (quantity 0)"
    return str(span.address) if span.quantity == 1 else f"{span.address}-{span.address + span.quantity - 1}"


def identification(response: bytes) -> dict[str, str]:
    """The standard objects of a 43/14 reply, by name."""
    if response[1:3] != READ_IDENTIFICATION:
        return {}
    return {f.name: f.text for f in _payload(response, True, None) if f.name in OBJECT_NAMES.values()}


def _payload(frame: bytes, is_reply: bool, request: bytes | None) -> Iterator[Field]:
    parts: tuple[Part, ...] = ()
    if is_exception(frame):
        parts = EXCEPTION.parts
    elif (request or is_reply) and (dialect := dialect_of(frame, request)):
        parts = dialect.parts
    elif function := function_of(frame):
        parts = (function.response if is_reply else function.request).parts
    return take_apart(frame[:-2], 2, (*parts, rest("data")))


def _details(fields: list[Field], is_reply: bool) -> Iterator[str]:
    """Numbered words ("register 0", "register 1") are run together after one label."""
    run: list[str] = []
    for field in fields:
        label, _, index = field.name.rpartition(" ")
        if index.isdigit() and isinstance(field.value, int):
            run += [str(field.value)] if run else [label, str(field.value)]
            continue
        if run:
            yield " ".join(run)
            run = []
        if field.name not in _PLUMBING and not (is_reply and field.name in ("object id", "id code")):
            yield f"{field.name} {field.text}"
    if run:
        yield " ".join(run)
