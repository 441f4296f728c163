"""The latest records, packed to about a tenth of their size as objects, and rebuilt when they are looked at.

A record keeps its position for good, also after older ones have been let go.
"""

from __future__ import annotations

import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from itertools import compress
from typing import TYPE_CHECKING

from dissectors.modbus.matching import Kind
from dissectors.notes import Note
from sniffer.model.events import Bus, Gap, Marker
from sniffer.model.records import Frame, NoResponse, Record
from sniffer.model.transaction import Transaction

if TYPE_CHECKING:
    from dissectors.profile.model import Profile

BUDGET = 160 * 2**20
BLOCK = 4096

# n, start, duration, error; the bytes' offset and size; kind; how far back its request and its earlier try are
_RECORD = struct.Struct("<qqqqIHBII")
_KINDS = list(Kind)
_KIND_CODES = {kind: code for code, kind in enumerate(_KINDS)}
_NO_TIME = -(2**63)
_RECORD_COST = _RECORD.size + 25  # with its columns, and its entry in the list of rows
_OBJECT_COST = 250
_OPEN_REQUESTS = 4096

# Flags
_HEADS_ROW, _UNANSWERED, _FAILED, _ROW_FAILED, _IS_GAP = 1, 2, 4, 8, 16
_HEADS = bytes(flags & _HEADS_ROW for flags in range(256))

_Dissection = tuple["Profile | None", tuple[Note, ...], Bus]


class _Block:
    __slots__ = ("cost", "data", "dissection", "dissections", "echo", "flags", "gaps", "known", "records", "reply")

    def __init__(self) -> None:
        self.records, self.data, self.flags = bytearray(), bytearray(), bytearray()
        self.reply, self.echo = array("I"), array("I")  # positions forward from a request
        self.dissection = array("I")  # into `dissections`; most frames share a few
        self.dissections: list[_Dissection] = []
        self.known: dict[_Dissection, int] = {}
        self.gaps: dict[int, Gap] = {}
        self.cost = 0

    def index_of(self, dissection: _Dissection) -> int:
        index = self.known.get(dissection)
        if index is None:
            index = self.known[dissection] = len(self.dissections)
            self.dissections.append(dissection)
            self.cost += _OBJECT_COST * (1 + len(dissection[1]))
        return index


