"""Saved captures, read one after another as one source."""

import errno
import os
import sys
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from io import BufferedReader, FileIO, RawIOBase
from typing import TYPE_CHECKING

from sniffer.errors import SnifferError
from sniffer.events import Event
from sniffer.formats.capture import Capture, CutOffFile, DamagedFile
from sniffer.formats.detect import FORMATS, detect, is_text
from sniffer.line import Line

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = "-"
_HEAD = 8192
_SHORTEST_HEAD = 12


class _Stopped(Exception):
    pass


class _Input(RawIOBase):
    """A file or pipe whose first bytes can be looked at, and that ends early when it is stopped."""

    def __init__(self, path: str) -> None:
        self._file = FileIO(sys.stdin.fileno(), closefd=False) if path == STANDARD_INPUT else FileIO(path)
        self._is_waiting = self.is_stopped = False
        self._unread = b""
        self.bytes_read = 0

    def look_ahead(self) -> bytes:
        """A pipe of bus bytes may be slow, so it is not waited for beyond what tells binary from text."""
        while len(self._unread) < _SHORTEST_HEAD or (len(self._unread) < _HEAD and is_text(self._unread)):
            if not (more := self._read(_HEAD)):
                break
            self._unread += more
        return self._unread

    def stop(self) -> None:
        self.is_stopped = True
        # From a signal handler: Python would go back to a read that may never return.
        if self._is_waiting and threading.current_thread() is self._reader:
            raise _Stopped

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data = self._unread[: len(view)] or self._read(len(view))
        self._unread = self._unread[len(data) :]
        view[: len(data)] = data
        self.bytes_read += len(data)
        return len(data)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()

    def _read(self, size: int) -> bytes:
        data = b""
        self._reader = threading.current_thread()
        with suppress(_Stopped):
            self._is_waiting = True
            if not self.is_stopped:
                data = self._file.read(size) or b""
            self._is_waiting = False
        self._is_waiting = False
        return data


class FileSource:
    is_live = False

    def __init__(
        self,
        paths: Sequence[str],
        say: Callable[[str], None],
        *,
        baud: int | None = None,
        line_format: str | None = None,
        format_name: str | None = None,
    ) -> None:
        self._paths = paths
        self._say = say
        self._baud, self._line_format, self._format_name = baud or None, line_format, format_name
        self._input: _Input | None = None
        self._is_stopped = False
        self.driver_errors: Mapping[str, int] = {}
        for path in paths[1:]:
            if path != STANDARD_INPUT and not os.path.exists(path):
                raise SnifferError(f"cannot read {path}: {os.strerror(errno.ENOENT)}")
        self._size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
        self._done = 0
        self._first = self._open(paths[0])
        self.name = os.path.basename(_name_of(paths[0])) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self.line = self._line_of(self._first[0])
        self.devices: Mapping[int, str] = self._first[0].devices

    @property
    def progress(self) -> float | None:
        return (
            min(1, (self._done + (self._input.bytes_read if self._input else 0)) / self._size) if self._size else None
        )

    def events(self) -> Generator[Event, None, None]:
        line = self.line
        was_timed = False
        problems = []
        for position, path in enumerate(self._paths):
            try:
                capture, title = self._open(path) if position else self._first
                self._say(f"{_name_of(path)}: {title}, {self._describe_line(capture)}")
                # A dump that was split into files is joined again. Times of different files cannot be.
                if position and (capture.is_timed or was_timed or self._line_of(capture) != line):
                    yield (line := self._line_of(capture))
                was_timed = capture.is_timed
                yield from capture.events
            except (DamagedFile, OSError, SnifferError) as error:
                if self._is_stopped:
                    break
                if isinstance(error, CutOffFile):
                    self._say(f"{_name_of(path)}: {error}")
                else:
                    problems.append(str(_explained(path, error)))
            if self._is_stopped:
                break
        if problems:
            raise SnifferError("; ".join(problems))

    def stop(self) -> None:
        self._is_stopped = True
        if self._input:
            self._input.stop()

    def close(self) -> None:
        if self._input:
            self._input.close()

    def _open(self, path: str) -> tuple[Capture, str]:
        self.close()
        self._done += self._input.bytes_read if self._input else 0
        try:
            self._input = _Input(path)
            head = self._input.look_ahead()
            if not head:
                raise DamagedFile("it is empty")
            found = FORMATS[self._format_name] if self._format_name else detect(head, path)
            return found.read(BufferedReader(self._input, 2**16)), found.title
        except (DamagedFile, OSError) as error:
            self.close()
            raise _explained(path, error) from None

    def _line_of(self, capture: Capture) -> Line:
        line = capture.line or Line()
        if line.is_measured and self._baud not in (None, line.baud):
            line = Line()
        is_assumed = self._baud is None and (capture.line is None or line.is_assumed)
        is_measured = line.is_measured and not self._line_format
        return Line(self._baud or line.baud, self._line_format or line.format, is_measured, is_assumed)

    def _describe_line(self, capture: Capture) -> str:
        line, found = self._line_of(capture), capture.line
        if not capture.is_timed:
            return "no times"
        if found is None:
            too_fast = ", but its bytes come faster than that" if capture.outruns(line) else ""
            return f"{line}{too_fast}" + (" (--baud sets it)" if too_fast or not self._baud else "")
        if found.is_measured and line.baud != found.baud:
            return f"{line} as given, but its times show {found}"
        return f"{line}, going by its times" if found.is_measured and not self._baud else str(line)


def _name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def _explained(path: str, error: Exception) -> SnifferError:
    if isinstance(error, SnifferError):
        return error
    if isinstance(error, OSError):
        return SnifferError(f"cannot read {_name_of(path)}: {error.strerror}")
    return SnifferError(f"{_name_of(path)}: {error}")
