"""Quantiles of streams of durations, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sniffer.diagnosis.columns import Column, column

_SIGNIFICANT_BITS = 9  # so a quantile is within 0.4 % of a real sample
# A key is a group, the number of bits dropped from the value, and the bits that are left.
_GROUP_SHIFT = _SIGNIFICANT_BITS + 6
_LARGEST = np.iinfo(np.int64).max


@dataclass(frozen=True, slots=True)
class Distribution:
    values: Column  # the least of each bucket, in order
    counts: Column
    count: int
    min: int
    max: int

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def buckets(self) -> dict[int, int]:
        return dict(zip(self.values.tolist(), self.counts.tolist(), strict=True))

    def quantile(self, share: float) -> int:
        """The least sample that this share of the samples does not exceed; 0 if there are none."""
        at = np.searchsorted(np.cumsum(self.counts), share * self.count)
        return max(int(self.values[at]), self.min) if at < len(self.values) else self.max

    @property
    def median(self) -> int:
        return self.quantile(0.5)

    def count_near(self, value: int, doubt: int) -> int:
        return self.count_below(value + doubt) - self.count_below(value - doubt)

    def above(self, limit: int) -> "Distribution":
        counts = self.counts[self.values > limit]
        return Distribution(self.values[self.values > limit], counts, int(counts.sum()), limit, self.max)

    def without(self, part: "Distribution") -> "Distribution":
        """Its limits stay as they are."""
        counts = self.counts.copy()
        counts[np.searchsorted(self.values, part.values)] -= part.counts
        return Distribution(self.values[counts > 0], counts[counts > 0], self.count - part.count, self.min, self.max)

    def count_below(self, limit: int) -> int:
        return int(self.counts[self.values < limit].sum())


class Distributions:
    """One for each group, such as each unit."""

    def __init__(self, groups: int = 256) -> None:
        self._keys = self._counts = np.zeros(0, np.int64)
        self._waiting: list[Column] = []
        self._min, self._max = np.full(groups, _LARGEST), np.zeros(groups, np.int64)

    def add(self, groups: Column, values: Column) -> None:
        """A value below 0 is not known, and is left out."""
        groups, values = groups[values >= 0], values[values >= 0]
        if len(values):
            np.minimum.at(self._min, groups, values)
            np.maximum.at(self._max, groups, values)
            dropped = np.maximum(np.frexp(values)[1].astype(np.int64) - _SIGNIFICANT_BITS, 0)
            self._waiting.append(groups << _GROUP_SHIFT | dropped << _SIGNIFICANT_BITS | values >> dropped)
            if sum(map(len, self._waiting)) > 2 * len(self._keys) or len(self._waiting) > 64:
                self._settle()

    def add_each(self, samples: Sequence[tuple[int, int | None]]) -> None:
        self.add(
            column([group for group, _ in samples]), column([-1 if value is None else value for _, value in samples])
        )

    def __getitem__(self, group: int) -> Distribution:
        self._settle()
        start, stop = np.searchsorted(self._keys, [group << _GROUP_SHIFT, group + 1 << _GROUP_SHIFT])
        return _distribution(self._keys[start:stop], self._counts[start:stop], self._min[group], self._max[group])

    def groups(self) -> list[int]:
        """Those that have samples."""
        return list(np.flatnonzero(self._min != _LARGEST).tolist())

    @property
    def all(self) -> Distribution:
        self._settle()
        keys, counts = summed(self._keys % 2**_GROUP_SHIFT, self._counts)
        return _distribution(keys, counts, self._min.min(), self._max.max())

    def _settle(self) -> None:
        if self._waiting:
            keys, counts = np.unique(np.concatenate(self._waiting), return_counts=True)
            self._keys, self._counts = summed(np.append(self._keys, keys), np.append(self._counts, counts))
            self._waiting.clear()


def summed(keys: Column, counts: Column) -> tuple[Column, Column]:
    """Each key once, in order, with the sum of its counts."""
    if not len(keys):
        return keys, counts
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order][firsts], np.add.reduceat(counts[order], firsts)


def _distribution(keys: Column, counts: Column, low: int, high: int) -> Distribution:
    dropped, leading = np.divmod(keys % 2**_GROUP_SHIFT, 2**_SIGNIFICANT_BITS)
    count = int(counts.sum())
    return Distribution(leading << dropped, counts, count, int(low) if count else 0, int(high))
