"""Keeps a tty from echoing the bus onto itself.

Linux starts the receiver inside open(), with echo on if the port is fresh, and takes no settings before that.
The echo is made by one of its worker threads, so there is none if no worker runs until the settings are changed.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_LONGEST_HOLD_US = 500_000  # the kernel then kills a spinner, whatever has become of this process
_HOLDING = threading.Lock()  # a second hold would take the first one's priorities for those to go back to
_SPIN = "read go && while :; do :; done"

if sys.platform != "win32":
    import fcntl
    import termios

    import serial

    class HushedSerial(serial.Serial):
        """Does the urgent things straight after open(), where pyserial first works out and sets all the others."""

        had_echo = False

        def _reconfigure_port(self, force_update: bool = False) -> None:
            if not self.is_open:
                self._hush(self.fd)  # type: ignore[arg-type]
            super()._reconfigure_port(force_update)  # type: ignore[misc]

        def _hush(self, descriptor: int) -> None:
            settings = termios.tcgetattr(descriptor)
            if settings[3] & termios.ECHO:  # so no other program is using it on a bus
                settings[3] = 0
                termios.tcsetattr(descriptor, termios.TCSANOW, settings)
                termios.tcflush(descriptor, termios.TCOFLUSH)  # echoes that have not left yet
                self.had_echo = True
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with suppress(OSError):  # a pty has no such lines
                lines = termios.TIOCM_RTS | termios.TIOCM_DTR
                fcntl.ioctl(descriptor, termios.TIOCMBIC, lines.to_bytes(4, sys.byteorder))
            if settings[0] & termios.BRKINT:  # a break would throw away what has not been read
                settings[0] &= ~termios.BRKINT
                termios.tcsetattr(descriptor, termios.TCSANOW, settings)


@contextmanager
def workers_held() -> Iterator[None]:
    """Keeps ordinary threads off every processor for a moment. Does nothing without the right to real-time priority."""
    with _HOLDING, ExitStack() as undo:
        if sys.platform == "linux":
            import resource

            with suppress(OSError):
                # All our threads, as one that is held up might have the interpreter's lock.
                for thread in [thread.native_id or 0 for thread in threading.enumerate()]:
                    policy, priority = os.sched_getscheduler(thread), os.sched_getparam(thread)
                    os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(2))
                    undo.callback(os.sched_setscheduler, thread, policy, priority)
                spinners = []
                for processor in os.sched_getaffinity(0):
                    spinner = subprocess.Popen(["/bin/sh", "-c", _SPIN], stdin=subprocess.PIPE, bufsize=0)
                    spinners.append(undo.enter_context(spinner))
                    resource.prlimit(spinner.pid, resource.RLIMIT_RTTIME, (_LONGEST_HOLD_US, _LONGEST_HOLD_US))
                    os.sched_setaffinity(spinner.pid, {processor})
                    os.sched_setscheduler(spinner.pid, os.SCHED_FIFO, os.sched_param(1))
                for spinner in spinners:  # all are killed before any is waited for
                    undo.callback(spinner.kill)
                    assert spinner.stdin
                    spinner.stdin.write(b"\n")
        yield
