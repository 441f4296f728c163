"""The capture itself has holes."""

from collections.abc import Iterator

from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.finding import Finding, Severity
from sniffer.model.plural import plural


class CaptureGap(Cause):
    def findings(self) -> Iterator[Finding]:
        if gaps := self.stats.gaps:
            text = f"The capture has {plural(gaps, 'gap')} in its recording or its clock."
            advice = "No unit is blamed for them. The capture's gap records give the causes."
            numbers = {"gaps": gaps, "lost_bytes": self.stats.lost_bytes}
            yield Finding("capture-gap", Severity.INFO, None, text, advice, [], numbers)
