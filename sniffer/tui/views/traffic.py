"""The Traffic view: the list, its detail pane, and filtering, searching and marking."""

import time
from collections.abc import Callable, Iterator
from itertools import chain, cycle, islice, repeat
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Vertical
from textual.geometry import Size

from sniffer.filter.parser import Filter, parse
from sniffer.model.events import Gap, Marker
from sniffer.model.records import Frame
from sniffer.model.transaction import Transaction
from sniffer.outputs import wording
from sniffer.tui.dialogs import Prompt
from sniffer.tui.lines import Label, Lines, Row
from sniffer.tui.model.feed import Feed
from sniffer.tui.model.rows import Rows
from sniffer.tui.views import rows as row_text
from sniffer.tui.views.base import View
from sniffer.tui.views.detail import Detail, Node, tree_of
from sniffer.tui.views.rows import TimeMode

_SLICE_S = 0.008
_SIDE_BY_SIDE = 190
_ROOMY = 130
_TALL = 40
_FILTER_HINT = (
    "unit 5 and (failed or latency > 100ms)    address 256-262    register temp*",
    "function 6,16    writes    not noise    time > 14:30    Empty shows all.",
)
_NOTHING_HEARD = (
    "Nothing heard yet. Check that A, B and ground are connected, that this is the right port, and that the master "
    "is polling."
)


