"""Tells the encoding of a text file that a person may have saved with any editor."""

import codecs
from contextlib import suppress

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Python lists these among the text encodings, but no file is saved in them.
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


def encoding_named(name: str) -> str:
    """The codec for a name that the user gave. Raises ValueError for one such as hex or zlib."""
    with suppress(LookupError, ValueError):
        if (found := codecs.lookup(name).name) not in _NOT_FOR_FILES:
            b"text".decode(found, "replace")  # with no bytes, the codec's kind would not be checked
            return found
    raise ValueError(f"{name!r} is not an encoding such as cp1252, cp1251 or gbk")


def valid_text(text: str) -> str:
    """Bytes of a file's name that are not UTF-8 become escapes, so that the text can be written anywhere."""
    return text.encode(errors="backslashreplace").decode()


def encoding_of(head: bytes) -> str:
    """A codec that also drops the byte-order mark, given a file's first bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero beside each Latin letter.
    even, odd = head[0:256:2], head[1:256:2]
    if odd.count(0) > len(odd) // 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) // 2 and 0 not in odd:
        return "utf-16-be"
    return "utf-8-sig"
