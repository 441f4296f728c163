"""Writes the store, or the rows that pass a filter, to a capture file."""

from collections.abc import Generator

from sniffer.model.errors import SnifferError
from sniffer.model.records import Frame, NoResponse, Record
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.tui.model.rows import Rows

_STEP = 64


def save(rows: Rows, writer: CaptureWriter) -> Generator[float, None, None]:
    """Yields its progress. `rows` lists single frames, and is scanned here; what arrives meanwhile is left out."""
    store = rows.store
    held = store.held
    while rows.scanned < held.stop and rows.scan():
        yield (rows.scanned - held.start) / len(held) / 2
    positions = rows.positions[: rows.index_of(held.stop)]
    error = None
    try:
        for done in range(0, len(positions), _STEP):
            records: list[Record] = []
            for position in positions[done : done + _STEP]:
                record = store.get(position)
                if record is None:
                    raise SnifferError(f"rows left memory while they were saved; {writer.path} has only the oldest")
                records.append(record)
                if isinstance(record, Frame):
                    error = record.error if record.start is not None else None
                    records += [NoResponse(record)] * store.is_unanswered(position)
                    records += [store.markers[record.n]] if record.n in store.markers else []
            writer.write(records)
            yield 0.5 + done / len(positions) / 2
    finally:
        writer.close(error)
