"""Processes that each run a generator, and may run well ahead of the main process that takes their results.

Each is a new interpreter, so it is the same on every system. Its spool files have no names, and it ends when its pipe
breaks, so even a kill leaves nothing behind.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from queue import Queue
from typing import IO, Generic, TypeVar

from sniffer.model.errors import SnifferError
from sniffer.sources.processes import command_for, ignore_stop_signals

_Result = TypeVar("_Result")
_SPOOL_BYTES, _SPOOL_RESULTS = 2**18, 32  # a result so large, or so many, end a spool file
_MOST_SPOOLED = 100  # files. macOS lets a process open 256


class Workers(Generic[_Result]):
    def __init__(self, work: Callable[..., Iterator[_Result]], shares: Sequence[tuple[object, ...]]) -> None:
        """One process for each share of arguments."""
        self._is_stopped = False
        self._processes = []
        for arguments in shares:
            with tempfile.TemporaryFile() as order:
                pickle.dump((work, arguments), order)
                order.seek(0)
                process = subprocess.Popen(
                    command_for(__name__),
                    stdin=order,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # this and the next keep Ctrl-C from it while it starts
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            self._processes.append(process)

    def results(self, number: int) -> Iterator[_Result]:
        """The next ones of this process. The caller knows how many there are."""
        process = self._processes[number]
        assert process.stdout
        try:
            while not isinstance(result := pickle.load(process.stdout), str):
                yield result
        except (EOFError, pickle.UnpicklingError):
            result = f"status {process.wait()}"
        if not self._is_stopped:
            raise SnifferError(f"a process that reads the files ended: {result}")

    def stop(self) -> None:
        self._is_stopped = True
        for process in self._processes:
            process.kill()

    def close(self) -> None:
        for process in self._processes:
            with process:
                process.kill()


def main() -> None:
    ignore_stop_signals()
    gc.set_threshold(50_000)
    spooled: Queue[IO[bytes]] = Queue(_MOST_SPOOLED)
    threading.Thread(target=_send, args=(spooled,), daemon=True).start()
    waiting: list[bytes] = []
    try:
        work, arguments = pickle.load(sys.stdin.buffer)
        for result in work(*arguments):
            waiting.append(pickle.dumps(result))
            if len(waiting) >= _SPOOL_RESULTS or len(waiting[-1]) >= _SPOOL_BYTES:
                spool = tempfile.TemporaryFile()  # noqa: SIM115 - closed when it is sent
                spool.writelines(waiting)
                spool.seek(0)
                spooled.put(spool)
                waiting = []
    except Exception as error:
        waiting.append(pickle.dumps(str(error) or repr(error)))
    spooled.put(BytesIO(b"".join(waiting)))
    spooled.join()


def _send(spooled: Queue[IO[bytes]]) -> None:
    with suppress(OSError):
        while True:
            with spooled.get() as spool:
                sys.stdout.buffer.write(spool.read())
                sys.stdout.buffer.flush()
            spooled.task_done()
    os._exit(1)  # the main process has gone
