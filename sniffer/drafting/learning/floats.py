"""The evidence that a pair of registers is a 32-bit float."""

import math
import struct
from collections.abc import Iterator
from functools import cached_property

from sniffer.drafting.learning.pair import MOST, Clue, Pair
from sniffer.drafting.learning.words import HALF, Word
from sniffer.model.plural import plural

_TESTED_VALUES = 32


class FloatPair(Pair):
    type = "float32"

    def extremes(self) -> list[str]:
        return [f"{end(self._floats.values()):.7g}" for end in (min, max)]

    @cached_property
    def _floats(self) -> dict[int, float]:
        """The finite ones, by their bits."""
        raws = [raw for raw in dict.fromkeys(self.raws) if _exponent(raw >> 16) != 128]
        return dict(zip(raws, struct.unpack(f">{len(raws)}f", struct.pack(f">{len(raws)}I", *raws)), strict=True))

    def clues(self) -> Iterator[Clue]:
        high, low = self.high, self.low
        plausibility = self._plausibility()
        if plausibility is None:
            return
        if self._is_zero_together():
            yield from self._while_not_zero().clues()
            yield 5, "both words are 0 at the same times"
            return
        yield -4, ""
        yield plausibility, "every value is a float of ordinary size"
        roundness, how_round = self._roundness()
        # Swapping the bytes of a word that moves in small steps makes any value look round.
        is_contrived = self.swaps_bytes and self.byte_order() < 0
        if self.is_constant:
            is_short = all(float(f"{number:.3g}") == number for number in self._floats.values())
            yield -4, ""
            yield min(roundness, 6) if low.low else 2 * is_short, "it is a round number"
        elif low.is_constant and low.low == 0:
            yield from self._without_low_word()
            yield -2 * MOST * is_contrived, ""
            yield max(0, self.byte_order()), ""
        elif roundness >= 8 and not is_contrived:
            yield min(roundness, MOST), how_round
            yield max(0, sum(weight for weight, _ in self.link())) / 2, ""
            yield self.oddity(), ""
        elif low.is_constant:
            yield -MOST, ""
        else:
            yield self.byte_order(), ""
            yield from self._under_constant_high_word() if high.is_constant else self.link()
            yield self.oddity(), "the low word runs through its whole range"
            yield 3 * (high.low < HALF < high.high and low.is_scattered), "the sign bit changes"
            # A total is positive, and seldom far below 1.
            yield self.rises * (2 if high.high < HALF and _exponent(high.high) >= -2 else -3), ""

    def _plausibility(self) -> float | None:
        """None unless these could be measurements. NaN is allowed: devices send it for "no reading"."""
        if sum(_exponent(word) == 128 for word in self.high.distinct) > 2:
            return None
        exponents = sorted(_exponent(raw >> 16) for raw in self._floats if raw & 0x7FFFFFFF)
        if not exponents or exponents[-1] > 40 or exponents[0] < -70:
            return None
        tenth = len(exponents) // 10
        usual = exponents[len(exponents) // 2]
        if not -20 <= usual <= 33 or exponents[-1 - tenth] - exponents[tenth] > 20:
            return None
        return 4 if -7 <= usual <= 20 else 2 if -11 <= usual <= 24 else -1

    def _roundness(self) -> Clue:
        """Chance rarely makes a low word that completes a short decimal or binary fraction."""
        tested = [(raw & 0xFFFF, raw >> 16, number) for raw, number in self._floats.items() if raw & 0x7FFFFFFF]
        tested = tested[:: len(tested) // _TESTED_VALUES + 1]
        lows = {low for low, _, _ in tested} - {0, 1, 0xFFFF}
        # One low word under many high words is more likely a flag beside a 16-bit value, unless it stands for a half.
        if not lows or (len(lows) == 1 and lows != {HALF} and len(tested) > 4):
            return 0, ""
        numbers = [(number, 2.0 ** (_exponent(high) - 23)) for _, high, number in tested]
        coarsest = max(unit for _, unit in numbers)
        for places in range(5):
            # One unit of slack, because devices multiply by an inexact 0.1.
            if all(abs(number - round(number, places)) <= unit for number, unit in numbers):
                bits = len(lows) * max(0, -math.log2(2 * coarsest * 10**places))
                what = f"has at most {plural(places, 'decimal')}" if places else "is a whole number"
                return bits, f"each {what}"
        zeros = min((low & -low).bit_length() - 1 for low in lows)
        is_fraction = zeros >= 10 and not self.low.is_flags
        return is_fraction * len(lows) * zeros / 2, "the mantissa ends in zeros"

    def _without_low_word(self) -> Iterator[Clue]:
        """A float that fits its high word is a whole number, a half or a quarter; a 16-bit value steps by one."""
        high, numbers = self.high, self._floats.values()
        if not all((4 * number).is_integer() for number in numbers):
            yield -6, ""
            return
        unused_bits = (high.changing_bits & -high.changing_bits).bit_length() - 1
        if unused_bits == 0 and max(map(abs, numbers)) >= 256:
            yield -6, ""  # finer steps would show in the low word
            return
        yield 2.5 + min(10, unused_bits * len(high.distinct)), "each is a round number, with a low word of 0"
        yield 4 * (high.roughness > 4 and unused_bits > 0), ""

    def _under_constant_high_word(self) -> Iterator[Clue]:
        low = self.low
        if low.is_flags or (self.is_torn() and (low.is_counter or not low.is_scattered)):
            yield -MOST, ""
        elif low.is_scattered:
            yield -3, ""
        else:
            is_wide = low.roughness > 8 or low.high - low.low > 2000
            yield 2 if low.is_counter else 3 if is_wide else -2, "only the low word changes"
            yield -3 * (low.high < 0x1000), ""

    def _is_zero_together(self) -> bool:
        others = [raw for raw in self._floats if raw]
        return 0 in self._floats and len(others) > 1 and all(raw >> 16 and raw & 0xFFFF for raw in others)

    def _while_not_zero(self) -> "FloatPair":
        """The leaps to and from 0 of an idle load say nothing of how the value moves."""
        high, low = (Word([raw for raw, both in zip(w.raws, self.raws, strict=True) if both]) for w in self.alone)
        return FloatPair(high, low, swaps_bytes=self.swaps_bytes)


def _exponent(high_word: int) -> int:
    return (high_word >> 7 & 0xFF) - 127
