import time

import pytest

from sniffer.model.times import date_text, local_time
from tests.support.command import posix_only

WINTER, SUMMER = 4_007_836_800, 4_023_475_200  # the starts of January and July 2097


@posix_only
def test_a_32_bit_system_tells_the_time_after_2038(monkeypatch):
    def localtime(seconds, real=time.localtime):
        if seconds >= 2**31:
            raise OverflowError("timestamp out of range for platform time_t")
        return real(seconds)

    with pytest.MonkeyPatch.context() as zone:
        zone.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        monkeypatch.setattr(time, "localtime", localtime)
        found = [date_text(seconds * 10**9) for seconds in (WINTER, SUMMER)], local_time(2**31)[:6]
    time.tzset()
    assert found == (["2097-01-01 01:00:00.000", "2097-07-01 02:00:00.000"], (2038, 1, 19, 4, 14, 8))
