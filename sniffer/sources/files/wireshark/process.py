"""tshark as a child process, started by pyshark.

pyshark's packet objects are slow, and it loses tshark's exit status, so the output is taken as lines.
Its event loop gets a thread of its own: lines can then be pulled from any thread, even one with a running loop.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import wait
from contextlib import suppress
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import IO, Any, TypeVar

from packaging.version import Version
from pyshark.capture.capture import Capture  # type: ignore[import-untyped]

from sniffer.sources.files.capture import DamagedFile
from sniffer.sources.files.wireshark.program import environment_at

MAX_LINE = 2**24  # one packet, as JSON
_STOP_CHECK_S = 0.1
_Result = TypeVar("_Result")


class _Capture(Capture):  # type: ignore[misc]
    """pyshark would look for tshark in any config.ini of the working folder, and fail on another program's."""

    complaints: deque[str]

    def _get_tshark_path(self) -> str:
        return str(self.tshark_path)

    def _get_tshark_version(self) -> Version:
        return Version("2.2")  # only compared with the first release that has JSON; an older one refuses by itself

    async def start(self, stdin: IO[bytes], environment: dict[str, str]) -> asyncio.subprocess.Process:
        """pyshark's own start takes no environment."""
        command = [self._get_tshark_path(), "-l", "-n", "-T", "ek", *self.get_parameters()]
        process = await asyncio.create_subprocess_exec(*command, stdin=stdin, stdout=PIPE, stderr=PIPE, env=environment)
        self._create_stderr_handling_task(process.stderr)
        self._created_new_process(command, process)
        return process

    async def _handle_process_stderr_forever(self, stderr: asyncio.StreamReader) -> None:
        while text := await stderr.read(4096):
            self.complaints.append(text.decode(errors="replace"))


class Tshark:
    def __init__(self, program: str, arguments: list[str], stdin: IO[bytes]) -> None:
        self._home = TemporaryDirectory(prefix="rtusniff-", ignore_cleanup_errors=True)
        self._loop = asyncio.new_event_loop()
        self._capture = _Capture(tshark_path=program, eventloop=self._loop, use_ek=True, custom_parameters=arguments)
        self._capture.complaints = deque(maxlen=16)
        self._starting: asyncio.Task[Any] = self._loop.create_task(
            self._capture.start(stdin, environment_at(self._home.name))
        )
        self._thread = threading.Thread(target=self._loop.run_forever, name="tshark", daemon=True)
        self._thread.start()
        self.status = 0  # once the lines have ended

    @property
    def complaints(self) -> str:
        return "".join(self._capture.complaints)

    def lines(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        rest = b""
        while data := self._run(self._read(), is_stopped):
            *lines, rest = (rest + data).split(b"\n")
            yield from lines
            if len(rest) > MAX_LINE:
                raise DamagedFile(f"tshark's output for one packet is over the limit of {MAX_LINE >> 20} MB")

    def close(self) -> None:
        if not self._loop.is_closed():
            self._run(self._end(), lambda: False)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
            self._home.cleanup()

    def _run(self, work: Coroutine[Any, Any, _Result], is_stopped: Callable[[], bool]) -> _Result | None:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while not is_stopped():
                if wait([future], _STOP_CHECK_S).done:
                    return future.result()
            return None
        finally:
            future.cancel()

    async def _read(self) -> bytes:
        process = await asyncio.shield(self._starting)
        data: bytes = await process.stdout.read(2**18)
        if not data:
            self.status = await process.wait()
            await asyncio.wait(self._capture._stderr_handling_tasks)
        return data

    async def _end(self) -> None:
        with suppress(OSError):  # it could not be started, which `lines` has reported
            process = await self._starting
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
            while await process.stdout.read(2**18):  # asyncio waits for the pipe's end too
                pass
            await process.wait()
            await asyncio.wait(self._capture._stderr_handling_tasks)
        self._capture._running_processes.clear()
