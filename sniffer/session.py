"""One run: a source through the pipeline, within the user's limits, saved before it is shown."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING

from sniffer.bus.pipeline import Pipeline
from sniffer.bus.tally import Tally
from sniffer.diagnosis.hints import Hints
from sniffer.filter.selection import Selection
from sniffer.filter.stretch import Stretch
from sniffer.model.events import Batch, Marker
from sniffer.model.records import Frame, Record
from sniffer.model.source import Source
from sniffer.outputs.recording.writer import Writer
from sniffer.sources.files.packets.exported_pdu import Settings

if TYPE_CHECKING:
    from sniffer.diagnosis.survey import Survey
    from sniffer.outputs.recording.unframed import Unframed
    from sniffer.series.jobs import Series


class Session:
    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        *,
        selection: Selection | None = None,
        stretch: Stretch | None = None,
        count: int | None = None,
        say: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.source = source
        self.devices = pipeline.devices
        self.writer: Writer | None = None
        self.tally = Tally()
        self.survey: Survey | None = None
        if source.is_live:  # a file is diagnosed only when the user asks
            from sniffer.diagnosis import survey

            self.survey = survey.Survey()
        self.hints = Hints()
        self._say = say
        self._pipeline = pipeline
        self._selection = selection
        self.stretch = stretch or Stretch()
        self._remaining = count
        self._markers: deque[Marker] = deque()
        self._unframed: Unframed | None = None

    @property
    def now(self) -> int | None:
        return self._pipeline.now

    @property
    def is_converting(self) -> bool:
        """A file being saved as another is finished even when nobody is watching any more."""
        return self.writer is not None and not self.source.is_live

    def settings(self) -> Settings:
        """What a saved capture needs, to be decoded as this one is."""
        assigned = {unit: profile.id for unit, profile in self.devices.assigned.copy().items()}
        return Settings(self.source.line, {**self.source.devices, **assigned})

    def settings_so_far(self) -> Settings:
        """For a file that begins later, and so lacks the replies in which units identified themselves."""
        line, devices = self.settings()
        known = {unit: profile.id for unit in range(1, 256) if (profile := self.devices.profile_of(unit))}
        return Settings(line, {**devices, **known})

    def save_marker(self, marker: Marker) -> None:
        """From any thread. It goes into the file with the next batch."""
        if self.writer:
            self._markers.append(marker)

    def batches(self) -> Generator[list[Record], None, None]:
        """The records that pass the filter."""
        try:
            with closing(self.source.batches()) as batches:
                for batch in self.stretch.cut(self._pipeline.run(self._watched(batches))):
                    yield self._take(batch, self._selection.select(batch) if self._selection else batch)
                    if self._remaining == 0:
                        return
                    if self.source.is_live and (self.now or 0) > self.stretch.deadline:  # the bus may be silent
                        break
            yield self._take([], self._selection.flush() if self._selection else [])
        finally:
            if self.survey:
                finish_survey(self.survey, self.source, self.stretch)
            self.source.close()
            if self.writer:
                self.writer.close(self.tally.time_error)

    def _watched(self, batches: Iterable[Batch]) -> Iterable[Batch]:
        if self.writer and self.source.is_live:
            from sniffer.outputs.recording.unframed import Unframed

            self._unframed = Unframed(self.source.line)
            batches = self._unframed.watch(batches)
        return batches

    def _take(self, heard: list[Record], shown: list[Record]) -> list[Record]:
        if self._remaining is not None:
            frames = [at for at, record in enumerate(shown) if isinstance(record, Frame)][: self._remaining]
            self._remaining -= len(frames)
            if not self._remaining:
                del shown[frames[-1] + 1 :]
        if self.writer:
            markers = [self._markers.popleft() for _ in range(len(self._markers))]
            if self._unframed:  # what a filter left out of a live capture would be gone for good
                self.writer.write([*heard, *markers], self.now, self._unframed.after(heard, self.now))
            else:
                self.writer.write([*shown, *markers])
        self.tally.add(heard)
        if self.survey:
            self.survey.add(heard, has_buses=self._pipeline.has_buses)
        now = self._pipeline.now
        if (
            self.source.is_live
            and now is not None
            and (hint := self.hints.update(now, heard, self.source.driver_errors))
        ):
            self._say(hint)
        return shown


def finish_survey(survey: "Survey", source: "Source | Series", stretch: Stretch) -> None:
    """On a port, its own setting may be why the parity is wrong. In a file, the errors have no times to choose by."""
    survey.finish(0 if source.is_live or stretch.is_given else source.driver_errors.get("parity", 0))
