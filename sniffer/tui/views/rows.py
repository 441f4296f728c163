"""The text of the traffic list's rows."""

from enum import StrEnum

from dissectors.modbus.describe import exception_name, span_text, summarize
from dissectors.modbus.functions import FUNCTIONS
from dissectors.modbus.matching import Kind
from sniffer.model.events import Gap
from sniffer.model.line import MILLISECOND, SECOND
from sniffer.model.records import Frame
from sniffer.model.times import time_text
from sniffer.model.transaction import FAILURES, Status, Transaction
from sniffer.outputs import wording
from sniffer.tui.lines import Row
from sniffer.tui.model.rows import Rows

ROOMY = 100  # columns from which a row also has its number and its device
_DEVICE = 21
_MOST_VALUES = 40  # more than any row has room for


class TimeMode(StrEnum):
    ABSOLUTE = "time"
    RELATIVE = "since start"
    DELTA = "delta"


def header(rows: Rows, mode: TimeMode, width: int) -> str:
    middle = ("kind", "silence") if rows.singly else ("status", "latency")
    return _line(width, " ", "n", mode, "unit", "device", "function", *middle, "meaning")


def row(rows: Rows, index: int, mode: TimeMode, width: int) -> Row:
    store, position = rows.store, rows.positions[index]
    item = store.get(position) if rows.singly else store.transaction(position)
    if item is None:
        return Row("")
    if isinstance(item, Gap):
        time = _time(rows, index, item.time, mode)
        return Row(_line(width, " ", "", time, "", "", "", "GAP", "", wording.headline(item)), "failure")
    if isinstance(item, Frame):
        first, frames = item, [item]
        has_failed = store.has_failed(position, as_row=False)
        state = "unanswered" if store.is_unanswered(position) else "exception" if item.exception else item.kind.value
        timing, meaning = _silence(item, store.frame(position - 1)), _frame_meaning(item)
    else:
        first, frames = item.first, item.frames
        has_failed = item.status in FAILURES
        state, timing, meaning = _status(item), wording.latency_text(frames[-1]), _meaning(item)
    notes = list(dict.fromkeys(note.text for frame in frames for note in frame.notes))
    markers = [store.markers[frame.n].text for frame in frames if frame.n in store.markers]
    profile = frames[-1].profile or first.profile
    text = _line(
        width,
        "►" if markers else "!" if notes else " ",
        first.n,
        _time(rows, index, first.start, mode),
        "" if first.unit is None else first.unit,
        profile.id if profile else first.bus.site,
        _function(first),
        state.upper() if has_failed else state,
        timing,
        "".join(f"[{text}] " for text in markers if text) + " | ".join([*notes, meaning]),
    )
    is_odd = bool(notes) or first.kind is Kind.NOISE or first.retry_of is not None
    return Row(text, "failure" if has_failed else "warning" if is_odd else "strong" if markers else None)


def _line(width: int, flag: str, n: object, time: str, unit: object, device: str, *rest: str) -> str:
    function, state, timing, meaning = rest
    if width < ROOMY:
        return f"{flag}{time:<12}{unit:>4} {function:<8} {state:<10}{timing:>10} {meaning}"
    device = device if len(device) <= _DEVICE else device[: _DEVICE - 1] + "…"
    return f"{flag}{n:>7} {time:<12} {unit:>4} {device:<{_DEVICE}} {function:<9} {state:<10}{timing:>11}  {meaning}"


def _time(rows: Rows, index: int, time: int | None, mode: TimeMode) -> str:
    if time is None:
        frame = rows.store.frame(rows.positions[index])
        return f"#{frame.n}" if frame else ""
    if mode is TimeMode.ABSOLUTE:
        return time_text(time)
    if mode is TimeMode.RELATIVE:
        return f"{(time - (rows.store.origin or 0)) / SECOND:.3f}"
    above = rows.store.get(rows.positions[index - 1]) if index else None
    since = wording.time_of(above) if above else None
    return "" if since is None else f"{(time - since) / SECOND:+.3f}"


def _silence(frame: Frame, before: Frame | None) -> str:
    if before is None or before.end is None or frame.start is None:
        return ""
    silence = frame.start - before.end
    return (
        f"{silence / SECOND:.1f} s"
        if silence > 10_000 * MILLISECOND
        else wording.span_with_error(silence, max(frame.error, before.error))
    )


def _function(frame: Frame) -> str:
    if frame.function is None:
        return ""
    function = FUNCTIONS.get(frame.function)
    if function is None:
        return f"vend {frame.function}"
    verb = "r/w" if function.reads and function.writes else "ident" if function.code == 43 else function.name.split()[0]
    return f"{verb if len(verb) <= 5 else verb[:4]} {function.code}"


def _status(item: Transaction) -> str:
    status = item.status
    if status is Status.OK and (item.first.retry_of is not None or item.echo):
        return "ok, retry" if item.first.retry_of is not None else "ok, echo"
    return "no reply" if status is Status.NO_RESPONSE else status.value


def _meaning(item: Transaction) -> str:
    """A narrow screen shows only the start, so the function's name, which has its own column, is left out."""
    first, reply, spans, values = item.first, item.reply, item.spans(), item.values()
    if first.kind is not Kind.REQUEST:
        return _frame_meaning(first)
    asked = " and ".join(map(span_text, spans)) or summarize(first.data, is_reply=False)
    texts = "; ".join(wording.value_texts(values[:_MOST_VALUES]))
    if values:
        asked = texts if any(value.register or value.changes is not None for value in values) else f"{asked} = {texts}"
    if reply is None:
        return asked
    if reply.exception is not None:
        return f"{asked}: {exception_name(reply.exception)} ({reply.exception})"
    if not reply.is_intact:
        return f"{asked}: {wording.headline(reply)}"
    return asked if spans else summarize(reply.data, is_reply=True, request=first.data).partition(": ")[2] or asked


def _frame_meaning(frame: Frame) -> str:
    values = frame.values()[:_MOST_VALUES]
    if any(value.register for value in values):
        return "; ".join(wording.value_texts(values))
    return wording.meaning(frame)
