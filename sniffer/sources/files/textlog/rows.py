"""A line of a log, with what has been found on it."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from heapq import nlargest
from itertools import islice

from sniffer.sources.files.textlog.labels import tail_of
from sniffer.sources.files.textlog.notations import Notation, Run, runs_of
from sniffer.sources.files.textlog.stamps import MARK, Stamp, take_stamp

_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 2**14  # of each end of one line
_MANY_NUMBERS = re.compile(r"\b(?:(?:0?x)?[0-9a-f]{1,8}+h?\W{1,5}+){4}|[0-9a-f]{8}|\\[x0-3]|[a-z0-9+/]{7}=")
_NO_DIGITS = str.maketrans("", "", "0123456789abcdef ")


class Row:
    """A line with its time taken out."""

    __slots__ = ("lower", "number", "runs", "stamp", "text")

    def __init__(self, text: str, number: int = 0) -> None:
        lower = text.lower()
        if len(lower) != len(text):
            lower = text.replace("İ", "I").lower()
        stamp, start, end = take_stamp(lower)
        if stamp:
            text, lower = text[:start] + MARK + text[end:], lower[:start] + MARK + lower[end:]
        self.stamp: Stamp | None = stamp
        self.text, self.lower, self.number = text, lower, number
        self.runs: dict[Notation, list[Run]] = {}

    def runs_in(self, notation: Notation) -> list[Run]:
        if (runs := self.runs.get(notation)) is None:
            runs = self.runs[notation] = runs_of(notation, self.text, self.lower)
        return runs

    def edited(self, at: int, dropped: int, new: str) -> "Row":
        return self._rewritten(lambda text: text[:at] + new + text[at + dropped :])

    def sample(self) -> "Row":
        """Enough to learn from. A very long line, read in every notation, would take a hundred times its size."""
        if len(self.text) <= 2 * _SAMPLE_CHARACTERS:
            return self
        reach = _SAMPLE_CHARACTERS + (found.start() if (found := _MANY_NUMBERS.search(self.lower)) else 0)
        return self._rewritten(lambda text: abridged(text, reach))

    def _rewritten(self, change: Callable[[str], str]) -> "Row":
        row = copy(self)
        row.text, row.lower, row.runs = change(self.text), change(self.lower), {}
        return row

    @property
    def words(self) -> str:
        """Roughly the same for all lines of one message."""
        return self.lower[:60].translate(_NO_DIGITS)

    def tail(self, run: Run) -> str:
        return tail_of(self.lower[run.end : run.end + 24])


def abridged(text: str, reach: int) -> str:
    """Its two ends. What is taken out is a whole number of tokens, whichever even width they have."""
    surplus = max(0, len(text) - 2 * reach) // 60 * 60
    return text[:reach] + text[reach + surplus :]


def promising(rows: Sequence[Row]) -> list[Row]:
    """A sample that is worth trying in every notation, as trying all lines of a long log of other things is slow."""
    if len(rows) <= _SAMPLE_ROWS:
        return list(rows)
    chosen = set(islice((row for row in rows if _MANY_NUMBERS.search(row.lower)), _SAMPLE_ROWS))
    # One byte a line makes the most frequent message.
    by_words = defaultdict(list)
    for row in rows:
        by_words[row.words].append(row)
    for alike in nlargest(3, by_words.values(), len):
        chosen.update(alike[: _SAMPLE_ROWS // 4])
    return [row for row in rows if row in chosen]
