"""A remark on one frame."""

from typing import NamedTuple


class Note(NamedTuple):
    code: str  # stable, for scripts
    text: str
    marked: range = range(0)  # the bytes concerned
    unit: int | None = None  # whose doing it is, where the bytes cannot tell


# In the text of a note whose cause may be that the master counts addresses from 1.
WRONG_BASE = "the wrong base"
