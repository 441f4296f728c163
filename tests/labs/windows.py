"""Checks the product on Windows CPython under wine, with a pty as COM1: python -m tests.labs.windows"""

import os
import pty
import signal
import subprocess
import sys
import termios
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.labs.checking import PATIENCE_S, READINGS, bytes_in, native, parser_for, poll, run_checks, wait_for
from tests.labs.wine_prefix import Prefix
from tests.support.command import Pty


class Run:
    """The command, started by cmd so that Windows does the redirecting."""

    def __init__(self, prefix, arguments, redirection="<NUL >{}.out 2>{}.err", *, has_console=False):
        self._name = name = f"run{len(list(Path().glob('run*.bat')))}"
        line = subprocess.list2cmdline([prefix.python, "-m", "sniffer", *arguments])
        Path(f"{name}.bat").write_text(f"@{line} {redirection.replace('{}', name)}\n@exit %errorlevel%\n")
        command = ["wine", "cmd", "/c", f"{name}.bat"] if redirection else ["wine", prefix.python, "-m", "sniffer"]
        self.screen = bytearray()
        if has_console:
            self._keyboard, terminal = pty.openpty()
            termios.tcsetwinsize(terminal, (30, 140))
            command += [] if redirection else arguments
            environment = prefix.environment | {"TERM": "xterm"}
            self._process = subprocess.Popen(command, env=environment, preexec_fn=lambda: os.login_tty(terminal))
            os.close(terminal)
            threading.Thread(target=self._watch, daemon=True).start()
        else:
            nothing = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            self._process = subprocess.Popen(command, env=prefix.environment, start_new_session=True, **nothing)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)

    @property
    def output(self):
        return self._file("out")

    @property
    def messages(self):
        return (self._file("err") + self.screen).decode(errors="replace")

    def wait_for(self, text):
        wait_for(lambda: text in self.messages or self._process.poll() is not None, repr(text))
        assert text in self.messages, self.messages[-2000:]

    def type(self, keys):
        os.write(self._keyboard, keys)

    def ends(self, status=0):
        with self:
            assert self._process.wait(PATIENCE_S) == status and "Traceback" not in self.messages, self.messages[-2000:]
        return self

    def _file(self, suffix):
        path = Path(f"{self._name}.{suffix}")
        return path.read_bytes() if path.exists() else b""

    def _watch(self):
        with suppress(OSError):
            while data := os.read(self._keyboard, 4096):
                self.screen += data


@contextmanager
def com1(prefix):
    """Whatever is done with it, nothing may be sent."""
    with Pty() as port:
        prefix.com1.unlink(missing_ok=True)
        prefix.com1.symlink_to(port.name)
        try:
            assert os.path.realpath(prefix.drive.parent / "dosdevices/com1") == port.name, "COM1 is a real port"
            yield port
            assert port.transmitted() == b""
        finally:
            prefix.com1.unlink()


def machine(prefix):
    code = "import sys, numpy; print(sys.platform, sys.stdout.encoding, numpy.linalg.solve([[4.0]], [2.0])[0])"
    options = {"env": prefix.environment, "stdin": subprocess.DEVNULL, "capture_output": True, "timeout": PATIENCE_S}
    done = subprocess.run(["wine", prefix.python, "-c", code], **options)
    assert done.stdout.split() == [b"win32", b"cp1252", b"0.5"], done


def files(prefix):
    """This also holds redirected text to UTF-8."""
    for arguments in READINGS:
        assert Run(prefix, arguments).ends().output == native(*arguments), arguments


def messages_in_utf_8(prefix):
    """cmd leaves a wildcard to the program."""
    Path("healthy.csv").rename("Zähler-電.log")
    assert "Zähler-電.log" in Run(prefix, ["read", "Z*.log", "-q"]).ends().messages


