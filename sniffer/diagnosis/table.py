"""The table that every diagnosis works on: one row a transaction, a batch at a time, in numpy columns.

What is rare, or belongs to no transaction, stays an object beside the columns. Times and durations are nanoseconds.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dissectors.modbus.access import poll_key
from sniffer.diagnosis.columns import Column, Mask, column, time_column
from sniffer.diagnosis.damage import Damage
from sniffer.model.events import Gap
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
    """One transaction. A duration that the times cannot show is -1."""

    request: Frame
    last: Frame  # the request, or its echo
    pause: int  # the silence before the request
    tries: int  # how often the master had sent it already
    has_stray: bool  # a stray byte touches the request
    after_misses: tuple[int, ...]  # the units whose late reply could still have come
    outcome: int = 0
    reply: Frame | None = None  # intact, and in time
    latency: int = -1
    following: Frame | None = None  # what the master sent after a miss
    wait: int = -1  # until that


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
    noted: list[Frame] = field(default_factory=list)
    gaps: list[tuple[int, Gap]] = field(default_factory=list)  # each with the number of rows before it
    resumed: list[tuple[Frame, Frame]] = field(default_factory=list)  # the frames on either side of a gap


class Wire:
    """Columns for every frame record, whether it is part of a transaction or not."""

    def __init__(self, frames: list[Frame]) -> None:
        self.n = column([frame.n for frame in frames])
        self.size = column([len(frame.wire if frame.header else frame.data) for frame in frames])
        self.start = time_column([frame.start for frame in frames])
        self.end = time_column([frame.end for frame in frames])
        self.error = column([frame.error for frame in frames])


class Table:
    """Of one site. The columns are `Row`'s numbers and those of its frames."""

    def __init__(self, site: str, is_network: bool, rows: list[Row], frames: list[Frame], rare: Rare) -> None:
        self.site, self.is_network, self.wire, self.rare = site, is_network, Wire(frames), rare
        requests, replies = [row.request for row in rows], [row.reply or row.request for row in rows]
        self.n = column([request.n for request in requests])
        self.start = time_column([request.start for request in requests])
        self.error = column([request.error for request in requests])
        self.pause = column([row.pause for row in rows])
        self.tries = column([row.tries for row in rows])
        self.has_stray: Mask = column([row.has_stray for row in rows]) > 0
        self.after_misses = [row.after_misses for row in rows]
        self.gaps_before: Column = np.searchsorted([at for at, _ in rare.gaps], np.arange(len(rows)), "right")

        self.outcome = column([row.outcome for row in rows])
        self.is_answered: Mask = (self.outcome == Outcome.ANSWERED) | (self.outcome == Outcome.REFUSED)
        self.is_missed: Mask = self.outcome == Outcome.MISSED
        self.latency = column([row.latency for row in rows])
        # These mean something only where `is_answered`.
        self.echo_time = column([0 if row.last is row.request else _echo_time(row) for row in rows])
        self.reply_start = time_column([reply.start for reply in replies])
        self.reply_size = column([len(reply.data) for reply in replies])
        self.is_copy: Mask = (
            column([reply.data == row.request.data for reply, row in zip(replies, rows, strict=True)]) > 0
        )

        asked = [request.data for request in requests]
        keys: dict[bytes, int] = {}
        numbers = {data: keys.setdefault(poll_key(data), len(keys)) for data in dict.fromkeys(asked)}
        # `poll` counts through `polls` here. The statistics then number it through the whole capture.
        self.poll = column([numbers[data] for data in asked])
        self.polls = [requests[at] for at in np.unique(self.poll, return_index=True)[1].tolist()]
        self.unit: Column = column([request.data[0] for request in self.polls])[self.poll]
        self.devices = {reply.asked_unit: reply.profile.id for reply in replies if reply.profile}
        # A row that was simply answered lets go of its frames, so that a table is small enough to pass on.
        self.unusual = {at: rows[at] for at in np.flatnonzero(self.outcome != Outcome.ANSWERED).tolist()}

    def rows(self, chosen: Mask) -> list[Row]:
        """Only for those that were not simply answered."""
        return [self.unusual[at] for at in np.flatnonzero(chosen).tolist()]


def _echo_time(row: Row) -> int:
    """From the request's end to its echo's."""
    return (row.last.end or 0) - (row.request.end or 0)
