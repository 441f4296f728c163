"""One run: a source through the pipeline, within the user's limits, saved before it is shown."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from sniffer.diagnosis.hints import Hints
from sniffer.diagnosis.observer import Observer
from sniffer.events import Chunk, Cut, Event, Gap, Idle, Kind
from sniffer.formats.writer import CaptureWriter
from sniffer.pipeline import Pipeline
from sniffer.records import Frame, NoResponse, Record
from sniffer.source import Source


@dataclass(slots=True)
class Tally:
    records: int = 0  # frame records of any kind
    intact: int = 0
    damaged: int = 0
    noise_bytes: int = 0
    unanswered: int = 0
    gaps: int = 0
    lost_bytes: int = 0
    time_error: int | None = None  # of the latest frame; None without times

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Frame):
                self.records += 1
                if record.kind is Kind.NOISE:
                    self.noise_bytes += len(record.data)
                elif record.kind is Kind.CORRUPT:
                    self.damaged += 1
                else:
                    self.intact += 1
                if record.start is not None:
                    self.time_error = record.error
            elif isinstance(record, NoResponse):
                self.unanswered += 1
            else:
                self.gaps += 1
                self.lost_bytes += record.lost_bytes or 0


class Session:
    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        writer: CaptureWriter | None = None,
        *,
        duration: int | None = None,
        count: int | None = None,
        say: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.source = source
        self.writer = writer
        self.tally = Tally()
        # A live bus is diagnosed as it is heard. A file is when the user asks.
        self.observer = Observer() if source.is_live else None
        self.hints = Hints()
        self._say = say
        self._pipeline = pipeline
        self._duration = duration
        self._count = count

    @property
    def is_converting(self) -> bool:
        """A file being saved as another is finished even when nobody is watching any more."""
        return self.writer is not None and not self.source.is_live

    def batches(self) -> Generator[list[Record], None, None]:
        try:
            with closing(self.source.events()) as events:
                timed = events if self._duration is None else _for_duration(events, self._duration)
                for batch in self._pipeline.run(timed):
                    is_last = self._count is not None and _trim(batch, self._count)
                    if self.writer:
                        self.writer.write(batch)
                    self.tally.add(batch)
                    if self.observer:
                        self.observer.add(batch)
                        self._give_hint(batch)
                    yield batch
                    if is_last:
                        return
        finally:
            self.source.close()
            if self.writer:
                self.writer.close(self.tally.time_error)

    def _give_hint(self, batch: list[Record]) -> None:
        now = self._pipeline.now
        if now is not None and (hint := self.hints.update(now, batch, self.source.driver_errors)):
            self._say(hint)


def _trim(batch: list[Record], count: int) -> bool:
    """Ends the batch with frame record number `count`, if that is in it."""
    for position, record in enumerate(batch):
        if isinstance(record, Frame) and record.n == count:
            del batch[position + 1 :]
            return True
    return False


def _for_duration(events: Iterable[Event], duration: int) -> Iterator[Event]:
    deadline = None
    for event in events:
        time = event.start if isinstance(event, Cut) else None
        if isinstance(event, Chunk | Idle | Gap):
            time = event.time
        if time is not None:
            deadline = time + duration if deadline is None else deadline
            if time > deadline:
                return
        yield event
