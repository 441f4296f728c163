"""diagnose."""

import json
import shutil
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from sniffer.cli import console, options
from sniffer.cli.choices import chosen_devices
from sniffer.cli.options import Options
from sniffer.cli.progress import with_progress
from sniffer.cli.run import on_stop_signal
from sniffer.cli.saving import all_inputs
from sniffer.model.errors import SnifferError
from sniffer.outputs.recording.destinations import check_destination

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
@options.files
def diagnose(
    files: tuple[str, ...],
    report_format: str,
    shows_all: bool,
    html: str | None,
    **given: Any,
) -> None:
    """Say what is wrong with the bus in saved captures: the cause, the evidence and what to change."""
    from sniffer.bus.pipeline import Pipeline
    from sniffer.diagnosis.survey import Survey
    from sniffer.outputs.report.figures import Diagnosis
    from sniffer.sources.files.source import FileSource

    chosen = Options(**given)
    if html == "-":
        raise click.UsageError("--html needs a file name")
    if html is not None:
        check_destination(html, all_inputs(files, chosen), force=chosen.force)
    devices = chosen_devices(chosen, console.say)
    survey, failure = Survey(), None
    source = FileSource(files, console.say, chosen.given)
    devices.assign_saved(source.devices)
    pipeline = Pipeline(source.line, devices=devices)
    with closing(source), on_stop_signal(source.stop), closing(source.batches()) as batches:
        try:
            for batch in with_progress(pipeline.run(batches), source):
                survey.add(batch, has_buses=pipeline.has_buses)
        except SnifferError as error:
            if not any(site.stats.bytes for site in survey.sites()):
                raise
            failure = error  # what came before the damage is still worth a diagnosis
    survey.finish(source.driver_errors.get("parity", 0))
    diagnosis = Diagnosis.of(source.name, source.line, survey)
    if html is not None:
        _write_page(html, diagnosis)
    _print(diagnosis, report_format, shows_all)
    if failure:
        raise failure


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
