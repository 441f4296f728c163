"""Finds what happened to a damaged Modbus ASCII frame. The notes are those of `repair`, on other evidence."""

import re
from collections.abc import Iterator

from dissectors.modbus import ascii_frames
from dissectors.modbus.functions import EXCEPTION_BIT, FUNCTIONS
from dissectors.modbus.matching import asked
from dissectors.notes import Note

# The last character may be cut off, and then reads as anything.
_UNENDED = re.compile(rb"(?s):(?:[0-9A-Fa-f]{2})++[0-9A-Fa-f]?(?:\r[^\n]?|.?)")
_MISPLACED = re.compile(rb"(?s)\A[^:]|(?<=.)[^0-9A-Fa-f](?=..)|[^\r](?=.\Z)|[^\n]\Z")
_ONE_BIT_SUMS = frozenset(sign * (1 << bit) & 0xFF for bit in range(8) for sign in (1, -1))
_SHORTEST_REQUEST = 6  # as in RTU form: all of a read's fields


def mend_ascii(wire: bytes, request: bytes | None) -> Note | None:
    """`request` is the RTU form of the one whose reply was due, if any."""
    return next(_mends(wire, request), None)


def _mends(wire: bytes, request: bytes | None) -> Iterator[Note]:
    text, data = ascii_frames.text_of(wire), ascii_frames.rtu_form(wire)
    if _UNENDED.fullmatch(text):
        lost = "it stops before its CR LF", range(len(wire) - 1, len(wire))
        refusal = request and bytes([request[0], request[1] | EXCEPTION_BIT])
        if request and (data[:2] == refusal or _agree(data, asked(request).reply_start)):
            yield Note("truncated-reply", *lost)
        if len(data) >= _SHORTEST_REQUEST and (function := FUNCTIONS.get(data[1])):
            padded = data.ljust(16, b"\0")
            if 0 < function.request.length(padded, 0) - len(data) <= 2 and function.request.sound(padded):
                yield Note("truncated-request", *lost)
    if len(misplaced := [found.start() for found in _MISPLACED.finditer(text)]) == 1:
        at = misplaced[0]
        for bit in range(7):
            if ascii_frames.is_intact(wire[:at] + bytes([wire[at] ^ 1 << bit]) + wire[at + 1 :]):
                yield Note("flipped-bit", f"the LRC is right with bit {bit} of byte {at} flipped", range(at, at + 1))
    if spelled := ascii_frames.spelled(wire):
        if not (error := sum(spelled) & 0xFF):
            yield Note("flipped-bit", "the LRC is right, but a character's parity is wrong")
        elif error in _ONE_BIT_SUMS:
            yield Note("flipped-bit", "the LRC is off by as much as one flipped bit makes")
    elif request and not text.startswith(b":") and (calls_for := asked(request)).reply_length:
        start = b":" + calls_for.reply_start.hex().upper().encode()
        for garbled in (0, 1):
            missing = 2 * calls_for.reply_length + 1 - len(text) + garbled
            if 0 < missing <= len(start) and ascii_frames.is_intact(start[:missing] + text[garbled:]):
                words = f"the LRC is right once its start, {start[:missing].decode()!r}, is put back"
                yield Note("reply-start-lost", words, range(1))


def _agree(one: bytes, other: bytes) -> bool:
    return one.startswith(other) or other.startswith(one)
