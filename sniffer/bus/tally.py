"""The counts for the status line and the closing message."""

from collections.abc import Iterable
from dataclasses import dataclass

from dissectors.modbus.functions import EXCEPTION_LENGTH
from dissectors.modbus.matching import CORRUPT, NOISE
from sniffer.model.events import Gap
from sniffer.model.records import Frame, NoResponse, Record


@dataclass(slots=True)
class Tally:
    records: int = 0  # frame records of any kind
    intact: int = 0
    damaged: int = 0
    noise_bytes: int = 0
    unanswered: int = 0
    refused: int = 0
    gaps: int = 0
    lost_bytes: int = 0
    time_error: int | None = None  # of the latest frame; None without times

    def add(self, records: Iterable[Record]) -> None:
        intact, latest = 0, None
        for record in records:
            if isinstance(record, Frame):
                kind, latest = record.kind, record
                if kind is NOISE or kind is CORRUPT:
                    self._add_damage(record)
                else:
                    intact += 1
                    if len(record.data) == EXCEPTION_LENGTH and record.exception is not None:
                        self.refused += 1
            elif isinstance(record, NoResponse):
                self.unanswered += 1
            elif isinstance(record, Gap):
                self.gaps += 1
                self.lost_bytes += record.lost_bytes or 0
        self.records += intact
        self.intact += intact
        if latest and latest.start is not None:
            self.time_error = latest.error

    def _add_damage(self, frame: Frame) -> None:
        self.records += 1
        if frame.kind is NOISE:
            self.noise_bytes += len(frame.wire)
        else:
            self.damaged += 1
