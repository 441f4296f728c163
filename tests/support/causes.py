"""Saves a simulated site's tap, and holds a diagnosis against what is known of the site."""

from sniffer.model.line import MICROSECOND, SECOND


def chunk_log(chunks):
    rows = (f"{c.time // SECOND}.{c.time % SECOND // MICROSECOND:06},{c.data.hex()}\n" for c in chunks)
    return "time,hex\n" + "".join(rows)


def mistakes(report, expected):
    """What the JSON of a diagnosis has wrong, given `Truth.expected`."""
    alarms = [(f["code"], f["unit"]) for f in report["findings"] if f["severity"] != "info"]
    wrong = []
    if first := expected.get("first"):
        code, unit = alarms[0] if alarms else (None, None)
        if code not in first or (code == first[0] and expected.get("unit", unit) != unit):
            wrong.append(f"first is {code} (unit {unit}), not {' or '.join(first)}")
    if expected.get("healthy") and (alarms or not report["bus"]["healthy"]):
        wrong.append(f"not called healthy: {alarms[:3]}")
    if missing := set(expected.get("has", ())) - {finding["code"] for finding in report["findings"]}:
        wrong.append(f"no {', '.join(sorted(missing))}")
    if len(alarms) > expected.get("most_alarms", len(alarms)):
        wrong.append(f"{len(alarms)} alarms: {alarms[:3]}")
    return wrong
