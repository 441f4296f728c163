"""Finds the baud rate of timed reads, from the way in which they divide the intact frames.

A receiver hands bytes over when a timer ticks or when it is full, and each kind shows a character's time differently:

    any      two reads inside one frame are as far apart as the bytes between them take
    timer    a frame is split as often as it lasts ticks, and no read holds more than a tick's bytes
    filling  the rest of a frame comes later the longer it is

Each gives a range of character times. A rate is measured only if it is the one standard rate in that range.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from math import hypot, inf, log, sqrt
from operator import itemgetter
from statistics import linear_regression, median, pstdev
from typing import NamedTuple

from dissectors.modbus.ascii_frames import COLONS
from sniffer.bus.framing.framer import intact_spans
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, STANDARD_BAUD_RATES, Line

_LEAST_FRAMES = 3
_LEAST_SPLITS = 8
_SIGMAS = 3.5
# Of ten bits' time: a sender's clock may be fast, and an eleventh bit adds 10 %. Standard rates are 33 % apart.
_SHORTEST, _LONGEST = 0.96, 1.16
_BIT_TOLERANCE = 0.03
_USUAL_JITTER = MILLISECOND
_WORST_JITTER = 35 * MILLISECOND  # of a serial server and its network
_REQUEST_SIZE, _ASCII_REQUEST_SIZE = 8, 17
_SMALLEST_FIFO = 4
_USB_PACKET = 62  # so many bytes go without waiting for the timer
# Assumed only where the reads fit no other.
_RARE_RATES = (300, 600, 14400, 230400, 460800, 921600)


class _Step(NamedTuple):
    """A read that goes on with the frame in which the read before it ended."""

    before: int  # the size of that read
    size: int
    elapsed: int
    offset: int  # in the frame
    beyond: int  # its bytes past the frame's end; below 0 if the frame goes on


class _Frame(NamedTuple):
    size: int
    steps: list[_Step]
    is_request: bool  # going by its size


class _Estimate(NamedTuple):
    """Of a character's time."""

    likely: float
    error: float

    def allows(self, line: Line) -> bool:
        return (
            self.likely - self.error <= _LONGEST * line.char_time
            and self.likely + self.error >= _SHORTEST * line.char_time
        )


def measure_line(chunks: list[Chunk]) -> Line | None:
    """The line that these timed reads came from, or one to assume. None if they say nothing against the default."""
    reads = _Reads(chunks)
    slowest = reads.longest_char_time()
    possible = [line for line in map(Line, STANDARD_BAUD_RATES) if _SHORTEST * line.char_time <= slowest]
    estimates = [found for found in (reads.by_pace(), reads.by_splits(), reads.by_rests()) if found]
    estimates = [found for found in estimates if any(map(found.allows, possible))]
    best = min(estimates, key=lambda found: found.error / found.likely, default=None)
    if best:
        possible = list(filter(best.allows, possible))
        # It must fit well, and not only be what is left.
        close = best._replace(error=best.error * 2 / 3)
        if len(possible) == 1 and all(found.allows(possible[0]) for found in (close, *estimates)):
            return _with_bits(possible[0].baud, best)
    likely = best.likely if best else Line().char_time
    guess = min(
        possible, key=lambda line: (line.baud in _RARE_RATES, abs(log(likely / line.char_time))), default=Line()
    )
    return None if guess == Line() else Line(guess.baud, is_assumed=True)


def outruns(chunks: list[Chunk], line: Line) -> bool:
    """Do the reads hold more bytes than this line could have carried?"""
    return _SHORTEST * line.char_time > _Reads(chunks).longest_char_time()


def _with_bits(baud: int, estimate: _Estimate) -> Line:
    ten, eleven = Line(baud, is_measured=True), Line(baud, "8E1", is_measured=True)
    doubt = max(estimate.error / 2, 2 * _BIT_TOLERANCE * ten.char_time)
    return eleven if estimate.likely - doubt > ten.char_time else ten


