"""What Saleae's CSV exports share, also after a spreadsheet has saved them: a header, rows and times."""

import csv
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from enum import Enum, auto
from functools import partial
from io import BufferedReader, TextIOWrapper
from typing import NamedTuple

from dissectors.encoding import encoding_of
from sniffer.model.line import SECOND
from sniffer.sources.files.capture import DamagedFile

MAX_LINE = 2**16
_DELIMITERS = ",;\t|"
_LATEST_SECOND = 2**32
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-]\d\d:?\d\d)?")


class Layout(Enum):
    ANALYZER = auto()  # Time [s],Value,Parity Error,Framing Error
    RESULTS = auto()  # Logic 1: Time [s], Analyzer Name, Decoded Protocol Result
    TABLE = auto()  # Logic 2: name,type,start_time,duration,data,error
    LEVELS = auto()  # Time [s],Channel 0,Channel 1


class Header(NamedTuple):
    layout: Layout
    delimiter: str
    titles: list[str]
    columns: dict[str, int]  # by title, in lower case and letters only


class Row(NamedTuple):
    number: int
    cells: list[str]
    line: str

    @property
    def is_ended(self) -> bool:
        return self.line.endswith(("\n", "\r"))


def header_of(line: str) -> Header | None:
    if "time" not in line.lower():
        return None
    for delimiter in _DELIMITERS:
        titles = [cell.strip().strip("\"'\ufeff").strip() for cell in line.split(delimiter)]
        columns = {re.sub("[^a-z]", "", title.lower()): at for at, title in reversed(list(enumerate(titles)))}
        if {"starttime", "data"} <= columns.keys() and {"name", "type", "duration"} & columns.keys():
            return Header(Layout.TABLE, delimiter, titles, columns)
        if "times" in columns and "[" in titles[columns["times"]] and len(titles) > 1:
            if "decodedprotocolresult" in columns:
                return Header(Layout.RESULTS, delimiter, titles, columns)
            return Header(Layout.ANALYZER if "value" in columns else Layout.LEVELS, delimiter, titles, columns)
    return None


def cells_of(line: str, delimiter: str) -> list[str]:
    # The analyzer's own export writes the byte 0x22 as a lone quotation mark.
    if '"' in line and not line.count('"') % 2:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return [cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == '"' else cell for cell in _split(line, delimiter)]


def _split(line: str, delimiter: str) -> list[str]:
    return line.rstrip("\r\n").split(delimiter)


def open_table(stream: BufferedReader) -> tuple[Header, Iterator[Row]]:
    text = TextIOWrapper(stream, encoding_of(stream.peek(256)), "replace", newline="")
    lines = _lines(text)
    header = next((found for _, line in lines if (found := header_of(line))), None)
    if header is None:
        raise DamagedFile("it has none of the header rows that Saleae Logic exports")
    return header, _rows(lines, header.delimiter)


def _lines(text: TextIOWrapper) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE), ""), 1):
        if len(line) >= MAX_LINE:
            raise DamagedFile(f"line {number} is longer than the limit of {MAX_LINE >> 10} kB; stopped there")
        yield number, line


def _rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if line.rstrip("\r\n").endswith(f'{delimiter}"') and line.count('"') % 2:  # the byte is a line end
            line += next(lines, (0, ""))[1]
        if line.strip(f'{delimiter}" \t\r\n\x1a\xa0') and not line.startswith("# ") and not header_of(line):
            yield Row(number, cells_of(line, delimiter), line)


def nanoseconds(text: str) -> int:
    """Raises ValueError. Exact: a float has too few digits for nanoseconds since 1970."""
    text = text.strip().upper()
    if match := _ISO_TIME.fullmatch(text):
        moment = datetime.fromisoformat(match[1] + (match[3] or ""))
        seconds = Decimal(int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())) + Decimal(f"0.{match[2] or 0}")
    else:
        try:
            seconds = Decimal(text.replace(",", ".").replace("\u2212", "-"))
        except ArithmeticError:
            raise ValueError(text) from None
    if not seconds.is_finite() or not -_LATEST_SECOND < seconds < _LATEST_SECOND:
        raise ValueError(text)
    return round(seconds * SECOND)
