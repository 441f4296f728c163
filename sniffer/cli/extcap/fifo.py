"""The pipe that Wireshark reads the capture from."""

import os
import select
import signal
import stat
import sys
import threading

from sniffer.model.errors import SnifferError


def become_standard_output(path: str) -> None:
    try:
        # Never a file or a serial port. On Windows, a look at the pipe would use up its one connection.
        if not (path.startswith("\\\\.\\pipe\\") if sys.platform == "win32" else stat.S_ISFIFO(os.stat(path).st_mode)):
            raise SnifferError(f"{path} is not a fifo; to save a capture, use: rtusniff listen PORT -w FILE")
        descriptor = os.open(path, os.O_WRONLY)
    except OSError as error:
        raise SnifferError(f"cannot open the fifo {path!r}: {error.strerror}") from None
    os.dup2(descriptor, sys.stdout.fileno())
    threading.Thread(target=_stop_when_closed, args=[descriptor], daemon=True).start()


def _stop_when_closed(descriptor: int) -> None:
    """On a silent bus no write would fail, and the port would stay open after Wireshark has gone."""
    if sys.platform != "win32":
        watch = select.poll()
        watch.register(descriptor, 0)
        if watch.poll()[0][1] & (select.POLLERR | select.POLLHUP):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
