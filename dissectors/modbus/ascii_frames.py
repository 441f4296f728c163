"""Modbus ASCII: a colon, each byte and then the LRC as two hex digits, and CR LF.

Its characters mostly have 7 bits and a parity bit. A receiver that is set to 8N1 gets that bit as bit 7.
"""

import re
from binascii import hexlify, unhexlify
from collections.abc import Iterator

from dissectors.modbus.crc import LONGEST_COUNTED, crc_of, with_crc
from dissectors.modbus.functions import has_sound_shape

COLONS = b":\xba"
END = b"\r\n"
LONGEST = 2 * (LONGEST_COUNTED - 1) + 3
# Patterns for characters with any bit 7.
COLON, DIGIT, CR, LF = rb"[:\xba]", rb"[0-9A-Fa-f\xb0-\xb9\xc1-\xc6\xe1-\xe6]", rb"[\r\x8d]", rb"[\n\x8a]"
_FRAME = re.compile(rb"%s(?:%s{2}){3,%d}+%s%s" % (COLON, DIGIT, LONGEST_COUNTED - 1, CR, LF))
_BEGUN = re.compile(rb"%s%s{0,%d}+%s?" % (COLON, DIGIT, LONGEST, CR))
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_AS_DIGITS = bytes(byte & 0x7F if re.match(DIGIT, bytes([byte])) else ord("0") for byte in range(256))
# What a receiver at 8N1 makes of each character. Without a parity bit it reads the second stop bit.
_HEARD_AT_8N1 = {
    "": _SEVEN_BITS,
    "7E1": bytes(char | (char.bit_count() & 1) << 7 for char in _SEVEN_BITS),
    "7O1": bytes(char | (~char.bit_count() & 1) << 7 for char in _SEVEN_BITS),
    "7N2": bytes(char | 0x80 for char in _SEVEN_BITS),
}


def lrc_of(body: bytes) -> bytes:
    return bytes([-sum(body) & 0xFF])


def written(body: bytes, line_format: str = "") -> bytes:
    """The frame of a unit, a function and its data; with a format, as it is heard at 8N1."""
    return (b":" + hexlify(body + lrc_of(body)).upper() + END).translate(_HEARD_AT_8N1[line_format])


def text_of(wire: bytes) -> bytes:
    return wire.translate(_SEVEN_BITS)


def shown(wire: bytes) -> str:
    """One printable character for each."""
    return re.sub("[^ -~]", ".", text_of(wire).decode())


def format_of(wire: bytes) -> str | None:
    """The one that bit 7 shows. Empty if that is never set, and None if a parity bit is wrong."""
    return next((name for name, heard in _HEARD_AT_8N1.items() if wire.translate(heard) == wire), None)


def spelled(wire: bytes) -> bytes:
    """The bytes with their LRC, right or wrong. Empty unless the characters have a frame's form."""
    return unhexlify(text_of(wire[1:-2])) if _FRAME.fullmatch(wire) else b""


def is_intact(wire: bytes) -> bool:
    data = spelled(wire)
    return bool(data) and not sum(data) & 0xFF and format_of(wire) is not None


def is_standard(wire: bytes) -> bool:
    """Other text passes an LRC once in 256 tries, so where it may be anything, its length must be right too."""
    return is_intact(wire) and has_sound_shape(rtu_form(wire))


def is_begun(data: bytes) -> bool:
    """Could more characters make a frame of it?"""
    return _BEGUN.fullmatch(data) is not None


def length_at(data: bytes, at: int) -> int:
    """Of the intact frame of a standard function that starts here; 0 if there is none."""
    found = _FRAME.match(data, at)
    return len(found[0]) if found and is_standard(found[0]) else 0


def frames(data: bytes, start: int = 0, end: int | None = None) -> Iterator[tuple[int, int]]:
    """The start and end of each intact one."""
    found = _FRAME.finditer(data, start, len(data) if end is None else end)
    return (each.span() for each in found if is_intact(each[0]))


def standard_frames(data: bytes) -> Iterator[tuple[int, int]]:
    return (each.span() for each in _FRAME.finditer(data) if is_standard(each[0]))


def rtu_form(wire: bytes) -> bytes:
    """Of a damaged frame, what can be made out: a spoilt digit reads as 0, and a CRC is wrong or missing."""
    if is_intact(wire):
        return with_crc(unhexlify(text_of(wire[1:-4])))
    text = text_of(wire)
    digits = text.removeprefix(b":").rstrip(END).translate(_AS_DIGITS)
    odd = len(digits) % 2
    data = unhexlify(digits[: len(digits) - odd] if text.startswith(b":") else digits[odd:]) or b"\0"
    if not text.endswith(END) or len(data) < 2:
        return data
    return data[:-1] + bytes(byte ^ 0xFF for byte in crc_of(data[:-1]))
