"""A unit misses the requests that follow other traffic closely."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.distribution import Distribution, Distributions
from sniffer.diagnosis.finding import Finding, ms, round_setting, severity_of, share
from sniffer.diagnosis.table import Table
from sniffer.diagnosis.units import UnitStats
from sniffer.model.line import MILLISECOND

_LONGEST_RECOVERY = 300 * MILLISECOND  # that a unit can plausibly need after other traffic
# Twice the log-likelihood ratio that a split of the pauses must reach. High, as the best of many splits is taken.
_CONVINCING_SPLIT = 14


class _Split(NamedTuple):
    evidence: float
    pause: int  # the longest that counts as short
    short: int
    short_missed: int
    long: int
    long_missed: int


class PolledTooSoon(Cause):
    def start(self) -> None:
        self._answered, self._missed = Distributions(), Distributions()  # the pauses before requests

    def add(self, table: Table) -> None:
        self._answered.add(table.unit[table.is_answered], table.pause[table.is_answered])
        self._missed.add(table.unit[table.is_missed], table.pause[table.is_missed])

    def findings(self) -> Iterator[Finding]:
        for unit in self.stats.units:
            if not (split := self._split(unit)):
                continue
            # The unit needs more than the longest pause that failed; how much more, the bus may not show.
            shortest_good = min(pause for pause in self._answered[unit.unit].buckets if pause > split.pause)
            error = self.stats.error
            setting = round_setting(min(shortest_good + error, 3 * (split.pause + error) + 20 * MILLISECOND))
            text = (
                f"Unit {unit.unit} misses {share(split.short_missed, split.short, 'requests')} that follow other "
                f"traffic within {ms(split.pause)}, and {split.long_missed} of the {split.long} that come later."
            )
            advice = f"Set the master's pause before a request to this unit to at least {setting} ms."
            if unit.answers == unit.retry_answers:
                advice += " If it then still answers only retries, it is slow instead: raise the timeout."
            numbers = {"soon": split.short, "soon_missed": split.short_missed, "advised_pause_ms": setting}
            severity = severity_of(split.short_missed, unit.requests)
            yield Finding("polled-too-soon", severity, unit.unit, text, advice, unit.misses.examples, numbers)

    def explains(self, own: Finding, other: Finding) -> bool:
        split = (
            other.code == "intermittent-unit"
            and other.unit == own.unit
            and self._split(self.stats.units[own.unit or 0])
        )
        return bool(split and split.long_missed <= 0.15 * split.long)

    def _split(self, unit: UnitStats) -> _Split | None:
        answered = self._answered[unit.unit]
        split = _best_split(self._missed[unit.unit], answered) if unit.misses.count >= 3 else None
        if split is None or split.evidence < _CONVINCING_SPLIT or split.short_missed < 0.4 * split.short:
            return None
        # Where all its pauses are much the same, the split is chance.
        return split if answered.quantile(0.9) >= 1.3 * split.pause else None


def _log_likelihood(missed: int, total: int) -> float:
    return sum(count * math.log(count / total) for count in (missed, total - missed) if count)


def _best_split(missed: Distribution, answered: Distribution) -> _Split | None:
    """The pause that best divides the requests that the unit missed from those that it answered."""
    total, splits = missed.count + answered.count, []
    short = short_missed = 0
    misses, answers = Counter(missed.buckets), Counter(answered.buckets)
    for pause in sorted(misses.keys() | answers.keys()):
        short_missed += misses[pause]
        short += misses[pause] + answers[pause]
        long, long_missed = total - short, missed.count - short_missed
        if pause <= _LONGEST_RECOVERY and long and short_missed / short > 3 * long_missed / long:
            apart = _log_likelihood(short_missed, short) + _log_likelihood(long_missed, long)
            evidence = 2 * (apart - _log_likelihood(missed.count, total))
            splits.append(_Split(evidence, pause, short, short_missed, long, long_missed))
    return max(splits, default=None)
