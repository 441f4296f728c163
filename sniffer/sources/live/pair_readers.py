"""The reader process for a four-wire bus: a thread for each port, which start their capture at one moment."""

import threading
from collections import Counter, deque
from contextlib import suppress
from typing import cast

from sniffer.model.errors import SnifferError
from sniffer.model.line import MILLISECOND, Line
from sniffer.sources.live.autobaud import Found, Search, TunablePort
from sniffer.sources.live.clock import counter
from sniffer.sources.live.messages import Message, Request
from sniffer.sources.live.outbox import Outbox
from sniffer.sources.live.reader import Port, Reader

_MOST_READS = 2**14


class _Tape:
    """A port that keeps what it has heard at its present rate."""

    def __init__(self, port: Port, line: Line) -> None:
        self._port, self._baud = port, line.baud
        self.reads: deque[tuple[int, bytes]] = deque()
        self.since = counter()

    def read(self) -> bytes:
        if data := self._port.read():
            self.reads.append((counter(), data))
            if len(self.reads) > _MOST_READS:
                self.since = self.reads.popleft()[0]
        return data

    def retune(self, line: Line) -> bool:
        if (is_tuned := cast(TunablePort, self._port).retune(line)) and line.baud != self._baud:
            self.reads.clear()
            self._baud, self.since = line.baud, counter()
        return is_tuned

    def error_counts(self) -> Counter[str] | None:
        return self._port.error_counts()


class _Start:
    """What the two threads share until the capture starts."""

    def __init__(self) -> None:
        self.tapes: list[_Tape] = []  # of the ports that are open
        self.found: list[Found] = []  # the first counts
        self.failures: list[str] = []  # of the searches
        self.meeting = threading.Barrier(2)


class _PairReader(Reader):
    # The other port's reads wait for this one's reports, and none may be blamed on a link in doubt.
    _IDLE_PERIOD = 30 * MILLISECOND
    _TRUSTED_SILENCE = 0

    def __init__(self, request: Request, outbox: Outbox, stop: threading.Event, side: int, start: _Start) -> None:
        super().__init__(request, outbox, stop, side)
        self._shared = start

    def run(self) -> None:
        try:
            with suppress(threading.BrokenBarrierError):  # the other has said why
                super().run()
        finally:
            self._shared.meeting.abort()

    def _start(self) -> Port:
        shared, port = self._shared, self._connect()
        shared.tapes.append(tape := _Tape(port, self._line))
        try:
            self._tune(tape)
            is_first = shared.meeting.wait() == 0
            # What only one of them heard would seem unanswered, or unasked.
            began = max(tape.since for tape in shared.tapes)
            if is_first:
                self._put(Message.READY, began, str(self._line))
            shared.meeting.wait()
        except BaseException:
            port.close()
            raise
        self._mark_echo(port, began)
        self._hand_over([read for read in tape.reads if read[0] > began])
        tape.reads.clear()
        return port

    def _tune(self, tape: _Tape) -> None:
        shared, address = self._shared, self._request.address
        try:
            while len(shared.tapes) < 2 and not self._is_called_off():
                tape.read()
            if self._request.baud is None:
                self._search(tape)
                self._line = shared.found[0].line
                if not tape.retune(self._line):
                    raise SnifferError(f"it cannot do {self._line}, which the other pair has")
        except (SnifferError, OSError) as error:
            raise SnifferError(f"{address}: {error}") from None

    def _search(self, tape: _Tape) -> None:
        """Both search, as either pair may be silent or miswired. Returns once one has found the line."""
        shared, request = self._shared, self._request

        def is_over() -> bool:
            return bool(shared.found) or self._is_called_off()

        def say(text: str) -> None:
            self._say(f"{request.address}: {text}")

        try:
            shared.found.append(found := Search(tape, counter, say, is_over, request.duration).run(request.line_format))
            if shared.found[0] is found:
                self._say(f"found {found.line}{found.remark}")
        except SnifferError as error:
            shared.failures.append(str(error))
            if not is_over():
                if len(shared.failures) == 2:
                    raise
                say(str(error))
            while not is_over():
                tape.read()
            if not shared.found:
                raise threading.BrokenBarrierError from None

    def _is_called_off(self) -> bool:
        return self._stop.is_set() or self._shared.meeting.broken


def readers_for(request: Request, outbox: Outbox, stop: threading.Event) -> list[Reader]:
    start = _Start()
    return [
        _PairReader(request._replace(address=address), outbox, stop, side, start)
        for side, address in enumerate(request.addresses)
    ]
