"""Traffic to record, ways to record it, and what the files then hold."""

from contextlib import closing

from dissectors.devices import Devices
from sniffer.bus.pipeline import Pipeline
from sniffer.cli.options import Options
from sniffer.cli.saving import Saving
from sniffer.model.events import Chunk, Gap, Idle
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.model.records import Frame, NoResponse
from sniffer.session import Session
from sniffer.sources.files.source import FileSource
from tests.support.wire import frame

START = 1_773_480_414 * SECOND
_FIRST = Devices()  # the others share its profiles, which take long to load


def poll(unit=1, value=0):
    return frame(f"{unit:02x} 03 0000 0001"), frame(f"{unit:02x} 03 02 {value % 65536:04x}")


def polling(seconds, *, silent=(), start=START):
    """Ten polls a second, whose replies count them. Those numbered in `silent` go to unit 7, which never answers."""
    for number in range(round(seconds * 10)):
        time = start + number * 100 * MILLISECOND
        request, reply = poll(7 if number in silent else 1, number)
        yield Chunk(time, request)
        if number not in silent:
            yield Chunk(time + 30 * MILLISECOND, reply)
        yield Idle(time + 90 * MILLISECOND)


class Played:
    name, progress = "test", None

    def __init__(self, events, line=None, *, is_live=False):
        self._events, self.line, self.is_live = events, line or Line(), is_live
        self.devices, self.driver_errors = {}, {}

    def batches(self):
        return ([event] for event in self.events())

    def events(self):
        yield from self._events

    def close(self):
        pass


def record(source, path, messages=None, *, is_from_files=True, **options):
    """Saves a source as the command does, and returns the closing lines."""
    say = [].append if messages is None else messages.append
    session = Session(source, Pipeline(source.line, devices=_FIRST.for_another_bus()))
    saving = Saving(str(path), session, Options(**options), say, is_from_files=is_from_files)
    session.writer = saving.writer
    for _ in session.batches():
        pass
    return saving.summary()


def opened(*paths, say=lambda message: None):
    return FileSource([str(path) for path in paths], say)


def read_back(*paths):
    messages = []
    with closing(opened(*paths, say=messages.append)) as source:
        pipeline = Pipeline(source.line, devices=_FIRST.for_another_bus())
        pipeline.devices.assign_saved(source.devices)
        records = [item for batch in pipeline.run(source.batches()) for item in batch]
    assert len(messages) == len(paths), messages  # or one was cut off
    return records


def frames_in(records):
    return [item for item in records if isinstance(item, Frame)]


def bytes_in(*paths):
    return b"".join(item.wire for item in frames_in(read_back(*paths)))


def blamed(records):
    return [item.request.unit for item in records if isinstance(item, NoResponse)]


def gaps_in(records):
    return [item for item in records if isinstance(item, Gap)]


def series_in(folder):
    return sorted(folder.glob("site_*"))
