"""The fields and words that a filter can test. A value that cannot be understood raises ValueError."""

import operator
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

from dissectors.modbus.access import read_span, write_span
from sniffer.filter.moment import moment, time_span
from sniffer.model.events import SERIAL, bus_pattern
from sniffer.model.transaction import FAILURES, Status, Transaction

# Given a transaction, and the time of the capture's first frame.
Test = Callable[[Transaction, int | None], bool]
_Field = Callable[[str, str], Test]  # from an operator and a value

_ORDERINGS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_BEYOND_ANY = 2**62


def _ranges(op: str, value: str) -> list[range]:
    """Such as 1,5-9 or 0x100..0x10F."""
    ranges = []
    for part in value.split(","):
        ends = re.split(r"\.\.|-", part)
        if len(ends) > 2 or not all(re.fullmatch(r"[0-9]{1,18}|0[xX][0-9a-fA-F]{1,15}", end) for end in ends):
            raise ValueError("expected a number, a range such as 5-9, or a list such as 1,3")
        low, high = (int(end, 16 if end[:2].lower() == "0x" else 10) for end in (ends[0], ends[-1]))
        if low > high:
            raise ValueError("a range goes from low to high")
        ranges.append(range(low, high + 1))
    if op == "=":
        return ranges
    if len(ranges) > 1 or len(ranges[0]) > 1:
        raise ValueError(f"{op} takes one number")
    number = ranges[0].start
    return [range(number + (op == "<=")) if op[0] == "<" else range(number + (op == ">"), _BEYOND_ANY)]


def _number_field(numbers: Callable[[Transaction], Iterable[int | None]]) -> _Field:
    def field(op: str, value: str) -> Test:
        wanted = _ranges(op, value)
        return lambda item, _: any(n is not None and n in part for n in numbers(item) for part in wanted)

    return field


def _address(op: str, value: str) -> Test:
    wanted = _ranges(op, value)
    return lambda item, _: any(
        span.address < part.stop and part.start < span.address + span.quantity
        for span in item.spans()
        for part in wanted
    )


def _register(op: str, value: str) -> Test:
    """By the request's addresses, so that it also finds the polls that got no answer."""
    if op != "=":
        raise ValueError("a register's name can only be tested with = or !=")
    patterns = [part if re.search(r"[*?]", part) else f"*{part}*" for part in value.lower().split(",")]
    verdicts: dict[tuple[str, ...], bool] = {}

    def test(item: Transaction, origin: int | None) -> bool:
        profile = (item.reply or item.first).profile or item.first.profile
        for span in item.spans() if profile else ():
            assert profile is not None
            slots = profile.slots[span.table]
            for slot in filter(None, map(slots.get, range(span.address, span.address + min(span.quantity, 2000)))):
                names = (slot.register.name, slot.register.label, slot.register.code or "")
                if names not in verdicts:
                    verdicts[names] = any(fnmatchcase(name.lower(), p) for name in names for p in patterns)
                if verdicts[names]:
                    return True
        return False

    return test


def _bus(op: str, value: str) -> Test:
    if op != "=":
        raise ValueError("a bus can only be tested with = or !=")
    pattern = bus_pattern(value)
    return lambda item, _: pattern.search(item.first.bus.name or SERIAL) is not None


def _status(op: str, value: str) -> Test:
    names = value.lower().split(",")
    if op != "=" or not set(names) <= {*Status, "failed"}:
        raise ValueError(f"a status is one of {', '.join([*Status, 'failed'])}")
    wanted = {status for name in names for status in (FAILURES if name == "failed" else [Status(name)])}
    return lambda item, _: item.status in wanted


def _ordering(op: str, what: str) -> Callable[[float, float], bool]:
    if op not in _ORDERINGS:
        raise ValueError(f"{what} is never exactly equal; compare it with < or >")
    return _ORDERINGS[op]


def _latency(op: str, value: str) -> Test:
    compare, limit = _ordering(op, "a latency"), time_span(value, "ms")
    if limit is None:
        raise ValueError("expected a latency such as 100, 100ms or 1.5s")
    return lambda item, _: (latency := item.latency) is not None and compare(latency, limit)


def _time(op: str, value: str) -> Test:
    compare, limit = _ordering(op, "a time"), moment(value)

    def test(item: Transaction, origin: int | None) -> bool:
        start = item.first.start
        return start is not None and origin is not None and compare(limit.measure(start, origin), limit.time)

    return test


FIELDS: dict[str, _Field] = {
    "unit": _number_field(lambda item: [item.first.unit]),
    "function": _number_field(lambda item: [item.first.function]),
    "exception": _number_field(lambda item: [(item.reply or item.first).exception]),
    "frame": _number_field(lambda item: [frame.n for frame in item.frames]),
    "address": _address,
    "register": _register,
    "bus": _bus,
    "status": _status,
    "latency": _latency,
    "time": _time,
}

WORDS: dict[str, Test] = {
    "writes": lambda item, _: (
        item.request is not None and (write_span(item.request.data) is not None or item.request.function == 21)
    ),
    "reads": lambda item, _: (
        item.request is not None and (read_span(item.request.data) is not None or item.request.function in (20, 24))
    ),
    "retry": lambda item, _: item.first.retry_of is not None,
    "echo": lambda item, _: item.echo is not None,
    "notes": lambda item, _: bool(item.notes),
    **{name: _status("=", name) for name in [*map(str, Status), "failed"]},
}
