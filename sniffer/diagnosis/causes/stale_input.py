"""A master's own log shows that what it reads after a request had come before it."""

from collections.abc import Iterator
from itertools import accumulate

from dissectors.modbus.matching import REQUEST, direction_by_form
from dissectors.modbus.search import length_at, standard_frames
from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.causes.echo import ECHO_ADVICE
from sniffer.diagnosis.causes.master_out_of_step import OUT_OF_STEP_ADVICE
from sniffer.diagnosis.finding import LIKELY, MOST_EXAMPLES, Finding, Severity, Sightings
from sniffer.diagnosis.table import ExtraReply, Table
from sniffer.model.events import RECEIVED
from sniffer.model.records import Frame

_MOST_BYTES = 2**14
_LEAST_BEHIND = 3  # replies in a row
_NO_CONSEQUENCES = ("repeated-exception", "capture-gap")


class ShiftedInput(Cause):
    """Its reads are no frames, but put together they are."""

    def start(self) -> None:
        self._reads: list[Frame] = []
        self._size = 0

    def add(self, table: Table) -> None:
        for frame in table.rare.unframed:
            if frame.side == RECEIVED and self._size < _MOST_BYTES:
                self._reads.append(frame)
                self._size += len(frame.data)

    def findings(self) -> Iterator[Finding]:
        data, starts = b"".join(read.data for read in self._reads), {0, *accumulate(len(r.data) for r in self._reads)}
        spans = list(standard_frames(data, length_at, 0))
        shifted = [data[start:end] for start, end in spans if start not in starts]
        if len(shifted) < max(2, len(spans) / 3) or 2 * sum(end - start for start, end in spans) < len(data):
            return
        stats, frames = self.stats, self._reads[:MOST_EXAMPLES]
        text = f"The master reads out of step: its damaged reads, put together, hold {len(spans)} intact frames"
        echoes = sum(direction_by_form(frame) is REQUEST and stats.polls.ends_in_request(frame) for frame in shifted)
        if 4 * echoes >= len(shifted):
            text += ", and its own requests are among them."
            numbers = {"requests": stats.requests, "echoes": echoes}
            yield Finding("echo", Severity.ERROR, None, text, ECHO_ADVICE, frames, numbers, LIKELY)
        else:
            numbers = {"frames": len(spans)}
            yield Finding(
                "master-out-of-step", Severity.ERROR, None, text + ".", OUT_OF_STEP_ADVICE, frames, numbers, LIKELY
            )

    def explains(self, own: Finding, other: Finding) -> bool:
        return other.code not in _NO_CONSEQUENCES


class ReplyBehind(Cause):
    """Each request is followed by the reply to an earlier one. One slow unit does not do that to the others."""

    def start(self) -> None:
        self._behind = Sightings()
        self._run: list[ExtraReply] = []  # the latest, each straight after the request that follows the one before

    def add(self, table: Table) -> None:
        for extra in table.rare.extra_replies:
            if extra.frame.side == RECEIVED and extra.frame.has_note("late-reply"):
                is_next = bool(self._run) and extra.frame.n - self._run[-1].frame.n == 2
                self._run = [*self._run[1 - _LEAST_BEHIND :], extra] if is_next else [extra]
                if len(self._run) == _LEAST_BEHIND and len({each.unit for each in self._run}) > 1:
                    self._behind.add(extra.frame)

    def findings(self) -> Iterator[Finding]:
        late = sum(unit.late.count for unit in self.stats.units)
        if self._behind and 3 * self._behind.count >= late:
            text = f"The master is behind: {late} replies reach it only after it has sent another request."
            advice = OUT_OF_STEP_ADVICE + " If the replies then stay out, its timeout is too short for all units."
            frames, numbers = self._behind.examples, {"frames": late}
            yield Finding("master-out-of-step", Severity.ERROR, None, text, advice, frames, numbers, LIKELY)

    def explains(self, own: Finding, other: Finding) -> bool:
        return other.code in ("late-reply", "intermittent-unit", "other-unit", "master-out-of-step")
