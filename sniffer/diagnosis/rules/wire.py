"""Faults of the signal itself."""

from collections.abc import Callable, Iterator, Sequence

from sniffer.diagnosis import foreign
from sniffer.diagnosis.damage import Damage
from sniffer.diagnosis.finding import Finding, Severity, chance_of_at_least, severity_of, share
from sniffer.diagnosis.statistics import MOST_EXAMPLES, BusStats, UnitStats

_LEAST_BYTES = 32
_UNLIKELY = 0.002
_ECHOES_MISREAD = 3


def no_frames(stats: BusStats) -> Iterator[Finding]:
    swapped_crcs = sum(seen.count for (code, _), seen in stats.notes.items() if code == "crc-swapped")
    if stats.bytes < _LEAST_BYTES or stats.intact_bytes * 10 > stats.bytes or swapped_crcs > 1:
        return
    if sum(unit.answers for unit in stats.units.values()) > 1:
        return  # whole transactions do not come by chance, so the settings are right
    heard = f"{stats.bytes} bytes make {'only ' + str(stats.intact) if stats.intact else 'no'} Modbus RTU frames"
    if protocol := foreign.recognize([frame.data for frame in stats.unframed_sample]):
        code, text = "not-modbus", f"The {heard}: they are {protocol}."
        advice = "The line settings are right, but this is another protocol. Check that this is the intended bus."
    else:
        code, text = "line-settings", f"The {heard}."
        advice = (
            "The baud rate or parity is wrong, or A and B are swapped at the tap. Run listen with --baud auto; if it "
            "finds nothing, swap A and B and run it again. If both fail, the bus speaks another binary protocol."
        )
    frames = stats.unframed_sample[:MOST_EXAMPLES]
    yield Finding(code, Severity.ERROR, None, text, advice, frames, {"bytes": stats.bytes}, lambda other: True)


def wrong_parity(stats: BusStats) -> Iterator[Finding]:
    """Interference damages the frame too. A wrong parity bit alone leaves its CRC right."""
    count = stats.parity_errors
    if count >= max(8, stats.bytes / 50) and count > stats.bytes - stats.intact_bytes:
        yield Finding(
            "line-settings",
            Severity.WARNING,
            None,
            f"{share(count, stats.bytes, 'bytes')} have the wrong parity, though their frames are intact.",
            "If you gave --line, leave it out. Otherwise the devices do not all have the same parity: set them alike.",
            [],
            {"bytes": stats.bytes, "parity_errors": count},
        )


def out_of_order(stats: BusStats) -> Iterator[Finding]:
    """Where requests and replies were saved apart, a reply that is not beside its request is not missing."""
    steps, misses = stats.steps_back.count, sum(unit.misses.count for unit in stats.units.values() if unit.answers)
    if steps and stats.unpaired > 1 and 2 * (stats.unpaired + stats.damaged.count) >= misses:
        yield Finding(
            "out-of-order",
            Severity.WARNING,
            None,
            f"The capture is not in the order of the bus: its times run backwards {steps} time{'s' * (steps > 1)}, and "
            f"{stats.unpaired} replies do not follow their requests. So it cannot show which requests went unanswered.",
            "Give the files in the order of time, or sort the log's lines by time, or capture again in one piece.",
            stats.steps_back.examples,
            {"steps": steps, "unpaired": stats.unpaired},
            lambda other: other.code in ("intermittent-unit", "silent-unit", "late-reply", "duplicate-address"),
        )


