"""What sources hand to the pipeline. Times are nanoseconds, or None where the input has none."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sniffer.line import Line


class Kind(StrEnum):
    REQUEST = "request"
    RESPONSE = "response"
    ECHO = "echo"
    CORRUPT = "corrupt"
    NOISE = "noise"


class Chunk(NamedTuple):
    """One read from a port."""

    time: int | None  # when the read returned
    data: bytes
    whole: bool = False  # the source believes that a frame starts here


class Cut(NamedTuple):
    """Bytes that make one record: the framer's output, and what a saved capture holds."""

    data: bytes
    kind: Kind | None  # None: an intact frame whose direction is not yet known
    start: int | None = None
    end: int | None = None
    error: int = 0  # how far `start` and `end` may be off


class Idle(NamedTuple):
    """Every byte that arrived up to this time has been handed over."""

    time: int | None


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch that was not heard. Nothing is framed or paired across it."""

    time: int | None
    reason: str
    lost_bytes: int | None = None  # None: not known


@dataclass(frozen=True, slots=True)
class Marker:
    """The user's remark on a frame. It may come any time after that frame."""

    time: int | None
    text: str
    frame: int  # its n. A source does not know n, and counts back from its latest frame: 0, -1, ...


# A `Line` says that the settings change here, as from one file to the next.
Event = Chunk | Cut | Idle | Gap | Marker | Line