class _Reads:
    def __init__(self, chunks: list[Chunk]) -> None:
        chunks = [chunk for chunk in chunks if chunk.data]
        sizes = self._sizes = [len(chunk.data) for chunk in chunks]
        waits = self._waits = [0, *((b.time or 0) - (a.time or 0) for a, b in pairwise(chunks))]
        ends = list(accumulate(sizes))
        self._frames: list[_Frame] = []
        edges = set()
        data = b"".join(chunk.data for chunk in chunks)
        for start, end in intact_spans(data):
            later = range(bisect_right(ends, start) + 1, bisect_left(ends, end) + 1)
            steps = [_Step(sizes[i - 1], sizes[i], waits[i], ends[i - 1] - start, ends[i] - end) for i in later]
            is_request = end - start in (_REQUEST_SIZE, _ASCII_REQUEST_SIZE * (data[start] in COLONS))
            self._frames.append(_Frame(end - start, steps, is_request))
            edges |= {start, end}
        self._whole = [i for i in range(1, len(ends)) if ends[i - 1] in edges and ends[i] in edges]
        self._steps = [step for frame in self._frames for step in frame.steps]
        self._full = self._find_full()
        self._tick = self._find_tick()
        self._is_prompt = bool(self._tick) and _scatter(self._steps, self._tick) < self._tick / 25

    def _find_full(self) -> int:
        """The size at which the receiver hands over without waiting. 0 if none shows."""
        sizes = Counter(step.before for step in self._steps)
        size, count = max(sizes.items(), key=itemgetter(1), default=(0, 0))
        # A timer's reads vary by a byte, as a tick is no whole number of characters.
        stands_out = 3 * count > sizes.total() and count > 4 * (sizes[size - 1] + sizes[size + 1])
        return size if stands_out and size >= _SMALLEST_FIFO else 0

    def _find_tick(self) -> float:
        """The period of the receiver's timer. 0 if it has none: its reads then end at a size or at a pause."""
        steps = self._steps
        early = [step for step in steps if step.before != self._full]
        if len(early) < max(_LEAST_SPLITS, len(steps) // 4):
            return 0
        tick = median(step.elapsed for step in early)
        if tick <= 0 or _scatter(early, tick) > tick / 3:
            return 0
        # A timer splits the master's frames too, and anywhere. A unit that pauses splits only its own.
        places = Counter(step.offset for frame in self._frames if frame.is_request for step in frame.steps)
        is_anywhere = len(places) >= 4 and 2 * max(places.values()) <= places.total()
        return tick if is_anywhere else 0

    def longest_char_time(self) -> float:
        """With a longer one, the bytes could not have come as soon as they did."""
        sizes, waits = self._sizes, self._waits
        times, ends = list(accumulate(waits)), list(accumulate(sizes))
        # A stalled host makes a few reads seem too full, so each bound must be broken by a share of them.
        bounds = [
            _low(((waits[i] + _USUAL_JITTER) / (sizes[i] - 1) for i in self._whole if sizes[i] > 1), 1 / 6),
            *(
                _low(
                    ((times[i] - times[i - span] + _WORST_JITTER) / (ends[i] - ends[i - span]) for i in later),
                    1 / 20,
                )
                for span in (1, 4, 16, 64)
                if (later := range(span, len(ends), 1 + span // 4))
            ),
        ]
        if tick := self._tick:
            merged = 0.02 if self._is_prompt else 0.1
            bounds.append(_low((tick / (size - 1) if size > 1 else inf for size in sizes), merged))
        return min(bounds)

    def by_pace(self) -> _Estimate | None:
        inner = [[step for step in frame.steps if step.beyond < 0] for frame in self._frames]
        if self._full and not self._tick:  # any other read waited for a pause
            inner = [[step for step in own if step.before == step.size == self._full] for own in inner]
        steps = [step for own in inner for step in own]
        if not steps:
            return None
        # A read that a frame fills from end to end is as full as any. If these are not, pauses made them.
        if max(step.size for step in steps) + 1 < 0.8 * sorted(self._sizes)[len(self._sizes) * 9 // 10]:
            return None
        rough = median(step.elapsed / step.size for step in steps)
        pause = 1.5 * median(step.size for step in steps) * rough
        pause += 6 * median(abs(step.elapsed - step.size * rough) for step in steps)
        inner = [[step for step in own if step.elapsed - step.size * rough <= pause] for own in inner]
        runs = [(sum(step.size for step in own), sum(step.elapsed for step in own)) for own in inner if own]
        if len(runs) < _LEAST_FRAMES or rough <= 0:
            return None
        found = _ratio(runs, rounding=rough if self._tick else 0)
        is_jitter = median(abs(elapsed / (size * found.likely) - 1) for size, elapsed in runs) > 0.3
        return None if is_jitter else found

    def by_splits(self) -> _Estimate | None:
        if not (tick := self._tick):
            return None
        requests: list[tuple[int, float]] = []
        others: list[tuple[int, float]] = []
        for size, steps, is_request in self._frames:
            if size < _USB_PACKET and all(step.elapsed < 2.5 * tick for step in steps):
                (requests if is_request else others).append((size - 1, sum(step.elapsed for step in steps)))
        if sum(elapsed > 0 for _, elapsed in requests) < _LEAST_FRAMES:
            return None
        found = _ratio(requests + others, rounding=0)
        if len(others) >= _LEAST_FRAMES:
            own, rival = _ratio(requests, rounding=0), _ratio(others, rounding=0)
            if (apart := abs(own.likely - rival.likely)) > hypot(own.error, rival.error) / 2:
                # Units pause, or one side keeps step with the timer.
                found = _Estimate(own.likely, max(own.error, apart + rival.error))
        # A late host joins some of the pieces again.
        return found if self._is_prompt else _Estimate(found.likely, found.error + found.likely / 8)

    def by_rests(self) -> _Estimate | None:
        rests = [step for step in self._steps if not step.beyond and step.size < step.before == self._full]
        sizes = [step.size for step in rests]
        if self._tick or len(rests) < _LEAST_SPLITS or len(set(sizes)) < 2:
            return None
        slope, wait = linear_regression(sizes, [step.elapsed for step in rests])
        scatter = pstdev(step.elapsed - wait - slope * step.size for step in rests)
        if slope <= 0 or scatter > slope * pstdev(sizes):
            return None
        return _Estimate(slope, _SIGMAS * scatter / pstdev(sizes) / sqrt(len(rests) - 4))


def _ratio(runs: Sequence[tuple[int, float]], rounding: float) -> _Estimate:
    """From runs of so many characters in so much time, each of which may be `rounding` longer or shorter."""
    size = sum(size for size, _ in runs)
    likely = sum(elapsed for _, elapsed in runs) / size
    squares = sum((elapsed - likely * size) ** 2 + rounding**2 / 6 for size, elapsed in runs)
    return _Estimate(max(likely, 1), _SIGMAS * sqrt(squares * len(runs) / (len(runs) - 2)) / size)


def _scatter(steps: list[_Step], tick: float) -> float:
    return median(abs(step.elapsed - tick) for step in steps)


def _low(values: Iterable[float], share: float) -> float:
    """The value that this share of them, and at least three, do not exceed."""
    ordered = sorted(values)
    at = max(2, int(len(ordered) * share))
    return ordered[at] if at < len(ordered) else inf
