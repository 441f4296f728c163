"""Frames bytes whose times are only labels, as in a log or on a network, and gives each cut its pieces' labels."""

from collections import deque
from collections.abc import Sequence

from dissectors.modbus import ascii_frames
from dissectors.modbus.crc import is_intact
from dissectors.modbus.functions import has_sound_shape
from dissectors.modbus.matching import asked
from sniffer.bus.framing.framer import Framer
from sniffer.model.events import Chunk, Cut, Stamped
from sniffer.model.line import SECOND, Line

_LONGEST_SPLIT = 5 * SECOND  # between two pieces of a frame
_TELLING_FRAMES = 256  # enough to show the bus's units and polls, when a search needs them


class StampedFramer:
    def __init__(self, line: Line, *, is_serial: bool) -> None:
        self._framer = Framer(line)
        # A program may log a frame before it sends it, or after it has come in.
        self.error_per_byte = line.char_time if is_serial else 0
        self._pieces: deque[Stamped] = deque()  # that the framer holds
        self._whole: deque[bytes] = deque(maxlen=_TELLING_FRAMES)  # that it has not been told of
        self._used = 0  # of the oldest piece

    @property
    def is_empty(self) -> bool:
        return not self._pieces

    def feed(self, pieces: Sequence[Stamped]) -> list[Cut]:
        """A whole record with a right CRC needs no search, unless a 00 at its end could be one too many or too few."""
        cuts: list[Cut] = []
        before = self._whole[-1] if self._whole else self._framer.waiting_request
        held, told, new, per_byte = self._pieces, self._whole, tuple.__new__, self.error_per_byte
        colons = ascii_frames.COLONS
        for time, data, whole, side, error in pieces:
            if (
                whole
                and is_intact(data)
                and not (data[0] in colons and ascii_frames.is_intact(data))
                and (data[-1] or has_sound_shape(data))
                and not (
                    before
                    and data[0] == before[0]
                    and asked(before).reply_length == len(data) + 1
                    and data != before
                    and data.startswith(asked(before).reply_start)
                )
            ):
                if held:
                    cuts += self.flush()
                told.append(before := data)
                error = 0 if time is None else error + len(data) * per_byte
                cuts.append(new(Cut, (data, None, time, time, error, side, (), None)))
            elif data:
                self._framer.saw_frames(told)
                told.clear()
                held.append(Stamped(time, data, whole, side, error))
                cuts += self._stamp(self._framer.feed([Chunk(None, data, whole)]))
                before = self._framer.waiting_request
        return cuts

    def idle(self, now: int | None) -> list[Cut]:
        if not self._pieces:
            return []
        latest = self._pieces[-1]
        if now is not None and latest.time is not None and now - latest.time > _LONGEST_SPLIT + latest.error:
            return self.flush()
        return self._stamp(self._framer.idle(None))

    def flush(self) -> list[Cut]:
        return self._stamp(self._framer.flush())

    def _stamp(self, cuts: list[Cut]) -> list[Cut]:
        pieces, stamped = self._pieces, []
        for cut in cuts:
            first = last = pieces[0]
            self._used += len(cut.data)
            while self._used and self._used >= len((last := pieces[0]).data):
                self._used -= len(pieces.popleft().data)
            if first.time is None:
                stamped.append(cut._replace(side=first.side))
            else:
                end = max(first.time, last.time or first.time)
                unplaced = max(len(first.data), len(last.data)) if end > first.time else len(cut.data)
                error = first.error + min(unplaced, len(cut.data)) * self.error_per_byte
                stamped.append(Cut(cut.data, cut.kind, first.time, end, error, first.side, (), cut.envelope))
        return stamped
