"""Small charts in block characters. They need no colour."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

_LEVELS = " ▁▂▃▄▅▆▇█"


def sparkline(numbers: Sequence[float]) -> str:
    """From zero, so that a steady value looks steady."""
    top = max(numbers, default=0) or 1
    return "".join(_LEVELS[max(1, round(8 * number / top))] for number in numbers)


def bar(share: float, width: int) -> str:
    return ("█" * round(share * width) or "▏").ljust(width)


def plot(points: Sequence[tuple[float, float]], end: float, width: int, height: int) -> list[str]:
    """A value that holds from each point until the next, up to `end`. A NaN leaves a hole."""
    numbers = [number for _, number in points if not math.isnan(number)]
    if not numbers:
        return []
    low, high = min(numbers), max(numbers)
    labels = [f"{high:.7g}", *[""] * (height - 2), f"{low:.7g}"]
    margin = max(map(len, labels))
    width = max(1, width - margin - 1)
    moments = [moment for moment, _ in points]
    edges = [bisect_right(moments, moments[0] + (end - moments[0]) * column / width) for column in range(width + 1)]
    eighths = []
    for start, stop in pairwise(edges):
        # The highest within a column, so that a short peak shows.
        peak = max((n for _, n in points[max(0, start - 1) : max(stop, start)] if not math.isnan(n)), default=None)
        share = 0.5 if peak is None or high == low else (peak - low) / (high - low)
        eighths.append(0 if peak is None else 1 + round(share * (8 * height - 1)))
    return [
        f"{label:>{margin}}│" + "".join(_LEVELS[min(8, max(0, level - 8 * (height - 1 - row)))] for level in eighths)
        for row, label in enumerate(labels)
    ]
