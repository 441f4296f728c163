"""The streaming framer.

Rules:
- Every byte that is fed comes out in exactly one cut, in order.
- Memory is bounded: no more than a batch and one search's lookahead are held.
- `feed` decides only what later bytes cannot change. `idle` also decides what has waited too long.
"""

from collections.abc import Iterable, Iterator, Sequence

from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME
from dissectors.modbus.matching import Kind
from sniffer.bus.framing.ascii_lines import AsciiLines
from sniffer.bus.framing.context import GLITCH_BYTES, Context
from sniffer.bus.framing.damage import divide
from sniffer.bus.framing.plain import PlainFrames
from sniffer.bus.framing.search import LOOKAHEAD, SPAN, Match, NoMatch, Search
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
        self._lines = AsciiLines(self._window)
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

    def expect_replies(self) -> None:
        """From now on, bytes that pass both ways are a reply, even before its request is known."""
        self._context.expects_replies = True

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
        lines, at, limit = self._lines, 0, len(window.data) - keep
        while at < limit and (at := plain.cut_run(at, limit, cuts)) < limit:
            line = None
            if found := plain.after_strays(at):
                start, end = found
            elif (line := lines.next_frame(at)) and line[0] < at + MIN_FRAME:
                start, end = line
            elif isinstance(match := self._search.next_frame(at), Match) and not (line and line[0] <= match.start):
                start, end = match.start, match.end
            elif line:
                start, end = line
            else:
                assert isinstance(match, NoMatch)
                start, end = self._given_up(at, match)
                if end == at:
                    break
            if start > at:
                self._cut_damage(at, start, cuts)
            if (start, end) == line:
                cuts.append(self._timing.cut_ascii(start, end, None))
                lines.is_spoken = context.in_step = True
            elif end > start:
                cuts.append(frame := cut(start, end, None))
                context.saw_frame(frame.data)
            at = end
        window.discard(at)
        return cuts

    def _given_up(self, at: int, match: NoMatch) -> tuple[int, int]:
        """The end of the damage from `at`, and of a frame after it if waiting has forced one. `at` to wait on."""
        window, lines = self._window, self._lines
        start = end = self._settled_damage(at, *match)
        if start == at and window.age(at) > window.longest_hold:
            start, end = self._forced(at, match.until)
        if start == end > at:
            arriving = lines.arriving(at)
            start = end = lines.outside(at, end) if arriving is None else min(arriving, lines.outside(at, end))
        return start, end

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
            at, has_rtu = start, context.units or not self._lines.is_spoken
            for first, last in [*self._lines.damaged(start, end), (end, end)]:
                for run_start, run_end, kind in divide(window, context, at, first):
                    cuts.append(cut(run_start, run_end, kind if has_rtu else Kind.NOISE))
                if (at := last) > first:
                    cuts.append(self._timing.cut_ascii(first, last, Kind.CORRUPT))
        context.saw_damage(window.data[start:end], ends_at_silence=window.silence_at(end))


def intact_spans(data: bytes) -> Iterator[tuple[int, int]]:
    """The start and end of each intact frame in untimed bytes."""
    framer = Framer(Line())
    end = 0
    for cut in framer.feed([Chunk(None, data)]) + framer.flush():
        start, end = end, end + len(cut.data)
        if cut.kind is None:
            yield start, end
