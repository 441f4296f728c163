"""Saleae Logic's files: its CSV exports are read, and its own captures are refused with what to export."""

import re
from collections.abc import Iterator

from dissectors.encoding import encoding_of
from sniffer.sources.files.capture import Capture, NothingUsable, Opened
from sniffer.sources.files.logic.saleae_table import Header, Layout, cells_of, header_of, open_table

_HEAD = 8192
_UNREAD = (
    (
        re.compile(rb"(?s)(?=PK\x03\x04).*?PK\x03\x04.{26}(?:digital|analog)-\d+\.bin"),
        "a Saleae Logic 2 capture (.sal)",
    ),
    (re.compile(rb"(?s)\x7f.{0,8}Data save2"), "a Saleae Logic 1 capture (.logicdata)"),
    (re.compile(rb"<SALEAE>"), "a Saleae binary export"),
)


def recognizes(head: bytes) -> bool:
    return bool(_unread_kind(head) or _header(head))


def read(opened: Opened) -> Capture:
    head = opened.stream.peek(_HEAD)[:_HEAD]
    if kind := _unread_kind(head):
        raise NothingUsable(
            f"it is {kind}, which rtusniff does not read; in Logic, export the Async Serial analyzer's results"
            " or the raw digital data as CSV"
        )
    if (header := _header(head)) and header.layout is Layout.LEVELS:
        from sniffer.sources.files.logic.saleae_digital import read_digital

        return read_digital(opened)
    from sniffer.sources.files.logic.saleae_serial import read_serial

    header, rows = open_table(opened.stream)
    if header.layout is Layout.LEVELS:
        raise NothingUsable(f"it is a Saleae export with neither serial bytes nor levels: {header.titles[1][:40]!r}")
    return read_serial(header, rows, opened)


def _unread_kind(head: bytes) -> str | None:
    return next((kind for pattern, kind in _UNREAD if pattern.match(head)), None)


def _header(head: bytes) -> Header | None:
    lines = iter(head.decode(encoding_of(head), "replace").splitlines())
    header = next((found for line in lines if (found := header_of(line))), None)
    return header if header and _is_saleae(header, lines) else None


def _is_saleae(header: Header, lines: Iterator[str]) -> bool:
    """Home-made logs have such titles too, with whole frames under them."""
    if header.layout is Layout.RESULTS or {"parityerror", "framingerror"} & header.columns.keys():
        return True
    rows = [cells_of(line, header.delimiter) for line in lines if re.search(r"\d", line)][:-1][:20]
    if header.layout is Layout.LEVELS:
        first = header.columns["times"] + 1
        levels = [{cell.strip().lower() for cell in row[first:]} - {""} for row in rows]
        return sum(bool(found) and found <= {"0", "1", "x"} for found in levels) > len(rows) // 2
    at = header.columns["data" if header.layout is Layout.TABLE else "value"]
    has_frames = any(re.search(r"(?i)(?:(?:0x)?[0-9a-f]{2}[ ,:.-]?){6}", row[at]) for row in rows if at < len(row))
    return not has_frames
