"""The process that reads the port and stamps each read.

It does nothing else, so its timestamps are not delayed by Python code that holds the interpreter's lock.
It ends when its standard input closes, which also happens when the main process is killed.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Protocol

from sniffer.errors import SnifferError
from sniffer.line import MILLISECOND, SECOND, Line
from sniffer.live.messages import Message, encode

# At 115200 baud behind a 1 ms adapter, this lasts through a stall of the main process of over 40 minutes.
MAX_BACKLOG = 64 * 2**20
POLL_S = 0.01
_REOPEN_S = 0.5
_SEND_PAUSE_S = 0.005
# Idle reports decide held bytes. Once those are long decided, they only show that time passes.
_ATTENTIVE_FOR = SECOND
_SLOW_IDLE_PERIOD = 100 * MILLISECOND


class Port(Protocol):
    def read(self) -> bytes:
        """What has arrived, or nothing after `POLL_S`. Raises OSError when the port is gone."""

    def close(self) -> None: ...


class Outbox:
    """Takes messages without ever blocking. What does not fit is counted, and reported in its place."""

    def __init__(self, limit: int = MAX_BACKLOG) -> None:
        self._limit = limit
        self._changed = threading.Condition()
        self._waiting = bytearray()
        self._dropped = 0
        self._dropped_at = 0
        self._is_closed = False

    def put(self, message: Message, when: int, payload: bytes = b"") -> None:
        with self._changed:
            if self._dropped or len(self._waiting) >= self._limit:
                if message is Message.DATA:
                    self._dropped_at = self._dropped_at if self._dropped else when
                    self._dropped += len(payload)
                return
            self._waiting += encode(message, when, payload)
            self._changed.notify()

    def take(self) -> bytes:
        """Waits for messages. Empty once closed and emptied."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            if self._dropped:
                self._waiting += encode(Message.DROPPED, self._dropped_at, b"%d" % self._dropped)
            taken, self._waiting, self._dropped = self._waiting, bytearray(), 0
        return bytes(taken)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()


def anchored_clock() -> Callable[[], int]:
    """Wall-clock time at the fine counter's resolution. Before Python 3.13, Windows' other clocks are coarse."""
    offset = time.time_ns() - time.perf_counter_ns()
    return lambda: time.perf_counter_ns() + offset


def listen(open_port: Callable[[], Port], outbox: Outbox, stop: threading.Event) -> None:
    now = anchored_clock()
    try:
        port: Port | None = open_port()
    except SnifferError as error:
        outbox.put(Message.FAILED, now(), str(error).encode(errors="replace"))
        return
    outbox.put(Message.READY, now())
    while port:
        try:
            with closing(port):
                _read_until_stopped(port, outbox, stop, now)
            return
        except OSError as error:
            outbox.put(Message.LOST, now(), (error.strerror or str(error)).encode(errors="replace"))
        port = None
        while port is None and not stop.wait(_REOPEN_S):
            outbox.put(Message.IDLE, now())
            with suppress(SnifferError):
                port = open_port()
                outbox.put(Message.BACK, now())


def _read_until_stopped(port: Port, outbox: Outbox, stop: threading.Event, now: Callable[[], int]) -> None:
    heard = reported = now()
    is_last = False
    while not is_last:
        is_last = stop.is_set()  # one more read, for what arrived before the stop
        # Taken before the read: if this process is stalled after an empty one, bytes may have come since.
        began = now()
        if data := port.read():
            heard = now()
            outbox.put(Message.DATA, heard, data)
        elif began - heard < _ATTENTIVE_FOR or began - reported >= _SLOW_IDLE_PERIOD:
            reported = began
            outbox.put(Message.IDLE, began)


def _send(outbox: Outbox, stop: threading.Event) -> None:
    try:
        while data := outbox.take():
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
            time.sleep(_SEND_PAUSE_S)  # lets reads gather, which saves the main process work
    except OSError:
        stop.set()


def _stop_at_end_of_input(stop: threading.Event) -> None:
    with suppress(OSError):
        os.read(0, 1)
    stop.set()


def _opener(address: str, line: Line) -> Callable[[], Port]:
    if "://" in address:
        from sniffer.live.tcp import TcpPort

        return lambda: TcpPort(address, POLL_S)
    from sniffer.live.serial_port import SerialPort

    return lambda: SerialPort(address, line, POLL_S)


def main() -> None:
    address, baud, line_format = sys.argv[1:]
    # Ctrl-C and service managers signal every process of the group. The main process decides when to stop.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    outbox, stop = Outbox(), threading.Event()
    threading.Thread(target=_stop_at_end_of_input, args=(stop,), daemon=True).start()
    sender = threading.Thread(target=_send, args=(outbox, stop))
    sender.start()
    try:
        listen(_opener(address, Line(int(baud), line_format)), outbox, stop)
    finally:
        outbox.close()
        sender.join()
