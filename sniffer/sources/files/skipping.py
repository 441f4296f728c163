"""Which files lie outside a stretch of time, going by a look at their start."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from sniffer.bus.pipeline import Pipeline
from sniffer.filter.stretch import Stretch
from sniffer.model.errors import SnifferError
from sniffer.model.records import Frame
from sniffer.model.times import date_text
from sniffer.sources.files.capture import Given
from sniffer.sources.files.source import FileSource
from sniffer.sources.files.stream import STANDARD_INPUT

_IN_SERIES = re.compile(r"(.*)_([0-9]{5,})_[0-9]{8}-?[0-9]{6}\b")  # as rtusniff and dumpcap name their files


def can_be_read_again(path: str) -> bool:
    """Also by another process."""
    return path != STANDARD_INPUT and os.path.isfile(path) and not re.match("/dev/(fd|stdin)|/proc/", path)


def first_frame(path: str, given: Given) -> Frame | None:
    """A file that is damaged says so when it is read."""
    with suppress(SnifferError), closing(FileSource([path], lambda message: None, given)) as source:
        records = (record for batch in Pipeline(source.line).run(source.batches()) for record in batch)
        return next((record for record in records if isinstance(record, Frame)), None)
    return None


def files_within(paths: Sequence[str], given: Given, stretch: Stretch, say: Callable[[str], None]) -> Sequence[str]:
    """Places the stretch too. Only in a series does a file's start show where another ends: others may overlap."""
    if not stretch.is_given or not all(map(can_be_read_again, paths)):
        return paths
    starts: dict[str, int] = {}
    for path in paths:
        if frame := first_frame(path, given):
            if frame.start is None:
                raise SnifferError(f"{path} has no times; leave out --from and --to")
            starts[path] = frame.start
    if not starts:
        return paths
    stretch.place(origin := min(starts.values()))
    places = {path: (match[1], int(match[2])) for path in starts if (match := _IN_SERIES.match(path))}
    by_place = {place: starts[path] for path, place in places.items()}

    def is_outside(path: str) -> bool:
        series, number = places.get(path, ("", -2))
        end = by_place.get((series, number + 1))
        return starts[path] >= stretch.end or (end is not None and starts[path] <= end < stretch.start)

    kept = [path for path in paths if path not in starts or not is_outside(path)]
    if not kept:
        raise SnifferError(f"there is nothing{stretch}: the capture begins at {date_text(origin)}")
    skipped = f"; skipped {len(paths) - len(kept)} of {len(paths)} files, which lie outside that" * (len(paths) > 1)
    say(f"reading{stretch}{skipped}")
    return kept
