"""A way to read several registers as one value."""

from collections.abc import Iterator
from typing import NamedTuple

from dissectors.profile.register import WORD_ORDERS
from sniffer.drafting.learning.floats import FloatPair
from sniffer.drafting.learning.integers import IntegerPair
from sniffer.drafting.learning.words import Word

LOW_WORD_FIRST = ("CDAB", "DCBA")
BYTES_SWAPPED = ("BADC", "DCBA")
_HOPELESS = -9  # no habit of the device makes up for this


class Candidate(NamedTuple):
    address: int
    size: int
    type: str  # as in a profile
    order: str
    # Roughly the log2 of the odds against plain 16-bit words, from these registers alone.
    evidence: float
    reasons: tuple[str, ...]
    seen: str  # its range, or its only value
    is_counter: bool = False
    is_constant: bool = False

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def low_word(self) -> int:
        return self.address + (self.order not in LOW_WORD_FIRST)


def pair_candidates(address: int, first: Word, second: Word) -> Iterator[Candidate]:
    for order in WORD_ORDERS:
        high, low = (second, first) if order in LOW_WORD_FIRST else (first, second)
        swaps = order in BYTES_SWAPPED
        for pair in (FloatPair(high, low, swaps_bytes=swaps), IntegerPair(high, low, swaps_bytes=swaps)):
            clues = list(pair.clues())
            evidence = sum(weight for weight, _ in clues)
            if clues and evidence > _HOPELESS:
                reasons = tuple(reason for weight, reason in clues if reason and weight > 0)
                seen = " to ".join(dict.fromkeys(pair.extremes()))
                yield Candidate(address, 2, pair.type, order, evidence, reasons, seen, pair.rises, pair.is_constant)
