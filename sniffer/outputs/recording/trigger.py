"""Passes on only the seconds around a match.

Rules:
- A window is an unbroken run of records. It grows to whole transactions, and windows that touch are one.
- What is left out between two windows becomes a gap, so that no request before it counts as unanswered.
- Markers are always kept.
- A window is written from the moment of the match, and its rest as it is heard.
"""

from collections import deque
from collections.abc import Callable, Iterable

from dissectors.modbus.matching import Kind
from sniffer.bus.pairing.pairer import LONGEST_WAIT
from sniffer.filter.parser import Filter
from sniffer.filter.selection import Selection
from sniffer.model.errors import SnifferError
from sniffer.model.events import Bus, Gap, Marker
from sniffer.model.line import MILLISECOND
from sniffer.model.plural import plural
from sniffer.model.records import Frame, NoResponse, Record
from sniffer.model.transaction import Transaction
from sniffer.outputs.recording.writer import Writer

MOST_HELD = 100_000  # records
_SLOW_REPLY = 500 * MILLISECOND


class Trigger:
    def __init__(
        self,
        writer: Writer,
        chosen: Filter,
        before: int,
        after: int,
        say: Callable[[str], None],
        on_first_window: Callable[[], None] = lambda: None,
    ) -> None:
        self.fired = self.windows = self.kept = 0  # `kept` counts frames
        self._writer = writer
        self._filter = chosen
        self._selection = Selection(chosen)
        self._before, self._after = before, after
        self._say = say
        self._on_first_window = on_first_window
        self._held: deque[tuple[int, Record]] = deque()  # all since the latest that was kept, with the time by then
        self._out: list[Record] = []
        self._origin: int | None = None
        self._time = 0
        self._until = -(2**63)  # the end of the latest window
        self._run = range(0)  # the n of its frames
        self._ends: dict[Bus, int | None] = {}  # of each bus's latest frame in it
        self._left_out = 0  # frames since then
        self._has_hole = False
        self._crowded_out: int | None = None  # the time of the latest record that did not fit
        self._has_warned = False
        self._latest_match = 0
        self._waiting: Frame | None = None

    @property
    def path(self) -> str:
        return self._writer.path

    def write(self, records: Iterable[Record], now: int | None = None, unframed: Frame | None = None) -> None:
        for record in records:
            if isinstance(record, Frame):
                self._see(record)
            self._add(self._time, record)
            for match in self._selection.select((record,)):
                self._fire(match)
        if now is not None:
            self._fire_early(now)
        self._forget_old()
        has_ended = bool(self._held) or self._has_hole
        if has_ended or (unframed and (unframed.start or 0) > self._until):
            unframed = None
        if not unframed and (has_ended or (now is not None and now > self._until)):
            self.settle()
        self._pass_on(now, unframed)

    def settle(self) -> None:
        self._pass_on()
        self._writer.settle()

    def close(self, time_error: int | None) -> None:
        try:
            for match in self._selection.flush():
                self._fire(match)
            self._drop(len(self._held))
            self._pass_on()
        finally:
            self._writer.close(time_error)

    def _see(self, frame: Frame) -> None:
        if frame.start is None or frame.end is None:
            raise SnifferError("--trigger needs times, and this input has none; use --filter")
        if self._origin is None:
            self._origin = frame.start
        if frame.end < self._time - LONGEST_WAIT:  # the clock was put back, or an earlier file follows
            self._until = -(2**63)
            self._drop(len(self._held))
        self._time = frame.end
        if frame.kind is Kind.REQUEST:
            self._waiting = frame
        elif frame.is_from_unit:
            self._waiting = None

    def _add(self, time: int, record: Record) -> None:
        request = record.request if isinstance(record, Frame | NoResponse) else None
        if self.windows and not self._has_hole:
            start = record.start if isinstance(record, Frame) else time
            if not self._held and ((start or 0) <= self._until or (request and request.n in self._run)):
                self._keep(record)
                return
            if request and request.n in self._run and (request.start or 0) <= self._until:
                while self._held:  # what came between a request in the window and its outcome
                    self._keep(self._held.popleft()[1])
                self._keep(record)
                return
        self._held.append((time, record))
        if len(self._held) > MOST_HELD:
            self._crowded_out = self._held[0][0]
            self._drop(1)

    def _fire(self, match: Record) -> None:
        if isinstance(match, Frame):
            first = match.request or match
            self.fired += first.n != self._latest_match
            self._latest_match = first.n
            self._open((first.start or 0) - self._before, (match.end or 0) + self._after)

    def _fire_early(self, now: int) -> None:
        """A request that matches with or without a reply need not wait seconds for the verdict on that."""
        request = self._waiting
        if request and now - (request.end or 0) > _SLOW_REPLY:
            self._waiting = None
            outcomes = Transaction(request), Transaction(request, is_unanswered=True)
            if all(self._filter.matches(outcome, self._origin) for outcome in outcomes):
                self._fire(request)

    def _open(self, since: int, until: int) -> None:
        held, window = self._held, []
        self._until = max(self._until, until)
        oldest = next((record.n for _, record in held if isinstance(record, Frame)), 0)
        needed = None  # the n of the earliest request that a record in the window belongs to
        while held and (held[-1][0] >= since or needed is not None):
            time, record = held.pop()
            window.append((time, record))
            if isinstance(record, Frame) and record.n == needed:
                needed = None
            # Not for those that are only on the way back: where buses overlap, that would never end.
            request = record.request if time >= since and isinstance(record, Frame | NoResponse) else None
            if request and request.n >= oldest > 0:
                needed = min(needed or request.n, request.n)
        if not window:
            return
        if self._crowded_out is not None and self._crowded_out >= since and not self._has_warned:
            self._has_warned = True
            self._say(f"--before is cut short: at most {MOST_HELD:,} records wait in memory for a match")
        self._drop(len(held))
        if self._has_hole or not self.windows:
            self._begin_window()
        for time, record in reversed(window):
            self._add(time, record)

    def _begin_window(self) -> None:
        if not self.windows:
            self._on_first_window()
        self.windows += 1
        self.settle()
        reason = f"the trigger left out {plural(self._left_out, 'frame')}"
        self._out += [Gap(end, reason, bus=bus) for bus, end in self._ends.items()]
        self._ends, self._run, self._left_out, self._has_hole = {}, range(0), 0, False

    def _keep(self, record: Record) -> None:
        self._out.append(record)
        if isinstance(record, Frame):
            self.kept += 1
            self._ends[record.bus] = record.end
            self._run = range(self._run.start or record.n, record.n + 1)

    def _forget_old(self) -> None:
        """A match is known only when its transaction has ended, and `before` counts from its start."""
        horizon = self._time - self._before - LONGEST_WAIT
        while self._held and self._held[0][0] < horizon:
            self._drop(1)

    def _drop(self, count: int) -> None:
        for _ in range(count):
            record = self._held.popleft()[1]
            if isinstance(record, Marker):
                self._out.append(record)
            else:
                self._left_out += isinstance(record, Frame)
                self._has_hole = True

    def _pass_on(self, now: int | None = None, unframed: Frame | None = None) -> None:
        out, self._out = self._out, []
        self._writer.write(out, now, unframed)
