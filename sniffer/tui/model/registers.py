"""The latest value and the history of every register that has been read or successfully written."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field

from dissectors.modbus.access import Data, data_written
from dissectors.modbus.functions import Table
from dissectors.modbus.matching import Kind
from dissectors.values import Number, Value, raw_values
from sniffer.model.records import Frame, Record

MOST_REGISTERS = 10_000
_HISTORY = 240

Place = tuple[str, int, Table, int]  # site, unit, table, address


@dataclass(slots=True, eq=False)
class Reading:
    site: str
    unit: int
    table: Table
    value: Value
    seen: int  # a time, or a frame's n where there are none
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
            self.low = number if self.low is None else min(self.low, number)
            self.high = number if self.high is None else max(self.high, number)
        self.history.extend((moment, float("nan") if number is None else float(number)))
        if len(self.history) > 2 * _HISTORY:
            self.history = _thinned(self.history)


def _thinned(history: "array[float]") -> "array[float]":
    """Half as many points, evenly over the time. Each stretch keeps its lowest and its highest, so no peak is lost."""
    points = list(zip(history[::2], history[1::2], strict=True))
    first, width = points[0][0], (points[-1][0] - points[0][0]) / (_HISTORY // 6) or 1
    stretches: dict[float, list[int]] = {}
    for i, (moment, _) in enumerate(points):
        stretches.setdefault(min(max((moment - first) // width, 0), _HISTORY // 6), []).append(i)
    kept = {0}
    for stretch in stretches.values():
        kept |= {min(stretch, key=lambda i: points[i][1]), max(stretch, key=lambda i: points[i][1]), stretch[-1]}
    return array("d", [number for i in sorted(kept) for number in points[i]])


class Registers:
    def __init__(self) -> None:
        self.readings: dict[Place, Reading] = {}
        self.is_full = False
        self._last_poll: dict[tuple[str, bytes], tuple[bytes, object, list[Reading], int]] = {}

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if (
                isinstance(record, Frame)
                and record.kind is Kind.RESPONSE
                and record.request
                and record.exception is None
            ):
                self._add_reply(record, record.request)

    def replace_unit(self, unit: int, other: "Registers") -> None:
        self.readings = {place: r for place, r in self.readings.items() if r.unit != unit} | other.readings
        self._last_poll.clear()

    def _add_reply(self, reply: Frame, request: Frame) -> None:
        moment = reply.n if reply.start is None else reply.start
        known = self._last_poll.get(poll := (request.bus.site, request.data))
        # Most polls get the answer that they got last time, which needs no decoding.
        if known and known[:2] == (reply.data, reply.profile) and all(r.changed_n <= known[3] for r in known[2]):
            for reading in known[2]:
                reading.seen = moment
            return
        touched = self._take(data_written(request.data), reply, moment, is_write=True)
        touched += self._take(reply.carried(), reply, moment, is_write=False)
        if len(self._last_poll) >= MOST_REGISTERS // 5:
            self._last_poll.clear()
        self._last_poll[poll] = reply.data, reply.profile, touched, reply.n

    def _take(self, data: Data | None, reply: Frame, moment: int, *, is_write: bool) -> list[Reading]:
        if data is None:
            return []
        assert reply.request is not None
        site, unit, readings, touched = reply.bus.site, reply.request.data[0], self.readings, []
        for value in reply.profile.decode(data, is_write=is_write) if reply.profile else raw_values(data):
            place = site, unit, data.table, value.address
            reading = readings.get(place)
            if value.changes is not None or (value.is_partial and reading and not reading.value.is_partial):
                continue  # it gives only some of the bits
            if reading is None or reading.value.register is not value.register:
                if reading is None and len(readings) >= MOST_REGISTERS:
                    self.is_full = True
                    continue
                reading = readings[place] = Reading(site, unit, data.table, value, moment)
                reading.record(moment)
            elif (reading.value.raw, reading.value.value) != (value.raw, value.value):
                reading.previous, reading.value = reading.value, value
                reading.changed, reading.changed_n = moment, reply.n
                reading.changes += 1
                reading.record(moment)
            reading.seen = moment
            touched.append(reading)
        return touched
