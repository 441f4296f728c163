"""Requests come back at once."""

from collections.abc import Iterator

from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.finding import Finding, Severity, share

_ECHOES_MISREAD = 3  # until the echo is known, the first few pass for retries or replies


class Echo(Cause):
    def findings(self) -> Iterator[Finding]:
        echoes, requests = self.stats.echoes, self.stats.requests
        if count := echoes.count:
            text = f"{share(count, requests, 'requests')} come back at once."
            advice = (
                "A converter or repeater sends what it hears, or the capture holds both what the master sent and what "
                "its own adapter heard. Turn the echo off (often a jumper), or set the master to expect it."
            )
            severity = Severity.WARNING if count >= 3 and count * 20 >= requests else Severity.INFO
            yield Finding(
                "echo", severity, None, text, advice, echoes.examples, {"requests": requests, "echoes": count}
            )

    def explains(self, own: Finding, other: Finding) -> bool:
        return (
            other.code == "intermittent-unit" and sum(unit.misses.count for unit in self.stats.units) <= _ECHOES_MISREAD
        )
