"""The master's log against the wire: as plain data, and that data in words."""

import textwrap
from collections.abc import Iterator
from typing import Any

from sniffer.diagnosis.finding import MOST_EXAMPLES, Place
from sniffer.diagnosis.master_log.comparison import Comparison
from sniffer.diagnosis.master_log.fates import AGREEING, Fate
from sniffer.model.plural import plural

_MOST_LISTED = 10_000
_IN_TEXT = 2
_OUTCOMES = {
    Fate.RECEIVED: "the master got the wire's reply whole",
    Fate.NO_REPLY: "no reply on the wire",
    Fate.DAMAGED: "damaged or other bytes on the wire",
    Fate.ECHOED: "the master got its own request back",
    Fate.LATE: "a sound reply came when the master had given up",
    Fate.UNSEEN: "the master got nothing of a sound reply",
    Fate.CUT_SHORT: "the master got only the start of a sound reply",
    Fate.START_LOST: "the master got a sound reply without its start",
    Fate.GARBLED: "a sound reply did not reach the master intact",
    Fate.STRAY: "the master got stray bytes before a sound reply",
    Fate.REJECTED: "the master got a sound reply whole, and logged an error",
    Fate.BEHIND: "the master read earlier bytes in the place of a sound reply",
    Fate.TAP_DEAF: "the master got a reply, and the tap heard none",
    Fate.TAP_GARBLED: "the master got a reply that is damaged at the tap",
    Fate.OTHER_REPLY: "the master got another reply than the wire's",
    Fate.ONLY_IN_LOG: "the request is not intact on the wire",
    Fate.ONLY_ON_WIRE: "the request is not in the log",
    Fate.UNKNOWN: "the tap or the log ends, or lacks bytes",
}
_PLACES = {
    Place.UNIT: "in the unit",
    Place.LINE: "on the line",
    Place.UNIT_OR_LINE: "in the unit or on the line to it, not in the master",
    Place.ADAPTER: "in the master's adapter",
    Place.SOFTWARE: "in the master's software or its settings",
    Place.TAP: "at the tap, not in the bus",
}


def comparison_figures(comparison: Comparison, *, lists_all: bool) -> dict[str, Any]:
    pairs, log = comparison.pairs, comparison.log
    listed = pairs[:_MOST_LISTED] if lists_all else [p for p in pairs if p.fate not in AGREEING][:MOST_EXAMPLES]
    basis = ["requests"] * comparison.is_by_requests + ["replies"] * bool(comparison.shared_replies)
    return {
        "source": log.name,
        "same_traffic": comparison.is_same,
        "could_be_another_run": bool(pairs) and not comparison.is_certain,
        "why_not": comparison.why_not or None,
        "lined_up_by": (basis or ["replies"]) if pairs else [],
        "log_exchanges": len(log.exchanges),
        "log_is_cut_off": log.is_cut_off,
        "tap_exchanges": comparison.wire_exchanges,
        "tap_exchanges_left_out": comparison.wire_left_out,
        "compared": len(pairs),
        "outcomes": {fate.value: comparison.counts[fate] for fate in Fate if comparison.counts[fate]},
        "exchanges": [
            {
                "frame": pair.wire.first and pair.wire.first.n,
                "unit": pair.unit,
                "outcome": pair.fate.value,
                "request": pair.request.hex(),
                "wire": pair.wire.data.hex(),
                "master": pair.log.data.hex(),
            }
            for pair in listed
        ],
        "unlisted_exchanges": len(pairs) - len(listed),
    }


def place_text(finding: dict[str, Any], figures: dict[str, Any]) -> str:
    if finding["lies_in"]:
        return f"The fault lies {_PLACES[finding['lies_in']]}."
    is_compared = figures.get("master_log", {}).get("same_traffic") and finding["severity"] != "info"
    return "The two views do not show where the fault lies." if is_compared else ""


def agreement(log: dict[str, Any]) -> str:
    differing = sum(count for outcome, count in log["outcomes"].items() if outcome not in AGREEING)
    return f"differs from the wire in {plural(differing, 'exchange')}" if differing else "agrees with the wire"


def summary(log: dict[str, Any]) -> str:
    dropped = f" Only the log's first {log['log_exchanges']} exchanges were read." * log["log_is_cut_off"]
    if left_out := log["tap_exchanges_left_out"]:
        dropped += f" {left_out} exchanges of the tap, away from the log's, were left out."
    if not log["same_traffic"]:
        what = "cannot be lined up with" if log["same_traffic"] is None else "is not of the same traffic as"
        return f"{log['source']} {what} the tap: {log['why_not']}.{dropped}"
    doubt = ", which another run could have too" * log["could_be_another_run"]
    return (
        f"{log['source']}: {plural(log['compared'], 'exchange')} compared, of {log['log_exchanges']} in the log and "
        f"{log['tap_exchanges']} in the tap; lined up by their {' and '.join(log['lined_up_by'])}{doubt}.{dropped}"
    )


def count_lines(log: dict[str, Any]) -> list[str]:
    return [f"{count} {outcome}: {_OUTCOMES[outcome]}" for outcome, count in log["outcomes"].items()]


def spaced(digits: str) -> str:
    return bytes.fromhex(digits).hex(" ") or "nothing"


def exchange_lines(log: dict[str, Any], width: int, *, shows_all: bool) -> Iterator[str]:
    shown = log["exchanges"] if shows_all else log["exchanges"][:_IN_TEXT]
    for exchange in shown:
        yield f"Frame {exchange['frame']}, {exchange['outcome']}:" if exchange["frame"] else f"{exchange['outcome']}:"
        for key in ("request", "wire", "master"):
            label = f"  {key:8}"
            yield from textwrap.wrap(spaced(exchange[key]), width, initial_indent=label, subsequent_indent=" " * 10)
    if more := log["compared"] - len(shown):
        yield f"{more} more exchanges are not listed." if shows_all else "--all lists each exchange."
