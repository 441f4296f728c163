"""All that is gathered of one capture, to hold it against another."""

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from sniffer.diagnosis.changes.chance import Rate, clump_of
from sniffer.diagnosis.changes.steady import SteadyValues
from sniffer.diagnosis.columns import counted, previous_in_group
from sniffer.diagnosis.survey import Survey
from sniffer.diagnosis.table import Outcome, Table


class Failures:
    """Of one site: every request that was not simply answered, a refusal too. Retries and outages make runs of them."""

    def __init__(self) -> None:
        self._asked, self._failed, self._runs, self._failed_retries = (Counter[int]() for _ in range(4))
        self._is_failing = np.zeros(256, bool)
        self._runs_of_all, self._is_any_failing = 0, False

    def add(self, table: Table) -> None:
        is_decided = table.outcome != Outcome.NONE
        units, failed = table.unit[is_decided], table.outcome[is_decided] != Outcome.ANSWERED
        previous, last = previous_in_group(units)
        self._asked += counted(units)
        self._failed += counted(units[failed])
        self._failed_retries += counted(units[failed & (table.tries[is_decided] > 0)])
        self._runs += counted(units[failed & ~np.where(previous < 0, self._is_failing[units], failed[previous])])
        self._is_failing[units[last]] = failed[last]
        in_turn = np.append(self._is_any_failing, failed)
        self._runs_of_all += int((in_turn[1:] & ~in_turn[:-1]).sum())
        self._is_any_failing = bool(in_turn[-1])

    def of(self, units: Collection[int]) -> Rate:
        failed, asked, runs, retries = (
            sum(counts[unit] for unit in units)
            for counts in (self._failed, self._asked, self._runs, self._failed_retries)
        )
        if len(units) > 1:  # an outage of them all is one run
            runs = min(runs, self._runs_of_all)
        # A master with a single poll seems to do nothing but retry, so a poll is taken to have four tries at most.
        return Rate(failed, asked, max(clump_of(failed, asked, runs), min(4, failed / max(1, failed - retries))))


class Side:
    def __init__(self) -> None:
        self.survey, self.values = Survey(), SteadyValues()
        self.failures = defaultdict[str, Failures](Failures)  # by site

    def add_tables(self, tables: list[Table]) -> None:
        self.survey.add_tables(tables)
        for table in tables:
            self.failures[table.site].add(table)
