"""What every cause has."""

from collections.abc import Iterable, Mapping
from typing import TypeVar, cast

from sniffer.diagnosis.finding import Finding
from sniffer.diagnosis.statistics import BusStats
from sniffer.diagnosis.table import Table

_Other = TypeVar("_Other", bound="Cause")


class Cause:
    """One instance watches one site."""

    def __init__(self, stats: BusStats, causes: Mapping[type["Cause"], "Cause"]) -> None:
        self.stats, self._causes = stats, causes
        self.start()

    def start(self) -> None:
        """Sets up its own counts."""

    def add(self, table: Table) -> None:
        """Takes a batch, which `stats` has counted already. The findings must not depend on where batches end."""

    def findings(self) -> Iterable[Finding]:
        """From all batches so far."""
        raise NotImplementedError

    def explains(self, own: Finding, other: Finding) -> bool:
        """Is the finding of a later cause only a consequence of this one's?"""
        return False

    def other(self, cause: type[_Other]) -> _Other:
        return cast(_Other, self._causes[cause])
