"""Bytes between the frames that belong to none."""

from collections.abc import Iterator

from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.causes.line_settings import LEAST_BYTES
from sniffer.diagnosis.finding import Finding, Severity, Sightings, share
from sniffer.diagnosis.table import Table


class OtherTraffic(Cause):
    def start(self) -> None:
        self._noise = Sightings()

    def add(self, table: Table) -> None:
        self._noise.extend(table.rare.noise)

    def findings(self) -> Iterator[Finding]:
        stats, count = self.stats, self.stats.noise_bytes
        if count >= LEAST_BYTES:
            text = f"{share(count, stats.bytes, 'bytes')} belong to no Modbus frame."
            advice = (
                "If they repeat, a device speaks another protocol or baud rate on this bus. "
                "If not, they are interference."
            )
            severity = Severity.WARNING if count > stats.intact_bytes else Severity.INFO
            numbers = {"bytes": stats.bytes, "noise_bytes": count}
            yield Finding("other-traffic", severity, None, text, advice, self._noise.examples, numbers)
