"""The command line. Heavy modules are imported by the commands that use them, so that the others start fast.

commands  demo, listen, read and ports
decode    decode
diagnose  diagnose
compare   compare
reports   what diagnose and compare share
profile   profile list, show and check
extcap    extcap install and uninstall, and what Wireshark runs
drafting  profile import and learn
reading   reads captures to their end, for diagnose, and profile learn and check
options   the options that commands share
choices   the output format and the profiles that they choose
run       takes a source to the screen, to standard output and to a file
saving    what -w, rotation and the trigger make of a run
progress  the bar for a long file
streams   standard input, output and error, and which are terminals
console   messages, and the exit status
"""

from importlib import import_module

import click

from sniffer import __version__
from sniffer.cli import console

# Each command's module. It has the command under its own name.
_COMMANDS = {
    **dict.fromkeys(("demo", "listen", "read", "ports"), "commands"),
    **{name: name for name in ("compare", "decode", "diagnose", "profile")},
    "extcap": "extcap.commands",
}


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, context: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        for wanted in [name] if name in _COMMANDS else _COMMANDS:  # all, for click to suggest one
            self.add_command(getattr(import_module(f"sniffer.cli.{_COMMANDS[wanted]}"), wanted))
        return self.commands.get(name)


@click.group(cls=_Commands, invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rtusniff")
@click.pass_context
def rtusniff(context: click.Context) -> None:
    """A passive RS485 / Modbus RTU bus analyzer.

    It never writes to a port. For what the system can send as a port opens, see: rtusniff listen --help

    On a terminal, rtusniff alone offers the ports. To see it work without hardware: rtusniff demo
    """
    if context.invoked_subcommand is not None:
        return
    if not console.is_terminal():
        click.echo(context.get_help())
        return
    import shlex

    from sniffer.tui.launcher import Launcher

    if arguments := Launcher().run():
        console.say(f"next time, you can type: rtusniff {shlex.join(word for word in arguments if word != '--')}")
        rtusniff.main(arguments, prog_name="rtusniff", standalone_mode=False)
