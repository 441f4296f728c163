"""The process that reads the port and stamps each read.

It does nothing else, so its timestamps are not delayed by Python code that holds the interpreter's lock.
It ends when its standard input closes, which also happens when the main process is killed.
"""

import json
import os
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Protocol

from sniffer.errors import SnifferError
from sniffer.events import Chunk
from sniffer.line import MILLISECOND, SECOND, Line
from sniffer.live.messages import Message, Request, encode
from sniffer.live.serial_port import SerialPort
from sniffer.live.tcp import TcpPort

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

    def error_counts(self) -> Counter[str] | None:
        """The driver's parity, framing and overrun errors so far; None where it has no counts."""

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


def listen(request: Request, outbox: Outbox, stop: threading.Event) -> None:
    now = anchored_clock()
    line = Line(request.baud or Line().baud, request.line_format or Line().format)
    try:
        port: Port | None = _open(request.address, line)
        heard: list[Chunk] = []
        if request.baud is None:
            line, heard = _find_line(port, request, outbox, stop, now)
    except SnifferError as error:
        outbox.put(Message.FAILED, now(), str(error).encode(errors="replace"))
        return
    outbox.put(Message.READY, heard[0].time or 0 if heard else now(), str(line).encode())
    for chunk in heard:
        outbox.put(Message.DATA, chunk.time or 0, chunk.data)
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
                port = _open(request.address, line)
                outbox.put(Message.BACK, now())


def _open(address: str, line: Line) -> Port:
    return TcpPort(address, POLL_S) if "://" in address else SerialPort(address, line, POLL_S)


def _find_line(
    port: Port | None, request: Request, outbox: Outbox, stop: threading.Event, now: Callable[[], int]
) -> tuple[Line, list[Chunk]]:
    from sniffer.live.autobaud import Search

    def report(text: str) -> None:
        outbox.put(Message.PROGRESS, now(), text.encode())

    assert isinstance(port, SerialPort)
    try:
        found = Search(port, now, report, stop.is_set, request.search_limit).run(request.line_format)
    except (SnifferError, OSError) as error:
        port.close()
        raise SnifferError(f"{request.address}: {error}") from None
    report(f"found {found.line}{found.remark}")
    return found.line, found.chunks


def _read_until_stopped(port: Port, outbox: Outbox, stop: threading.Event, now: Callable[[], int]) -> None:
    heard = reported = counted = now()
    counts = port.error_counts()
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
        if counts is not None and (is_last or began - counted >= SECOND):
            before, counts, counted = counts, port.error_counts(), began
            if counts is not None and (new := counts - before):
                outbox.put(Message.ERRORS, max(began, heard), json.dumps(new).encode())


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


def main() -> None:
    request = Request(*json.loads(sys.argv[1]))
    # Ctrl-C and service managers signal every process of the group. The main process decides when to stop.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    outbox, stop = Outbox(), threading.Event()
    threading.Thread(target=_stop_at_end_of_input, args=(stop,), daemon=True).start()
    sender = threading.Thread(target=_send, args=(outbox, stop))
    sender.start()
    try:
        listen(request, outbox, stop)
    finally:
        outbox.close()
        sender.join()
