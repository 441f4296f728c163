"""Quantiles of a stream of durations, in bounded memory."""

from collections import Counter

_SIGNIFICANT_BITS = 9  # so a quantile is within 0.4 % of a real sample


class Distribution:
    __slots__ = ("buckets", "count", "max", "min")

    def __init__(self) -> None:
        self.buckets: Counter[int] = Counter()
        self.count = self.min = self.max = 0

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, value: int) -> None:
        if value < 0:
            value = 0
        if value < self.min or not self.count:
            self.min = value
        if value > self.max:
            self.max = value
        self.count += 1
        excess = value.bit_length() - _SIGNIFICANT_BITS
        self.buckets[value >> excess << excess if excess > 0 else value] += 1

    def quantile(self, share: float) -> int:
        """The least sample that this share of the samples does not exceed; 0 if there are none."""
        needed = share * self.count
        for value in sorted(self.buckets):
            needed -= self.buckets[value]
            if needed <= 0:
                return max(value, self.min)
        return self.max

    @property
    def median(self) -> int:
        return self.quantile(0.5)

    def count_below(self, limit: int) -> int:
        return sum(count for value, count in self.buckets.items() if value < limit)
