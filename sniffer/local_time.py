"""The local date and time, also where the system's own calendar ends early: in 2038 on a 32-bit Raspberry Pi."""

import time as clock
from datetime import datetime, timedelta

_LATEST = 2**31 - 1
_CYCLE = (28 * 365 + 7) * 86400  # 28 years, after which dates fall on the same weekdays, until 2100


def local_time(seconds: int) -> clock.struct_time:
    try:
        return clock.localtime(seconds)
    except (OverflowError, OSError):
        # Summer time follows weekdays, so a year with the same calendar has the same offset.
        offset = clock.localtime(_LATEST - (_LATEST - seconds) % _CYCLE).tm_gmtoff
        return (datetime(1970, 1, 1) + timedelta(seconds=seconds + offset)).timetuple()
