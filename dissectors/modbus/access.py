"""Which coils or registers a frame reads or writes, and the raw values it carries."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dissectors.modbus.functions import FUNCTIONS, Table, dialect_of, word


class Span(NamedTuple):
    table: Table
    address: int  # on the wire, from 0
    quantity: int


class Data(NamedTuple):
    """Consecutive values that one frame carries."""

    table: Table
    address: int
    raws: Sequence[int]
    offset: int  # of the first value in the frame
    changes: int | None = None  # function 22: the only bits that it sets or clears


@lru_cache(maxsize=4096)  # polls repeat
def read_span(request: bytes) -> Span | None:
    function = FUNCTIONS.get(request[1])
    if function and function.table and function.reads and function.request.fits(request):
        return Span(function.table, word(request, 2), word(request, 4))
    return None


@lru_cache(maxsize=4096)
def write_span(request: bytes) -> Span | None:
    function = FUNCTIONS.get(request[1])
    if not (function and function.table and function.writes and function.request.fits(request)):
        return None
    if function.reads:
        return Span(function.table, word(request, 6), word(request, 8))
    is_single = function.request is function.response
    return Span(function.table, word(request, 2), 1 if is_single else word(request, 4))


def main_span(request: bytes) -> Span | None:
    """The one span that stands for a request. Function 23 has two, and goes by what it reads."""
    return read_span(request) or write_span(request)


def is_plain_read(request: bytes) -> bool:
    return read_span(request) is not None and write_span(request) is None


def poll_key(request: bytes) -> bytes:
    """The bytes that make a poll. They hold the unit, the function and the addresses, but no values."""
    function = FUNCTIONS.get(request[1])
    return request[
        : 2
        if function is None
        else 4
        if function.request is function.response
        else 10
        if function.reads and function.writes
        else 6
    ]


def data_written(request: bytes) -> Data | None:
    span = write_span(request)
    if span is None:
        return None
    match request[1]:
        case 5:
            # Any value but these two is illegal and leaves the coil as it is.
            state = {0: 0, 0xFF00: 1}.get(word(request, 4))
            return None if state is None else Data(span.table, span.address, (state,), 4)
        case 6:
            return _unpack(span, request, 4)
        case 22:
            changes = ~word(request, 4) & 0xFFFF
            return Data(span.table, span.address, (word(request, 6) & changes,), 4, changes)
        case 23:
            return _unpack(span, request, 11)
    return _unpack(span, request, 7)


def data_read(response: bytes, request: bytes) -> Data | None:
    """A reply holds no addresses, so its values have a meaning only together with its request."""
    span = read_span(request)
    if span is None or response[1] != request[1]:
        return None
    is_counted = len(response) == 5 + response[2]
    if not (is_counted and response[2] == 2 * span.quantity) and (dialect := dialect_of(response, request)):
        return _unpack(span, response, dialect.offset)
    return _unpack(span, response, 3) if is_counted else None


def _unpack(span: Span, frame: bytes, offset: int) -> Data:
    size = len(frame) - 2 - offset
    raws: Sequence[int]
    if span.table.of_bits:
        raws = [frame[offset + (i >> 3)] >> (i & 7) & 1 for i in range(min(span.quantity, 8 * size))]
    else:
        raws = struct.unpack_from(f">{min(span.quantity, size // 2)}H", frame, offset)
    return Data(span.table, span.address, raws, offset)