def output_to_nul(prefix):
    assert "chunk log" in Run(prefix, ["read", "healthy.csv"], ">NUL 2>{}.err", has_console=True).ends().messages
    assert "chunk log" in Run(prefix, ["read", "healthy.csv"], "<NUL >NUL 2>{}.err").ends().messages


def no_file_is_a_port(prefix):
    with com1(prefix):
        for name in ("COM1", "com1.pcapng", "COM1:", r"\\.\COM1", r".\COM1", "AUX"):
            assert "device" in Run(prefix, ["read", "healthy.csv", "-q", "-w", name, "--force"]).ends(1).messages, name
        for command in (["diagnose", "healthy.csv", "--html"], ["profile", "learn", "healthy.csv", "--unit=1", "-o"]):
            assert "device" in Run(prefix, [*command, "COM1", "--force"]).ends(1).messages, command
        Run(prefix, ["read", "healthy.csv", "-w", "-"], "<NUL >COM1 2>{}.err").ends(2)


def listen(prefix):
    with com1(prefix) as port, Run(prefix, ["listen", "COM1", "-w", "live.pcapng.gz", "--count", "200"]) as run:
        run.wait_for("listening on")
        heard = poll(port, 100)
        run.ends()
    assert Path("live.pcapng.gz").read_bytes().startswith(b"\x1f\x8b") and bytes_in("live.pcapng.gz") == heard


def keep_one_file(prefix):
    arguments = ["listen", "COM1", "-q", "-w", "site.pcapng", "--rotate-size", "5k", "--keep", "1", "--count", "200"]
    with com1(prefix) as port, Run(prefix, arguments) as run:
        run.wait_for("listening on")
        heard = poll(port, 100)
        assert "deleted the oldest" in run.ends().messages and "cannot" not in run.messages, run.messages
    kept = list(Path().glob("site*.pcapng"))
    assert len(kept) == 1 and heard.endswith(bytes_in(*kept)), kept


def second_recorder(prefix):
    for saving in (["-w", "one.pcapng", "--force"], ["-w", "site.pcapng", "--rotate-size", "1M", "--keep", "1"]):
        with com1(prefix) as port, Run(prefix, ["listen", "COM1", *saving, "--count", "40"]) as first:
            first.wait_for("listening on")
            heard = poll(port, 10)
            wait_for(lambda run=first: run.output, "a frame")
            Run(prefix, ["demo", "-q", "--count", "2", *saving]).ends(1)
            heard += poll(port, 10)
            first.ends()
        assert bytes_in(*Path().glob(saving[1].replace(".", "*."))) == heard


def ctrl_c(prefix):
    arguments = ["listen", "COM1", "--format", "jsonl", "-w", "live.pcapng"]
    with com1(prefix) as port, Run(prefix, arguments, "", has_console=True) as run:
        run.wait_for("listening")
        heard = poll(port, 20)
        run.wait_for(heard[-7:].hex())
        run.type(b"\x03")
        run.ends()
    assert bytes_in("live.pcapng") == heard


def ctrl_c_during_baud_auto(prefix):
    with com1(prefix), Run(prefix, ["listen", "COM1", "--baud", "auto"], "", has_console=True) as run:
        run.wait_for("trying")
        run.type(b"\x03")
        run.ends()


def screen(prefix):
    with Run(prefix, ["read", "healthy.csv"], "", has_console=True) as run:
        run.wait_for("Traffic")
        run.type(b"q")
        run.ends()


CHECKS = [
    *(machine, files, messages_in_utf_8, output_to_nul, no_file_is_a_port, listen, keep_one_file),
    *(second_recorder, ctrl_c, ctrl_c_during_baud_auto, screen),
]

if __name__ == "__main__":
    parser = parser_for("windows", __doc__, CHECKS)
    parser.add_argument("--python", choices=["3.11", "3.12", "3.13"], default="3.11")
    given = parser.parse_args()
    with Prefix(given.folder, given.python).running() as started:
        sys.exit(run_checks(CHECKS, given.checks, started, started.drive / "work"))
