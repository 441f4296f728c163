"""Reads captures for the commands that study one unit's values."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from sniffer.bus.pipeline import Pipeline
from sniffer.cli import console
from sniffer.cli.options import Options
from sniffer.cli.progress import with_progress
from sniffer.cli.run import on_stop_signal
from sniffer.drafting.readings import Gatherer, UnitReadings
from sniffer.model.errors import SnifferError
from sniffer.sources.files.source import FileSource


@contextmanager
def gathered(
    files: Sequence[str], options: Options, unit: int | None, bus: str | None
) -> Iterator[tuple[str, list[UnitReadings]]]:
    """The captures' name and their units. What came before any damage is used, and the damage is raised after."""
    gatherer, failure = Gatherer(unit, bus), None
    source = FileSource(files, console.say, options.given)
    with closing(source), on_stop_signal(source.stop), closing(source.batches()) as batches:
        try:
            for batch in with_progress(Pipeline(source.line).run(batches), source):
                gatherer.add(batch)
        except SnifferError as error:
            if not gatherer.units:
                raise
            failure = error
    yield source.name, gatherer.units
    if failure:
        raise failure
