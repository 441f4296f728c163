"""The layout, the keys and the status lines."""

from typing import ClassVar

from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.widgets import Footer, Static

from sniffer.output.wording import tally_text, time_quality
from sniffer.tui import rows
from sniffer.tui.feed import Feed
from sniffer.tui.rows import plain
from sniffer.tui.traffic import TrafficList

_REFRESH_S = 0.04
_NOTHING_YET = "Nothing heard yet. Check that A and B are connected and that the master is polling."


class SnifferApp(App[None]):
    TITLE = "rtusniff"
    ENABLE_COMMAND_PALETTE = False
    CSS = """
    .line { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
    #source, #counts { background: $panel; }
    #source, #columns { text-style: bold; }
    #message { height: auto; max-height: 3; color: $text-warning; }
    TrafficList { height: 1fr; }
    #pane { height: 1fr; border-top: solid $primary; scrollbar-size-vertical: 1; display: none; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "toggle_detail", "Detail"),
        Binding("question_mark", "toggle_legend", "Legend"),
        Binding("q", "quit", "Quit"),
        Binding("ctrl+c", "quit", "Quit", show=False, priority=True),
    ]

    def __init__(self, feed: Feed, *, exits_at_end: bool = False) -> None:
        super().__init__()
        self.is_asked_to_quit = False  # set by a signal handler
        self._feed = feed
        self._exits_at_end = exits_at_end
        self._shows_legend = False
        self._traffic = TrafficList(feed.store, follows=feed.session.source.is_live)
        self._detail = Static()
        self._pane = VerticalScroll(self._detail, id="pane")
        self._lines = {name: Static(id=name, classes="line") for name in ("source", "counts")}
        self._lines["message"] = Static(id="message")
        self._shown: dict[str, str] = {}

    def compose(self) -> ComposeResult:
        yield from self._lines.values()
        yield Static(plain(rows.HEADER), id="columns", classes="line")
        yield self._traffic
        yield self._pane
        yield Footer()

    def on_mount(self) -> None:
        self._traffic.focus()
        self._update()
        self.set_interval(_REFRESH_S, self._update)

    def on_traffic_list_moved(self) -> None:
        if self._pane.display and (record := self._traffic.selected):
            self._detail.update(rows.detail(record))
            self._pane.scroll_home(animate=False)

    def action_toggle_detail(self) -> None:
        self._pane.display = not self._pane.display
        self._traffic.focus()
        if self._pane.display:
            self._traffic.action_move(0)  # hold the view, or the pane would change too fast to read

    def action_toggle_legend(self) -> None:
        self._shows_legend = not self._shows_legend

    def _update(self) -> None:
        feed = self._feed
        if self.is_asked_to_quit or (feed.is_done and self._exits_at_end):
            self.exit()
            return
        self._traffic.catch_up()
        for name, text in (
            ("source", self._source()),
            ("counts", self._counts()),
            ("message", self._message()),
        ):
            if self._shown.get(name) != text:
                self._shown[name] = text
                self._lines[name].update(plain(text), layout=name == "message")
                self._lines[name].display = bool(text)

    def _source(self) -> str:
        session = self._feed.session
        parts = [session.source.name]
        if session.source.is_live or session.tally.time_error is not None:
            parts.append(str(session.source.line))
        if session.tally.records:
            parts.append(time_quality(session.tally.time_error))
        if session.writer:
            parts.append(f"{'saved' if self._feed.is_done else 'saving'} to {session.writer.path}")
        return "  |  ".join(parts)

    def _counts(self) -> str:
        feed, traffic = self._feed, self._traffic
        is_live = feed.session.source.is_live
        if feed.is_done:
            state = "stopped" if is_live or feed.failure else "end of file"
        else:
            state = (
                "reading" if not is_live else "live" if traffic.is_following else f"held, {traffic.rows_below} below"
            )
        return f"{state}  |  {tally_text(feed.session.tally)}"

    def _message(self) -> str:
        feed = self._feed
        tally = feed.session.tally
        if self._shows_legend:
            return rows.LEGEND
        if feed.failure:
            return str(feed.failure)
        if not tally.records:
            return _NOTHING_YET if feed.session.source.is_live else "The capture is empty." if feed.is_done else ""
        if hint := feed.session.hints.current:
            return hint
        if let_go := feed.store.held().start:
            return f"The oldest {let_go} rows have left the screen's memory; -w and --format keep them all."
        return feed.messages[-1] if feed.messages and (tally.gaps or not feed.session.source.is_live) else ""
