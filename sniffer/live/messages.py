"""What passes between the main process and the reader process."""

import struct
from enum import IntEnum
from typing import NamedTuple


class Request(NamedTuple):
    """What the reader process is started with."""

    address: str
    baud: int | None = 9600  # None: find it
    line_format: str | None = None
    search_limit: int | None = None  # for finding it, in nanoseconds


class Message(IntEnum):
    READY = 1  # the port is open; the payload is its baud rate and format
    FAILED = 2  # it could not be opened; the payload says why
    DATA = 3
    IDLE = 4  # nothing has arrived up to this time
    LOST = 5  # the port went away; the payload says how
    BACK = 6
    DROPPED = 7  # the main process fell behind; the payload counts the bytes
    PROGRESS = 8  # text for the user, before READY
    ERRORS = 9  # the driver's new error counts, as JSON


_HEADER = struct.Struct("<BqI")  # message, time, payload size


def encode(message: Message, time: int, payload: bytes = b"") -> bytes:
    return _HEADER.pack(message, time, len(payload)) + payload


def decode(data: bytes) -> tuple[list[tuple[int, int, bytes]], bytes]:
    """The whole messages in `data`, and the start of the next."""
    messages = []
    at = 0
    while at + _HEADER.size <= len(data):
        message, time, size = _HEADER.unpack_from(data, at)
        end = at + _HEADER.size + size
        if end > len(data):
            break
        messages.append((message, time, data[end - size : end]))
        at = end
    return messages, data[at:]
