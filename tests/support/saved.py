"""Saves records and reads files in-process, as the command does."""

from contextlib import closing
from functools import cache
from itertools import chain
from types import SimpleNamespace

from dissectors.devices import Devices
from dissectors.profile.library import Library
from sniffer.model.line import Line
from sniffer.outputs.jsonl import JsonLinesFormat
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.sources.files.packets.exported_pdu import Settings
from sniffer.sources.files.source import FileSource
from tests.support.scoring import records_of

_library = cache(Library)  # one for all, as loading it is slow


def devices_named(profile_ids, say=print):
    devices = Devices(say)
    devices.library = _library()
    devices.assign_saved(profile_ids)
    return devices


def save(path, records, line=None, devices=None):
    writer = CaptureWriter(str(path), "test", Settings(line or Line(), devices or {}))
    writer.write(records)
    writer.close(None)
    return path


def load(path):
    messages = []
    with closing(FileSource([str(path)], messages.append)) as source:
        records = records_of(
            chain.from_iterable(source.batches()), source.line, devices=devices_named(source.devices, messages.append)
        )
    return SimpleNamespace(records=records, line=source.line, devices=source.devices, messages=messages)


def as_json(records):
    return [JsonLinesFormat().render(record) for record in records]
