"""One bus's way through the pipeline: its own framer and its own pairer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sniffer.bus.framing.framer import Framer
from sniffer.bus.framing.strict import StrictFramer
from sniffer.bus.framing.wrapped import UnwrappingFramer, Wrappers
from sniffer.bus.pairing.modbus_tcp import ModbusTcpPairer
from sniffer.bus.pairing.pairer import Pairer
from sniffer.bus.time_steps import TimeSteps
from sniffer.model.errors import SnifferError
from sniffer.model.events import Bus, Chunk, Cut, Gap, Stamped
from sniffer.model.line import Line
from sniffer.model.records import Record


class Lane:
    """Each method appends the records that it completes to `out`."""

    def __init__(self, bus: Bus, line: Line, strict_gap: int | None, wrappers: Wrappers) -> None:
        self.bus = bus
        self._wrappers = wrappers
        self.latest: int | None = None  # the time of its latest cut
        self._line = line
        self.pairer = self._new_pairer()
        self._strict_gap = strict_gap
        self._steps = TimeSteps(bus)
        self._framer: Framer | StrictFramer | UnwrappingFramer | None = None  # made for the kind of bytes that come

    def add(self, pieces: Sequence[Any], out: list[Record]) -> None:
        """All of one kind: `Chunk`, `Stamped` or `Cut`."""
        for gap, stretch in self._steps.split(pieces):
            if gap:
                self.interrupt(gap, out)
            if isinstance(pieces[0], Cut):
                self.flush(out)
                self._pair(stretch, out)
            else:
                self._pair(self._framer_for(pieces[0], out).feed(stretch), out)

    def idle(self, now: int | None, out: list[Record]) -> None:
        if self._framer:
            self._pair(self._framer.idle(now), out)
        if self._framer is None or self._framer.is_empty:
            self.pairer.idle(now, out)

    def flush(self, out: list[Record]) -> None:
        if self._framer:
            self._pair(self._framer.flush(), out)

    def settle(self, out: list[Record]) -> None:
        """What a log says comes after the bytes above it. A live port's frame may still be arriving."""
        if isinstance(self._framer, UnwrappingFramer):
            self.flush(out)

    def interrupt(self, gap: Gap, out: list[Record]) -> None:
        self.set_line(self._line, out)
        self._steps.latest = None
        self.pairer.interrupt(replace(gap, bus=self.bus), out)

    def set_line(self, line: Line, out: list[Record]) -> None:
        self.flush(out)
        self._line, self._framer = line, None
        if isinstance(self.pairer, Pairer):
            self.pairer.line = line

    def close(self, out: list[Record]) -> None:
        """A connection has ended. Another with the same ends may follow, and starts afresh."""
        self.set_line(self._line, out)
        self.pairer.close(out)
        count, self.pairer, self.latest = self.pairer.count, self._new_pairer(), None
        self.pairer.count = count

    def _framer_for(self, piece: Chunk | Stamped, out: list[Record]) -> Framer | StrictFramer | UnwrappingFramer:
        is_stamped, gap = isinstance(piece, Stamped), self._strict_gap
        if self._framer is None or isinstance(self._framer, UnwrappingFramer) != is_stamped:
            self.flush(out)
            if not is_stamped:
                self._framer = Framer(self._line) if gap is None else StrictFramer(self._line, gap)
            elif gap is None:
                self._framer = UnwrappingFramer(self._line, self._wrappers, is_serial=self.bus.server is None)
            else:
                raise SnifferError("strict framing needs silences, and this input shows none; leave out --strict")
        return self._framer

    def _new_pairer(self) -> Pairer | ModbusTcpPairer:
        return ModbusTcpPairer(self.bus) if self.bus.is_modbus_tcp else Pairer(self._line, self.bus)

    def _pair(self, cuts: Sequence[Cut], out: list[Record]) -> None:
        if cuts:
            self.latest = cuts[-1].end
            self.pairer.add(cuts, out)
