"""A time as a user types it, in a filter or after --from and --to."""

import re
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from sniffer.model.line import MICROSECOND, MILLISECOND, SECOND
from sniffer.model.times import EARLIEST_DATE, local_time

DAY = 86400 * SECOND
_UNITS = {"ms": MILLISECOND, "s": SECOND, "m": 60 * SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_CLOCK = r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))? ?(?:([ap])\.?m\.?)?"
_DATE = r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{1,2})\.([0-9]{1,2})\.([0-9]{4})"


class Moment(NamedTuple):
    time: int
    is_daily: bool = False  # a time of day
    is_relative: bool = False  # to the capture's start

    def measure(self, time: int, origin: int) -> int:
        """A frame's time, as it compares with this one."""
        if not self.is_daily:
            return time - origin * self.is_relative
        if time < EARLIEST_DATE:
            return time % DAY
        local = local_time(time // SECOND)
        return (3600 * local.tm_hour + 60 * local.tm_min + local.tm_sec) * SECOND + time % SECOND

    def at(self, origin: int, earliest: int) -> int:
        """In a capture that begins at `origin`. Only a time of day needs `earliest`."""
        if not self.is_daily:
            return self.time + origin * self.is_relative
        time = earliest + (self.time - self.measure(earliest, origin)) % DAY
        return time + (self.time - self.measure(time, origin) + DAY // 2) % DAY - DAY // 2  # summer time began or ended


def time_span(text: str, default_unit: str = "s") -> int | None:
    match = re.fullmatch(r"\s*([0-9]{1,15}(?:\.[0-9]*)?|\.[0-9]+)\s*(ms|s|m|min|h|d)?\s*", text.lower())
    return round(Decimal(match[1]) * _UNITS[match[2] or default_unit]) if match else None


def moment(typed: str) -> Moment:
    text = " ".join(typed.lower().split())
    if compact := re.fullmatch(r"(20[0-9]{2}[01][0-9][0-3][0-9])([0-9]{6})?", text):  # as in dumpcap's file names
        text = f"{compact[1]}-{compact[2] or '000000'}"
    try:
        if (time := time_span(text)) is not None:
            datetime.fromtimestamp(time // SECOND)  # is it in the calendar?
            return Moment(time, is_relative=time < EARLIEST_DATE)
        text = re.sub(rf"^(?:{_DATE}),?", _iso_date, text.replace("utc", "z"))
        text = re.sub(rf"(?<![0-9:+-]){_CLOCK}", _iso_clock, text, count=1).upper()
        if re.fullmatch(_CLOCK, text):
            since_midnight = datetime.fromisoformat(f"0001-01-01T{text}") - datetime.min
            return Moment(round(since_midnight.total_seconds() * 1e6) * MICROSECOND, is_daily=True)
        return Moment(round(datetime.fromisoformat(text).timestamp() * 1e6) * MICROSECOND)
    except (ValueError, OverflowError, OSError):
        raise ValueError("expected a time such as 90s (into the capture), 14:30:05 or 2026-03-01T14:30") from None


def _iso_date(match: re.Match[str]) -> str:
    return "{}-{:0>2}-{:0>2}".format(*(match.group(1, 2, 3) if match[1] else match.group(6, 5, 4)))


def _iso_clock(match: re.Match[str]) -> str:
    hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] and int(match[1]) <= 12 else int(match[1])
    return f"{hour:02}:{match[2]}:{match[3] or '00'}"
