"""The page's timelines and histograms, as shapes. Positions are percentages of a chart's width and height."""

from bisect import bisect_right
from math import log
from typing import NamedTuple

from sniffer.diagnosis.statistics import BusStats
from sniffer.diagnosis.table import Outcome
from sniffer.diagnosis.timeline import NO_UNIT
from sniffer.model.line import MILLISECOND
from sniffer.outputs.report.figures import BIN_ENDS, Figures
from sniffer.outputs.report.text import duration_text

_TICKS_MS = (1, 10, 100, 1000, 10000)


class Bar(NamedTuple):
    x: float
    width: float
    height: float
    kind: str
    title: str


def timelines(stats: BusStats) -> dict[int | None, list[Bar]]:
    """For each unit, the gravest outcome in each slot. A failure is taller too, so colour is not needed."""
    timeline = stats.timeline
    slots: dict[tuple[int | None, int], dict[Outcome, int]] = {}
    for address, slot, outcome, count in timeline.counts():
        slots.setdefault((None if address == NO_UNIT else address, slot), {})[outcome] = count
    width = 100 / max(1, timeline.used)
    rows: dict[int | None, list[Bar]] = {}
    for (unit, slot), counts in slots.items():
        gravest = max(counts)
        start = slot * timeline.slot_width
        when = f"at {duration_text(start / MILLISECOND)}" if stats.is_timed else f"from frame {start}"
        title = f"{when}: " + ", ".join(f"{count} {outcome.name.lower()}" for outcome, count in counts.items())
        height = 40 if gravest == Outcome.ANSWERED else 100
        rows.setdefault(unit, []).append(Bar(slot * width, min(width, 1), height, gravest.name.lower(), title))
    return rows


class LatencyScale:
    """One axis for every unit: the bins, up to the slowest reply or the timeout."""

    def __init__(self, figures: Figures) -> None:
        self._timeout: float | None = figures["bus"]["timeout_ms"]
        slowest = max((unit["latency_ms"]["max"] for unit in figures["units"] if unit["latency_ms"]), default=0)
        self._bins = min(len(BIN_ENDS), bisect_right(BIN_ENDS, max(slowest, self._timeout or 0)) + 2)
        self.ticks = [
            (self.x_of(ms), f"{ms} ms" if ms < 1000 else f"{ms // 1000} s")
            for ms in _TICKS_MS
            if ms < BIN_ENDS[self._bins - 1]
        ]
        self.timeout_x = None if self._timeout is None else self.x_of(self._timeout)

    def x_of(self, milliseconds: float) -> float:
        index = min(bisect_right(BIN_ENDS, milliseconds), len(BIN_ENDS) - 1)
        start = BIN_ENDS[index - 1] if index else 0
        within = log(milliseconds / start) / log(BIN_ENDS[index] / start) if start else milliseconds
        return min(100, 100 * (index + within) / self._bins)

    def bars(self, latency: Figures) -> list[Bar]:
        tallest = max(entry["count"] for entry in latency["histogram"])
        return [
            Bar(
                100 * BIN_ENDS.index(entry["to"]) / self._bins,
                90 / self._bins,
                max(4, 100 * entry["count"] / tallest),
                "late" if self._timeout is not None and entry["to"] > self._timeout <= latency["max"] else "answered",
                f"{entry['from']}-{entry['to']} ms: {entry['count']}",
            )
            for entry in latency["histogram"]
        ]


def exchange_lanes(exchanges: list[Figures]) -> tuple[list[tuple[str, list[Bar]]], str]:
    """Each exchange's frames on one time axis, and the length of that axis."""
    length = max(frame["end_ms"] for exchange in exchanges for frame in exchange["frames"]) or 1

    def bar(frame: Figures) -> Bar:
        start, end = frame["start_ms"], frame["end_ms"]
        title = f"{frame['kind']}, {duration_text(start)} to {duration_text(end)}"
        return Bar(
            min(max(100 * start / length, 0), 99.5), max(100 * (end - start) / length, 0.5), 100, frame["kind"], title
        )

    return [(exchange["label"], list(map(bar, exchange["frames"]))) for exchange in exchanges], duration_text(length)
