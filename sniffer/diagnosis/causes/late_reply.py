"""Replies that come after the master has given up.

Such a reply shows in one of three ways: intact between later frames, as a collision with them, or taken for the
reply to a retry.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from dissectors.modbus.functions import reply_start
from dissectors.modbus.matching import is_near_copy
from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.columns import since
from sniffer.diagnosis.damage import Damage
from sniffer.diagnosis.distribution import Distributions
from sniffer.diagnosis.finding import (
    Finding,
    Sightings,
    about,
    chance_of_at_least,
    in_ms,
    ms,
    round_setting,
    severity_of,
    share,
)
from sniffer.diagnosis.table import Table
from sniffer.diagnosis.units import UnitStats
from sniffer.model.line import MILLISECOND

_SHORT_PAUSE = 30 * MILLISECOND
_UNLIKELY = 0.01
_FIND_OUT = "Raise the master's timeout, to twice as long for a start, and capture again to see how slow the unit is."


class LateReply(Cause):
    def start(self) -> None:
        self._late_latency, self._retry_latency, self._pause_when_missed = (Distributions() for _ in range(3))
        self._garbled_delay = Distributions()  # of garbled replies, less what the error of the times may add
        self._collided = defaultdict[int, Sightings](Sightings)  # garbled frames that begin like the unit's late reply
        # What came soon after a unit's miss, by that unit; and by the unit that it concerned, where there is one.
        self._garbled_after, self._misses_after = Counter[tuple[int, int | None]](), Counter[tuple[int, int]]()

    def add(self, table: Table) -> None:
        self._retry_latency.add(table.unit[table.tries > 0], table.latency[table.tries > 0])
        self._pause_when_missed.add(table.unit[table.is_missed], table.pause[table.is_missed])
        for row in table.rows(table.is_missed):
            self._misses_after.update(
                (unit, row.request.data[0]) for unit in row.after_misses if unit != row.request.data[0]
            )
        latencies = [(e.frame.asked_unit, e.frame.latency) for e in table.rare.extra_replies if e.is_late]
        delays = []
        for frame, kind, request, is_first, delay, misses in table.rare.damaged:
            due = request.data[0] if request else None
            self._garbled_after.update((miss.data[0], due) for miss in misses if is_first)
            if request and is_first and kind is Damage.GARBLED:
                delays.append((request.data[0], delay - 2 * frame.error))
            for miss in misses:
                if miss.data[0] != due and _begins_like_reply(frame.data, miss.data):
                    self._collided[miss.data[0]].add(frame)
                    latencies.append((miss.data[0], since(miss.end, frame)))
        self._late_latency.add_each(latencies)
        self._garbled_delay.add_each(delays)

    def findings(self) -> Iterator[Finding]:
        timeout = self.stats.master.timeout
        # Those hit most come first, as their late replies also spoil other units' transactions.
        for unit in sorted(self.stats.units, key=lambda unit: -unit.late.count - unit.misses.count):
            seen_colliding, slowest = self._collided[unit.unit].count, self._late_latency[unit.unit].max or None
            collisions = max(self._collisions(unit), seen_colliding if seen_colliding > 1 else 0)
            if unit.late.count < 2 and collisions:
                yield self._finding(unit, collisions, "into the master's next frames, which collide", slowest)
            elif unit.late.count < 2 and timeout is not None and self._answers_retries_oddly(unit):
                slowest = timeout + self._retry_latency[unit.unit].max
                finding = self._finding(unit, unit.retry_answers, "only once the master has retried", slowest)
                finding.advice += " If first tries then still go unanswered, the unit is missing them, not slow."
                yield finding
            elif unit.late:
                count = min(unit.late.count + collisions, max(1, unit.misses.count))
                yield self._finding(unit, count, "after the master has moved on", slowest)

    def explains(self, own: Finding, other: Finding) -> bool:
        """A late reply is first a missing one, and then runs into whatever the master does next."""
        stats, late = self.stats, self.stats.units[own.unit or 0]
        spoiled = self._damage_after(late)
        if other.code == "noisy-line":
            is_interference = stats.damage_kinds[Damage.ONE_BIT] > max(1, stats.damaged.count // 5)
            return spoiled >= 0.5 * other.numbers["damaged"] and not is_interference
        if other.unit is None:
            return other.code == "other-traffic"
        unit = stats.units[other.unit]
        if other.code == "duplicate-address":
            return (
                unit is late or min(spoiled, self._garbled_after[late.unit, unit.unit]) >= 0.6 * unit.damaged.count > 0
            )
        if other.code not in ("intermittent-unit", "polled-too-soon", "late-reply"):
            return False
        if unit is late:
            return 2 * (unit.late.count + spoiled) >= unit.misses.count or not unit.all_outages()
        # Another unit's requests can be destroyed only by replies that never showed.
        is_few = unit.misses.count <= late.misses.count - late.late.count
        return is_few and self._misses_after[late.unit, unit.unit] >= 0.8 * unit.misses.count

    def is_really_late(self, unit: UnitStats) -> bool:
        """The replies that a second master cuts in on look late too, but come no later than others."""
        units = self.stats.units
        usual = (units.first_try_latency[unit.unit] or units.turnaround.all).quantile(0.75)
        return unit.late.count > 1 and self._late_latency[unit.unit].quantile(0.75) > 2 * (usual + self.stats.error)

    def has_late_unit(self) -> bool:
        return any(self.is_really_late(unit) or self._collisions(unit) for unit in self.stats.units)

    def _slow_and_garbled(self, unit: UnitStats) -> int:
        """As when the next request runs into its reply."""
        usual, delays = self.stats.units.first_try_latency[unit.unit], self._garbled_delay[unit.unit]
        return delays.count - delays.count_below(3 * usual.median) if usual.count >= 3 else 0

    def _damage_after(self, late: UnitStats) -> int:
        """Garbled frames that its late replies can account for."""
        after = sum(count for (missed, _), count in self._garbled_after.items() if missed == late.unit)
        return min(after, 3 * late.misses.count) + self._slow_and_garbled(late)

    def _collisions(self, unit: UnitStats) -> int:
        """How often it seems to have answered into other traffic; 0 unless nearly all garbling on the bus is that."""
        damage, slow = self.stats.damaged_events(Damage.GARBLED), self._slow_and_garbled(unit)
        count = min(self._damage_after(unit), damage)
        if count < 3 or count < 0.8 * damage or not (unit.answers or unit.late):
            return 0
        by_chance = self._share_after_misses(unit)
        is_telling = 2 * slow >= count or chance_of_at_least(count, damage, by_chance) < _UNLIKELY
        return min(count, unit.misses.count + slow) if is_telling else 0

    def _share_after_misses(self, unit: UnitStats) -> float:
        """Of the traffic: what falls into the two waits, or the three requests, after the master has moved on."""
        stats, wait = self.stats, self.stats.master.waits[unit.unit].median
        return unit.misses.count * (
            2 * wait / stats.heard_for if wait and stats.heard_for else 3 / (stats.requests or 1)
        )

    def _answers_retries_oddly(self, unit: UnitStats) -> bool:
        """A late reply that lands in the retry's wait passes for the retry's reply, but its latency is off."""
        usual, odd = self.stats.units.first_try_latency[unit.unit], self._retry_latency[unit.unit]
        if odd.count < 3 or unit.retry_answers < 0.9 * unit.missed_polls:
            return False
        if usual.count < 3:
            return self._pause_when_missed[unit.unit].median > _SHORT_PAUSE
        low, high = usual.quantile(0.05) - self.stats.error, usual.quantile(0.95) * 5 // 4 + self.stats.error
        return odd.count_below(high) - odd.count_below(low) < 0.4 * odd.count

    def _finding(self, unit: UnitStats, count: int, how: str, slowest: int | None) -> Finding:
        verb = "answers" if unit.late.count >= min(count, 2) else "seems to answer"
        text, advice = f"Unit {unit.unit} {verb} {share(count, unit.requests, 'requests')} {how}", _FIND_OUT
        numbers = {"requests": unit.requests, "late": count}
        if (timeout := self.stats.master.timeout) is not None and slowest is not None:
            setting = round_setting((max(slowest, timeout) + self.stats.error) * 6 // 5)
            numbers |= {"timeout_ms": in_ms(timeout), "slowest_ms": in_ms(slowest), "advised_timeout_ms": setting}
            text += f": it takes up to {ms(slowest)}, and the master waits about {about(timeout)} ms"
            advice = f"Raise the timeout from about {about(timeout)} to at least {setting} ms."
        frames = (unit.late or self._collided[unit.unit] or unit.misses or unit.damaged).examples
        return Finding("late-reply", severity_of(count, unit.requests), unit.unit, text + ".", advice, frames, numbers)


def _begins_like_reply(garbled: bytes, request: bytes) -> bool:
    """Whichever of two colliding frames began first keeps its header."""
    return len(garbled) > 2 and garbled.startswith(reply_start(request)[:3]) and not is_near_copy(garbled, request)
