"""Runs the diagnosis in process, and scores it on simulated buses."""

from sniffer.diagnosis.finding import Severity
from sniffer.diagnosis.survey import Survey
from sniffer.model.line import Line
from sniffer.outputs.report.figures import Diagnosis
from sniffer.sources.simulator.faults import scenario
from tests.support.scoring import records_of


def survey_of(events, line=None, parity_errors=0, **options):
    survey = Survey()
    survey.add(records_of(events, line, **options))
    survey.finish(parity_errors)
    return survey


def findings_of(events, line=None, **options):
    return survey_of(events, line, **options).sites()[0].findings()


def diagnosis_of(events, **options):
    return Diagnosis.of("test", Line(), survey_of(events, **options))


def named(findings):
    """The code and unit of each finding that is more than a remark."""
    return [(finding.code, finding.unit) for finding in findings if finding.severity is not Severity.INFO]


def trial(seed, faults):
    """Whether the diagnosis is right, what was expected, and what was found."""
    made = scenario(seed, faults)
    found = named(findings_of(made.chunks(), made.line))
    is_right = found[:1] == made.expected if len(faults) < 2 else set(made.expected) <= set(found)
    return is_right, made.expected, found
