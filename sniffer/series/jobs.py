"""Splits a series into jobs, and joins what they find.

The files are grouped into jobs by their size alone, so the result is the same on any number of cores. A job runs on
into the next one's first frames. The next one takes those as a lead-in, to learn where the conversation stands, and
hands on only what follows them.
"""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from dissectors.devices import Devices
from dissectors.profile.library import Library
from dissectors.profile.model import Profile
from sniffer.bus.pipeline import Pipeline
from sniffer.diagnosis.table import Table
from sniffer.diagnosis.tabulator import Tabulator
from sniffer.filter.stretch import Stretch
from sniffer.model.errors import SnifferError
from sniffer.model.events import ONLY_BUS, Batch, Bus, Cut, Piece
from sniffer.model.records import Frame, Record
from sniffer.series.packing import pack, unpack
from sniffer.series.workers import Workers
from sniffer.sources.files.capture import Given
from sniffer.sources.files.skipping import can_be_read_again
from sniffer.sources.files.source import FileSource, raise_any

JOB_BYTES = 16 * 10**6  # at least; some 70,000 frames
LEAD_IN = 2000  # frames
_GZIP_RATIO = 5
_MOST_WORKERS = 8  # the main process cannot keep up with more

Watch = Callable[[list[Record]], None]


class Order(NamedTuple):
    """All that a job needs to know."""

    paths: Sequence[str]
    given: Given
    profiles: dict[int, Profile]
    stretch: Stretch


@dataclass(slots=True)
class Step:
    """What a job has found since its step before."""

    tables: list[Table] | bytes
    is_final: bool
    first: int  # the latest frame then, in the job's own numbers
    last: int
    progress: float | None
    messages: list[str]
    warnings: list[str]
    problems: list[str]
    driver_errors: Counter[str]
    unlisted_frames: int


class Jobs:
    """Does one job after another."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._messages: list[str] = []
        self._warnings: list[str] = []
        self._library = Library(self._warnings.append)
        self.source = FileSource(order.paths, self._messages.append, order.given)

    def steps(self, start: int, end: int, watch: Watch | None = None) -> Generator[Step, None, None]:
        """For the files from position `start` to before `end`."""
        source, tabulator, devices = self.source, Tabulator(), Devices(self._warnings.append)
        devices.library = self._library
        for unit, profile in self._order.profiles.items():
            devices.assign(unit, profile)
        devices.assign_saved(source.devices)
        pipeline = Pipeline(source.line, devices=devices)
        heard = {start: 0 if start else LEAD_IN, end: 0}  # frames since the file at that position began
        first, last, counted = 0, 0, Counter[str]()

        def events() -> Iterator[Batch]:
            for batch in source.batches_from(start):
                for edge, count in heard.items():
                    if source.position >= edge and count < LEAD_IN:
                        heard[edge] += sum(type(event) is Cut for event in batch)
                yield batch

        def step(tables: list[Table], is_final: bool = False) -> Step:
            nonlocal first
            said, warned, problems = map(_emptied, (self._messages, self._warnings, source.problems))
            counted.update(errors := Counter(source.driver_errors) - counted)
            unlisted, tabulator.unlisted_frames = tabulator.unlisted_frames, 0
            made = Step(tables, is_final, first, last, source.progress, said, warned, problems, errors, unlisted)
            first = last
            return made

        def numbered(batch: list[Record]) -> list[Record]:
            nonlocal last
            last = next((record.n for record in reversed(batch) if isinstance(record, Frame)), last)
            return batch

        is_leading_in = start > 0
        for batch in self._order.stretch.cut(map(numbered, pipeline.run(events()))):
            if watch:
                watch(batch)
            tables = tabulator.add(batch, has_buses=pipeline.has_buses)
            if is_leading_in and heard[start] >= LEAD_IN:
                is_leading_in, tables = False, []
                step(tabulator.take())  # the job before has told all this
            if heard[end] >= LEAD_IN:
                yield step(tables + tabulator.take(), is_final=True)
                return
            if not is_leading_in:
                yield step(tables)
        final = step(tabulator.finish(), is_final=True)
        yield step([], is_final=True) if is_leading_in else final


class Series:
    """Like a source, but its batches are tables."""

    is_live = False

    def __init__(self, order: Order, say: Callable[[str], None], warn: Callable[[str], None]) -> None:
        """Each job has the same warnings about profiles, so `warn` is to say each only once."""
        self._order, self._say, self._warn = order, say, warn
        self._jobs = Jobs(order)
        self._workers: Workers[Step] | None = None
        self._is_stopped = False
        source = self._jobs.source
        self.name, self.line, self.progress = source.name, source.line, source.progress
        self.driver_errors, self.unlisted_frames = Counter[str](), 0

    def batches(self, watch: Watch | None = None) -> Generator[list[Table], None, None]:
        """`watch` sees every record, so with it there is only one job."""
        jobs = list(pairwise([*([0] if watch else _job_starts(self._order)), len(self._order.paths)]))
        if (count := min(cores(), len(jobs), _MOST_WORKERS)) > 1 and not self._is_stopped:
            self._workers = Workers(_work, [(self._order, jobs[at::count]) for at in range(count)])
        numbered, problems = 0, list[str]()
        for at, job in enumerate(jobs):
            for step in self._workers.results(at % count) if self._workers else self._jobs.steps(*job, watch):
                for warning in step.warnings:
                    self._warn(warning)
                for message in step.messages:
                    self._say(message)
                self.progress = step.progress
                problems += step.problems
                self.driver_errors += step.driver_errors
                self.unlisted_frames += step.unlisted_frames
                tables, shift = step.tables, numbered - step.first
                numbered = step.last + shift
                if shift and tables and isinstance(tables, list):
                    tables = pack(tables)
                yield unpack(tables, shift) if isinstance(tables, bytes) else tables
                if step.is_final:
                    break
            if self._is_stopped:
                break
        raise_any(problems)

    def stop(self) -> None:
        self._is_stopped = True
        self._jobs.source.stop()
        if self._workers:
            self._workers.stop()

    def close(self) -> None:
        self._jobs.source.close()
        if self._workers:
            self._workers.close()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(order: Order, jobs: list[tuple[int, int]]) -> Iterator[Step]:
    """In a worker."""
    own = Jobs(order)
    for job in jobs:
        for step in own.steps(*job):
            step.tables = pack(step.tables) if step.tables else []
            yield step


def _job_starts(order: Order) -> Iterator[int]:
    yield 0
    size = 0
    for position, path in enumerate(order.paths if all(map(can_be_read_again, order.paths)) else ()):
        if size >= JOB_BYTES and _is_framed(path, order.given):
            yield position
            size = 0
        size += os.path.getsize(path) * (_GZIP_RATIO if path.lower().endswith(".gz") else 1)


def _is_framed(path: str, given: Given) -> bool:
    """Is it one serial bus, as rtusniff saves it? For bytes or connections, a lead-in may not be enough."""
    try:
        with closing(FileSource([path], lambda message: None, given)) as source:
            events = (event for batch in source.batches() for event in batch if event != ONLY_BUS)
            first = next((event for event in events if isinstance(event, Piece | Bus)), None)
    except SnifferError:
        return False
    return isinstance(first, Cut) and first.kind is not None


def _emptied(lines: list[str]) -> list[str]:
    taken, lines[:] = lines[:], []
    return taken
