"""Records as CSV, one row each. Columns are only ever added at the end."""

import csv
import io
from collections.abc import Iterable

from sniffer.model.records import Frame, Record
from sniffer.model.safe_text import spreadsheet_cell
from sniffer.outputs import wording
from sniffer.outputs.jsonl import as_object

COLUMNS = (
    *("type", "n", "time", "time_error_ms", "kind", "unit", "function", "request", "latency_ms", "exception"),
    *("hex", "device", "meaning", "notes", "bus"),
)


def _row(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(
        spreadsheet_cell(cell) if isinstance(cell, str) else cell for cell in cells
    )
    return text.getvalue().encode()


class CsvFormat:
    header = _row(COLUMNS)

    def render_all(self, records: list[Record]) -> bytes:
        return b"".join(map(self.render, records))

    def render(self, record: Record) -> bytes:
        cells = as_object(record)
        if isinstance(record, Frame):
            # Spaced, or a spreadsheet would take 010300000001 or 01e3 for a number.
            cells["hex"] = record.wire.hex(" ")
        cells["meaning"] = wording.meaning(record)
        cells["notes"] = "; ".join(wording.note_texts(record))
        return _row(cells.get(column) for column in COLUMNS)
