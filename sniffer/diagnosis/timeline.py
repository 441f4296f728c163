"""Outcomes over time. When the capture outgrows the slots, each pair of slots becomes one."""

from collections.abc import Iterator

import numpy as np

from sniffer.diagnosis.columns import Column
from sniffer.diagnosis.distribution import summed
from sniffer.diagnosis.table import Outcome

SLOTS = 240
NO_UNIT = 256
_PER_SLOT = (NO_UNIT + 1) * len(Outcome)


class Timeline:
    def __init__(self) -> None:
        self.slot_width = 1  # in the unit of the positions: nanoseconds, or frames where there are no times
        self._keys = self._counts = np.zeros(0, np.int64)

    @property
    def used(self) -> int:
        return int(self._keys[-1]) // _PER_SLOT + 1 if len(self._keys) else 0

    def add(self, units: Column, positions: Column, outcomes: Column) -> None:
        slots, rest = np.divmod(self._keys, _PER_SLOT)
        while positions.max(initial=0) >= SLOTS * self.slot_width:
            self.slot_width *= 2
            slots //= 2
        keys = np.maximum(positions, 0) // self.slot_width * _PER_SLOT + units * len(Outcome) + outcomes
        keys, counts = np.unique(keys, return_counts=True)
        self._keys, self._counts = summed(np.append(slots * _PER_SLOT + rest, keys), np.append(self._counts, counts))

    def counts(self) -> Iterator[tuple[int, int, Outcome, int]]:
        """Unit, slot, outcome and count."""
        for key, count in zip(self._keys.tolist(), self._counts.tolist(), strict=True):
            slot, rest = divmod(key, _PER_SLOT)
            yield rest // len(Outcome), slot, Outcome(rest % len(Outcome)), count
