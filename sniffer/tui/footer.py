"""The keys of the current view, each of which can be clicked. Textual's own footer takes a widget for every key."""

from rich.text import Text
from textual import events
from textual.binding import Binding
from textual.widgets import Static


class Footer(Static):
    DEFAULT_CSS = "Footer { height: 1; background: $panel; text-wrap: nowrap; text-overflow: ellipsis; }"

    def __init__(self) -> None:
        super().__init__()
        self._keys: list[tuple[int, str]] = []  # the column at which each ends

    def show_keys(self, bindings: list[Binding]) -> None:
        text, self._keys = Text(), []
        for binding in bindings:
            text.append(self.app.get_key_display(binding), "bold")
            text.append(f" {binding.description} " + " " * (len(bindings) < 10 or self.app.size.width >= 90))
            self._keys.append((text.cell_len, binding.key))
        self.update(text, layout=False)

    def on_click(self, event: events.Click) -> None:
        if key := next((key for end, key in self._keys if event.x < end), None):
            self.app.simulate_key(key)
