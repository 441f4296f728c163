"""The one list widget. It asks for a line when it draws it, so its cost does not grow with the list."""

import textwrap
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Size
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip
from textual.widgets import Static

from sniffer.model.safe_text import printable

_MOST_CACHED = 400


def plain(text: str, style: str = "") -> Text:
    """The way for outside text to reach a widget: never read as markup, and with no control characters."""
    return Text(printable(text), style=style)


class Row(NamedTuple):
    text: str
    tone: str | None = None  # failure, warning, quiet or strong. It only underlines what the text says


class Label(Static):
    """Lines of plain text that are redrawn only when they change."""

    def __init__(self, *, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self._shown: tuple[str, ...] = ()

    def show(self, *lines: str) -> None:
        if lines != self._shown:
            is_resized = len(lines) != len(self._shown) or self.has_class("wraps")
            self._shown = lines
            self.update(Text("\n").join(map(plain, lines)), layout=is_resized)


class Lines(ScrollView, can_focus=True):
    COMPONENT_CLASSES: ClassVar[set[str]] = {f"row--{tone}" for tone in ("failure", "warning", "quiet", "strong")}
    DEFAULT_CSS = """
    Lines { height: 1fr; overflow-x: hidden; overflow-y: scroll; scrollbar-size-vertical: 1; }
    Lines > .row--failure { color: $text-error; text-style: bold; }
    Lines > .row--warning { color: $text-warning; }
    Lines > .row--quiet { color: $foreground 65%; }
    Lines > .row--strong { text-style: bold; }
    Lines:nocolor > .row--failure, Lines:nocolor > .row--warning { color: $foreground; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "move(-1)", show=False),
        Binding("down,j", "move(1)", show=False),
        Binding("pageup", "move_page(-1)", show=False),
        Binding("pagedown", "move_page(1)", show=False),
        Binding("home,g", "first", show=False),
        Binding("end,G", "last", show=False),
    ]

    class Moved(Message):
        def __init__(self, lines: "Lines") -> None:
            super().__init__()
            self.lines = lines

    class Opened(Moved):
        """A row was clicked twice."""

    def __init__(
        self, row_at: Callable[[int], Row], *, empty: str = "", is_main: bool = True, id: str | None = None
    ) -> None:
        super().__init__(id=id)
        self._row_at = row_at
        self.empty = empty  # shown in place of no rows
        self._is_main = is_main  # a main list shows its cursor also while a pane has the focus
        self.count = 0
        self.cursor = 0
        self.can_follow = False
        self.is_following = self._was_following = False
        # Formatting and drawing a row cost far more than anything else that a key does.
        self._rows: dict[int, Row] = {}
        self._strips: dict[tuple[Row, bool | None], Strip] = {}
        self._tones: dict[str | None, Style] = {}

    @property
    def width(self) -> int:
        return self.scrollable_content_region.width

    def set_count(self, count: int, *, dropped: int = 0) -> None:
        """`dropped` rows have gone from the top. Unless it follows, the view stays on the same rows.

        Any row in view may have changed too. Only those that have are drawn again.
        """
        if count != self.count:
            self.count = count
            # Growing needs no new layout, which would cost more than all the drawing.
            self.set_reactive(Lines.virtual_size, Size(0, count))
            self._scroll_update(self.virtual_size)
        before, self._rows = self._rows, {}
        if self.is_following:
            self.select(count - 1)
        elif dropped or self.cursor >= max(count, 1):
            self._scroll(self.scroll_offset.y - dropped)
            self.select(self.cursor - dropped, scrolls=False)
        top = self.scroll_offset.y
        for index in range(top, top + self.size.height):
            if self._row(index) != before.get(index):
                self.refresh_line(index)

    def select(self, index: int, *, centred: bool = False, scrolls: bool = True) -> None:
        before, self.cursor = self.cursor, min(max(index, 0), max(0, self.count - 1))
        top, height = self.scroll_offset.y, max(1, self.size.height)
        if centred and not top <= self.cursor < top + height:
            top = self.cursor - height // 2
        if scrolls:
            self._scroll(min(max(top, self.cursor - height + 1), self.cursor))
        if self.cursor != before or centred or self._was_following != self.is_following:
            self._was_following = self.is_following
            self.refresh_line(before)
            self.refresh_line(self.cursor)
            self.post_message(self.Moved(self))

    def render_line(self, y: int) -> Strip:
        index = self.scroll_offset.y + y
        is_cursor = index == self.cursor < self.count and not self.is_following
        key = self._row(index), is_cursor and (self.has_focus or None)
        if key not in self._strips:
            if len(self._strips) >= _MOST_CACHED:
                self._strips.clear()
            self._strips[key] = self._draw(key[0], is_cursor=is_cursor)
        return self._strips[key]

    def notify_style_update(self) -> None:
        super().notify_style_update()
        self._strips.clear()
        self._tones.clear()

    def _row(self, index: int) -> Row:
        if index not in self._rows:
            if len(self._rows) >= _MOST_CACHED:
                self._rows.clear()
            if not self.count:
                wrapped = textwrap.wrap(self.empty, max(10, self.width - 4))
                self._rows[index] = Row(f"  {wrapped[index - 1]}" if 0 < index <= len(wrapped) else "", "warning")
            else:
                self._rows[index] = self._row_at(index) if index < self.count else Row("")
        return self._rows[index]

    def _draw(self, row: Row, *, is_cursor: bool) -> Strip:
        if row.tone not in self._tones:
            tone = self.get_component_rich_style(f"row--{row.tone}") if row.tone else None
            self._tones[row.tone] = self.rich_style + tone
        style = self._tones[row.tone]
        if is_cursor:
            style += Style(reverse=True) if self.has_focus else Style(underline=self._is_main)
        text, width = printable(row.text), self.width
        text = set_cell_size(text, width - 1) + "…" if cell_len(text) > width else set_cell_size(text, width)
        return Strip([Segment(text, style)], width)

    def action_move(self, rows_down: int) -> None:
        self.is_following = False
        self.select(self.cursor + rows_down)

    def action_move_page(self, pages_down: int) -> None:
        self.action_move(pages_down * max(1, self.size.height - 1))

    def action_first(self) -> None:
        self.action_move(-self.count)

    def action_last(self) -> None:
        self.is_following = self.can_follow
        self.select(self.count)

    def on_click(self, event: events.Click) -> None:
        if (index := self.scroll_offset.y + event.y) < self.count:
            self.action_move(index - self.cursor)
            if event.chain == 2:
                self.post_message(self.Opened(self))

    def on_resize(self) -> None:
        self._rows.clear()
        self._strips.clear()
        self.refresh()
        self.select(self.cursor)

    def on_mouse_scroll_up(self) -> None:
        self.is_following = False
        self.select(self.cursor, scrolls=False)

    # Dragging the scrollbar, and clicking above its thumb.
    on_scroll_to = on_scroll_up = on_mouse_scroll_up

    def _scroll(self, top: int) -> None:
        if max(0, top) != self.scroll_y:
            self.scroll_to(y=max(0, top), animate=False, immediate=True)
