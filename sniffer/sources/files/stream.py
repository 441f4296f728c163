"""A file's bytes: from disk or a pipe, unpacked if need be, with a look at the first before a reader is chosen."""

import os
import stat
import sys
import threading
import zlib
from contextlib import suppress
from io import FileIO, RawIOBase
from typing import TYPE_CHECKING

from sniffer.sources.files.capture import CutOffFile, DamagedFile
from sniffer.sources.files.detect import is_text

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = "-"
_HEAD = 8192
_SHORTEST_HEAD = 12
_LARGEST_END = 2**20
_GZIP_MAGIC = b"\x1f\x8b\x08"
# No capture packs this well. Deflate itself ends at about 1030.
MAX_GZIP_RATIO = 800
_RATIO_COUNTS_FROM = 2**22


class _Stopped(Exception):
    pass


class Input(RawIOBase):
    """Ends early when it is stopped, or where its packing is damaged. `problem` then says so."""

    def __init__(self, path: str) -> None:
        self._file = FileIO(sys.stdin.fileno(), closefd=False) if path == STANDARD_INPUT else FileIO(path)
        self.is_regular = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._is_waiting = self.is_stopped = self._has_ended = False
        self._unread = b""
        self._gzip: _Gzip | None = None
        self.bytes_read = 0
        self.problem: DamagedFile | None = None

    @property
    def is_gzip(self) -> bool:
        return self._gzip is not None

    def look_ahead(self) -> bytes:
        """A pipe of bus bytes may be slow, so it is not waited for beyond what tells binary from text."""
        while len(self._unread) < _SHORTEST_HEAD or (
            len(self._unread) < _HEAD and (self.is_gzip or is_text(self._unread))
        ):
            if not (more := self._next(_HEAD)):
                break
            self._unread += more
            if not self._gzip and self._unread.startswith(_GZIP_MAGIC):
                if self.is_regular:  # again, for its end to be read in one go
                    self._file.seek(-len(self._unread), os.SEEK_CUR)
                    self.bytes_read, self._unread = 0, b""
                self._gzip, self._unread = _Gzip(self._unread or self._read_packed()), b""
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
        data = self._unread[: len(view)] or self._next(len(view))
        self._unread = self._unread[len(data) :]
        view[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()

    def _next(self, size: int) -> bytes:
        if self._gzip is None:
            return self._read(size)
        try:
            while not (self.problem or self.is_stopped):
                if data := self._gzip.unpack(size):
                    return data
                if not self._gzip.add(self._read_packed()):
                    break
        except DamagedFile as error:
            self.problem = error
        return b""

    def _read_packed(self) -> bytes:
        """A recorder writes over the end of its file as it goes on. So the end is read in one go, and only once."""
        if self._has_ended:
            return b""
        if self.is_regular and os.fstat(self._file.fileno()).st_size - self._file.tell() <= 2 * _HEAD:
            self._has_ended = True
            return self._read(_LARGEST_END)
        return self._read(_HEAD)

    def _read(self, size: int) -> bytes:
        data = b""
        self._reader = threading.current_thread()
        with suppress(_Stopped):
            self._is_waiting = True
            if not self.is_stopped:
                data = self._file.read(size) or b""
            self._is_waiting = False
        self._is_waiting = False
        self.bytes_read += len(data)
        return data


class _Gzip:
    """Unlike the gzip module, it hands over what came before any damage, and sees a bomb before unpacking it."""

    def __init__(self, packed: bytes) -> None:
        self._member = zlib.decompressobj(wbits=31)
        self._pending = b""
        self._packed = self._unpacked = 0
        self.add(packed)

    def add(self, packed: bytes) -> bool:
        """False at the end of the file."""
        if not packed and not self._member.eof:
            raise CutOffFile(f"its gzip packing is cut off at byte {self._packed}; all before that was read")
        self._pending += packed
        self._packed += len(packed)
        if self._packed <= 3 * _HEAD and not self._member.eof:
            with suppress(zlib.error):
                self._check(self._unpacked + len(self._member.copy().decompress(self._pending)))
        return bool(packed)

    def unpack(self, size: int) -> bytes:
        """Empty when it needs more."""
        while True:
            if self._member.eof:
                self._pending = self._pending.lstrip(b"\0")  # padding
                if not self._pending:
                    return b""
                self._member = zlib.decompressobj(wbits=31)
            data = self._inflate(size)
            self._unpacked += len(data)
            self._check(self._unpacked)
            if data or not self._member.eof:
                return data

    def _inflate(self, size: int) -> bytes:
        """zlib drops the output of a call that fails, so near damage it is given less and less."""
        step = len(self._pending)
        while True:
            member = self._member.copy()
            try:
                data = member.decompress(self._pending[:step], size)
            except zlib.error:
                if step <= 1:
                    at = self._packed - len(self._pending)
                    raise DamagedFile(f"stopped at byte {at}: its gzip packing is damaged") from None
                step //= 2
                continue
            rest = member.unused_data if member.eof else member.unconsumed_tail
            self._member, self._pending = member, rest + self._pending[step:]
            if data or member.eof or not self._pending:
                return data

    def _check(self, unpacked: int) -> None:
        if unpacked > max(_RATIO_COUNTS_FROM, MAX_GZIP_RATIO * self._packed):
            raise DamagedFile(f"it unpacks to more than the limit of {MAX_GZIP_RATIO} times its size")
