"""Framing by silence alone, as a device on the bus does it."""

from collections.abc import Sequence

from dissectors.modbus import ascii_frames
from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME, is_intact
from dissectors.modbus.matching import Kind
from sniffer.bus.framing.timing import Timing
from sniffer.bus.framing.window import Window
from sniffer.model.errors import SnifferError
from sniffer.model.events import Chunk, Cut
from sniffer.model.line import Line


class StrictFramer:
    """A silence of at least `gap` ends a frame. The CRC only labels what the silences cut."""

    def __init__(self, line: Line, gap: int) -> None:
        self._window = Window(line)
        self._timing = Timing(line, self._window)
        self._gap = gap
        self._is_overlong = False

    @property
    def is_empty(self) -> bool:
        return not self._window.data

    def feed(self, chunks: Sequence[Chunk]) -> list[Cut]:
        return [cut for chunk in chunks for cut in self._add(chunk)]

    def _add(self, chunk: Chunk) -> list[Cut]:
        if chunk.time is None:
            raise SnifferError("strict framing needs times, and this input has none; leave out --strict")
        if not chunk.data:
            return []
        window = self._window
        held = len(window.data)
        window.extend([chunk])
        self._timing.observe([chunk])
        cuts = self._close(held) if window.gaps[-1] >= self._gap else []
        while len(window.data) > MAX_FRAME:
            self._is_overlong = True
            cuts.append(self._timing.cut(0, MAX_FRAME, Kind.NOISE))
            window.discard(MAX_FRAME)
        return cuts

    def idle(self, now: int | None) -> list[Cut]:
        window = self._window
        window.now = now
        # Bytes may be waiting in the adapter, and their wire time does not count as silence.
        return self.flush() if window.age(len(window.data)) >= self._gap + window.patience else []

    def flush(self) -> list[Cut]:
        return self._close(len(self._window.data))

    def _close(self, end: int) -> list[Cut]:
        if not end:
            return []
        kind: Kind | None = Kind.CORRUPT
        if ascii_frames.is_standard(self._window.data[:end]):
            raise SnifferError("strict framing is RTU's, and this bus has Modbus ASCII; leave out --strict")
        if self._is_overlong or end < MIN_FRAME:
            kind = Kind.NOISE
        elif is_intact(self._window.data[:end]):
            kind = None
        self._is_overlong = False
        cut = self._timing.cut(0, end, kind)
        self._window.discard(end)
        return [cut]