def _stands_out(stats: BusStats, unit: UnitStats, kinds: Sequence[Damage], besides: list[UnitStats]) -> bool:
    """Does this unit get far more of this damage than its share of the bytes?"""
    own = sum(unit.damage_kinds[kind] for kind in kinds)
    total = sum(stats.damaged_events(kind) - sum(other.damage_kinds[kind] for other in besides) for kind in kinds)
    part = unit.reply_bytes / (stats.bytes - sum(other.reply_bytes for other in besides))
    # Some interference hits so many bytes, and some so many frames.
    part = max(part, (unit.answers + unit.damaged.count) / (stats.intact + stats.damaged.count))
    if own == total and len(kinds) > 1:
        return own >= 2 and part**own < 10 * _UNLIKELY
    if kinds == [Damage.LOST_END]:
        part = max(part, unit.requests / stats.requests)  # this is seen in replies only, whatever their length
    return chance_of_at_least(own, total, min(1, 1.3 * part)) < _UNLIKELY


def _suspects(stats: BusStats) -> list[UnitStats]:
    """The units whose damage is their own. Each kind is tested too, so that a noisy line does not hide them."""
    if stats.damaged_events(Damage.LOST_END) >= max(3, 0.85 * sum(map(stats.damaged_events, Damage))):
        # Interference does not only ever cut the ends off replies, so units of one make may all do it.
        return [unit for unit in stats.units.values() if unit.damage_kinds[Damage.LOST_END] >= 2]
    suspects: list[UnitStats] = []
    for unit in sorted(stats.units.values(), key=lambda unit: -unit.damaged.count):
        tests = (list(Damage), [Damage.LOST_END], [Damage.GARBLED])
        if unit.damaged and any(_stands_out(stats, unit, kinds, suspects) for kinds in tests):
            suspects.append(unit)
    return suspects


def one_units_replies(stats: BusStats) -> Iterator[Finding]:
    suspects = _suspects(stats)
    for unit in stats.addressed_units():
        damaged = unit.damaged.count if unit in suspects else 0
        if not damaged and not unit.second_replies:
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
            code, count = "duplicate-address", damaged + unit.second_replies.count
            how = " or ".join(word for word, seen in (("garbled", damaged), ("doubled", unit.second_replies)) if seen)
            text = f"For unit {unit.unit}, {share(count, replies, 'replies')} are {how}, unlike the rest of the bus."
            advice = (
                f"Two devices share address {unit.unit}, or this one has a weak driver or a bad stub. Disconnect it: "
                "if the address still answers, give one of the two another address."
            )
        yield Finding(
            code,
            severity_of(count, replies),
            unit.unit,
            text,
            advice,
            (unit.damaged if damaged else unit.second_replies).examples,
            {"replies": replies, "damaged": damaged, "doubled": unit.second_replies.count},
            _explains_own_losses(stats, unit),
        )


def _explains_own_losses(stats: BusStats, unit: UnitStats) -> Callable[[Finding], bool]:
    def explains(other: Finding) -> bool:
        if other.code == "noisy-line":  # a doubled reply runs into the next request
            return other.numbers["damaged"] <= unit.second_replies.count
        if other.code == "intermittent-unit" and other.unit == unit.unit:
            return unit.misses.count <= 2 + unit.damaged.count // 5  # replies too garbled to be recognized
        return other.code == "other-traffic"

    return explains


def noisy_line(stats: BusStats) -> Iterator[Finding]:
    suspects = _suspects(stats)
    hit = [unit for unit in stats.addressed_units() if unit.damaged and unit not in suspects]
    requests, replies = stats.damaged_requests.count, sum(unit.damaged.count for unit in hit)
    if not requests + replies:
        return
    total = stats.intact + stats.damaged.count
    rate = (requests + replies) / total
    where = [f"{requests} where a request was due"] * bool(requests)
    where += [f"{replies} in the replies of {len(hit)} unit{'s' * (len(hit) > 1)}"] * bool(hit)

    def explains(other: Finding) -> bool:
        if other.code != "intermittent-unit" or other.unit is None:
            return other.code == "other-traffic"
        # Units can fail to hear requests that the tap heard well. Then all of them do, about as often.
        unit = stats.units[other.unit]
        others = [peer for peer in stats.units.values() if peer is not unit and peer.answers]
        usual = sum(peer.misses.count for peer in others) / sum(peer.requests for peer in others) if others else rate
        expected = min(2 * rate, max(rate / 2, 1.5 * usual))
        return not unit.all_outages() and chance_of_at_least(unit.misses.count, unit.requests, expected) > _UNLIKELY

    frames = [*stats.damaged_requests.examples, *(frame for unit in hit for frame in unit.damaged.examples)]
    yield Finding(
        "noisy-line",
        severity_of(requests + replies, total),
        None,
        f"The line damages {share(requests + replies, total, 'frames')}: {' and '.join(where)}.",
        "Check for a terminator at both ends and nowhere else, the signal ground, and the distance from drives and "
        "power cables; a lower baud rate helps too. If the master reports no errors, suspect the tap's own lead.",
        sorted(frames, key=lambda frame: frame.n)[:MOST_EXAMPLES],
        {"frames": total, "damaged": requests + replies, "damaged_requests": requests},
        explains,
    )


