"""The master's habits, as far as the wire shows them."""

from collections import Counter

from dissectors.modbus.matching import direction_by_form
from sniffer.diagnosis.distribution import Distributions
from sniffer.diagnosis.table import Row, Table
from sniffer.diagnosis.units import Units

_MOST_RETRIES = 20


class Master:
    """Its distributions are by the unit that was asked."""

    def __init__(self, units: Units) -> None:
        self._units = units
        self.pause = Distributions()  # the silence before a request
        self.waits = Distributions()  # from an unanswered request to whatever came next
        self.retry_waits = Distributions()  # of those, before a retry
        self.other_waits = Distributions()  # and before anything else
        self.copy_retry_waits = Distributions()  # before retries that could be replies
        self._retry_counts = Counter[int]()  # before it gave a poll up

    def add(self, table: Table) -> None:
        self.pause.add(table.unit, table.pause)
        missed = [row for row in table.rows(table.is_missed) if row.following]
        retried = [row for row in missed if is_retried(row)]
        given_up = [row for row in missed if not is_retried(row)]
        self._retry_counts.update(
            min(row.tries, _MOST_RETRIES) for row in given_up if row.following and row.following.is_intact
        )
        for waits, rows in (
            (self.waits, missed),
            (self.retry_waits, retried),
            (self.other_waits, given_up),
            (self.copy_retry_waits, [row for row in retried if direction_by_form(row.request.data) is None]),
        ):
            waits.add_each([(row.request.data[0], row.wait) for row in rows])

    @property
    def usual_latency(self) -> int:
        """That of nine replies in ten. One master has one timeout, so a shorter wait was cut into by another."""
        return self._units.turnaround.all.quantile(0.9)

    @property
    def timeout(self) -> int | None:
        """How long it waits. Without retries to go by, this includes its pause between polls."""
        if retry_waits := self.retry_waits.all:
            return retry_waits.median
        waits = self.waits.all
        interrupted = waits.count_below(self.usual_latency) / (waits.count or 1)
        return waits.quantile(interrupted + (1 - interrupted) / 4) if interrupted < 1 and waits else None

    @property
    def retries(self) -> int | None:
        """None until it has given a poll up."""
        return self._retry_counts.most_common(1)[0][0] if self._retry_counts else None


def is_retried(row: Row) -> bool:
    return row.following is not None and row.following.retry_of is not None
