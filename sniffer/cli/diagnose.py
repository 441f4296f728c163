"""diagnose."""

import json
import shutil
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from sniffer.cli import console, options
from sniffer.cli.choices import chosen_devices
from sniffer.cli.options import Options
from sniffer.cli.reading import read_through
from sniffer.cli.saving import all_inputs
from sniffer.model.errors import SnifferError
from sniffer.outputs.recording.destinations import check_destination
from sniffer.session import finish_survey

if TYPE_CHECKING:
    from sniffer.outputs.report.figures import Diagnosis

_WIDEST = 120


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@options.line_settings
@options.devices
@click.option("--format", "report_format", type=click.Choice(["text", "json"], case_sensitive=False), default="text")
@click.option("--all", "shows_all", is_flag=True, help="In text, give every finding and unit, and the poll table.")
@click.option("--html", metavar="OUT", help="Also write a report as one self-contained page.")
@click.option("--force", is_flag=True, help="Let --html overwrite a file.")
@options.stretch
@options.files
def diagnose(
    files: tuple[str, ...],
    report_format: str,
    shows_all: bool,
    html: str | None,
    **given: Any,
) -> None:
    """Say what is wrong with the bus in saved captures: the cause, the evidence and what to change."""
    from sniffer.diagnosis.survey import Survey
    from sniffer.outputs.report.figures import Diagnosis
    from sniffer.series.jobs import Order, Series
    from sniffer.sources.files.skipping import files_within

    chosen = Options(**given)
    if html == "-":
        raise click.UsageError("--html needs a file name")
    if html is not None:
        check_destination(html, all_inputs(files, chosen), force=chosen.force)
    profiles, stretch, survey = chosen_devices(chosen, warn := cache(console.say)).assigned, chosen.stretch(), Survey()
    paths = files_within(files, chosen.given, stretch, console.say)
    series = Series(Order(paths, chosen.given, profiles, stretch), console.say, warn)

    def has_bytes() -> bool:
        return any(site.stats.bytes for site in survey.sites())

    with read_through(series, series.batches(), survey.add_tables, has_bytes):
        if stretch.is_given and not has_bytes():
            raise SnifferError(f"there are no bus bytes in {series.name}{stretch}")
        survey.tabulator.unlisted_frames = series.unlisted_frames
        finish_survey(survey, series, stretch)
        diagnosis = Diagnosis.of(series.name, series.line, survey)
        if html is not None:
            _write_page(html, diagnosis)
        _print(diagnosis, report_format, shows_all)


def _write_page(path: str, diagnosis: "Diagnosis") -> None:
    from sniffer.outputs.report.html import page

    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(page(diagnosis))
    except OSError as error:
        raise SnifferError(f"cannot write {path}: {error.strerror}") from None


def _print(diagnosis: "Diagnosis", report_format: str, shows_all: bool) -> None:
    from sniffer.outputs.report.text import report_lines

    if report_format == "json":
        console.write(json.dumps(diagnosis.figures(), indent=2).encode() + b"\n")
    else:
        width = min(max(shutil.get_terminal_size().columns, 40), _WIDEST)
        console.print_lines(*report_lines(diagnosis.figures(), width, shows_all=shows_all))
