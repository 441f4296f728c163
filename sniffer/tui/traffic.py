"""The traffic list. It draws a line at a time from the store, so its cost does not grow with the capture."""

from typing import ClassVar

from rich.segment import Segment
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Size
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip

from sniffer.records import Record
from sniffer.tui import rows
from sniffer.tui.store import Store


class TrafficList(ScrollView, can_focus=True):
    COMPONENT_CLASSES: ClassVar[set[str]] = {"row--failure", "row--warning", "row--quiet", "row--cursor"}
    DEFAULT_CSS = """
    TrafficList { overflow-x: hidden; overflow-y: scroll; scrollbar-size-vertical: 1; }
    TrafficList > .row--failure { color: $text-error; text-style: bold; }
    TrafficList > .row--warning { color: $text-warning; }
    TrafficList > .row--quiet { color: $foreground 70%; }
    TrafficList > .row--cursor { text-style: reverse; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "move(-1)", "Up", show=False),
        Binding("down,j", "move(1)", "Down", show=False),
        Binding("pageup", "move_page(-1)", "Page up", show=False),
        Binding("pagedown", "move_page(1)", "Page down", show=False),
        Binding("home,g", "first", "First"),
        Binding("end,G", "follow", "Follow"),
    ]

    class Moved(Message):
        """The cursor is on another record."""

    def __init__(self, store: Store, *, follows: bool) -> None:
        super().__init__()
        self._store = store
        self._held = range(0)
        self._cursor = 0  # a position in the store
        self.is_following = follows

    @property
    def selected(self) -> Record | None:
        return self._store.get(self._cursor)

    @property
    def rows_below(self) -> int:
        return max(0, len(self._held) - self.scroll_offset.y - self.size.height)

    def catch_up(self) -> None:
        """Take in what the store has gained and lost. Unless it follows, the view stays on the same records."""
        before, self._held = self._held, self._store.held()
        if self._held == before:
            return
        self.virtual_size = Size(0, len(self._held))
        if self.is_following:
            self._select(self._held.stop - 1)
            return
        if let_go := self._held.start - before.start:
            self.scroll_to(y=self.scroll_y - let_go, animate=False, immediate=True)
        if self._cursor < self._held.start or not before:
            self._select(self._held.start)
        self.refresh()

    def render_line(self, y: int) -> Strip:
        position = self._held.start + self.scroll_offset.y + y
        record = self._store.get(position) if position in self._held else None
        width, style = self.size.width, self.rich_style
        if record is None:
            return Strip.blank(width, style)
        if severity := rows.severity(record):
            style += self.get_component_rich_style(f"row--{severity}")
        if position == self._cursor and not self.is_following:
            style += self.get_component_rich_style("row--cursor", partial=True)
        strip = Strip([Segment(rows.row(record), style)])
        width = self.scrollable_content_region.width
        if strip.cell_length > width:
            return Strip.join([strip.crop(0, width - 1), Strip([Segment("…", style)])])
        return strip.extend_cell_length(width, style)

    def action_move(self, rows_down: int) -> None:
        self.is_following = False
        self._select(self._cursor + rows_down)

    def action_move_page(self, pages_down: int) -> None:
        self.action_move(pages_down * max(1, self.size.height - 1))

    def action_first(self) -> None:
        self.action_move(-len(self._held))

    def action_follow(self) -> None:
        self.is_following = True
        self._select(self._held.stop - 1)

    def on_click(self, event: events.Click) -> None:
        self.action_move(self._held.start + self.scroll_offset.y + event.y - self._cursor)

    def on_resize(self) -> None:
        self._select(self._cursor)

    def on_mouse_scroll_up(self) -> None:
        self.is_following = False

    def on_scroll_to(self) -> None:
        self.is_following = False

    def on_scroll_up(self) -> None:
        self.is_following = False

    def _select(self, position: int) -> None:
        if not self._held:
            return
        self._cursor = min(max(position, self._held.start), self._held.stop - 1)
        line = self._cursor - self._held.start
        top = min(max(self.scroll_offset.y, line - self.size.height + 1), line)
        self.scroll_to(y=top, animate=False, immediate=True)
        self.refresh()
        self.post_message(self.Moved())
