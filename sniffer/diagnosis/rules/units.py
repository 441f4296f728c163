"""Units that do not answer, or refuse."""

from collections.abc import Iterator

from dissectors.modbus.describe import exception_name, summarize
from dissectors.modbus.functions import BROADCAST
from sniffer.diagnosis.finding import Finding, Severity, about, round_setting, severity_of, share
from sniffer.diagnosis.statistics import BusStats, Outage, UnitStats
from sniffer.line import MILLISECOND
from sniffer.output.wording import moment_text

_AGAIN_AND_AGAIN = 3
_HASTY = 10 * MILLISECOND
_EXCEPTION_ADVICE = {
    1: "The unit lacks this function. Look up which it has; a mix-up of 3 and 4, or of 6 and 16, is common.",
    2: "Part of this range does not exist or cannot be written. Check it against the manual, also for a count from 1 "
    "where the wire counts from 0.",
    3: "The unit refuses the value or the quantity. Check the value's range, or ask for fewer registers at once.",
    4: "The unit reports a fault of its own. Look at its display or its log.",
    5: "The unit is working on a long command. Poll it less often until it is done.",
    6: "The unit is busy. Poll it less often, and check whether someone is using its keypad.",
    10: "The gateway has no route for this unit. Check its configuration.",
    11: "The gateway gets no reply from the unit. Tap the bus behind it.",
}


def _is_silent(unit: UnitStats) -> bool:
    # A retried write can pass for a reply, and the next damaged request for a damaged one.
    doubtful = unit.copied_answers + unit.damaged.count
    return unit.answers == unit.copied_answers and not unit.late and unit.misses.count > 4 * doubtful


def silent_unit(stats: BusStats) -> Iterator[Finding]:
    nobody_answers = not any(unit.answers for unit in stats.units.values())
    for unit in stats.addressed_units():
        if not _is_silent(unit):
            continue
        advice = (
            f"Check its power, its wiring, and that it has address {unit.unit} and the bus's baud rate and parity. "
            "If it does not exist, take it off the poll list."
        )
        if nobody_answers:
            advice += (
                " No unit answers at all: if the master gets replies, the tap hears only one pair of a 4-wire bus."
            )
        elif unit.pause_when_missed and unit.pause_when_missed.max + stats.error < _HASTY:
            advice += f" It is never given {round_setting(_HASTY)} ms of silence, so try a longer pause too."
        if unit.copy_retry_waits.count == unit.retries > 0 and abs(unit.retries - unit.polls) <= 1:
            advice += (
                f" Each request is followed by one copy, so the unit may instead be healthy and take "
                f"{about(unit.copy_retry_waits.median)} ms to answer: the master's own error count tells which."
            )
        text = f"Unit {unit.unit} answers none of {unit.misses.count} requests"
        if stats.timeout is not None:
            text += f", and the master sends nothing for about {about(stats.timeout)} ms after each"
        severity = (Severity.INFO, Severity.WARNING, Severity.ERROR)[min(unit.misses.count, 3) - 1]
        numbers: dict[str, int | float] = {"requests": unit.misses.count}
        yield Finding("silent-unit", severity, unit.unit, text + ".", advice, unit.misses.examples, numbers)


def _misread_slow_replies(unit: UnitStats) -> int:
    """The misses that came of taking a slow copy for a retry, before the unit was known to answer so slowly."""
    waits = unit.copy_retry_waits
    is_as_slow = unit.copied_answers > waits.count and unit.first_try_latency.quantile(0.95) >= 0.8 * waits.median
    return 2 * waits.count if waits and is_as_slow else 0


def _outage_text(outage: Outage) -> str:
    end = moment_text(outage.last) if outage.is_over else "the end of the capture"
    return f"from {moment_text(outage.first)} to {end}"


