"""The streaming framer.

Rules:
- Every byte that is fed comes out in exactly one cut, in order.
- Memory is bounded: no more than a batch and one search's lookahead are held.
- `feed` decides only what later bytes cannot change. `idle` also decides what has waited too long.
"""

from collections.abc import Iterable, Iterator, Sequence

from dissectors.modbus.crc import MAX_FRAME
from dissectors.modbus.matching import Kind
from sniffer.bus.framing.context import GLITCH_BYTES, Context
from sniffer.bus.framing.damage import divide
from sniffer.bus.framing.plain import PlainFrames
from sniffer.bus.framing.search import LOOKAHEAD, SPAN, Match, Search
from sniffer.bus.framing.timing import Timing
from sniffer.bus.framing.window import Window
from sniffer.model.events import Chunk, Cut
from sniffer.model.line import Line

# Bytes are cut a batch at a time, which spreads the cost of moving the window.
_BATCH = 4096


class Framer:
    def __init__(self, line: Line) -> None:
        self._window = Window(line)
        self._timing = Timing(line, self._window)
        self._context = Context()
        self._plain = PlainFrames(self._window, self._context, self._timing)
        self._search = Search(self._window, self._context, self._timing)
        self._queue: list[Chunk] = []
        self._queued = 0

    @property
    def is_empty(self) -> bool:
        return not self._queue and not self._window.data

    @property
    def waiting_request(self) -> bytes:
        return self._context.asked

    def feed(self, chunks: Sequence[Chunk]) -> list[Cut]:
        cuts: list[Cut] = []
        for chunk in chunks:
            if size := len(chunk.data):
                self._queue.append(chunk)
                self._queued += size
                if self._queued >= _BATCH:
                    self._window.now = None
                    cuts += self._drain(keep=LOOKAHEAD)
        return cuts

    def idle(self, now: int | None) -> list[Cut]:
        """Nothing else has arrived until `now`."""
        self._window.now = now
        return self._drain(keep=0)

    def flush(self) -> list[Cut]:
        """Cut all that is held, as no frame goes on past this point."""
        self._window.finished = True
        cuts = self._drain(keep=0)
        self._window.finished = False
        return cuts

    def saw_frames(self, frames: Iterable[bytes]) -> None:
        """Learn from frames that needed no cutting. They follow all that was fed and flushed."""
        for frame in frames:
            self._context.saw_frame(frame)

    def _drain(self, keep: int) -> list[Cut]:
        if self.is_empty:
            return []
        window, context, plain, cut = self._window, self._context, self._plain, self._timing.cut
        if self._queue:
            window.extend(self._queue)
            self._timing.observe(self._queue)
            self._queue, self._queued = [], 0
        cuts: list[Cut] = []
        at, limit = 0, len(window.data) - keep
        while at < limit and (at := plain.cut_run(at, limit, cuts)) < limit:
            if found := plain.after_strays(at):
                start, end = found
            elif isinstance(match := self._search.next_frame(at), Match):
                start, end = match.start, match.end
            else:
                start = end = self._settled_damage(at, *match)
                if start == at:
                    if window.age(at) <= window.longest_hold:
                        break
                    start, end = self._forced(at, match.until)
            if start > at:
                self._cut_damage(at, start, cuts)
            if end > start:
                cuts.append(frame := cut(start, end, None))
                context.saw_frame(frame.data)
            at = end
        window.discard(at)
        return cuts

    def _settled_damage(self, at: int, until: int, is_waiting: bool) -> int:
        """How far the bytes from `at`, in which the search found no frame, can be given up on."""
        window = self._window
        if until >= at + SPAN or (window.finished and until == len(window.data)):
            return until if until == len(window.data) else self._last_silence(at, at + MAX_FRAME)
        if window.age(at) <= window.damage_patience:
            return at
        if is_waiting:
            return max(window.silences(at, until + 1), default=at)
        # Overdue. Bytes that may still start a frame are given up once a silence has followed for as long.
        size = len(window.data)
        silence = window.reach(until, size + 1)
        if silence <= size and window.age(silence - 1) > window.damage_patience:
            return silence
        if silence <= size and window.age(at) <= window.damage_patience * 3 // 2:
            return max(window.silences(at, until + 1), default=at)
        return self._last_silence(at, until)

    def _forced(self, at: int, until: int) -> tuple[int, int]:
        """The frame, or none, that ends the damage from `at`, where there is no more time to wait for evidence."""
        window = self._window
        if until > at and window.age(until) <= window.damage_patience:
            return until, until  # what may start there still has time
        window.finished = True
        match = self._search.next_frame(at)
        window.finished = False
        end = window.reach(at, max(at + 1, window.end_of_stale()))
        if isinstance(match, Match) and match.start < end:
            return match.start, match.end
        return end, end

    def _last_silence(self, start: int, end: int) -> int:
        """A place to stop that leaves a damaged frame whole, if there is one."""
        return max(self._window.silences(start, end + 1), default=end)

    def _cut_damage(self, start: int, end: int, cuts: list[Cut]) -> None:
        window, context, cut = self._window, self._context, self._timing.cut
        if end - start == 1 and window.data[start] in GLITCH_BYTES:  # common, so it gets a short cut
            cuts.append(cut(start, end, Kind.NOISE))
        else:
            for run in divide(window, context, start, end):
                cuts.append(cut(*run))
        context.saw_damage(window.data[start:end], ends_at_silence=window.silence_at(end))


def intact_spans(data: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each intact frame in untimed bytes."""
    framer = Framer(Line())
    end = 0
    for cut in framer.feed([Chunk(None, data)]) + framer.flush():
        start, end = end, end + len(cut.data)
        if cut.kind is None:
            yield start, end
