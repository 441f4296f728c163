"""Records as JSON Lines. Scripts rely on these names: add fields, but never change or remove one."""

import json
from decimal import Decimal

import orjson

from dissectors.encoding import valid_text
from dissectors.modbus.access import main_span
from dissectors.modbus.describe import identification
from dissectors.modbus.matching import CORRUPT, ECHO, REQUEST, RESPONSE
from dissectors.values import Value, number_text
from sniffer.model.events import Gap, Marker
from sniffer.model.line import MILLISECOND, SECOND
from sniffer.model.records import Frame, NoResponse, Record, bus_of
from sniffer.outputs.jsonl_routine import RoutineLines

_Object = dict[str, object]
_REFERENCE_NAMES = {RESPONSE: "request", ECHO: "echo_of", CORRUPT: "damaged_reply_to"}


class JsonLinesFormat:
    header = b""

    def __init__(self, *, shows_fields: bool = False) -> None:
        self._shows_fields = shows_fields
        self._routine = RoutineLines(self.render, _fragment)

    def render_all(self, records: list[Record]) -> bytes:
        return b"".join(map(self.render, records)) if self._shows_fields else self._routine.render_all(records)

    def render(self, record: Record) -> bytes:
        item = as_object(record)
        if self._shows_fields and isinstance(record, Frame):
            item["layout"] = [
                {
                    **field._asdict(),
                    "value": field.value.hex() if isinstance(field.value, bytes) else field.value,
                }
                for field in record.fields()
            ]
        return _json(item) + b"\n"


def _fragment(item: str | Value) -> bytes:
    return _json(item if isinstance(item, str) else _value(item))


def _json(item: object) -> bytes:
    try:
        text = orjson.dumps(item)
    except orjson.JSONEncodeError:
        text = orjson.dumps(_with_valid_text(item))
    return text if text.isascii() and b"\x7f" not in text else _escaped(text)


def _with_valid_text(item: object) -> object:
    if isinstance(item, dict):
        return {key: _with_valid_text(value) for key, value in item.items()}
    if isinstance(item, list):
        return list(map(_with_valid_text, item))
    return valid_text(item) if isinstance(item, str) else item


def as_object(record: Record) -> _Object:
    item = _without_bus(record)
    if bus := bus_of(record).name:
        item["bus"] = bus
    return item


def _without_bus(record: Record) -> _Object:
    if isinstance(record, NoResponse):
        return {"type": "no-response", "request": record.request.n, "unit": record.request.unit}
    if isinstance(record, Marker):
        return {"type": "marker", "time": seconds(record.time), "frame": record.frame, "text": record.text}
    if isinstance(record, Gap):
        return {
            "type": "gap",
            "time": seconds(record.time),
            "reason": record.reason,
            "lost_bytes": record.lost_bytes,
        }
    item: _Object = {
        "type": "frame",
        "n": record.n,
        "time": seconds(record.start),
        "kind": record.kind.value,
        "hex": record.wire.hex(),
    }
    if record.header:
        item["transaction_id"] = record.transaction_id
    if record.is_intact:
        item["unit"], item["function"] = record.unit, record.function
    if record.start is not None:
        item["time_error_ms"] = milliseconds(record.error)
    if record.request:
        item[_REFERENCE_NAMES[record.kind]] = record.request.n
    if record.kind is REQUEST:
        _add_request(item, record)
    elif record.kind is RESPONSE:
        _add_response(item, record)
    elif crcs := record.bad_crc:
        item["crc"], item["crc_expected"] = crcs[0].hex(), crcs[1].hex()
    if record.profile:
        item["device"] = record.profile.id
    if values := record.values():
        item["values"] = [_value(value) for value in values]
    if record.notes:
        item["notes"] = [{"code": note.code, "text": note.text} for note in record.notes]
    return item


def _add_request(item: _Object, frame: Frame) -> None:
    if span := main_span(frame.data):
        item["table"], item["address"], item["quantity"] = span.table.value, span.address, span.quantity
    if frame.retry_of is not None:
        item["retry_of"] = frame.retry_of


def _add_response(item: _Object, frame: Frame) -> None:
    if (latency := frame.latency) is not None:
        item["latency_ms"] = milliseconds(latency)
    if frame.exception is not None:
        item["exception"] = frame.exception
    elif objects := identification(frame.data):
        item["identification"] = {name.lower().replace(" ", "_"): text for name, text in objects.items()}


def _value(value: Value) -> _Object:
    item: _Object = {"address": value.address, "raw": value.raw}
    if value.changes is not None:
        item["mask"] = value.changes
    register = value.register
    if register is None:
        return item
    number = value.value
    item["name"] = register.name
    item["value"] = orjson.Fragment(number_text(number)) if isinstance(number, Decimal | int) else number
    optional = {
        "uom": register.uom,
        "state": value.state,
        "fields": value.fields,
        "index": value.index,
        "label": register.label,
        "code": register.code,
        "manual_address": value.address + register.address_base if register.address_base else None,
        "words": value.words,
        "partial": value.is_partial or None,
    }
    return item | {key: given for key, given in optional.items() if given is not None}


def seconds(time: int | None) -> float | None:
    return None if time is None else (time + 500) // 1000 / (SECOND // 1000)


def milliseconds(duration: int) -> float:
    return (duration + 500) // 1000 / (MILLISECOND // 1000)


def _escaped(line: bytes) -> bytes:
    """JSON allows control characters above 126 as they are, but a terminal would obey them."""
    text = line.decode()
    if text.isprintable():
        return line
    return "".join(char if char.isprintable() else _escape(char) for char in text).encode()


def _escape(char: str) -> str:
    return "\\u007f" if char == "\x7f" else json.dumps(char)[1:-1]
