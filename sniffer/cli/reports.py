"""What diagnose and compare share: a report as text or JSON, and as a page."""

import json
import shutil
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

from sniffer.cli import console, options
from sniffer.cli.saving import all_inputs
from sniffer.model.errors import SnifferError
from sniffer.outputs.recording.destinations import check_destination

_NARROWEST, _WIDEST = 40, 120

forms = options.all_of(
    click.option(
        "--format", "report_format", type=click.Choice(["text", "json"], case_sensitive=False), default="text"
    ),
    click.option("--html", metavar="OUT", help="Also write a report as one self-contained page."),
    click.option("--force", is_flag=True, help="Let --html overwrite a file."),
)


def check_page(path: str | None, inputs: Sequence[str], chosen: options.Options) -> None:
    if path == "-":
        raise click.UsageError("--html needs a file name")
    if path is not None:
        check_destination(path, all_inputs(inputs, chosen), force=chosen.force)


def write_page(path: str, page: str) -> None:
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(page)
    except OSError as error:
        raise SnifferError(f"cannot write {path}: {error.strerror}") from None


def show(figures: dict[str, Any], report_format: str, lines: Callable[[dict[str, Any], int], Iterable[str]]) -> None:
    if report_format == "json":
        console.write(json.dumps(figures, indent=2).encode() + b"\n")
    else:
        console.print_lines(*lines(figures, min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)))
