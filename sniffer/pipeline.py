"""The one path from a source's events to records, for live and saved traffic alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from dissectors.devices import Devices
from dissectors.notes import Note
from sniffer.events import Chunk, Cut, Event, Gap, Idle, Kind, Marker
from sniffer.framing.framer import Framer
from sniffer.framing.strict import StrictFramer
from sniffer.line import Line
from sniffer.pairing.pairer import Pairer
from sniffer.records import Frame, Record

# Small, so that a consumer which shares the interpreter, as the screen does, never waits long for its turn.
_BATCH = 32


class Pipeline:
    def __init__(self, line: Line, *, devices: Devices | None = None, strict_gap: int | None = None) -> None:
        self.now: int | None = None  # how far a live source has been watched
        self._line = line
        self._strict_gap = strict_gap
        self.devices = devices or Devices()
        self._framer = self._new_framer()
        self._pairer = Pairer(line)

    def run(self, events: Iterable[Event]) -> Iterator[list[Record]]:
        """Records in batches. Each `Idle` yields one, empty or not, so that a live consumer gets its turn."""
        out: list[Record] = []
        try:
            for event in events:
                if isinstance(event, Chunk):
                    if cuts := self._framer.feed(event):
                        self._pair(cuts, out)
                elif isinstance(event, Cut):
                    self._pair(self._framer.flush(), out)
                    self._pairer.add(event, out)
                elif isinstance(event, Idle):
                    self.now = event.time
                    self._pair(self._framer.idle(event.time), out)
                    if self._framer.is_empty:
                        self._pairer.idle(event.time, out)
                    yield dissect(out, self.devices)
                    out = []
                elif isinstance(event, Marker):
                    out.append(replace(event, frame=max(1, self._pairer.count + event.frame)))
                else:
                    self._interrupt(event, out)
                while len(out) >= _BATCH:
                    batch, out = out[:_BATCH], out[_BATCH:]
                    yield dissect(batch, self.devices)
        except Exception:
            # The source failed. What it gave before that is not lost.
            self._pair(self._framer.flush(), out)
            yield dissect(out, self.devices)
            raise
        self._pair(self._framer.flush(), out)
        yield dissect(out, self.devices)

    def _new_framer(self) -> Framer | StrictFramer:
        return Framer(self._line) if self._strict_gap is None else StrictFramer(self._line, self._strict_gap)

    def _interrupt(self, event: Gap | Line, out: list[Record]) -> None:
        self._pair(self._framer.flush(), out)
        if isinstance(event, Gap):
            self._pairer.interrupt(event, out)
        else:
            self._line = self._pairer.line = event
        self._framer = self._new_framer()

    def _pair(self, cuts: list[Cut], out: list[Record]) -> None:
        for cut, following in zip_longest(cuts, cuts[1:]):
            self._pairer.add(cut, out, following)


def dissect(records: list[Record], devices: Devices) -> list[Record]:
    """Gives each frame its unit's profile, and the notes that it earns by that."""
    for record in records:
        if isinstance(record, Gap):
            devices.interrupt()
        elif isinstance(record, Frame) and record.is_intact:
            data, request = record.data, record.request
            notes: Sequence[Note] = ()
            if record.kind is Kind.REQUEST:
                notes = devices.on_request(data, record.start, record.error)
            elif record.kind is Kind.RESPONSE:
                notes = devices.on_response(data, *((request.data, request.notes) if request else (None, ())))
            if notes:
                record.notes += tuple(notes)
            record.profile = devices.profile_of((request or record).data[0])
    return records
