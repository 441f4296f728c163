"""Which records the traffic list shows. Built a little at a time, so that no key waits for it."""

from array import array
from bisect import bisect_left

from sniffer.filter.parser import Filter
from sniffer.model.transaction import Transaction
from sniffer.tui.model.store import BLOCK, Store

_FILTER_STEP = 64


class Rows:
    def __init__(self, store: Store, *, singly: bool = False, chosen: Filter | None = None) -> None:
        self.store = store
        self.singly = singly  # a row for each frame, not for each transaction
        self.filter = chosen
        self.positions = array("q")
        self.scanned = store.held.start

    def __len__(self) -> int:
        return len(self.positions)

    def index_of(self, position: int) -> int:
        """Of the row that holds this record, or else of the next row."""
        return bisect_left(self.positions, position if self.singly else self.store.head_of(position))

    def shows(self, position: int) -> bool:
        index = self.index_of(position)
        return index < len(self) and self.positions[index] in (position, self.store.head_of(position))

    def forget_old(self) -> int:
        """Drops the rows that have left the store, and returns how many."""
        count = bisect_left(self.positions, self.store.held.start)
        del self.positions[:count]
        return count

    def scan(self) -> bool:
        """One small step. False when there is nothing more to look at for now."""
        store = self.store
        settled, held = store.settled, store.held
        start = max(self.scanned, held.start)
        # A filter may ask about the outcome, so it waits for that.
        stop = min(settled, start + _FILTER_STEP) if self.filter else min(held.stop, (start // BLOCK + 1) * BLOCK)
        if stop <= start:
            return False
        if self.filter is None:
            self.positions.extend(range(start, stop) if self.singly else store.heads(start, stop))
        else:
            for position in range(start, stop):
                self._judge(position, self.filter)
        self.scanned = stop
        return True

    def _judge(self, position: int, chosen: Filter) -> None:
        store = self.store
        head = store.head_of(position)
        if head == position or store.is_unanswered(head):  # a late reply changes what its request's row is
            item = store.transaction(head)
            is_match = item is not None and (not isinstance(item, Transaction) or chosen.matches(item, store.origin))
            index = bisect_left(self.positions, head)
            is_listed = index < len(self) and self.positions[index] == head
            if is_match and not is_listed:
                self.positions.insert(index, head)
            elif is_listed and not is_match:
                del self.positions[index]
        if self.singly and head != position and self.shows(head):
            self.positions.append(position)
