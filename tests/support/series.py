"""Traffic saved as a series of files."""

import json

from dissectors.modbus.matching import Kind
from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import Cut, batched
from sniffer.model.line import Line
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.sources.files.packets.exported_pdu import Settings

LINE = Line(19200)


def records_of(wire, devices):
    damage = (Kind.CORRUPT, Kind.NOISE)
    cuts = (
        Cut(s.data, s.kind if s.kind in damage else None, s.start, s.start + len(s.data) * LINE.char_time) for s in wire
    )
    pipeline = Pipeline(LINE)
    pipeline.devices.assign_saved(devices)
    return [record for batch in pipeline.run(batched(cuts)) for record in batch]


def without_source(diagnosis):
    figures = json.loads(diagnosis)
    del figures["bus"]["source"]
    return figures


def save_series(folder, records, devices, size, suffix=".pcapng", stem="site"):
    """A file ends after `size` records, even between a request and its reply."""
    paths = []
    for at in range(0, len(records), size):
        paths.append(str(folder / f"{stem}_{len(paths) + 1:05}_20260101-000000{suffix}"))
        writer = CaptureWriter(paths[-1], "simulator", Settings(LINE, devices), overwrite=True)
        writer.write(records[at : at + size])
        writer.close(0)
    return paths
