"""Standard input, output and error: makes them alike on every system, and tells which are terminals."""

import io
import os
import sys
from typing import TextIO


def prepare() -> None:
    """Before any file or port is opened, as that would be given the number of a closed stream."""
    # Opened the wrong way round, input and output fail when they are used, like any other file that cannot be.
    sys.stdin = sys.stdin or _stand_in("r", os.O_WRONLY)
    sys.stdout = sys.stdout or _stand_in("w", os.O_RDONLY)
    sys.stderr = sys.stderr or _stand_in("w", os.O_WRONLY)
    if isinstance(raw := sys.stdout.buffer, io.RawIOBase):  # under PYTHONUNBUFFERED, where a write may take only a part
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(raw), sys.stdout.encoding, sys.stdout.errors)
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a file or a pipe would get the ANSI code page
                stream.reconfigure(encoding="utf-8", errors=stream.errors)


def _stand_in(mode: str, access: int) -> TextIO:
    descriptor = os.open(os.devnull, access)
    os.set_inheritable(descriptor, True)
    return io.TextIOWrapper(open(descriptor, mode + "b", closefd=False), "utf-8", "backslashreplace")


def is_terminal(stream: TextIO) -> bool:
    """On Windows `isatty` holds for every character device, NUL among them. Only a console has a console mode."""
    if sys.platform == "win32" and stream.isatty():
        import ctypes
        import msvcrt

        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    return stream.isatty()


def discard(stream: TextIO) -> None:
    """What is still buffered, and all that follows, goes into nothing. Or Python would try it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
