"""What passes between the main process and the reader process. Times are stamps of `clock.counter`."""

import marshal
import struct
from enum import IntEnum
from typing import NamedTuple

from sniffer.model.plural import plural

Reads = list[tuple[int, bytes]]  # each with the time at which it returned


class Request(NamedTuple):
    """What the reader process is started with."""

    address: str
    baud: int | None = 9600  # None: find it
    line_format: str | None = None
    duration: int | None = None  # in nanoseconds. It limits the search for the baud rate, and then the capture
    may_use_libusb: bool = True
    other_address: str | None = None  # on the other pair of a four-wire bus

    @property
    def addresses(self) -> list[str]:
        return [self.address] if self.other_address is None else [self.address, self.other_address]


class Message(IntEnum):
    READY = 1  # the port is open; the payload is its baud rate and format
    FAILED = 2  # it could not be opened; the payload says why
    DATA = 3  # the payload holds `Reads`
    IDLE = 4  # nothing has arrived up to this time
    LOST = 5  # the port went away at this time; the payload says how
    BACK = 6  # the payload is the name that it has now, if it was opened again
    DROPPED = 7  # the main process fell behind; the payload counts the bytes
    PROGRESS = 8  # text for the user
    ERRORS = 9  # the driver's new error counts, as JSON
    STALLED = 10  # the reader did not run from this time on; the payload says for how long
    ECHOED = 11  # opening the port sent bytes; the payload counts them, as JSON: null if the driver cannot tell
    PULSE = 12  # says nothing, but wakes the main process: on Windows, Ctrl-C does not end a wait for a pipe


class Received(NamedTuple):
    message: int
    time: int
    wall_offset: int  # when it was sent
    payload: bytes
    side: int = 0  # which of the request's addresses it is about


_HEADER = struct.Struct("<BqqIB")  # the fields above, with the payload's size


def encode(message: Message, time: int, wall_offset: int, payload: bytes = b"", side: int = 0) -> bytes:
    return _HEADER.pack(message, time, wall_offset, len(payload), side) + payload


def decode(data: bytes) -> tuple[list[Received], bytes]:
    """The whole messages in `data`, and the start of the next."""
    messages = []
    at = 0
    while at + _HEADER.size <= len(data):
        message, time, wall_offset, size, side = _HEADER.unpack_from(data, at)
        end = at + _HEADER.size + size
        if end > len(data):
            break
        messages.append(Received(message, time, wall_offset, data[end - size : end], side))
        at = end
    return messages, data[at:]


def encode_reads(reads: Reads) -> bytes:
    return marshal.dumps(reads)  # both ends are the same interpreter


def decode_reads(payload: bytes) -> Reads:
    reads: Reads = marshal.loads(payload)
    return reads


def echo_text(count: int | None) -> str:
    if count is None:
        return (
            "if A and B were connected as the port opened, the system may have echoed a few bytes onto the bus; "
            "this driver does not count them"
        )
    return f"the system echoed up to {plural(count, 'byte')} onto the bus as the port opened"
