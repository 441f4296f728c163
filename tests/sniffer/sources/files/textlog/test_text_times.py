from datetime import UTC, datetime

import pytest

from sniffer.model.line import MILLISECOND, SECOND
from tests.support.text_logs import log_capture, log_events, spelled
from tests.support.wire import frame

ASK = frame("01 03 0010 0001")
EVENING = 21 * 3600 + 26 * 60 + 54
LOCAL = datetime(2026, 3, 14, 21, 26, 54).timestamp()
UNIVERSAL = datetime(2026, 3, 14, 21, 26, 54, tzinfo=UTC).timestamp()


def stamped(*stamps):
    return "".join(f"{stamp} {spelled(ASK)}\n" for stamp in stamps)


def seconds(text):
    return [None if event.time is None else event.time / SECOND for event in log_events(text)]


@pytest.mark.parametrize(
    ("stamp", "expected", "error_ms"),
    [
        ("21:26:54", EVENING, 1000),
        ("[21:26:54,250]", EVENING + 0.25, 1),
        ("21:26:54:250 -", EVENING + 0.25, 1),
        ("9:26:54 PM", EVENING, 1000),
        ("12:00:01 AM", 1, 1000),
        ("Mar 14 21:26:54 host poll[12]:", EVENING, 1000),
        ("03-14 21:26:54.250 D/serial:", EVENING + 0.25, 1),
        ("2026-03-14 21:26:54.25", LOCAL + 0.25, 10),
        ("2026-03-14T21:26:54Z", UNIVERSAL, 1000),
        ("2026-03-14T21:26:54.250+02:00", UNIVERSAL - 7199.75, 1),
        ("2026-03-14_21-26-54", LOCAL, 1000),
        ("20260314 21:26:54", LOCAL, 1000),
        ("14.03.26 21:26:54", LOCAL, 1000),
        ("3/14/2026 9:26:54 PM", LOCAL, 1000),
        ("2026/3/14 下午 09:26:54", LOCAL, 1000),
        ("Sat Mar 14 21:26:54 2026", LOCAL, 1000),
        ("14-Mar-2026 21:26:54", LOCAL, 1000),
        ("21:26:54 03/14/2026", LOCAL, 1000),
        ("1773523614", 1773523614, 1000),
        ("1773523614250", 1773523614.25, 1),
        ("[   12.250]", 12.25, 1),
        ("02:03.250", 123.25, 1),
        ("1250 ms:", 1.25, 1),
        ("I (1250) uart:", 1.25, 1),
    ],
)
def test_stamp(stamp, expected, error_ms):
    (event,) = log_events(stamped(stamp))
    assert (event.data, event.time, event.error) == (ASK, round(expected * 1000) * MILLISECOND, error_ms * MILLISECOND)


def test_clock_passes_midnight_and_noon():
    assert seconds(stamped("23:59:59", "00:00:01", "23:59:59", "00:00:02")) == [86399, 86401, 86399, 86402]
    assert seconds(stamped("12:59:59", "01:00:01")) == [46799, 46801]


def test_assumptions_are_said():
    found = log_capture(stamped("03/04/2026 10:00:00")).found
    assert found == "hex bytes, dated times taken as local time, 03/04/2026 taken as 2026-03-04"
    assert log_capture(stamped("2026-03-04T10:00:00Z")).found == "hex bytes, dated times"


def test_next_day_settles_the_date_order():
    text = stamped("03/04/2026 23:59:59", "04/04/2026 00:00:01")
    first, second = seconds(text)
    assert second - first == 2 and "2026-" not in log_capture(text).found


def test_titles_and_durations_are_no_times():
    assert seconds("Saved 2026-03-14 21:26:54\n" + stamped("", "", "")) == [None] * 3
    assert seconds(stamped("0.00031", "0.00012", "0.00044", "0.00020")) == [None] * 4
    assert seconds(f"Response: {spelled(ASK)} (8 bytes), roundtrip time: 41.7 ms\n") == [None]


def test_socat_pads_its_microseconds():
    header = "> 2026/03/14 21:26:54.000250000  length=8 from=0 to=7\n"
    assert seconds(f"{header} {spelled(ASK)}\n--\n") == [pytest.approx(LOCAL + 0.25, abs=1e-4)]


def test_hex_is_no_time():
    assert seconds(spelled(ASK, separator=":") + "\n") == [None]
    assert [event.data.hex() for event in log_events("1110002000024292\n")] == ["1110002000024292"]
