"""Gets files and their folder onto the disk. A memory card can take seconds over that, so a thread does it."""

import errno
import os
import sys
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from sniffer.model.errors import SnifferError
from sniffer.model.records import Frame, Record
from sniffer.outputs.recording.writer import Writer

PERIOD_S = 2.0
_MOST_OPEN = 64  # beyond this, the recording waits for the disk, and the reads wait in memory
_CANNOT_BE_SYNCED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # a pipe, or a folder on some file systems


@dataclass(slots=True)
class _File:
    descriptor: int  # its own, so that the writer can close the file without waiting
    path: str
    synced: tuple[int, int] | None = None  # its size and modification time then


class Syncer:
    def __init__(self) -> None:
        self._files: deque[_File] = deque()  # only the last is still being written
        self._room = threading.Semaphore(_MOST_OPEN)
        self._wake = threading.Event()
        self._is_closing = False
        self._failure: SnifferError | None = None
        self._thread = threading.Thread(target=self._run, name="sync", daemon=True)
        self._thread.start()

    def follow(self, descriptor: int, path: str) -> None:
        """The file that it followed until now is complete."""
        self._room.acquire()
        self._files.append(_File(os.dup(descriptor), path))
        self._wake.set()

    def has_open(self, path: str) -> bool:
        return any(file.path == path for file in self._files.copy())

    def check(self) -> None:
        if failure := self._failure:
            raise failure

    def close(self) -> None:
        self._is_closing = True
        self._wake.set()
        self._thread.join()

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._wake.wait(PERIOD_S)
            self._wake.clear()
            is_last = self._is_closing
            while len(self._files) > (0 if is_last else 1):
                self._sync(file := self._files[0])
                os.close(file.descriptor)
                self._files.popleft()
                self._room.release()
            if self._files and not is_last:
                self._sync(self._files[0])

    def _sync(self, file: _File) -> None:
        try:
            status = os.fstat(file.descriptor)
            before, file.synced = file.synced, (status.st_size, status.st_mtime_ns)
            if file.synced != before:
                os.fsync(file.descriptor)
            if before is None:
                _sync_folder_of(file.path)
        except OSError as error:
            if error.errno not in _CANNOT_BE_SYNCED and self._failure is None:
                self._failure = SnifferError(
                    f"cannot sync {file.path} to the disk: {error.strerror}; its last seconds may be missing"
                )


def _sync_folder_of(path: str) -> None:
    """Or a power cut may leave the data without its name."""
    if sys.platform == "win32":
        return
    try:
        folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
    except (PermissionError, FileNotFoundError):  # it may take files without being readable, or have been moved
        return
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


class Synced:
    """A writer that fails when its syncer has."""

    def __init__(self, writer: Writer, syncer: Syncer) -> None:
        self._writer = writer
        self._syncer = syncer

    @property
    def path(self) -> str:
        return self._writer.path

    def write(self, records: Iterable[Record], now: int | None = None, unframed: Frame | None = None) -> None:
        self._writer.write(records, now, unframed)
        self._syncer.check()

    def settle(self) -> None:
        self._writer.settle()

    def close(self, time_error: int | None) -> None:
        try:
            self._writer.close(time_error)
        finally:
            self._syncer.close()
        self._syncer.check()
