"""What a line of a log has given, before its time is known and repeats are dropped."""

from typing import NamedTuple

from sniffer.sources.files.textlog.rows import Row
from sniffer.sources.files.textlog.stamps import Stamp


class Picked(NamedTuple):
    data: bytes
    stem: str
    side: int | None
    stamp: Stamp | None
    is_own_stamp: bool
    is_sure: bool
    is_wrapped: bool
    spoilt: Row | None = None  # the line, if it could not be read. It then has no bytes
    left_out: int | None = None  # how many more bytes the logger did not show; 0 if it does not say
    complaint: str = ""  # what the program says went wrong. It then has no bytes
    is_known: bool = False  # from the table of known logs, so its side is sure and it is no copy of its own
