"""Records as lines for people to read."""

from collections.abc import Iterator

from sniffer.model.events import ONLY_BUS, Marker
from sniffer.model.records import Frame, Record, bus_of
from sniffer.model.safe_text import printable
from sniffer.model.times import time_text
from sniffer.outputs import wording


class TextFormat:
    header = b""

    def __init__(self, encoding: str, *, shows_fields: bool = False, shows_times: bool = True) -> None:
        self._encoding = encoding
        self._shows_fields = shows_fields
        self._shows_times = shows_times
        self._bus = ONLY_BUS

    def render_all(self, records: list[Record]) -> bytes:
        return b"".join(map(self.render, records))

    def render(self, record: Record) -> bytes:
        text = "".join([printable(line.rstrip()) + "\n" for line in self._lines(record)])
        return text.encode(self._encoding, "replace")

    def _lines(self, record: Record) -> Iterator[str]:
        if not isinstance(record, Marker) and (bus := bus_of(record)) != self._bus:
            self._bus = bus
            yield f"on {bus.name or 'the serial bus'}{' (Modbus/TCP)' * (bus.is_modbus_tcp and 'TCP' not in bus.name)}"
        frame = record if isinstance(record, Frame) else None
        unit = wording.unit_of(record)
        who = f"{wording.kind_of(record):<11} {'' if unit is None else f'unit {unit}':<8}"
        if self._shows_times:
            who = f"{time_text(wording.time_of(record)):>12} {who} {wording.latency_text(record):>9}"
        lead = f"{frame.n if frame else '':>5} {who}  "
        values = wording.frame_value_texts(frame) if frame else []
        inline = f": {values.pop()}" if len(values) == 1 else ""
        yield lead + wording.headline(record) + inline
        indent = " " * (8 if self._shows_fields else len(lead) + 2)
        for value in values:
            yield indent + value
        for note in wording.note_texts(record):
            yield f"{indent}! {note}"
        if frame and self._shows_fields:
            yield from (f"  {line}" for line in wording.field_lines(frame))
