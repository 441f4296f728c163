"""The Findings view: the diagnosis as it stands."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from sniffer.model.safe_text import printable
from sniffer.outputs.report.charts import exchange_lanes
from sniffer.outputs.report.figures import Figures
from sniffer.outputs.report.text import bus_facts, symptoms_text, title, verdict
from sniffer.tui.lines import Label, Lines, Row
from sniffer.tui.model.feed import Feed
from sniffer.tui.views.base import ShowTraffic, View

_TONES = {"error": "failure", "warning": "warning", "info": "quiet"}
_MARKS = {"request": "▒", "response": "█"}
_LABEL, _WIDEST_CHART = 30, 60


class FindingsView(View):
    DEFAULT_CSS = "FindingsView { overflow-y: auto; scrollbar-size-vertical: 1; }"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter", "open", "Evidence")]

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed, "findings")
        self._findings: list[Figures] = []
        self._verdict = Label(classes="columns")
        self._pane, self._facts = Label(classes="pane wraps"), Label(classes="pane wraps")
        self.lines = Lines(self._row)
        self.fit_list(0)

    def compose(self) -> ComposeResult:
        yield from (self._verdict, self.lines, self._pane, self._facts)

    def update(self) -> None:
        figures, selected = self.feed.snapshot.figures, self._selected
        if figures["findings"] is not self._findings:
            self._findings = figures["findings"]
            self.fit_list(len(self._findings))
            # The order changes as the evidence grows. The cursor stays with its finding.
            keys = [(finding["code"], finding["unit"]) for finding in self._findings]
            key = (selected["code"], selected["unit"]) if selected and self.lines.cursor else None
            if key in keys and keys[self.lines.cursor] != key:
                self.lines.select(keys.index(key))
        self._verdict.show(f" {verdict(figures)}")
        self._pane.display = bool(self._findings)
        self._pane.show(*self.selection_text().splitlines())
        self._facts.show("; ".join(bus_facts(figures["bus"])))

    def selection_text(self) -> str:
        finding = self._selected
        if finding is None:
            return ""
        lines = [f"{title(finding)}: {finding['text']}", f"To do: {finding['advice']}"]
        lines += _charts(finding, min(_WIDEST_CHART, self.app.size.width - _LABEL - 6))
        lines += [f"It explains: {symptoms_text(finding)}."] * bool(finding["symptoms"])
        lines += [f"Evidence: frames {', '.join(map(str, finding['frames']))}."] * bool(finding["frames"])
        return "\n".join(map(printable, lines))

    def on_lines_opened(self) -> None:
        self.action_open()

    def action_open(self) -> None:
        if finding := self._selected:
            self.post_message(ShowTraffic(frames=finding["frames"]))

    @property
    def _selected(self) -> Figures | None:
        return self._findings[self.lines.cursor] if self.lines.cursor < len(self._findings) else None

    def _row(self, index: int) -> Row:
        finding = self._findings[index]
        return Row(f" {finding['severity']:<8}{finding['code']:<19} {finding['text']}", _TONES[finding["severity"]])


def _charts(finding: Figures, width: int) -> list[str]:
    """The share that fails on each side of the contrast, and a failed exchange beside a good one."""
    lines = []
    for side in finding["contrast"] or ():
        failed = round(_LABEL * side["failed"] / side["total"])
        lines.append(f"{'█' * failed:·<{_LABEL}} {side['failed']} of {side['total']} {side['label']}")
    if finding["exchanges"] and width > 0:
        lanes, length = exchange_lanes(finding["exchanges"])
        for label, bars in lanes:
            cells = ["·"] * width
            for bar in bars:
                start, size = int(bar.x * width / 100), max(1, round(bar.width * width / 100))
                cells[start : start + size] = _MARKS.get(bar.kind, "x") * size
            lines.append(f"{label:<{_LABEL}} {''.join(cells[:width])}")
        lines.append(f"{'▒ request █ reply x damaged':<{_LABEL}} 0{length:>{width - 1}}")
    return lines
