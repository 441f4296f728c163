"""Replies that come after the master has given up.

Such a reply shows in one of three ways: intact between later frames, as a collision with them, or taken for the
reply to a retry.
"""

from collections.abc import Callable, Iterator

from sniffer.diagnosis.damage import Damage
from sniffer.diagnosis.finding import Finding, about, chance_of_at_least, in_ms, ms, round_setting, severity_of, share
from sniffer.diagnosis.statistics import BusStats, UnitStats
from sniffer.line import MILLISECOND

_SHORT_PAUSE = 30 * MILLISECOND
_UNLIKELY = 0.01
_FIND_OUT = "Raise the master's timeout, to twice as long for a start, and capture again to see how slow the unit is."


def is_really_late(stats: BusStats, unit: UnitStats) -> bool:
    """The replies that a second master cuts in on look late too, but come no later than others."""
    usual = (unit.first_try_latency or stats.latency).quantile(0.75)
    return unit.late.count > 1 and unit.late_latency.quantile(0.75) > 2 * (usual + stats.error)


def has_late_unit(stats: BusStats) -> bool:
    return any(is_really_late(stats, unit) or _collisions(stats, unit) for unit in stats.units.values())


def _damage_after(stats: BusStats, late: UnitStats) -> int:
    """Garbled frames that its late replies can account for."""
    after = stats.damaged_requests_after[late.unit] + sum(u.damaged_after[late.unit] for u in stats.units.values())
    return min(after, 3 * late.misses.count) + late.slow_and_garbled.count


def _collisions(stats: BusStats, unit: UnitStats) -> int:
    """How often it seems to have answered into other traffic; 0 unless nearly all garbling on the bus is that."""
    damage = stats.damaged_events(Damage.GARBLED)
    count = min(_damage_after(stats, unit), damage)
    if count < 3 or count < 0.8 * damage or not (unit.answers or unit.late):
        return 0
    by_chance = stats.requests_after[unit.unit] / stats.requests
    is_telling = unit.slow_and_garbled.count * 2 >= count or chance_of_at_least(count, damage, by_chance) < _UNLIKELY
    return min(count, unit.misses.count + unit.slow_and_garbled.count) if is_telling else 0


def _answers_retries_oddly(stats: BusStats, unit: UnitStats) -> bool:
    """A late reply that lands in the retry's wait passes for the retry's reply, but its latency is off."""
    usual, odd = unit.first_try_latency, unit.retry_latency
    if odd.count < 3 or unit.retry_answers < 0.9 * unit.missed_polls:
        return False
    if usual.count < 3:
        return unit.pause_when_missed.median > _SHORT_PAUSE
    low, high = usual.quantile(0.05) - stats.error, usual.quantile(0.95) * 5 // 4 + stats.error
    return odd.count_below(high) - odd.count_below(low) < 0.4 * odd.count


def late_reply(stats: BusStats) -> Iterator[Finding]:
    # Those hit most come first, as their late replies also spoil other units' transactions.
    for unit in sorted(stats.addressed_units(), key=lambda unit: -unit.late.count - unit.misses.count):
        seen_colliding = unit.late_and_garbled.count
        collisions = max(_collisions(stats, unit), seen_colliding if seen_colliding > 1 else 0)
        if unit.late.count < 2 and collisions:
            yield _finding(
                stats, unit, collisions, "into the master's next frames, which collide", unit.late_latency.max or None
            )
        elif unit.late.count < 2 and stats.timeout is not None and _answers_retries_oddly(stats, unit):
            slowest = stats.timeout + unit.retry_latency.max
            finding = _finding(stats, unit, unit.retry_answers, "only once the master has retried", slowest)
            finding.advice += " If first tries then still go unanswered, the unit is missing them, not slow."
            yield finding
        elif unit.late:
            count = min(unit.late.count + collisions, max(1, unit.misses.count))
            yield _finding(stats, unit, count, "after the master has moved on", unit.late_latency.max or None)


def _finding(stats: BusStats, unit: UnitStats, count: int, how: str, slowest: int | None) -> Finding:
    verb = "answers" if unit.late.count >= min(count, 2) else "seems to answer"
    text, advice = f"Unit {unit.unit} {verb} {share(count, unit.requests, 'requests')} {how}", _FIND_OUT
    numbers: dict[str, int | float] = {"requests": unit.requests, "late": count}
    if (timeout := stats.timeout) is not None and slowest is not None:
        setting = round_setting((max(slowest, timeout) + stats.error) * 6 // 5)
        numbers |= {"timeout_ms": in_ms(timeout), "slowest_ms": in_ms(slowest), "advised_timeout_ms": setting}
        text += f": it takes up to {ms(slowest)}, and the master waits about {about(timeout)} ms"
        advice = f"Raise the timeout from about {about(timeout)} to at least {setting} ms."
    frames = unit.late.examples or unit.late_and_garbled.examples or unit.misses.examples or unit.damaged.examples
    severity = severity_of(count, unit.requests)
    return Finding("late-reply", severity, unit.unit, text + ".", advice, frames, numbers, _symptoms(stats, unit))


def _symptoms(stats: BusStats, late: UnitStats) -> Callable[[Finding], bool]:
    """A late reply is first a missing one, and then runs into whatever the master does next."""
    spoiled = _damage_after(stats, late)

    def explains(other: Finding) -> bool:
        if other.code == "noisy-line":
            is_interference = stats.damage_kinds[Damage.ONE_BIT] > max(1, stats.damaged.count // 5)
            return spoiled >= 0.5 * other.numbers["damaged"] and not is_interference
        if other.unit is None:
            return other.code == "other-traffic"
        unit = stats.units[other.unit]
        if other.code == "duplicate-address":
            return unit is late or min(spoiled, unit.damaged_after[late.unit]) >= 0.6 * unit.damaged.count > 0
        if other.code not in ("intermittent-unit", "polled-too-soon", "late-reply"):
            return False
        if unit is late:
            return 2 * (unit.late.count + spoiled) >= unit.misses.count or not unit.all_outages()
        # Another unit's requests can be destroyed only by replies that never showed.
        is_few = unit.misses.count <= late.misses.count - late.late.count
        return is_few and unit.misses_after[late.unit] >= 0.8 * unit.misses.count

    return explains