class Store:
    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self._blocks: dict[int, _Block] = {}
        self._requests: dict[int, int] = {}  # the positions of the latest, by n
        self._latest_n = 0
        self.held = range(0)  # its start is the number of records let go
        self._open: dict[object, int] = {}  # the positions of the requests whose outcome is not yet known, by turn
        self.waiting: int | None = None  # the first of them
        self.origin: int | None = None  # the time of the capture's first frame
        self.markers: dict[int, Marker] = {}  # by the n of their frame

    def extend(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Frame):
                self._add_frame(record)
            elif isinstance(record, NoResponse):
                self._flag(self._requests.get(record.request.n), _UNANSWERED | _FAILED | _ROW_FAILED)
                self._settle(record.request)
            elif isinstance(record, Marker):
                self.markers[record.frame] = record
            else:
                block = self._open_block()
                block.gaps[len(block.flags)] = record
                block.cost += _OBJECT_COST
                self._append(
                    block,
                    _RECORD.pack(self._latest_n, 0, 0, 0, 0, 0, 0, 0, 0),
                    _IS_GAP | _HEADS_ROW | _FAILED | _ROW_FAILED,
                    0,
                )
                self.stop_waiting()

    def stop_waiting(self) -> None:
        self._open, self.waiting = {}, None

    def get(self, position: int) -> Frame | Gap | None:
        block, slot = self._find(position)
        if block is None:
            return None
        if block.flags[slot] & _IS_GAP:
            return block.gaps[slot]
        n, start, duration, error, offset, size, kind, back, retry = self._unpack(block, slot)
        began, ended = (None, None) if start == _NO_TIME else (start, start + duration)
        profile, notes, bus = block.dissections[block.dissection[slot]]
        request = self.frame(position - back) if back else None
        data = bytes(block.data[offset : offset + size])
        retry_of = n - retry if retry else None
        frame = Frame(n, _KINDS[kind], data, began, ended, error, request, retry_of, notes, profile, bus)
        if bus.is_modbus_tcp:
            frame.take_off_header()
        return frame

    def frame(self, position: int) -> Frame | None:
        record = self.get(position)
        return record if isinstance(record, Frame) else None

    def transaction(self, head: int) -> Transaction | Gap | None:
        block, slot = self._find(head)
        first = self.get(head)
        if block is None or not isinstance(first, Frame):
            return first if isinstance(first, Gap) else None
        reply, echo = (self.frame(head + ahead) if ahead else None for ahead in (block.reply[slot], block.echo[slot]))
        return Transaction(first, reply, echo, bool(block.flags[slot] & _UNANSWERED))

    def head_of(self, position: int) -> int:
        """The position that stands for this record's transaction."""
        block, slot = self._find(position)
        if block is None or block.flags[slot] & _HEADS_ROW:
            return position
        back: int = self._unpack(block, slot)[7]
        return position - back

    def heads(self, start: int, stop: int) -> Iterable[int]:
        """Of the positions in one block."""
        block, slot = self._find(start)
        return compress(range(start, stop), block.flags[slot : slot + stop - start].translate(_HEADS)) if block else ()

    def has_failed(self, position: int, *, as_row: bool) -> bool:
        block, slot = self._find(position)
        return block is not None and bool(block.flags[slot] & (_ROW_FAILED if as_row else _FAILED))

    def is_unanswered(self, position: int) -> bool:
        block, slot = self._find(position)
        return block is not None and bool(block.flags[slot] & _UNANSWERED)

    def position_of(self, n: int) -> int | None:
        """None if frame `n` is no longer held."""

        def n_at(position: int) -> int:
            block, slot = self._find(position)
            return self._unpack(block, slot)[0] if block else -1

        held = self.held
        position = held.start + bisect_left(held, n, key=n_at)
        return position if n_at(position) == n else None

    def set_dissection(self, position: int, frame: Frame) -> None:
        block, slot = self._find(position)
        if block:
            block.dissection[slot] = block.index_of((frame.profile, frame.notes, frame.bus))

    def _find(self, position: int) -> tuple[_Block | None, int]:
        return self._blocks.get(position // BLOCK) if position < self.held.stop else None, position % BLOCK

    @staticmethod
    def _unpack(block: _Block, slot: int) -> tuple[int, ...]:
        return _RECORD.unpack_from(block.records, slot * _RECORD.size)

    def _add_frame(self, frame: Frame) -> None:
        block, position, request = self._open_block(), self.held.stop, frame.request
        head = self._requests.get(request.n) if request else None
        has_failed = frame.kind is Kind.CORRUPT or frame.exception is not None
        joins_row = head is not None and self._join(head, position, frame, has_failed=has_failed)
        if frame.kind is Kind.REQUEST:
            self._open.pop(frame.turn, None)
            self._requests[frame.n] = self._open[frame.turn] = position
            if len(self._open) > _OPEN_REQUESTS:
                del self._open[next(iter(self._open))]
            self.waiting = next(iter(self._open.values()))
            if len(self._requests) > _OPEN_REQUESTS:
                del self._requests[next(iter(self._requests))]
        start, end = (_NO_TIME, _NO_TIME) if frame.start is None or frame.end is None else (frame.start, frame.end)
        if self.origin is None:
            self.origin = frame.start
        back = 0 if head is None else position - head
        retry = 0 if frame.retry_of is None else frame.n - frame.retry_of
        size, self._latest_n = len(wire := frame.wire), frame.n
        packed = _RECORD.pack(
            frame.n, start, end - start, frame.error, len(block.data), size, _KIND_CODES[frame.kind], back, retry
        )
        block.data += wire
        block.cost += size
        flags = (0 if joins_row else _HEADS_ROW) | (_FAILED | _ROW_FAILED if has_failed else 0)
        self._append(block, packed, flags, block.index_of((frame.profile, frame.notes, frame.bus)))
        if joins_row and request and frame.kind is not Kind.ECHO:
            self._settle(request)

    def _settle(self, request: Frame) -> None:
        if request.turn in self._open and self._open[request.turn] == self._requests.get(request.n):
            del self._open[request.turn]
            self.waiting = next(iter(self._open.values()), None)

    def _join(self, head: int, position: int, frame: Frame, *, has_failed: bool) -> bool:
        """A row has one reply and one echo. Any more stand in rows of their own."""
        block, slot = self._find(head)
        column = None if block is None else block.echo if frame.kind is Kind.ECHO else block.reply
        if column is None or column[slot]:
            return False
        column[slot] = position - head
        if has_failed:
            self._flag(head, _ROW_FAILED)
        return True

    def _flag(self, position: int | None, flags: int) -> None:
        block, slot = self._find(position) if position is not None else (None, 0)
        if block:
            block.flags[slot] |= flags

    def _open_block(self) -> _Block:
        number = self.held.stop // BLOCK
        if number not in self._blocks:
            while len(self._blocks) > 1 and sum(block.cost for block in self._blocks.values()) > self._budget:
                oldest = min(self._blocks)
                self.held = range((oldest + 1) * BLOCK, self.held.stop)
                del self._blocks[oldest]
            self._blocks[number] = _Block()
        return self._blocks[number]

    def _append(self, block: _Block, packed: bytes, flags: int, dissection: int) -> None:
        block.records += packed
        block.flags.append(flags)
        block.reply.append(0)
        block.echo.append(0)
        block.dissection.append(dissection)
        block.cost += _RECORD_COST
        self.held = range(self.held.start, self.held.stop + 1)