class TrafficView(View):
    DEFAULT_CSS = """
    TrafficView #list { height: 1fr; }
    TrafficView.tall #list { height: 3fr; }
    TrafficView.tall Detail { height: 2fr; }
    TrafficView.roomy #hex { width: 54; }
    TrafficView.beside > Container { layout: horizontal; }
    TrafficView.beside #list { width: 1fr; height: 1fr; }
    TrafficView.beside Detail { layout: vertical; width: 64; height: 1fr; }
    TrafficView.beside Detail { border-top: none; border-left: solid $primary; }
    TrafficView.beside #hex { width: 1fr; height: 16; }
    TrafficView #where { height: 1; text-wrap: nowrap; text-overflow: ellipsis; color: $text-accent; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "toggle_detail", "Detail"),
        Binding("f", "filter", "Filter"),
        Binding("slash", "search", "Find"),
        Binding("e", "failure(1)", "Failure"),
        Binding("E", "failure(-1)", show=False),
        Binding("n", "again(1)", show=False),
        Binding("N", "again(-1)", show=False),
        Binding("v", "toggle_frames", "Frames"),
        Binding("t", "next_time_mode", "Time"),
        Binding("m", "mark", "Mark"),
        Binding("escape", "clear", show=False),
    ]

    def __init__(self, feed: Feed, chosen: Filter | None) -> None:
        super().__init__(feed, "traffic")
        self.rows = Rows(feed.store, chosen=chosen)
        self.lines = Lines(self._row)
        self.lines.can_follow = self.lines.is_following = feed.session.source.is_live
        self._header, self._where, self._detail = Label(classes="columns"), Label(id="where"), Detail()
        self._detail_is_chosen = False  # until then, it shows where there is room
        self._time_mode = TimeMode.ABSOLUTE
        self._wanted: int | None = None  # the position to select, once the rows reach it
        self._target: tuple[str, Callable[[int], bool]] | None = None  # what n and N look for
        self._seeking: Iterator[str] | None = None
        self._activity = ""
        self._seen_when_held = 0
        self._drawn: object = None  # all that the rows in view depend on, as it was when they were drawn
        self._detailed: object = None  # the same for the detail pane
        self._decodings = 0

    def compose(self) -> ComposeResult:
        with Container():
            yield Vertical(self._header, self.lines, self._where, id="list")
            yield self._detail

    @property
    def is_busy(self) -> bool:
        return bool(self._activity)

    def on_resize(self) -> None:
        self.arrange_for(self.app.size)
        self.update()

    def arrange_for(self, terminal: Size) -> None:
        self.set_class(terminal.width >= _SIDE_BY_SIDE, "beside")
        self.set_class(terminal.width >= _ROOMY, "roomy")
        self.set_class(terminal.height >= _TALL, "tall")
        if not self._detail_is_chosen:
            self._detail.display = terminal.height >= _TALL or terminal.width >= _SIDE_BY_SIDE

    def on_lines_moved(self) -> None:
        self._show_selection()

    def on_lines_opened(self, message: Lines.Opened) -> None:
        if message.lines is self.lines:
            self.action_toggle_detail()

    def update(self) -> None:
        feed, rows, lines = self.feed, self.rows, self.lines
        if self._decodings != feed.decodings_done:  # a filter on names may now match other rows
            self._decodings = feed.decodings_done
            self._list(singly=rows.singly, chosen=rows.filter)
            return
        until = time.monotonic() + _SLICE_S
        is_scanning = True
        while is_scanning and time.monotonic() < until:
            is_scanning = rows.scan()
        if not len(rows):
            lines.empty = self._why_empty(is_scanning=is_scanning)
        # A row changes when its reply comes, which is near the end unless the reply is late.
        is_end_in_view = lines.scroll_offset.y + 2 * lines.size.height >= lines.count
        end = (feed.store.held, feed.store.settled) if is_end_in_view else None
        state, dropped = (rows, end, lines.empty, self._time_mode, feed.latest_mark), rows.forget_old()
        if state != self._drawn or dropped or len(rows) != lines.count:
            self._drawn = state
            lines.set_count(len(rows), dropped=dropped)
        if self._wanted is not None and (rows.scanned > self._wanted or not is_scanning):
            lines.select(rows.index_of(self._wanted), centred=True)
            self._wanted = None
        held = feed.store.held
        self._activity = (
            f"filtering {(rows.scanned - held.start) / len(held):.0%}" if is_scanning and rows.filter else ""
        )
        if self._seeking:
            self._activity = next((step for step in self._seeking if time.monotonic() > until + _SLICE_S), "")
            self._seeking = self._seeking if self._activity else None
        if self._activity:
            feed.give_way()
        if lines.is_following:
            self._seen_when_held = len(rows)
        self._seen_when_held -= dropped * (not lines.is_following)
        self._header.show(row_text.header(rows, self._time_mode, lines.width))
        self._show_selection()

    def selection_text(self) -> str:
        if not self.lines.count:
            return ""
        row = row_text.row(self.rows, self.lines.cursor, self._time_mode, row_text.ROOMY)
        frames = [f"{record.kind}: {record.data.hex(' ')}" for record in self._selected() if isinstance(record, Frame)]
        return "\n".join([row.text.strip(), *frames, *(node.row.text for node in self._tree())])

    def show_filtered(self, text: str) -> None:
        self._list(singly=self.rows.singly, chosen=parse(text) if text.strip() else None)

    def show_frames(self, numbers: list[int]) -> None:
        """Goes to the first of these frames that is still held. n and N then step through the others."""
        store = self.feed.store
        positions = [at for n in numbers if (at := store.position_of(n)) is not None]
        if not positions:
            self.say("These frames are no longer in memory." if numbers else "This finding has no frames to show.")
            return
        self.show_filtered("")
        self.lines.is_following, self._wanted = False, positions[0]
        heads = {store.head_of(position) for position in positions}
        self._target = (
            "evidence",
            lambda index: self.rows.positions[index] in (positions if self.rows.singly else heads),
        )
        self.say(f"Evidence: frames {', '.join(map(str, numbers))}. n and N step through them.")

    def action_toggle_detail(self) -> None:
        self._detail_is_chosen = True
        self._detail.display = not self._detail.display
        self.lines.focus()
        if self._detail.display:
            self.lines.action_move(0)  # holds the view, or the pane would change too fast to read

    def action_filter(self) -> None:
        text = self.rows.filter.text if self.rows.filter else ""
        self.app.push_screen(Prompt("Filter", self.show_filtered, text=text, hint=_FILTER_HINT))

    def action_clear(self) -> None:
        if self._seeking:
            self._seeking = None
        elif self.rows.filter:
            self.show_filtered("")

    def action_toggle_frames(self) -> None:
        self._list(singly=not self.rows.singly, chosen=self.rows.filter)

    def action_next_time_mode(self) -> None:
        self._time_mode = next(islice(cycle(TimeMode), list(TimeMode).index(self._time_mode) + 1, None))
        self.update()

    def action_search(self) -> None:
        def search(text: str) -> None:
            if wanted := text.strip().lower():
                self._target = f"match for {text!r}", lambda index: wanted in self._searchable(index)
                self._seek(*self._target, step=-1 if self.lines.is_following else 1, skip=0)

        self.app.push_screen(Prompt("Find text or hex bytes", search, hint=["Then n finds the next, N the previous."]))

    def action_again(self, step: int) -> None:
        if self._target:
            self._seek(*self._target, step=step)
        else:
            self.action_search()

    def action_failure(self, step: int) -> None:
        rows = self.rows
        self._seek("failure", lambda i: rows.store.has_failed(rows.positions[i], as_row=not rows.singly), step=step)

    def action_mark(self) -> None:
        frame = next((record for record in reversed(self._selected()) if isinstance(record, Frame)), None)
        if frame is None:
            self.say("There is no frame here to mark.")
            return
        moment = self.feed.now if self.lines.is_following else frame.start

        def mark(text: str) -> None:
            self.feed.mark(Marker(moment, text.strip(), frame.n))
            is_saved = self.feed.session.writer is not None and not self.feed.is_done
            self.say(
                "Marked, and saved in the capture." if is_saved else "Marked. Press s to save it with the capture."
            )

        old = self.feed.store.markers.get(frame.n)
        self.app.push_screen(Prompt(f"Comment for the marker at frame {frame.n}", mark, text=old.text if old else ""))

    def _row(self, index: int) -> Row:
        return row_text.row(self.rows, index, self._time_mode, self.lines.width) if index < len(self.rows) else Row("")

    def _list(self, *, singly: bool, chosen: Filter | None) -> None:
        """Starts other rows, and stays at the same place in the capture."""
        if not self.lines.is_following and self.lines.cursor < len(self.rows):
            self._wanted = self.rows.positions[self.lines.cursor]
        self.rows, self._seeking = Rows(self.feed.store, singly=singly, chosen=chosen), None
        self._seen_when_held = -1
        self.update()

    def _seek(self, what: str, test: Callable[[int], bool], *, step: int, skip: int = 1) -> None:
        def steps(rows: Rows, position: int) -> Iterator[str]:
            # By position, as rows may leave or come while this runs.
            while 0 <= (index := rows.index_of(position) + step * next(skips)) < len(rows):
                if test(index):
                    self.lines.is_following = False
                    self.lines.select(index, centred=True)
                    return
                position = rows.positions[index]
                yield f"searching, row {index + 1} (Esc stops)"
            self.say(f"No {'later' if step > 0 else 'earlier'} {what}.")

        if self.lines.cursor < len(self.rows):
            skips = chain([skip], repeat(1))
            self._seeking = steps(self.rows, self.rows.positions[self.lines.cursor])
            self.update()

    def _searchable(self, index: int) -> str:
        frames = [record for record in self._records_at(index) if isinstance(record, Frame)]
        parts = [
            text for frame in frames for text in (frame.data.hex(" "), frame.data.hex(), wording.full_meaning(frame))
        ]
        return "\n".join([row_text.row(self.rows, index, self._time_mode, row_text.ROOMY).text, *parts]).lower()

    def _records_at(self, index: int) -> list[Frame | Gap]:
        store, position = self.feed.store, self.rows.positions[index]
        item = store.get(position) if self.rows.singly else store.transaction(position)
        return [*item.frames] if isinstance(item, Transaction) else [item] if item else []

    def _selected(self) -> list[Frame | Gap]:
        return self._records_at(self.lines.cursor) if self.lines.cursor < len(self.rows) else []

    def _tree(self) -> list[Node]:
        records, store = self._selected(), self.feed.store
        marked = [store.markers.get(record.n) for record in records if isinstance(record, Frame)]
        remarks = [f"marker: {marker.text}" for marker in marked if marker]
        if records and store.is_unanswered(self.rows.positions[self.lines.cursor]):
            remarks.append("no response in time")
        return tree_of(records, remarks)

    def _show_selection(self) -> None:
        lines, rows = self.lines, self.rows
        state = self._drawn, rows.positions[lines.cursor : lines.cursor + 1]
        if self._detail.display and self._detailed != state:
            self._detailed = state
            self._detail.show(self._tree())
        if self._seen_when_held < 0 and not self._activity:
            self._seen_when_held = len(rows)
        parts = [
            f"following, {len(rows)} rows"
            if lines.is_following
            else f"row {min(lines.cursor + 1, len(rows))} of {len(rows)}"
        ]
        if lines.can_follow and not lines.is_following:
            parts.append(f"held, {max(0, len(rows) - self._seen_when_held)} new (End follows)")
        parts += [self._activity] * bool(self._activity) + ([f"filter: {rows.filter.text}"] if rows.filter else [])
        self._where.show(" " + " | ".join(parts))

    def _why_empty(self, *, is_scanning: bool) -> str:
        if self.feed.store.held:
            return "" if is_scanning else "Nothing matches the filter. f changes it, and Esc clears it."
        return _NOTHING_HEARD if self.feed.session.source.is_live else "The capture is empty." * self.feed.is_done
