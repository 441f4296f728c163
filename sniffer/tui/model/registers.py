"""The latest value and the history of every register that has been read or successfully written."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from math import nan

import numpy as np

from dissectors.modbus.functions import Table
from dissectors.modbus.matching import RESPONSE
from dissectors.values import Number, Value, raw_values
from sniffer.model.records import Frame, Record
from sniffer.outputs.value_parts import form_of, parts, read_value

MOST_REGISTERS = 10_000
_HISTORY = 240
_STRETCHES = _HISTORY // 6
_read_named = lru_cache(maxsize=2**14)(read_value)

Place = tuple[str, int, Table, int]  # site, unit, table, address


@dataclass(slots=True, eq=False)
class Reading:
    site: str
    unit: int
    table: Table
    value: Value
    seen: int  # a time, or a frame's n where there are none
    profile: object = None  # with which `content` was read
    content: bytes | None = None
    changed: int | None = None
    changed_n: int = 0
    changes: int = 0
    previous: Value | None = None
    low: Number | None = None
    high: Number | None = None
    # When it changed and to what, in turn. A fault is NaN.
    history: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def alarms(self) -> list[str]:
        register, fields = self.value.register, self.value.fields or {}
        return [f.title for f in register.fields if f.alarm and fields.get(f.name) is True] if register else []

    @property
    def is_faulty(self) -> bool:
        return self.value.register is not None and self.value.value is None and self.value.state is not None

    def record(self, moment: int) -> None:
        value = self.value
        number = value.value if value.register and not value.is_partial else value.raw
        if isinstance(number, str):
            return
        if number is not None:
            if self.low is None or number < self.low:
                self.low = number
            if self.high is None or number > self.high:
                self.high = number
        self.history.fromlist([moment, nan if number is None else float(number)])
        if len(self.history) > 2 * _HISTORY:
            self.history = _thinned(self.history)


def _thinned(history: "array[float]") -> "array[float]":
    """Half as many points, evenly over the time. Each stretch keeps its lowest and its highest, so no peak is lost."""
    points = np.array(history).reshape(-1, 2)
    moments, numbers = points[:, 0] - points[0, 0], points[:, 1]
    stretches = (moments // (moments[-1] / _STRETCHES or 1)).clip(0, _STRETCHES)
    in_turn = stretches.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(stretches[in_turn], prepend=-1))
    lowest, highest = (np.lexsort((key, stretches))[starts] for key in (numbers, -numbers))
    firsts, lasts = in_turn[starts], in_turn[starts - 1]
    is_kept = np.zeros(len(points), bool)
    is_kept[np.concatenate(([0], lowest, highest, lasts, firsts[np.isnan(numbers[firsts])]))] = True
    return array("d", points[is_kept].tobytes())


class Registers:
    def __init__(self) -> None:
        self.readings: dict[Place, Reading] = {}
        self.is_full = False
        self._polls: dict[object, list[tuple[Place, slice]]] = {}  # where the replies to a read have their values
        self._known_parts = 0

    def add(self, records: Iterable[Record]) -> None:
        readings, polls, take = self.readings, self._polls, self._take
        for reply in records:
            if not isinstance(reply, Frame) or reply.kind is not RESPONSE or not (request := reply.request):
                continue
            data, profile, moment = reply.data, reply.profile, reply.n if reply.start is None else reply.start
            if (places := polls.get(key := (form_of(data), request.data, profile, reply.bus))) is None:
                places = self._learn(key, reply)
            read = _read_named if profile else read_value
            for place, where in places:
                reading, content = readings.get(place), data[where]
                if reading and reading.content == content and reading.profile is profile:
                    reading.seen = moment  # most registers are as they were, which needs no decoding
                elif reading := take(place, reading, read(profile, place[2], place[3], content), moment, reply.n):
                    reading.profile, reading.content = profile, content
            if not places and reply.exception is None:
                for carrier in request, reply:  # what was written, and then what was read
                    if not (carried := carrier.carried()):
                        continue
                    for value in (
                        profile.decode(carried, is_write=carrier is request) if profile else raw_values(carried)
                    ):
                        place = reply.bus.site, request.data[0], carried.table, value.address
                        take(place, readings.get(place), value, moment, reply.n)

    def replace_unit(self, unit: int, other: "Registers") -> None:
        self.readings = {place: r for place, r in self.readings.items() if r.unit != unit} | other.readings

    def _learn(self, key: object, reply: Frame) -> list[tuple[Place, slice]]:
        places = [((reply.bus.site, reply.asked_unit, table, at), where) for table, at, where in parts(reply)]
        self._known_parts += 1 + len(places)
        if self._known_parts > 2 * MOST_REGISTERS:
            self._polls.clear()
            self._known_parts = len(places)
        return self._polls.setdefault(key, places)

    def _take(self, place: Place, reading: Reading | None, value: Value, moment: int, n: int) -> Reading | None:
        if value.changes is not None or (value.is_partial and reading and not reading.value.is_partial):
            return None  # it gives only some of the bits
        if reading is None or (old := reading.value).register is not value.register:
            if reading is None and len(self.readings) >= MOST_REGISTERS:
                self.is_full = True
                return None
            reading = self.readings[place] = Reading(*place[:3], value, moment)
            reading.record(moment)
        elif old.raw != value.raw or old.value != value.value:
            reading.previous, reading.value = old, value
            reading.changed, reading.changed_n = moment, n
            reading.changes += 1
            reading.record(moment)
        reading.seen, reading.content = moment, None
        return reading
