"""Runs the installed command, as a user does."""

import json
import os
import select
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.forked import run_forked

RTUSNIFF = shutil.which("rtusniff", path=sysconfig.get_path("scripts"))
CAPTURES = Path(__file__).parents[2] / "captures"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and POSIX signals")
_PATIENCE_S = 30


def rtusniff(*arguments, stdin=b"", **options):
    """With options for the process, it is the installed command itself. Else a fork of it, which starts far sooner."""
    arguments = [str(argument) for argument in arguments]
    if options or sys.platform != "linux":
        environment = {**os.environ, "PYTHONUTF8": "1", **options.pop("env", {})}
        command = [RTUSNIFF, *arguments]
        result = subprocess.run(command, input=stdin, capture_output=True, timeout=60, env=environment, **options)
    else:
        result = run_forked(arguments, stdin)
    result.text, result.messages = result.stdout.decode(errors="replace"), result.stderr.decode().splitlines()
    return result


def records(*arguments, **options):
    result = rtusniff(*arguments, "--format", "jsonl", **options)
    assert result.returncode == 0, result.messages
    return [json.loads(line) for line in result.stdout.splitlines()]


def refusal(status, *arguments, **options):
    """The one line with which the command refuses."""
    result = rtusniff(*arguments, **options)
    assert (result.returncode, len(result.messages), result.stdout) == (status, 1, b""), result.messages
    return result.messages[0]


def wait_until(condition):
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


class Listener:
    def __init__(self, process):
        self.process = process
        self.records = []

    def message(self):
        return self._line(self.process.stderr).decode()

    def record(self):
        self.records.append(json.loads(self._line(self.process.stdout)))
        return self.records[-1]

    def stop(self, signal):
        self.process.send_signal(signal)
        out, errors = self.process.communicate(timeout=_PATIENCE_S)
        self.records += map(json.loads, out.splitlines())
        assert self.process.returncode == 0, errors
        return errors.decode()

    def _line(self, stream):
        assert select.select([stream], [], [], _PATIENCE_S)[0], "nothing was printed"
        return stream.readline()


@contextmanager
def listening(port, *arguments):
    command = [RTUSNIFF, "listen", str(port), "--format", "jsonl", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as process:
        try:
            listener = Listener(process)
            assert "listening on" in listener.message()
            yield listener
        finally:
            process.kill()


class Pty:
    """A serial port for the program under test. `fd` is the bus side."""

    def __init__(self):
        import tty

        self.fd, self.port_fd = os.openpty()
        tty.setraw(self.port_fd)
        self.name = os.ttyname(self.port_fd)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        os.close(self.fd)
        os.close(self.port_fd)

    def transmitted(self):
        return os.read(self.fd, 4096) if select.select([self.fd], [], [], 0)[0] else b""
