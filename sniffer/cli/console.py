"""Messages on standard error, and the exit status. An error is one line, never a traceback."""

import errno
import os
import sys
from contextlib import suppress

import click

from dissectors.profile import ProfileError
from sniffer.errors import SnifferError
from sniffer.output.safe import printable

DONE, FAILED, WRONG_USAGE = 0, 1, 2


def say(message: str) -> None:
    with suppress(OSError):
        print(f"rtusniff: {printable(message)}", file=sys.stderr, flush=True)


def print_lines(*lines: str) -> None:
    text = "".join(printable(line.rstrip()) + "\n" for line in lines)
    write(text.encode(sys.stdout.encoding, "replace"))


def write(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        _discard_output()
        # Windows reports a closed pipe as an invalid argument.
        if isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL):
            raise OutputClosed from None
        raise SnifferError(f"cannot write to standard output: {error.strerror}") from None


class OutputClosed(Exception):
    """The reader of standard output has had enough, as `head` does."""


def exit_status_of(command: click.Command) -> int:
    try:
        status = command.main(prog_name="rtusniff", standalone_mode=False)
    except click.UsageError as error:
        help_command = error.ctx.command_path if error.ctx else "rtusniff"
        say(f"{' '.join(error.format_message().split()).rstrip('.')} (see {help_command} --help)")
        return WRONG_USAGE
    except (SnifferError, ProfileError) as error:
        say(str(error))
        return FAILED
    except (OutputClosed, click.Abort):
        return DONE
    return status if isinstance(status, int) else DONE


def _discard_output() -> None:
    """Or Python would try the buffered rest again as it exits, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
