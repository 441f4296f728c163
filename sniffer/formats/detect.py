"""The table of formats, and how a file's first bytes choose among them."""

import re
from collections.abc import Callable
from io import BufferedReader
from typing import NamedTuple

from dissectors.encoding import encoding_of
from sniffer.formats import chunklog, pcap, pcapng, raw
from sniffer.formats.capture import Capture, DamagedFile


class Format(NamedTuple):
    title: str
    recognizes: Callable[[bytes], bool]
    read: Callable[[BufferedReader], Capture]


FORMATS = {
    "pcapng": Format("pcapng", pcapng.recognizes, pcapng.read),
    "pcap": Format("pcap", pcap.recognizes, pcap.read),
    "chunks": Format("chunk log", chunklog.recognizes, chunklog.read),
    # Any bytes may have been on a bus, so this is what is left when all else is ruled out.
    "raw": Format("raw bytes", lambda head: False, raw.read),
}

_NO_CAPTURES = {
    b"%PDF-": "a PDF document",
    b"\x89PNG\r\n": "a PNG image",
    b"\xff\xd8\xff\xe0": "a JPEG image",
    b"\xff\xd8\xff\xe1": "a JPEG image",
    b"GIF8": "a GIF image",
    b"PK\x03\x04": "a zip archive, an office document or a sigrok session",
    b"\x1f\x8b\x08": "a gzip archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x7fELF": "a program",
    b"MZ\x90\x00": "a program",
    b"\xd0\xcf\x11\xe0": "an office document",
    b"SQLite format": "a database",
}
_DUMP_SUFFIXES = (".bin", ".raw", ".dump")
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def is_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), "replace")
    return not _CONTROL_CHARACTERS.search(text) and text.count("\ufffd") <= len(text) // 8


def detect(head: bytes, name: str) -> Format:
    for candidate in FORMATS.values():
        if candidate.recognizes(head):
            return candidate
    what = next((what for magic, what in _NO_CAPTURES.items() if head.startswith(magic)), None)
    # A bus with a text protocol makes a dump that is text too: it has a dump's name, or no line feeds.
    is_text_dump = name.lower().endswith(_DUMP_SUFFIXES) or (len(head) >= 256 and b"\n" not in head)
    if what is None and is_text(head) and not is_text_dump:
        what = "text with no `time,hex` header"
    if what:
        raise DamagedFile(
            f"it is {what}, not a capture that rtusniff reads; --input-format raw reads any file as bytes"
        )
    return FORMATS["raw"]
