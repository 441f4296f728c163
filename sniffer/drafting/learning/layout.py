"""Chooses among competing readings, with the device's habits as the prior."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from dissectors.profile.register import WORD_ORDERS
from sniffer.drafting.learning.candidate import BYTES_SWAPPED, Candidate, pair_candidates
from sniffer.drafting.learning.series import LEAST_ANSWERS, Series
from sniffer.drafting.learning.text import text_candidates

CLEAR = 5  # the evidence with which a value stands by itself, and speaks for the device's habits
_USUAL_SHARES = {"ABCD": 0.55, "CDAB": 0.39, "BADC": 0.03, "DCBA": 0.03}
_ROUNDS = 2


class Layout:
    """The candidates of one table, and those chosen."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.at: dict[int, list[Candidate]] = defaultdict(list)
        self.chosen: list[Candidate] = []
        for address in series.addresses:
            if series.answers(address, 2) >= LEAST_ANSWERS:
                self.at[address] += pair_candidates(address, *series.words(address, 2))
        for candidate in text_candidates(series):
            self.at[candidate.address].append(candidate)

    def choose(self, prior: Callable[[Candidate], float]) -> float:
        """Picks the candidates that do not overlap and have the most weight together, which it returns."""
        best: dict[int, tuple[float, Candidate | None]] = {}  # from this address on
        total = 0.0
        for address in reversed(self.series.addresses):
            best.setdefault(address + 1, (total, None))
            best[address] = total, None
            for candidate in self.at[address]:
                weight = candidate.evidence + self._framing(candidate) + prior(candidate) + best[candidate.end][0]
                if weight > total:
                    total, best[address] = weight, (weight, candidate)
        self.chosen = []
        for address in self.series.addresses:
            if (found := best[address][1]) and not (self.chosen and address < self.chosen[-1].end):
                self.chosen.append(found)
        return total

    def is_read_alone(self, candidate: Candidate) -> bool:
        return (candidate.address, candidate.end) in self.series.spans

    def is_cut(self, candidate: Candidate) -> bool:
        return any(address in self.series.edges for address in range(candidate.address + 1, candidate.end))

    def has_rival(self, candidate: Candidate) -> bool:
        """Whether its own values fit another word order about as well."""
        return any(
            other.size == 2
            and other.low_word == candidate.low_word
            and other.order != candidate.order
            and other.evidence > candidate.evidence - 2
            for address in (candidate.low_word - 1, candidate.low_word)
            for other in self.at.get(address, ())
        )

    def lone_words(self) -> int:
        """Changing registers that have no partner, not even a doubtful one."""
        paired = {address for found in self.chosen for address in range(found.address, found.end)}
        orders = {found.order for found in self.chosen if found.size == 2} or {"ABCD", "CDAB"}
        free = [found for here in self.at.values() for found in here if found.size == 2 and found.order in orders]
        paired |= {found.low_word for found in free if paired.isdisjoint((found.address, found.address + 1))}
        return sum(address not in paired and not self.series.is_constant(address) for address in self.series.addresses)

    def _framing(self, candidate: Candidate) -> float:
        """Masters mostly ask for whole values."""
        return -3 if self.is_cut(candidate) else 3.5 * self.is_read_alone(candidate)


class Habits:
    """What the device's clear 32-bit values have in common."""

    def __init__(self, layouts: Sequence[Layout]) -> None:
        self._voters = [found for layout in layouts for found in layout.chosen if _is_clear(found)]
        self._by_place = {found.low_word: found for found in self._voters}
        self.orders = Counter(found.order for found in self._voters)
        self._parities = Counter(found.address % 2 for found in self._voters)
        self._floats = Counter(found.type == "float32" for found in self._voters)
        lone = sum(layout.lone_words() for layout in layouts)
        density = math.log2((len(self._voters) + 1) / (2 * lone + 1))
        self._density = max(-0.75 if len(self._voters) > 1 else -1.5, min(2.5, density))

    def prior(self, candidate: Candidate) -> float:
        if candidate.type == "string":
            swapped = sum(self.orders[order] for order in BYTES_SWAPPED)
            return -1.0 if (candidate.order in BYTES_SWAPPED) != (2 * swapped > len(self._voters)) else 0.0
        is_float = candidate.type == "float32"
        if candidate.is_constant and not (self._floats[True] and self.orders[candidate.order]):
            return -math.inf
        # A value is no witness for itself.
        own = self._by_place.get(candidate.low_word)
        total = len(self._voters) - bool(own)
        same_order = self.orders[candidate.order] - bool(own and own.order == candidate.order)
        same_parity = self._parities[candidate.address % 2] - bool(own and own.address == candidate.address)
        same_type = self._floats[is_float] - bool(own and (own.type == "float32") == is_float)
        order = math.log2((same_order + _USUAL_SHARES[candidate.order]) / (total + 1))
        parity = math.log2(2 * (same_parity + 1) / (total + 2))
        kind = math.log2(2 * (same_type + 1) / (total + 2))
        return max(order, -7) + max(parity, -3) + max(min(kind, 0.5), -2) / (1 if is_float else 2) + self._density


def _is_clear(candidate: Candidate) -> bool:
    return candidate.size == 2 and candidate.evidence >= CLEAR


def settle(layouts: Sequence[Layout]) -> Habits:
    """Starts from the one word order that explains most, so that ties in a row of values all fall the same way."""

    def choose_with(order: str) -> float:
        def prior(candidate: Candidate) -> float:
            if candidate.type == "string":
                return 0
            return -math.inf if candidate.is_constant else -3 * (candidate.order != order)

        return math.log2(_USUAL_SHARES[order]) + sum(layout.choose(prior) for layout in layouts)

    choose_with(max(WORD_ORDERS, key=choose_with))
    for _ in range(_ROUNDS):
        habits = Habits(layouts)
        for layout in layouts:
            layout.choose(habits.prior)
    return Habits(layouts)
