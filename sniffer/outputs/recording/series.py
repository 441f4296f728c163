"""A capture in numbered files.

Rules:
- Each file opens by itself. Read in order, they give the records that one file would.
- A file is begun only for a frame, so a silent bus does not push the earlier files out.
- Nothing is overwritten, and nothing is deleted but regular files with a name of this series.
"""

import os
import time as clock
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import NamedTuple

from sniffer.model.records import Frame, Record
from sniffer.outputs.recording.file_boundaries import Cutter
from sniffer.outputs.recording.names import Names
from sniffer.outputs.recording.retention import Keeper
from sniffer.outputs.recording.syncing import Syncer
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.outputs.wording import time_of
from sniffer.sources.files.packets.exported_pdu import Settings


class Rotation(NamedTuple):
    size: int | None = None
    period: int | None = None
    keep: int | None = None


class Series:
    def __init__(
        self,
        path: str,
        source: str,
        settings: Callable[[], Settings],
        rotation: Rotation,
        say: Callable[[str], None],
        syncer: Syncer | None = None,
    ) -> None:
        self.names = Names(path)
        self.path = path  # the latest file's, once there is one
        self.made = 0
        self._source = source
        self._settings = settings
        self._first_settings = settings()
        self._syncer = syncer
        self._cutter = Cutter(rotation.size, rotation.period)
        self._reservation = ExitStack()
        self._reservation.enter_context(self.names.reserved())
        self._number = max((number for number, _ in self.names.taken()), default=0)
        self._is_resuming = self._number > 0
        self._file: CaptureWriter | None = None
        self._has_frames = False
        self._time_error: int | None = None
        is_open = syncer.has_open if syncer else lambda path: False
        self._keeper = Keeper(self.names, rotation.keep, rotation.size, say, is_open) if rotation.keep else None

    @property
    def deleted(self) -> int:
        return self._keeper.deleted if self._keeper else 0

    def begin(self, time: int | None = None) -> CaptureWriter:
        """Makes the next file, named for this time or the present."""
        time = clock.time_ns() if time is None else time
        self._number += 1
        while os.path.lexists(path := self.names.make(self._number, time)):
            self._number += 1
        previous, self._file = self._file, None
        self.path, self._has_frames = path, False
        self.made += 1
        settings = self._settings() if previous else self._first_settings
        if self._keeper:
            self._keeper.begins(path)
        file = self._file = CaptureWriter(path, self._source, settings, make_room=self._make_room)
        if previous:
            file.go_on_from(previous)
        if self._syncer:
            self._syncer.follow(file.fileno(), path)
        return file

    def refresh_settings(self) -> None:
        """For a first packet that comes long after the start."""
        self._first_settings = self._settings()
        if self._file and self._file.settings:
            self._file.settings = self._first_settings

    def write(self, records: Iterable[Record], now: int | None = None, unframed: Frame | None = None) -> None:
        cutter, file = self._cutter, self._file
        if file is None and self.made:  # the next file could not be made
            return
        if now is not None:
            cutter.start(now)
        for record in records:
            file = file or self.begin(time_of(record))
            if self._is_resuming:
                # Or, read in order, a request at the end of the earlier run would count as unanswered.
                self._is_resuming = False
                file.interrupt("the recording was not running", time_of(record))
            if isinstance(record, Frame):
                if cutter.cuts_before(record, file.size):
                    cutter.has_cut(record)
                    file = self._next(file, record.start) if self._has_frames else file
                self._has_frames = True
                self._time_error = None if record.start is None else record.error
            cutter.saw(record)
            file.add(record)
        if file:
            file.flush(unframed)
            self._prune()

    def settle(self) -> None:
        if self._file:
            self._file.settle()

    def close(self, time_error: int | None) -> None:
        with self._reservation:
            if file := self._file if self.made else self.begin():
                file.close(time_error)
            if self._keeper and self._syncer:
                self._syncer.close()
                self._keeper.catch_up()

    def _next(self, file: CaptureWriter, time: int | None) -> CaptureWriter:
        if time is not None:
            file.saw_silence_until(time)
        file.end(self._time_error)
        self._prune()
        return self.begin(time)

    def _prune(self) -> None:
        if self._keeper and self._has_frames:
            self._keeper.prune()

    def _make_room(self) -> bool:
        return self._keeper is not None and self._keeper.make_room()