def common_outage(stats: BusStats) -> Iterator[Finding]:
    """When most units stop together, the cause is what they share."""
    answering = [unit for unit in stats.addressed_units() if unit.answers]
    outages = [(unit, outage) for unit in answering for outage in unit.all_outages()]

    def out_with(outage: Outage) -> set[int]:
        middle = (outage.first.n + outage.last.n) // 2
        return {unit.unit for unit, other in outages if other.first.n <= middle <= other.last.n}

    longest = [max(unit.all_outages(), key=lambda outage: outage.polls) for unit in answering if unit.all_outages()]
    widest = max(longest, key=lambda outage: len(out_with(outage)), default=None)
    if widest is None or len(units := out_with(widest)) < max(2, 2 * len(answering) / 3):
        return
    yield Finding(
        "intermittent-unit",
        Severity.ERROR,
        None,
        f"{len(units)} of {len(answering)} units stop answering together, {_outage_text(widest)}.",
        "Look at what they share: their supply, the cable between them and the master, a repeater, or one device "
        "that holds the line.",
        [widest.first, widest.last],
        {"units": len(units)},
        lambda other: other.code == "intermittent-unit" and other.unit in units,
    )


def intermittent_unit(stats: BusStats) -> Iterator[Finding]:
    for unit in stats.addressed_units():
        misses = unit.misses.count - unit.late.count - _misread_slow_replies(unit)
        if misses <= 0 or _is_silent(unit) or unit.unit == BROADCAST:
            continue
        text = f"Unit {unit.unit} misses {share(misses, unit.requests, 'requests')}"
        outages = unit.all_outages()
        ignored = [poll for poll in stats.polls_of(unit.unit) if not poll.answers and poll.misses >= _AGAIN_AND_AGAIN]
        longest = max(outages, key=lambda outage: outage.polls, default=None)
        if sum(poll.misses for poll in ignored) >= 0.9 * misses:
            text += f": it never answers {summarize(ignored[0].first.data, is_reply=False)}"
            advice = "It ignores this request instead of refusing it. Check the function and addresses in its manual."
        elif longest and sum(outage.polls for outage in outages) >= 0.5 * min(unit.missed_polls, 1000):
            count = unit.outage_count + (not outages[-1].is_over)
            text += (
                f", in an outage {_outage_text(longest)}"
                if count == 1
                else f", in {count} outages, the longest {_outage_text(longest)}"
            )
            advice = (
                "Look for what happened then: a restart, a dip in its supply, a loose wire, or someone at its keypad."
            )
        else:
            advice = (
                "It does not hear these requests, or is too busy to answer. Tap the bus at its terminals: damage "
                "there means wiring; clean frames mean the unit, so poll it less often."
            )
        severity = severity_of(misses if outages else min(misses, unit.missed_polls), unit.requests)
        if outages and severity is Severity.INFO:
            severity = Severity.WARNING
        numbers: dict[str, int | float] = {"requests": unit.requests, "missed": misses, "outages": len(outages)}
        yield Finding("intermittent-unit", severity, unit.unit, text + ".", advice, unit.misses.examples, numbers)


def repeated_exception(stats: BusStats) -> Iterator[Finding]:
    for poll in sorted(stats.polls.values(), key=lambda poll: -poll.refusals.count):
        count = poll.refusals.count
        if count < _AGAIN_AND_AGAIN:
            break
        example = poll.refusals.examples[-1]
        code = example.exception or 0
        is_usual = 2 * count >= poll.answers
        advice = _EXCEPTION_ADVICE.get(code, "Look this code up in the unit's manual.")
        causes = [note.text for note in example.notes if note.code == "exception-cause"]
        yield Finding(
            "repeated-exception",
            Severity.ERROR
            if is_usual
            else Severity.WARNING
            if poll.longest_refusal_streak >= _AGAIN_AND_AGAIN
            else Severity.INFO,
            poll.first.unit,
            f"Unit {poll.first.unit} refuses {share(count, poll.answers, 'requests')} with exception {code}, "
            f"{exception_name(code)}: {summarize(poll.first.data, is_reply=False)}.",
            f"{causes[0][0].upper()}{causes[0][1:]}." if causes else advice,
            poll.refusals.examples,
            {"answers": poll.answers, "refused": count, "exception": code},
        )
