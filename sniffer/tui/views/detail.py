"""The detail pane: a tree of fields, values and notes, and the bytes with the selected field's highlighted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Container
from textual.widgets import Static

from dissectors.values import label_of, reading_of
from sniffer.model.events import Gap
from sniffer.model.records import Frame
from sniffer.outputs import wording
from sniffer.tui.lines import Lines, Row

_PER_LINE = 8


class Node(NamedTuple):
    row: Row
    data: bytes = b""
    span: range = range(0)


def tree_of(records: Sequence[Frame | Gap], remarks: Sequence[str]) -> list[Node]:
    """What needs attention comes first, as a small pane shows only a few lines."""
    records = records[::-1]  # the reply has the values, and its heading repeats what was asked
    data = next((record.wire for record in records if isinstance(record, Frame)), b"")
    nodes = [Node(Row(f"! {text}", "warning"), data) for text in remarks]
    for frame in (record for record in records if isinstance(record, Frame)):
        for text, note in zip(wording.note_texts(frame), frame.notes, strict=True):
            nodes.append(Node(Row(f"! {text}", "warning"), frame.wire, note.marked))
    for record in records:
        if isinstance(record, Gap):
            nodes.append(Node(Row(f"gap: {wording.headline(record)}", "failure")))
            continue
        title = f"{record.kind} {record.n}: {wording.headline(record)}"
        title += f" (on {record.bus.name})" if record.bus.name else ""
        nodes.append(Node(Row(title, "strong"), record.wire))
        children = list(_children(record))
        for i, (text, span) in enumerate(children, 1):
            nodes.append(Node(Row(f"{'└' if i == len(children) else '├'} {text}"), record.wire, span))
    return nodes


def _children(frame: Frame) -> Iterator[tuple[str, range]]:
    """The frame's fields. Where a profile names a value, that stands in for the fields that hold it."""
    carried = frame.carried()
    named: dict[int, list[tuple[str, range]]] = {}
    for value in frame.values():
        if carried and value.register:
            index = value.address - carried.address
            start = carried.offset + (index // 8 if carried.table.of_bits else 2 * index)
            size = 1 if carried.table.of_bits else 2 * (len(value.words or ()) or 1)
            span = range(frame.place(start), frame.place(start + size))
            named.setdefault(span.start, []).append((f"{value.address} {label_of(value)} = {reading_of(value)}", span))
    covered = 0
    for field in frame.fields():
        if field.start in named:
            yield from named[field.start]
            covered = named[field.start][-1][1].stop
        elif field.start >= covered:
            address = (
                " (address "
                f"{carried.address + (field.start - frame.place(carried.offset)) // (field.end - field.start)})"
                if carried and field.name.startswith("register ")
                else ""
            )
            device = f" ({frame.profile.name})" if frame.profile and field.name == "unit" else ""
            yield f"{field.name}{address}: {field.text}{device}", range(field.start, field.end)


class Detail(Container):
    DEFAULT_CSS = """
    Detail { layout: horizontal; height: 1fr; border-top: solid $primary; }
    Detail Lines { width: 1fr; }
    Detail #hex { width: 29; height: 1fr; padding-left: 1; }
    """

    def __init__(self) -> None:
        super().__init__()
        self._shown: list[Node] = []
        self.tree_lines = Lines(lambda index: self._shown[index].row, is_main=False)
        self._hex = Static(id="hex")

    def compose(self) -> ComposeResult:
        yield self.tree_lines
        yield self._hex

    def show(self, nodes: list[Node]) -> None:
        if nodes != self._shown:
            self._shown = nodes
            self.tree_lines.set_count(len(nodes))
            self.tree_lines.select(0)
            self._show_bytes()

    def on_lines_moved(self, message: Lines.Moved) -> None:
        message.stop()
        self._show_bytes()

    def on_resize(self) -> None:
        self._show_bytes()

    def _show_bytes(self) -> None:
        node = self._shown[self.tree_lines.cursor] if self._shown else Node(Row(""))
        per_line = 2 * _PER_LINE if self._hex.size.width >= 4 + 6 * _PER_LINE else _PER_LINE
        height = max(1, self._hex.size.height)
        lines = -(-len(node.data) // per_line)
        top = max(0, min(node.span.start // per_line - height // 2, lines - height))  # keeps the field in view
        text = Text()
        for start in range(top * per_line, min(len(node.data), (top + height) * per_line), per_line):
            text.append(f"{start:>3} ", "dim")
            for at, byte in enumerate(node.data[start : start + per_line], start):
                text.append(" ")
                text.append(f"{byte:02x}", "bold reverse" if at in node.span else "")
            text.append("\n")
        self._hex.update(text, layout=False)
