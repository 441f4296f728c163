"""One unit's replies are cut short, garbled or doubled, unlike the rest of the bus."""

from collections.abc import Iterator, Sequence

from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.damage import Damage
from sniffer.diagnosis.finding import Finding, chance_of_at_least, severity_of, share
from sniffer.diagnosis.units import UnitStats

UNLIKELY = 0.002  # as each unit is tested in three ways


class UnitDamage(Cause):
    def findings(self) -> Iterator[Finding]:
        suspects = self.suspects()
        for unit in self.stats.units:
            damaged, doubled = unit.damaged.count if unit in suspects else 0, unit.second_replies.count
            if not damaged and not doubled:
                continue
            replies, cut_short = unit.answers + unit.damaged.count, unit.damage_kinds[Damage.LOST_END]
            if damaged and cut_short > 2 * unit.damage_kinds[Damage.GARBLED] and 2 * cut_short >= damaged:
                code, count = "truncated-reply", cut_short
                text = f"Unit {unit.unit} loses the end of {share(cut_short, replies, 'replies')}."
                advice = (
                    "Its driver turns off before the last byte is out. Lengthen the RTS or driver-enable delay of the "
                    "unit or of the converter in front of it, or update its firmware."
                )
            else:
                code, count = "duplicate-address", damaged + doubled
                how = " or ".join(word for word, seen in (("garbled", damaged), ("doubled", doubled)) if seen)
                text = (
                    f"For unit {unit.unit}, {share(count, replies, 'replies')} are {how}, unlike the rest of the bus."
                )
                advice = (
                    f"Two devices share address {unit.unit}, or this one has a weak driver or a bad stub. Disconnect "
                    "it: if the address still answers, give one of the two another address."
                )
            frames = (unit.damaged if damaged else unit.second_replies).examples
            numbers = {"replies": replies, "damaged": damaged, "doubled": doubled}
            yield Finding(code, severity_of(count, replies), unit.unit, text, advice, frames, numbers)

    def explains(self, own: Finding, other: Finding) -> bool:
        unit = self.stats.units[own.unit or 0]
        if other.code == "noisy-line":  # a doubled reply runs into the next request
            return other.numbers["damaged"] <= unit.second_replies.count
        if other.code == "intermittent-unit" and other.unit == unit.unit:
            return unit.misses.count <= 2 + unit.damaged.count // 5  # replies too garbled to be recognized
        return other.code == "other-traffic"

    def suspects(self) -> list[UnitStats]:
        """The units whose damage is their own. Each kind is tested too, so that a noisy line does not hide them."""
        stats = self.stats
        if stats.damaged_events(Damage.LOST_END) >= max(3, 0.85 * sum(map(stats.damaged_events, Damage))):
            # Interference does not only ever cut the ends off replies, so units of one make may all do it.
            return [unit for unit in stats.units if unit.damage_kinds[Damage.LOST_END] >= 2]
        suspects: list[UnitStats] = []
        for unit in sorted(stats.units, key=lambda unit: -unit.damaged.count):
            tests = (list(Damage), [Damage.LOST_END], [Damage.GARBLED])
            if unit.damaged and any(self._stands_out(unit, kinds, suspects) for kinds in tests):
                suspects.append(unit)
        return suspects

    def _stands_out(self, unit: UnitStats, kinds: Sequence[Damage], besides: list[UnitStats]) -> bool:
        """Does this unit get far more of this damage than its share of the bytes?"""
        stats, own = self.stats, sum(unit.damage_kinds[kind] for kind in kinds)
        total = sum(stats.damaged_events(kind) - sum(other.damage_kinds[kind] for other in besides) for kind in kinds)
        part = unit.reply_bytes / (stats.bytes - sum(other.reply_bytes for other in besides))
        # Some interference hits so many bytes, and some so many frames.
        part = max(part, (unit.answers + unit.damaged.count) / (stats.intact + stats.damaged.count))
        if own == total and len(kinds) > 1:
            return own >= 2 and part**own < 10 * UNLIKELY
        if kinds == [Damage.LOST_END]:  # this is seen in replies only, whatever their length
            part = max(part, unit.requests / (stats.requests or 1))
        return chance_of_at_least(own, total, min(1, 1.3 * part)) < UNLIKELY
