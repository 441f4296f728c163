"""Whether two rates differ by more than chance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_MOST_STRETCH = 1000  # nobody captures for longer than this many times as long
_STEP = 1.15


@dataclass(frozen=True, slots=True)
class Rate:
    count: int = 0
    total: int = 0
    clump: float = 1  # how many of those counted weigh as one, since they come together

    @property
    def share(self) -> float:
        return self.count / self.total if self.total else 0

    def times(self, factor: float) -> "Rate":
        return Rate(round(self.count * factor), round(self.total * factor), self.clump)


def clump_of(count: int, total: int, runs: int) -> float:
    """By how much runs widen the spread of a count, where each trial depends on the one before. 1 for lone trials."""
    return max(1, 2 * count / runs * (1 - count / total) - 1) if runs else 1


class Longer(NamedTuple):
    """How many times as long a capture would settle it, if the rates stay as they are."""

    factor: float
    is_both: bool  # else only the later one


@dataclass(frozen=True, slots=True)
class Shift:
    before: Rate
    after: Rate

    @property
    def is_up(self) -> bool:
        return self.after.share > self.before.share

    @property
    def chance(self) -> float:
        """Of so large a difference in either direction, if nothing has changed: Fisher's exact test."""
        clump = max(self.before.clump, self.after.clump)
        low, high = sorted((self.before, self.after), key=lambda rate: rate.share)
        few, many = math.ceil(low.count / clump), max(int(high.count / clump), min(high.count, 1))
        of_few, of_many = max(round(low.total / clump), few), max(round(high.total / clump), many)
        if few * of_many >= many * of_few:
            return 1
        term = math.exp(_ways(of_few, few) + _ways(of_many, many) - _ways(of_few + of_many, few + many))
        tail = 0.0
        while term > tail * 1e-6:
            tail += term
            term *= few * (of_many - many) / ((of_few - few + 1) * (many + 1))
            few, many = few - 1, many + 1
        return min(1, 2 * tail)

    def longer(self, limit: float) -> Longer | None:
        """Until its chance is under this limit. None where the rates are too alike to be worth the wait."""
        low, high = sorted((self.before.share, self.after.share))
        if 2 * low >= high or not (self.before.total and self.after.total):
            return None
        for is_both in False, True:
            factor = _STEP
            while factor < _MOST_STRETCH:
                if Shift(self.before.times(factor if is_both else 1), self.after.times(factor)).chance < limit:
                    return Longer(factor, is_both)
                factor *= _STEP
        return None


def _ways(total: int, count: int) -> float:
    """The logarithm of the binomial coefficient."""
    return math.lgamma(total + 1) - math.lgamma(count + 1) - math.lgamma(total - count + 1)
