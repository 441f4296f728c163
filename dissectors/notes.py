"""A remark on one frame."""

from typing import NamedTuple


class Note(NamedTuple):
    code: str  # stable, for scripts
    text: str
