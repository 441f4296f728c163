"""Finds the baud rate of a chunk log from the pace of the reads inside its intact frames."""

from bisect import bisect_left, bisect_right
from itertools import accumulate, pairwise
from math import log

from sniffer.bus.framing.framer import intact_spans
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, STANDARD_BAUD_RATES, Line

_LEAST_SAMPLES = 3
_RECEIVER_DELAY = 5 * MILLISECOND
# Standard rates are at least 33 % apart, and an eleventh bit adds 10 %.
_RATE_TOLERANCE = 0.16
_BIT_TOLERANCE = 0.03


def measure_line(chunks: list[Chunk]) -> Line | None:
    """The line that these timed reads came from; None if they do not show it."""
    # The receiver's jitter weighs least on the longest frames.
    samples = sorted(_paces(chunks), reverse=True)
    paces = sorted(pace for _, pace in samples[: max(_LEAST_SAMPLES, len(samples) // 4)])
    if len(paces) < _LEAST_SAMPLES:
        return None
    pace = paces[len(paces) // 2]

    def distance(line: Line) -> float:
        return abs(log(pace / line.char_time))

    ten_bits = min((Line(baud, is_measured=True) for baud in STANDARD_BAUD_RATES), key=distance)
    eleven_bits = min((Line(baud, "8E1", is_measured=True) for baud in STANDARD_BAUD_RATES), key=distance)
    spread = log(paces[len(paces) * 3 // 4] / paces[len(paces) // 4])
    if distance(eleven_bits) < _BIT_TOLERANCE and spread < 2 * _BIT_TOLERANCE:
        return eleven_bits
    return ten_bits if distance(ten_bits) < _RATE_TOLERANCE else None


def outruns(chunks: list[Chunk], line: Line) -> bool:
    """Do many reads hold more bytes than this line could have carried since the read before?"""
    excesses = (len(b.data) * line.char_time - ((b.time or 0) - (a.time or 0)) for a, b in pairwise(chunks))
    return sum(excess > _RECEIVER_DELAY for excess in excesses) > max(2, len(chunks) // 10)


def _paces(chunks: list[Chunk]) -> list[tuple[int, float]]:
    """For each frame, the bytes and the nanoseconds a byte between reads that returned while it was still arriving."""
    ends = list(accumulate(len(chunk.data) for chunk in chunks))
    paces = []
    for start, end in intact_spans(b"".join(chunk.data for chunk in chunks)):
        first, last = bisect_right(ends, start), bisect_left(ends, end) - 1
        if last > first:
            elapsed = (chunks[last].time or 0) - (chunks[first].time or 0)
            if elapsed > 0 and ends[last] > ends[first]:
                paces.append((ends[last] - ends[first], elapsed / (ends[last] - ends[first])))
    return paces
