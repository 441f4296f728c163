"""A progress bar on standard error, for a file that takes a while."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, TypeVar

from sniffer.cli import streams
from sniffer.model.safe_text import printable
from sniffer.model.source import Source

if TYPE_CHECKING:
    from sniffer.series.jobs import Series

_QUIET_S = 0.5
_REDRAW_S = 0.1
_Item = TypeVar("_Item")


def with_progress(batches: Iterable[_Item], source: "Source | Series") -> Iterator[_Item]:
    """Nothing is drawn unless standard error is a terminal. Close the iterator to take the bar away."""
    if source.progress is None or not streams.is_terminal(sys.stderr):
        yield from batches
        return
    due, bar = time.monotonic() + _QUIET_S, None
    with ExitStack() as shown:
        for batch in batches:
            yield batch
            if (now := time.monotonic()) < due:
                continue
            due = now + _REDRAW_S
            if bar is None:
                from rich import progress
                from rich.console import Console

                columns = progress.TextColumn("{task.description}", markup=False), *progress.Progress().columns[1:]
                terminal = Console(stderr=True)
                bar = progress.Progress(
                    *columns, console=terminal, auto_refresh=False, transient=True, redirect_stdout=False
                )
                task = bar.add_task(printable(source.name), total=1)
                shown.enter_context(bar)
            bar.update(task, completed=source.progress, refresh=True)