def idle_glitch(stats: BusStats) -> Iterator[Finding]:
    count = stats.strays.count
    if not count or not stats.intact:
        return

    def explains(other: Finding) -> bool:
        """A stray byte spoils a request for a unit that goes by silence."""
        if other.code != "intermittent-unit" or other.unit is None:
            return False
        unit = stats.units[other.unit]
        by_chance = unit.requests_with_stray / unit.requests
        return chance_of_at_least(unit.misses_with_stray, unit.misses.count, by_chance) < 10 * _UNLIKELY

    values = ", ".join(f"{value:02X}" for value, _ in stats.stray_values.most_common(3))
    yield Finding(
        "idle-glitch",
        Severity.WARNING if count >= max(3, stats.intact / 100, stats.damaged.count / 4) else Severity.INFO,
        None,
        f"Stray bytes ({values}) appear {'once' if count == 1 else f'{count} times'} among {stats.intact} frames.",
        "The line floats while no driver is on. Bias it at one place (about 560 ohms from each wire to its supply "
        "rail), and check that only the two ends are terminated.",
        stats.strays.examples,
        {"frames": stats.intact, "strays": count},
        explains,
    )


def echo(stats: BusStats) -> Iterator[Finding]:
    def explains(other: Finding) -> bool:
        """Until the echo is known, the first few pass for retries or replies."""
        is_few = sum(unit.misses.count for unit in stats.units.values()) <= _ECHOES_MISREAD
        return other.code == "intermittent-unit" and is_few

    if count := stats.echoes.count:
        yield Finding(
            "echo",
            Severity.WARNING if count >= 3 and count * 20 >= stats.requests else Severity.INFO,
            None,
            f"{share(count, stats.requests, 'requests')} come back at once.",
            "A converter or repeater sends what it hears, or the capture holds both what the master sent and what "
            "its own adapter heard. Turn the echo off (often a jumper), or set the master to expect it.",
            stats.echoes.examples,
            {"requests": stats.requests, "echoes": count},
            explains,
        )


def other_traffic(stats: BusStats) -> Iterator[Finding]:
    if stats.noise_bytes >= _LEAST_BYTES:
        yield Finding(
            "other-traffic",
            Severity.WARNING if stats.noise_bytes > stats.intact_bytes else Severity.INFO,
            None,
            f"{share(stats.noise_bytes, stats.bytes, 'bytes')} belong to no Modbus frame.",
            "If they repeat, a device speaks another protocol or baud rate on this bus. If not, they are interference.",
            stats.noise.examples,
            {"bytes": stats.bytes, "noise_bytes": stats.noise_bytes},
        )


def capture_gap(stats: BusStats) -> Iterator[Finding]:
    if stats.gaps:
        yield Finding(
            "capture-gap",
            Severity.INFO,
            None,
            f"The capture has {stats.gaps} gap{'s' * (stats.gaps > 1)} in its recording or its clock.",
            "No unit is blamed for them. The capture's gap records give the causes.",
            [],
            {"gaps": stats.gaps, "lost_bytes": stats.lost_bytes},
        )
