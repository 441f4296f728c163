"""compare."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from sniffer.cli import console, options, reports
from sniffer.cli.choices import chosen_devices
from sniffer.cli.options import Options
from sniffer.cli.reading import read_through
from sniffer.model.errors import SnifferError
from sniffer.session import finish_survey

if TYPE_CHECKING:
    from sniffer.diagnosis.changes.side import Side
    from sniffer.outputs.report.figures import Diagnosis

_warn = cache(console.say)


@click.command()
@click.argument("before")
@click.argument("after")
@options.line_settings
@options.devices
@reports.forms
@options.files
def compare(before: str, after: str, report_format: str, html: str | None, **given: Any) -> None:
    """Say whether the bus is better or worse in the second capture, and what has changed."""
    from sniffer.diagnosis.changes.difference import Difference
    from sniffer.outputs.report.changes import Changes
    from sniffer.outputs.report.changes_text import report_lines

    chosen = Options(**given)
    if before == after == "-":
        raise click.UsageError("only one of the two captures can be standard input")
    reports.check_page(html, [before, after], chosen)
    with ExitStack() as read:
        sides, diagnoses = zip(*(read.enter_context(_gathered(path, chosen)) for path in (before, after)), strict=True)
        figures = Changes(Difference(*sides), diagnoses).figures()
        if html is not None:
            from sniffer.outputs.report.html import changes_page

            reports.write_page(html, changes_page(figures))
        reports.show(figures, report_format, report_lines)


@contextmanager
def _gathered(path: str, chosen: Options) -> Iterator[tuple["Side", "Diagnosis"]]:
    from sniffer.diagnosis.changes.side import Side
    from sniffer.outputs.report.figures import Diagnosis
    from sniffer.series.jobs import Order, Series

    side, order = Side(), Order([path], chosen.given, chosen_devices(chosen, _warn).assigned, chosen.stretch())
    series = Series(order, console.say, _warn)
    with read_through(series, series.batches(side.values.add), side.add_tables, side.survey.has_bytes):
        if not side.survey.has_bytes():
            raise SnifferError(f"there are no bus bytes in {series.name}")
        side.survey.tabulator.unlisted_frames = series.unlisted_frames
        finish_survey(side.survey, series, order.stretch)
        yield side, Diagnosis.of(series.name, series.line, side.survey)
