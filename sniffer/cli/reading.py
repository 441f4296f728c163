"""Reads captures to their end, for the commands that show nothing until then."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, TypeVar

from sniffer.bus.pipeline import Pipeline
from sniffer.cli import console
from sniffer.cli.options import Options
from sniffer.cli.progress import with_progress
from sniffer.cli.run import on_stop_signal
from sniffer.model.errors import SnifferError
from sniffer.sources.files.source import FileSource

if TYPE_CHECKING:
    from sniffer.drafting.readings import UnitReadings
    from sniffer.series.jobs import Series

_Batch = TypeVar("_Batch")


@contextmanager
def read_through(
    source: "FileSource | Series", batches: Iterable[_Batch], add: Callable[[_Batch], None], has_any: Callable[[], bool]
) -> Iterator[None]:
    """What came before any damage is still of use, so the damage is raised after the block."""
    failure = None
    with closing(source), on_stop_signal(source.stop):
        try:
            for batch in with_progress(batches, source):
                add(batch)
        except SnifferError as error:
            if not has_any():
                raise
            failure = error
    yield
    if failure:
        raise failure


@contextmanager
def gathered(
    files: Sequence[str], options: Options, unit: int | None, bus: str | None
) -> Iterator[tuple[str, list["UnitReadings"]]]:
    """The captures' name and their units, for the commands that study one unit's values."""
    from sniffer.drafting.readings import Gatherer

    gatherer, source = Gatherer(unit, bus), FileSource(files, console.say, options.given)
    with read_through(source, Pipeline(source.line).run(source.batches()), gatherer.add, lambda: bool(gatherer.units)):
        yield source.name, gatherer.units
