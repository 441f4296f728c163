"""A live port as a source: starts the reader process and turns its messages into events."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from itertools import chain
from pathlib import Path

from sniffer.errors import SnifferError
from sniffer.events import Chunk, Event, Gap, Idle
from sniffer.line import Line
from sniffer.live.messages import Message, Request, decode

# -P keeps the working folder off the module path. The package's own folder goes last, for an uninstalled checkout.
_START_READER = "import sys; sys.path.append(sys.argv.pop()); from sniffer.live.reader import main; main()"
_PACKAGE_ROOT = Path(__file__).parents[2]
_EXIT_WAIT_S = 3


class LiveSource:
    is_live = True
    progress = None

    def __init__(self, request: Request, say: Callable[[str], None]) -> None:
        self.name = request.address
        self.line = Line()  # until the reader says
        self._errors: Counter[str] = Counter()
        self.driver_errors: Mapping[str, int] = self._errors
        self.devices: Mapping[int, str] = {}
        self._say = say
        self._is_stopped = False
        self._crash_report = tempfile.TemporaryFile()  # noqa: SIM115 - closed by close()
        self._reader = subprocess.Popen(
            [sys.executable, "-P", "-c", _START_READER, json.dumps(request), str(_PACKAGE_ROOT)],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._crash_report,
            start_new_session=True,
        )
        try:
            self._batches = self._wait_until_open()
        except BaseException:
            self.close()
            raise

    def events(self) -> Generator[Event, None, None]:
        for batch in self._batches:
            for message, time, payload in batch:
                if message == Message.DATA:
                    yield Chunk(time, payload)
                elif message == Message.READY:
                    self._say(f"listening on {self.name} at {self.line}")
                    yield Idle(time)
                elif message == Message.LOST:
                    reason = f"lost {self.name}: {payload.decode()}"
                    self._say(f"{reason}; waiting for it to come back")
                    yield Gap(time, reason)
                elif message == Message.BACK:
                    self._say(f"{self.name} is back")
                elif message == Message.DROPPED:
                    self._say(f"dropped {int(payload)} bytes: the output was blocked for too long")
                    yield Gap(time, "the output was blocked for too long", int(payload))
                elif message == Message.ERRORS:
                    self._count_errors(json.loads(payload))
            yield Idle(batch[-1][1])
        if not self._is_stopped:
            raise self._crash()

    def stop(self) -> None:
        self._is_stopped = True
        assert self._reader.stdin
        self._reader.stdin.close()

    def close(self) -> None:
        """The reader puts the port's settings back as it ends, so it gets time to."""
        self.stop()
        assert self._reader.stdout
        self._reader.stdout.close()
        try:
            self._reader.wait(_EXIT_WAIT_S)
        except subprocess.TimeoutExpired:
            self._reader.kill()
            self._reader.wait()
        self._crash_report.close()

    def _wait_until_open(self) -> Iterator[list[tuple[int, int, bytes]]]:
        batches = self._receive()
        for batch in batches:
            for position, (message, _, payload) in enumerate(batch):
                if message == Message.READY:
                    baud, line_format = payload.decode().split()
                    self.line = Line(int(baud), line_format)
                    return chain([batch[position:]], batches)
                if message == Message.FAILED:
                    raise SnifferError(payload.decode())
                self._say(payload.decode())
        raise self._crash()

    def _count_errors(self, new: dict[str, int]) -> None:
        if new.get("overrun") and not self._errors["overrun"]:
            self._say("the adapter or its driver overran and lost bytes, so some damage is not the bus's")
        self._errors.update(new)

    def _receive(self) -> Iterator[list[tuple[int, int, bytes]]]:
        assert self._reader.stdout
        rest = b""
        while data := self._reader.stdout.read(2**16):
            messages, rest = decode(rest + data)
            if messages:
                yield messages

    def _crash(self) -> SnifferError:
        status = self._reader.wait()
        self._crash_report.seek(0)
        last_words = self._crash_report.read().decode(errors="replace").strip().rpartition("\n")[2]
        return SnifferError(f"the process that reads {self.name} ended: {last_words or f'status {status}'}")
