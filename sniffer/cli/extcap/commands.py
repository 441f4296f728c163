"""extcap install and uninstall, and the command that Wireshark runs."""

import os
import re
import sys
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import click

from sniffer.cli import commands, console
from sniffer.cli.run import abort, on_stop_signal
from sniffer.model.errors import SnifferError

_folder = click.option(
    "--folder", type=click.Path(file_okay=False, path_type=Path), help="Default: Wireshark's personal extcap folder."
)


@click.group(invoke_without_command=True)
@click.pass_context
def extcap(context: click.Context) -> None:
    """Put the bus into Wireshark's list of interfaces."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


@extcap.command()
@_folder
def install(folder: Path | None) -> None:
    """Add the interfaces rtusniff and rtusniff-demo to Wireshark."""
    from sniffer.cli.extcap import launcher

    known = launcher.folders()
    paths = [launcher.install(each) for each in ([folder] if folder else known.personal)]
    console.say(f"installed {' and '.join(map(str, paths))}; restart Wireshark, and look for Modbus RTU in its list")
    if not folder and sys.platform != "win32" and os.geteuid() == 0:
        console.say(
            "Wireshark may ignore the personal folder when it runs as root; then install for all users, with"
            f" --folder {known.shared or 'and the global extcap path in Help > About Wireshark > Folders'}"
        )


@extcap.command()
@_folder
def uninstall(folder: Path | None) -> None:
    """Take them out again."""
    from sniffer.cli.extcap import launcher

    folders = [folder] if folder else list(dict.fromkeys([*launcher.folders().personal, *launcher.usual_folders()]))
    if removed := [path for each in folders if (path := launcher.uninstall(each))]:
        console.say(f"removed {' and '.join(map(str, removed))}")
    else:
        console.say(f"nothing is installed in {' or '.join(map(str, folders))}; --folder names another folder")


# Later releases of Wireshark add options of their own.
@extcap.command(hidden=True, context_settings={"ignore_unknown_options": True, "allow_extra_args": True})
@click.option("--extcap-interfaces", is_flag=True)
@click.option("--extcap-interface")
@click.option("--extcap-dlts", is_flag=True)
@click.option("--extcap-config", is_flag=True)
@click.option("--extcap-reload-option")
@click.option("--extcap-capture-filter", default="")
@click.option("--capture", is_flag=True)
@click.option("--fifo")
@click.option("--port", default="")
@click.option("--address", default="")
@click.option("--baud", default="")
@click.option("--line", default="")
@click.option("--devices", default="")
def run(**given: Any) -> None:
    """What the launcher starts, with Wireshark's arguments."""
    from sniffer.cli.extcap import answers

    interface = given["extcap_interface"]
    if given["extcap_interfaces"]:
        _answer(answers.interfaces())
    elif interface not in (answers.BUS, answers.DEMO):
        raise click.UsageError("this command is for Wireshark to run; set that up with: rtusniff extcap install")
    elif given["extcap_dlts"]:
        _answer(answers.link_types())
    elif given["extcap_config"]:
        _answer(answers.ports() if given["extcap_reload_option"] else answers.settings(interface))
    elif given["capture"]:
        _capture(given)
    elif given["extcap_capture_filter"].strip():
        _answer([answers.NO_FILTER])  # any answer marks the filter as wrong


def _answer(lines: list[str]) -> None:
    console.write("".join(f"{line}\n" for line in lines).encode(errors="replace"))


def _capture(given: dict[str, Any]) -> None:
    """It is `listen -w -` or `demo -w -`, with the fifo as standard output."""
    from sniffer.cli.extcap import answers, fifo

    # First of all, as Wireshark waits for that even when there is only an error to tell.
    fifo.become_standard_output(given["fifo"] or "")
    if given["extcap_capture_filter"].strip():
        raise SnifferError(answers.NO_FILTER)
    arguments = ["--write=-", *(f"--{name}={given[name].strip()}" for name in ("baud", "line") if given[name].strip())]
    # A profile's path may have spaces and commas in it, so only the next UNIT= ends it.
    for assignment in re.split(r"[\s,;]+(?=\w+\s*=)", given["devices"].strip(" ,;")):
        arguments += ["--device=" + re.sub(r"\s*=\s*", "=", assignment, count=1)] if assignment else []
    command = commands.demo
    if given["extcap_interface"] == answers.BUS:
        port = given["address"].strip() or given["port"]
        if port in ("", answers.NO_PORT):
            raise SnifferError("no port is chosen; choose one under the gear beside the interface's name")
        command, arguments = commands.listen, [*arguments, "--", port]
    # Wireshark shows all of standard error as an error. A real one is an exception, and is told after this.
    with open(os.devnull, "w", encoding="utf-8") as nowhere, redirect_stderr(nowhere), on_stop_signal(abort):
        try:
            command.main(arguments, standalone_mode=False)
        except click.UsageError as error:
            raise SnifferError(f"{error.format_message()} (see the gear beside the interface's name)") from None
