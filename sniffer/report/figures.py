"""A diagnosis as plain data. Scripts rely on these names: add fields, but never change or remove one."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from dissectors.modbus.access import main_span
from dissectors.modbus.describe import function_name, summarize
from dissectors.modbus.functions import BROADCAST
from sniffer.diagnosis.distribution import Distribution
from sniffer.diagnosis.finding import Finding
from sniffer.diagnosis.rules import findings_of, is_healthy
from sniffer.diagnosis.statistics import BusStats, Outage, PollStats, UnitStats
from sniffer.line import MILLISECOND, SECOND, Line

Figures = dict[str, Any]

# The upper ends of the histogram's bins, in milliseconds.
BIN_ENDS = (
    1,
    2,
    3,
    5,
    7,
    10,
    15,
    20,
    30,
    50,
    70,
    100,
    150,
    200,
    300,
    500,
    700,
    1000,
    1500,
    2000,
    3000,
    5000,
    10000,
    30000,
)


@dataclass(frozen=True, slots=True)
class Diagnosis:
    source: str
    line: Line
    stats: BusStats
    findings: list[Finding]

    @classmethod
    def of(cls, source: str, line: Line, stats: BusStats) -> "Diagnosis":
        return cls(source, line, stats, findings_of(stats))

    def figures(self) -> Figures:
        stats = self.stats
        polls = sorted(stats.polls.values(), key=lambda poll: poll.first.data)
        return {
            "bus": self._bus(),
            "units": [_unit(stats, unit) for unit in stats.addressed_units() if unit.unit != BROADCAST or unit.answers],
            "polls": [_poll(poll) for poll in polls],
            "findings": [_finding(finding) for finding in self.findings],
        }

    def _bus(self) -> Figures:
        stats = self.stats
        is_overfull = self.line.is_assumed and stats.busy_for > 0.95 * stats.heard_for  # so the baud rate is wrong
        # Two masters fill each other's waits, so neither one's habits can be read off.
        has_one_master = all(finding.code != "multiple-masters" for finding in self.findings)
        return {
            "source": self.source,
            "healthy": is_healthy(stats, self.findings),
            "line": str(self.line) if stats.is_timed else None,
            "start": _seconds(stats.start),
            "duration_s": _seconds(stats.heard_for) if stats.is_timed else None,
            "bytes": stats.bytes,
            "frames": stats.intact,
            "requests": stats.requests,
            "broadcasts": stats.broadcasts,
            "echoes": stats.echoes.count,
            "damaged": stats.damaged.count,
            "stray_bytes": stats.stray_values.total(),
            "noise_bytes": stats.noise_bytes,
            "gaps": stats.gaps,
            "unlisted_requests": stats.unlisted_requests,
            "load_percent": round(100 * stats.busy_for / stats.heard_for, 1)
            if stats.heard_for and not is_overfull
            else None,
            "cycle_ms": _ms(stats.cycle_time),
            "timeout_ms": _ms(stats.timeout) if has_one_master else None,
            "retries": stats.retries if has_one_master else None,
            "shortest_gap_before_request_ms": _ms(stats.request_gap.min) if stats.request_gap else None,
            "shortest_gap_before_reply_ms": _ms(stats.latency.min) if stats.latency else None,
            "time_error_ms": _ms(stats.error) if stats.is_timed else None,
        }


def _ms(duration: int | None) -> float | None:
    return None if duration is None else round(duration / MILLISECOND, 2)


def _seconds(time: int | None) -> float | None:
    return None if time is None else round(time / SECOND, 3)


def _period(period: Distribution | None) -> Figures:
    """Jitter is half the range that holds nine periods in ten."""
    if not period:
        return {"period_ms": None, "jitter_ms": None}
    jitter = (period.quantile(0.95) - period.quantile(0.05)) // 2 if period.count > 1 else None
    return {"period_ms": _ms(period.median), "jitter_ms": _ms(jitter)}


def _latency(latency: Distribution) -> Figures | None:
    if not latency:
        return None
    bins: Counter[int] = Counter()
    for value, count in latency.buckets.items():
        bins[next((end for end in BIN_ENDS if value < end * MILLISECOND), BIN_ENDS[-1])] += count
    starts = dict(zip(BIN_ENDS, (0, *BIN_ENDS), strict=False))
    return {
        "min": _ms(latency.min),
        "median": _ms(latency.median),
        "p95": _ms(latency.quantile(0.95)),
        "p99": _ms(latency.quantile(0.99)),
        "max": _ms(latency.max),
        "histogram": [{"from": starts[end], "to": end, "count": bins[end]} for end in sorted(bins)],
    }


def _outage(outage: Outage) -> Figures:
    return {
        "start": _seconds(outage.first.start),
        "end": _seconds(outage.last.start),
        "first_frame": outage.first.n,
        "last_frame": outage.last.n,
        "ongoing": not outage.is_over,
    }


def _unit(stats: BusStats, unit: UnitStats) -> Figures:
    busiest = max(stats.polls_of(unit.unit), key=lambda poll: poll.polls, default=None)
    return {
        "unit": unit.unit,
        "device": unit.device,
        "requests": unit.requests,
        "answers": unit.answers,
        "no_responses": unit.misses.count,
        "late_replies": unit.late.count,
        "retries": unit.retries,
        "exceptions": {str(code): count for code, count in sorted(unit.exceptions.items())},
        "damaged": unit.damaged.count,
        "latency_ms": _latency(unit.latency),
        **_period(busiest.period if busiest else None),
        "outages": [_outage(outage) for outage in unit.all_outages()] if unit.answers else [],
    }


def _poll(poll: PollStats) -> Figures:
    request = poll.first
    span = main_span(request.data)
    return {
        "unit": request.unit,
        "function": request.function,
        "address": span.address if span else None,
        "quantity": span.quantity if span else None,
        "what": summarize(request.data, is_reply=False) if span else function_name(request.data),
        "requests": poll.requests,
        "answers": poll.answers,
        "exceptions": poll.refusals.count,
        "no_responses": poll.misses,
        **_period(poll.period),
    }


def _finding(finding: Finding) -> Figures:
    return {
        "code": finding.code,
        "severity": finding.severity.value,
        "unit": finding.unit,
        "text": finding.text,
        "advice": finding.advice,
        "frames": sorted(frame.n for frame in finding.frames),
        "numbers": finding.numbers,
        "symptoms": [_finding(symptom) for symptom in finding.symptoms],
    }
