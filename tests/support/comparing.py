"""Compares two captures in process."""

from sniffer.diagnosis.changes.difference import Difference
from sniffer.diagnosis.changes.side import Side
from sniffer.model.line import Line
from sniffer.outputs.report.changes import Changes
from sniffer.outputs.report.figures import Diagnosis
from tests.support.scoring import records_of


def side_of(events, line=None, **options):
    side, records = Side(), records_of(events, line, **options)
    side.values.add(records)
    side.add_tables(side.survey.tabulator.add(records) + side.survey.tabulator.finish())
    return side


def compared(before, after, line=None, **options):
    sides = [side_of(events, line, **options) for events in (before, after)]
    diagnoses = [Diagnosis.of(name, line or Line(), side.survey) for name, side in zip("AB", sides, strict=True)]
    return Changes(Difference(*sides), diagnoses).figures()
