"""Counts the lines of a text file that had to be left out, for all readers of such files."""

from sniffer.model.events import Gap
from sniffer.sources.files.capture import CutOffFile, DamagedFile


class Unreadable:
    def __init__(self, expected: str) -> None:
        self._expected = expected
        self.first, self._count = "", 0
        self._cut_off = 0

    def add(self, number: int, line: str, time: int | None, *, is_ended: bool = True) -> Gap:
        """What stands in the line's place. A last line with no line end is no damage: its writer was stopped."""
        if not is_ended:
            self._cut_off = number
            return Gap(time, f"line {number} is cut off")
        self._count += 1
        self.first = self.first or f"line {number} is not {self._expected}: {line.strip()[:40]!r}"
        return Gap(time, f"line {number} could not be read")

    @property
    def summary(self) -> str:
        """Empty if there were none."""
        skipped = f"{self._count} such lines were" if self._count > 1 else "that line was"
        return self.first and f"{self.first}; {skipped} left out, and the rest was read"

    def check(self) -> None:
        if self._count:
            raise DamagedFile(self.summary)
        if self._cut_off:
            raise CutOffFile(f"it is cut off in line {self._cut_off}; all before that was read")
