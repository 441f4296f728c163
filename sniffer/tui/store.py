"""The latest records. Each keeps its position for good, also after older ones have been let go."""

import threading

from sniffer.records import Record

CAPACITY = 200_000


class Store:
    def __init__(self, capacity: int = CAPACITY) -> None:
        self._capacity = capacity
        self._ring: list[Record] = []
        self._end = 0
        self._lock = threading.Lock()

    def extend(self, records: list[Record]) -> None:
        with self._lock:
            for record in records:
                if self._end < self._capacity:
                    self._ring.append(record)
                else:
                    self._ring[self._end % self._capacity] = record
                self._end += 1

    def held(self) -> range:
        """The positions that can be read now. Its start is the number of records let go."""
        end = self._end
        return range(max(0, end - self._capacity), end)

    def get(self, position: int) -> Record | None:
        with self._lock:
            return self._ring[position % self._capacity] if position in self.held() else None
