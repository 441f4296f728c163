"""The rules, and how their findings are folded and ordered.

A rule is a function from the statistics to findings. To add one, write it in the module for its layer, put it in
`RULES`, and describe it in docs/troubleshooting.md.

wire     the signal: settings, noise, stray bytes, echo, damaged replies
timing   two masters, and polls that come too soon
lateness replies that come too late
units    units that do not answer, or refuse
notes    broken device rules, and other notes on frames
"""

from collections.abc import Callable, Iterable

from sniffer.diagnosis.finding import Finding, Severity
from sniffer.diagnosis.rules import lateness, notes, timing, units, wire
from sniffer.diagnosis.statistics import BusStats

# Deepest cause first. A finding can be folded only under one that comes before it.
RULES: tuple[Callable[[BusStats], Iterable[Finding]], ...] = (
    wire.no_frames,
    wire.wrong_parity,
    wire.out_of_order,
    timing.multiple_masters,
    lateness.late_reply,
    wire.one_units_replies,
    wire.noisy_line,
    timing.polled_too_soon,
    wire.idle_glitch,
    wire.echo,
    units.silent_unit,
    units.common_outage,
    units.intermittent_unit,
    notes.from_notes,
    units.repeated_exception,
    wire.other_traffic,
    wire.capture_gap,
)


def findings_of(stats: BusStats) -> list[Finding]:
    """The root causes, gravest first, each with its symptoms."""
    roots: list[Finding] = []
    for rule in RULES:
        for finding in rule(stats):
            causes = (root for root in roots if root.severity is not Severity.INFO and root.explains(finding))
            if cause := next(causes, None):
                cause.symptoms.append(finding)
                cause.severity = min(cause.severity, finding.severity, key=list(Severity).index)
            else:
                roots.append(finding)
    return sorted(roots, key=lambda finding: list(Severity).index(finding.severity))


def is_healthy(stats: BusStats, findings: list[Finding]) -> bool | None:
    """None where too little was heard to say."""
    if any(finding.severity is not Severity.INFO for finding in findings):
        return False
    return True if any(unit.answers for unit in stats.units.values()) else None
