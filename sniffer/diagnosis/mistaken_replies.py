"""A late reply that lands in the wait for the unit's next request passes for its reply. But its latency is off."""

from collections import Counter

import numpy as np

from sniffer.diagnosis.columns import column, counted
from sniffer.diagnosis.distribution import Distribution, Distributions
from sniffer.diagnosis.statistics import BusStats
from sniffer.diagnosis.table import Table
from sniffer.diagnosis.units import UnitStats
from sniffer.model.line import MILLISECOND, SECOND

_SHORT_PAUSE = 30 * MILLISECOND
_LATEST = 30 * SECOND


class MistakenReplies:
    def __init__(self, stats: BusStats) -> None:
        self._stats = stats
        self._after_miss, self._since_miss, self._pause_when_missed = (Distributions() for _ in range(3))
        self._after_several_tries = Counter[int]()
        self._missed_at: dict[int, int] = {}  # by unit: the end of its first request that is still unanswered

    def add(self, table: Table) -> None:
        self._pause_when_missed.add(table.unit[table.is_missed], table.pause[table.is_missed])
        self._after_several_tries += counted(table.unit[table.is_answered & (table.tries > 1)])
        for address in {*self._missed_at, *counted(table.unit[table.is_missed])}:
            rows = np.flatnonzero((table.unit == address) & (table.is_missed | table.is_answered))
            is_missed = np.append(address in self._missed_at, table.is_missed[rows])
            firsts, ends = rows[is_missed[1:] & ~is_missed[:-1]], rows[is_missed[:-1] & ~is_missed[1:]]
            missed_at = np.append([self._missed_at.pop(address)] if is_missed[0] else column([]), table.end[firsts])
            if is_missed[-1]:
                self._missed_at[address] = int(missed_at[-1])
            self._after_miss.add(table.unit[ends], table.latency[ends])
            self._since_miss.add(
                table.unit[ends],
                np.where(table.latency[ends] < 0, -1, table.reply_start[ends] - missed_at[: len(ends)]),
            )

    def of(self, unit: UnitStats) -> Distribution | None:
        """How long after their own requests they came, if the unit's replies after a miss are such."""
        stats, odd = self._stats, self._after_miss[unit.unit]
        if odd.count < max(3, 0.8 * unit.missed_polls) or stats.master.timeout is None:
            return None
        usual = stats.units.latency[unit.unit].without(odd)
        if usual.count >= 3:
            low, high = usual.quantile(0.05) * 4 // 5 - stats.error, usual.quantile(0.95) * 5 // 4 + stats.error
            is_late = odd.count_below(high) - odd.count_below(low) < 0.4 * odd.count
        else:
            # A unit that only needs a pause answers the first retry, and as fast as the others do.
            others = stats.units.first_try_latency.all
            is_alone = sum(other.answers == other.retry_answers > 0 for other in stats.units) == 1
            is_slow = is_alone and others.count >= 3 and odd.median > 2 * others.quantile(0.9) + stats.error
            is_very_late = 2 * self._after_several_tries[unit.unit] > odd.count
            is_late = (
                is_slow
                or is_very_late
                or (unit.retry_answers > 0 and self._pause_when_missed[unit.unit].median > _SHORT_PAUSE)
            )
        return self._since_miss[unit.unit] if is_late and self._since_miss[unit.unit].median < _LATEST else None
