"""What the report shows of a bus, and every cause may read. Counts that only one cause needs are in that cause."""

from collections import Counter, defaultdict

import numpy as np

from sniffer.diagnosis.columns import NO_TIME, column, time_column
from sniffer.diagnosis.contrast import Contrast
from sniffer.diagnosis.distribution import Distributions
from sniffer.diagnosis.finding import Sightings
from sniffer.diagnosis.master import Master
from sniffer.diagnosis.polls import Polls
from sniffer.diagnosis.table import Damage, Outcome, Table
from sniffer.diagnosis.timeline import NO_UNIT, Timeline
from sniffer.diagnosis.units import Units
from sniffer.model.events import LOGGED_TIMEOUT
from sniffer.model.records import Frame

_PASTED = 3  # requests


class BusStats:
    def __init__(self, *, is_network: bool = False) -> None:
        self.is_network = is_network
        self.units, self.polls, self.timeline = Units(), Polls(), Timeline()
        self.master, self.contrast = Master(self.units), Contrast(self.units, self.polls)
        self._tail: dict[str, int] = {}
        self.notes = defaultdict[tuple[str, int], Sightings](Sightings)  # by code and unit

        self.start: int | None = None
        self.heard_for = 0  # without the gaps
        self.busy_for = 0
        self.gaps = self.lost_bytes = 0
        self.logged_timeouts = 0  # in the master's own log
        self.parity_errors = 0  # where the file shows them
        self._time_errors = Distributions(1)
        self._unmeasured = 0  # records with a time but no duration, as from a log
        self._latest_end = NO_TIME

        self.bytes = self.intact = self.intact_bytes = self.noise_bytes = 0
        self.requests = self.broadcasts = 0
        self.unpaired = Sightings()  # replies whose request was not heard before them
        self.echoes = Sightings()
        self.stray_values = Counter[int]()
        self.damaged = Sightings()  # every damaged frame
        self.damage_kinds = Counter[Damage]()
        self.damaged_requests = Sightings()  # those where no reply was due
        self.damaged_request_kinds = Counter[Damage]()

    def add(self, table: Table) -> None:
        self._add_times(table)
        self._add_counts(table)
        self.polls.add(table)
        table.follow(self._tail)
        self.units.add(table)
        self.master.add(table)
        self.contrast.add(table)
        self._add_to_timeline(table)

    @property
    def is_timed(self) -> bool:
        return self.start is not None

    @property
    def is_paste(self) -> bool:
        """A few exchanges, which someone has picked because they fail."""
        return 0 < self.requests <= _PASTED and self.intact + self.damaged.count <= 4 * _PASTED

    @property
    def shows_load(self) -> bool:
        return self.heard_for > 0 and 4 * self._unmeasured < self._time_errors[0].count

    @property
    def error(self) -> int:
        return self._time_errors[0].median

    @property
    def answers(self) -> int:
        return sum(unit.answers for unit in self.units)

    @property
    def share_of_timeouts(self) -> float:
        return min(1, self.master.time_lost / self.heard_for) if self.heard_for else 0

    def noted(self, code: str) -> dict[int, Sightings]:
        """By unit."""
        return {unit: seen for (its, unit), seen in self.notes.items() if its == code}

    def damaged_events(self, kind: Damage) -> int:
        """Unlike `damage_kinds`, this counts a reply that broke into several records once."""
        return self.damaged_request_kinds[kind] + sum(unit.damage_kinds[kind] for unit in self.units)

    def _add_times(self, table: Table) -> None:
        wire = table.wire
        ends = np.append(self._latest_end, wire.end)
        is_resumed = np.isin(wire.n, [after.n for _, after in table.rare.resumed]) | (ends[:-1] == NO_TIME)
        self._latest_end, is_timed = int(ends[-1]), wire.start != NO_TIME
        if not is_timed.any():
            return
        start, end = wire.start[is_timed], wire.end[is_timed]
        self.start = int(start[0]) if self.start is None else self.start
        if table.is_network:  # its connections overlap, or have pauses
            self.heard_for = max(self.heard_for, int(end.max()) - self.start)
        else:
            self.heard_for += int(np.maximum(end - np.where(is_resumed, wire.start, ends[:-1])[is_timed], 0).sum())
        self.busy_for += int((end - start).sum())
        self._unmeasured += int((end == start).sum())
        self._time_errors.add(np.zeros_like(start), wire.error[is_timed])

    def _add_counts(self, table: Table) -> None:
        rare, size = table.rare, int(table.wire.size.sum())
        self.bytes += size
        self.intact += len(table.wire.size) - len(rare.unframed)
        self.intact_bytes += size - sum(len(frame.wire) for frame in rare.unframed)
        self.noise_bytes += sum(len(frame.data) for frame in rare.noise)
        self.requests += len(table.n)
        self.broadcasts += int(column([request.is_broadcast for request in table.polls])[table.poll].sum())
        self.logged_timeouts += sum(text == LOGGED_TIMEOUT for _, text in rare.complaints)
        self.gaps += len(rare.gaps)
        self.lost_bytes += sum(gap.lost_bytes or 0 for _, gap in rare.gaps)
        self.unpaired.extend(rare.unpaired)
        self.echoes.extend(rare.echoes)
        self.stray_values.update(b"".join([frame.data for frame in rare.strays]))
        for damaged in rare.damaged:
            self.damaged.add(damaged.frame)
            self.damage_kinds[damaged.kind] += 1
            if damaged.request is None:
                self.damaged_requests.add(damaged.frame)
                self.damaged_request_kinds[damaged.kind] += 1
        for frame in table.noted:
            for note in frame.notes:
                self.notes[note.code, frame.asked_unit if note.unit is None else note.unit].add(frame)

    def _add_to_timeline(self, table: Table) -> None:
        rare, shown = table.rare, (table.outcome != Outcome.NONE) & (table.outcome != Outcome.DAMAGED)
        marks: list[tuple[Frame, Frame | None, Outcome]] = [
            (extra.frame, extra.frame.request or extra.frame, Outcome.LATE)
            for extra in rare.extra_replies
            if extra.is_late
        ]
        marks += [(damaged.frame, damaged.request, Outcome.DAMAGED) for damaged in rare.damaged if damaged.is_first]
        units = np.append(table.unit[shown], column([asked.data[0] if asked else NO_UNIT for _, asked, _ in marks]))
        times = np.append(table.reply_start[shown], time_column([frame.start for frame, _, _ in marks]))
        numbers = np.append((table.n + table.is_answered)[shown], column([frame.n for frame, _, _ in marks]))
        outcomes = np.append(table.outcome[shown], column([outcome for _, _, outcome in marks]))
        self.timeline.add(units, np.where(times == NO_TIME, numbers, times - (self.start or 0)), outcomes)
