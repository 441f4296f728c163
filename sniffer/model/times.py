"""Times as people read them."""

import time as clock
from datetime import datetime, timedelta
from functools import lru_cache

from sniffer.model.line import MILLISECOND, SECOND
from sniffer.model.records import Frame

# A time before 2001 counts from the start of its capture or from midnight, not from 1970.
EARLIEST_DATE = 10**9 * SECOND
_LATEST = 2**31 - 1
_CYCLE = (28 * 365 + 7) * 86400  # 28 years, after which dates fall on the same weekdays, until 2100


def local_time(seconds: int) -> clock.struct_time:
    """Also where the system's own calendar ends early: in 2038 on a 32-bit Raspberry Pi."""
    try:
        return clock.localtime(seconds)
    except (OverflowError, OSError):
        # Summer time follows weekdays, so a year with the same calendar has the same offset.
        offset = clock.localtime(_LATEST - (_LATEST - seconds) % _CYCLE).tm_gmtoff
        return (datetime(1970, 1, 1) + timedelta(seconds=seconds + offset)).timetuple()


def time_text(time: int | None) -> str:
    if time is None:
        return ""
    if time < EARLIEST_DATE:
        return f"{time / SECOND:.3f}"
    seconds, rest = divmod(time, SECOND)
    return f"{_clock_text(seconds)}.{rest // MILLISECOND:03}"


@lru_cache(maxsize=64)
def _clock_text(seconds: int) -> str:
    return clock.strftime("%H:%M:%S", local_time(seconds))


def date_text(time: int | None) -> str:
    """As a spreadsheet reads it: a local date and time, or seconds."""
    if time is None or time < EARLIEST_DATE:
        return time_text(time)
    return clock.strftime("%Y-%m-%d ", local_time(time // SECOND)) + time_text(time)


def moment_text(frame: Frame) -> str:
    """When a frame was sent, for a sentence: a date and time, seconds into the capture, or its number."""
    if frame.start is None:
        return f"frame {frame.n}"
    if frame.start < EARLIEST_DATE:
        return f"{frame.start / SECOND:.1f} s"
    return clock.strftime("%Y-%m-%d %H:%M:%S", local_time(frame.start // SECOND))
