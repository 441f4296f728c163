"""The table that every diagnosis works on: one row a transaction, a batch at a time, in numpy columns.

What is rare, or belongs to no transaction, stays an object beside the columns. Times and durations are nanoseconds.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from operator import eq
from typing import NamedTuple, cast

import numpy as np

from dissectors.modbus.access import poll_key
from sniffer.diagnosis.columns import NO_TIME, Column, Mask, column, time_column
from sniffer.diagnosis.damage import Damage
from sniffer.model.events import Gap
from sniffer.model.line import is_measured
from sniffer.model.records import Frame


class Outcome(IntEnum):
    """Of one request. From harmless to grave."""

    NONE = 0  # a broadcast, or one whose wait the capture did not outlast
    ANSWERED = 1
    REFUSED = 2
    LATE = 3  # of no row: one that is answered late stays missed, and the reply is an `ExtraReply`
    DAMAGED = 4
    MISSED = 5


@dataclass(slots=True)
class Row:
    """One transaction. For nothing but a request and its reply, the request's index in the frames stands in."""

    request: Frame
    before: Frame | None  # the frame before it, if the silence since then is the master's pause
    last: Frame  # the request, or its echo
    tries: int  # how often the master had sent it already
    has_stray: bool  # a stray byte touches the request
    outcome: int = 0
    reply: Frame | None = None  # intact, and in time
    after_misses: tuple[int, ...] = ()  # for a miss: the units whose late reply could have run into the request
    following: Frame | None = None  # what the master sent after a miss
    wait: int = -1  # until that, where the times show it


class Damaged(NamedTuple):
    frame: Frame
    kind: Damage
    request: Frame | None  # whose reply was due. None where a request was
    is_first: bool  # one reply may have broken into several records
    delay: int  # since that request
    after_misses: tuple[Frame, ...]  # the requests whose late reply could be in it


class ExtraReply(NamedTuple):
    """One that came after its transaction had ended."""

    frame: Frame
    is_late: bool  # else it is a second reply
    rows_before: int


@dataclass(slots=True)
class Rare:
    damaged: list[Damaged] = field(default_factory=list)
    unframed: list[Frame] = field(default_factory=list)  # all that is not intact, also at the capture's edges
    strays: list[Frame] = field(default_factory=list)  # a byte or a few, as a floating line makes
    noise: list[Frame] = field(default_factory=list)  # other than strays
    echoes: list[Frame] = field(default_factory=list)
    extra_replies: list[ExtraReply] = field(default_factory=list)
    unpaired: list[Frame] = field(default_factory=list)  # replies whose request was not heard before them
    gaps: list[tuple[int, Gap]] = field(default_factory=list)  # each with the number of rows before it
    resumed: list[tuple[Frame, Frame]] = field(default_factory=list)  # the frames on either side of a gap


class Wire:
    """Columns for frame records, whether they are part of a transaction or not."""

    def __init__(self, frames: list[Frame]) -> None:
        self.n = column([frame.n for frame in frames])
        self.size = column([len(frame.wire if frame.header else frame.data) for frame in frames])
        self.start = time_column([frame.start for frame in frames])
        self.end = time_column([frame.end for frame in frames])
        self.error = column([frame.error for frame in frames])


class Table:
    """Of one site. A duration that the times cannot show is -1."""

    def __init__(self, site: str, is_network: bool, rows: list[Row | int], frames: list[Frame], rare: Rare) -> None:
        self.site, self.is_network, self.wire, self.rare = site, is_network, Wire(frames), rare
        self.noted = [frame for frame in frames if frame.notes]
        # A table keeps the frames only of these rows, so that it is small enough to pass to another process.
        self.unusual = {at: row for at, row in enumerate(rows) if type(row) is Row}
        spelled_out, places = list(self.unusual.values()), list(self.unusual)
        # Their frames may have been in an earlier table, so they are laid out again after this one's.
        again = [f or row.request for row in spelled_out for f in (row.before, row.request, row.reply, row.last)]
        for count, at in enumerate(places):
            rows[at] = len(frames) + 4 * count + 1
        request, more = column(cast(list[int], rows)), Wire(again)
        n, size, start, end, error = (
            np.append(*pair) for pair in zip(vars(self.wire).values(), vars(more).values(), strict=True)
        )
        frames = frames + again

        def of_rows(name: str, usual: int) -> Column:
            values = np.full(len(rows), usual)
            values[places] = [getattr(row, name) for row in spelled_out]
            return values

        self.n, self.start, self.error = n[request], start[request], error[request]
        self.tries, self.has_stray = of_rows("tries", 0), of_rows("has_stray", 0) > 0
        self.pause = _spans(end[request - 1], self.start, self.error)
        self.pause[[at for at, row in self.unusual.items() if row.before is None]] = -1
        self.gaps_before: Column = np.searchsorted([at for at, _ in rare.gaps], np.arange(len(rows)), "right")
        self.outcome = of_rows("outcome", Outcome.ANSWERED)
        self.is_answered: Mask = (self.outcome == Outcome.ANSWERED) | (self.outcome == Outcome.REFUSED)
        self.is_missed: Mask = self.outcome == Outcome.MISSED
        self.end = end[request]  # of the request, or of its echo
        self.end[places] = end[request[places] + 2]

        # Where a row is not answered, its request stands in for its reply.
        self.reply_start, self.reply_end, self.reply_size = start[request + 1], end[request + 1], size[request + 1]
        latency = _spans(np.minimum(end[request], self.reply_start), self.reply_start, error[request + 1])
        self.latency: Column = np.where(self.is_answered, latency, -1)
        self.turnaround: Column = np.where(self.latency < 0, -1, np.maximum(self.reply_start - self.end, 0))
        indexes = request.tolist()
        asked, replies = [frames[at].data for at in indexes], [frames[at + 1] for at in indexes]
        self.is_copy: Mask = self.is_answered & np.fromiter(map(eq, asked, [r.data for r in replies]), bool, len(asked))
        self.devices = {data[0]: reply.profile.id for data, reply in zip(asked, replies, strict=True) if reply.profile}

        keys: dict[bytes, int] = {}
        numbers = {data: keys.setdefault(poll_key(data), len(keys)) for data in dict.fromkeys(asked)}
        # `poll` counts through `polls` here. The statistics then number it through the whole capture.
        self.poll = column([numbers[data] for data in asked])
        self.polls = [frames[at] for at in request[np.unique(self.poll, return_index=True)[1]].tolist()]
        self.unit: Column = column([first.data[0] for first in self.polls])[self.poll]

    def rows(self, chosen: Mask) -> list[Row]:
        """Only for rows that were not simply answered."""
        return [self.unusual[at] for at in np.flatnonzero(chosen).tolist()]


def _spans(earlier: Column, later: Column, error: Column) -> Column:
    return np.where(
        (earlier != NO_TIME) & (later != NO_TIME) & is_measured(later - earlier, error), later - earlier, -1
    )
