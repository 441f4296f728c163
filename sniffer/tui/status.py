"""The lines that are always visible: the views, the source, the rates, and what needs saying."""

import os

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from sniffer.outputs.report.text import faults_of
from sniffer.outputs.wording import time_quality
from sniffer.tui.lines import Label
from sniffer.tui.model.feed import Feed

VIEWS = ("traffic", "units", "values", "findings")
_SHORTEST_NAME = 12


class _Tab(Label):
    async def on_click(self) -> None:
        await self.app.run_action(f"show('{self.name_of_view}')")

    @property
    def name_of_view(self) -> str:
        return (self.id or "").removeprefix("tab-")


class Status(Vertical):
    DEFAULT_CSS = """
    Status { height: auto; background: $panel; }
    Status Horizontal, Status Label { height: 1; text-wrap: nowrap; text-overflow: ellipsis; }
    Status _Tab { width: auto; padding: 0 1; }
    Status _Tab.current { text-style: bold reverse; }
    Status #rates { width: 1fr; text-align: right; }
    Status #notice { height: auto; max-height: 2; text-wrap: wrap; color: $text-warning; }
    """

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self._tabs = [_Tab(id=f"tab-{name}", classes="wraps") for name in VIEWS]
        self._rates, self._source, self._notice = Label(id="rates"), Label(), Label(id="notice", classes="wraps")

    def compose(self) -> ComposeResult:
        yield Horizontal(*self._tabs, self._rates)
        yield self._source
        yield self._notice

    def show(self, current: str, message: str) -> None:
        """`message` is the answer to the user's latest action, and goes before anything else."""
        faults = len(faults_of(self._feed.snapshot.figures))
        for number, tab in enumerate(self._tabs, 1):
            name = tab.name_of_view
            tab.show(f"{number} {name.capitalize()}" + (f" ({faults})" if name == "findings" and faults else ""))
            if tab.has_class("current") != (name == current):
                tab.toggle_class("current")
        self._rates.show(self._rates_text())
        self._source.show(self._source_text())
        notice = message or self._standing_notice()
        self._notice.show(notice)
        self._notice.display = bool(notice)

    def _rates_text(self) -> str:
        snapshot, tally = self._feed.snapshot, self._feed.session.tally
        errors = tally.damaged + tally.unanswered + tally.refused
        if snapshot.frames_per_second is None:
            return f"{_short(tally.intact)} frames  {_short(errors)} errors"
        load = "" if snapshot.load_percent is None else f"load {snapshot.load_percent:.0f}%  "
        rates = f"{snapshot.frames_per_second:.0f} fr/s  {load}{_short(errors)} errors"
        return f"{tally.intact} frames  {rates}" if self.app.size.width >= 100 else rates

    def _source_text(self) -> str:
        feed = self._feed
        session, source = feed.session, feed.session.source
        if feed.is_done:
            state = "stopped" if source.is_live or feed.failure else ""
        else:
            state = "" if source.is_live else "loading" + ("" if source.progress is None else f" {source.progress:.0%}")
        line = source.line
        facts = [f"{line.baud}, {line.bits} bits" if line.is_measured else str(line)]
        facts *= source.is_live or feed.snapshot.figures["bus"]["line"] is not None
        facts += [time_quality(session.tally.time_error)] * bool(session.tally.records) + [state] * bool(state)
        names = [source.name]
        if session.writer:
            names.append(f"{'saved' if feed.is_done else 'saving'}: {os.path.basename(session.writer.path)}")
        room = max(_SHORTEST_NAME, (self.app.size.width - sum(len(fact) + 3 for fact in facts) - 4) // len(names))
        names = [name if len(name) <= room else f"{name[: room // 2]}…{name[-((room - 1) // 2) :]}" for name in names]
        return " " + " | ".join([names[0], *facts, *names[1:]])

    def _standing_notice(self) -> str:
        feed = self._feed
        tally = feed.session.tally
        if feed.failure:
            return str(feed.failure)
        if feed.decoding is not None:
            return f"Decoding what is captured with the new profile: {feed.decoding:.0%}"
        if tally.records and (hint := feed.session.hints.current):
            return hint[0].upper() + hint[1:]
        if tally.lost_bytes:
            return f"{tally.lost_bytes} bytes were dropped."
        if let_go := feed.store.held.start:
            return (
                f"The oldest {let_go} frames have left memory. The statistics, and a file written with -w, keep them."
            )
        return ""


def _short(count: int) -> str:
    return str(count) if count < 10_000 else f"{count // 1000}k" if count < 10**7 else f"{count // 10**6}M"
