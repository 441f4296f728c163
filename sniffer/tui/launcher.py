"""What `rtusniff` alone offers on a terminal: a port, a file or the demo. It gives back a command line."""

import os

from textual.app import App, ComposeResult

from sniffer.model.line import Line
from sniffer.sources.live.ports import available
from sniffer.sources.live.tcp import parse_address
from sniffer.tui.dialogs import Prompt
from sniffer.tui.lines import Label, Lines, Row

_OTHERS = ("Listen on a serial server (TCP)", "Open a capture file", "Watch the demo (needs no hardware)")


class Launcher(App[list[str]]):
    ENABLE_COMMAND_PALETTE = False
    CSS = "#heading, #choices { margin: 1 2 0 2; }"
    BINDINGS = [("enter", "choose"), ("r", "look_again"), ("q,escape,ctrl+c", "quit")]  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        self._ports: list[str] = []
        self._choices: list[str] = []
        self._heading = Label(id="heading", classes="wraps")
        self._lines = Lines(lambda index: Row(self._choices[index]), id="choices")

    def compose(self) -> ComposeResult:
        yield self._heading
        yield self._lines

    def on_mount(self) -> None:
        self.action_look_again()

    def action_look_again(self) -> None:
        ports = available()
        self._ports = [port.name for port in ports]
        self._choices = [*(f"Listen on {p.name}  {p.chip or ''}  {p.description or ''}" for p in ports), *_OTHERS]
        self._heading.show(
            "rtusniff: a passive RS485 / Modbus RTU analyzer. It never writes to a port.",
            "Connect A and B only after the start."
            if ports
            else "No serial port was found. Is the adapter plugged in?",
            "Enter chooses, r looks for ports again, q quits.",
        )
        self._lines.set_count(len(self._choices))

    def on_lines_opened(self) -> None:
        self.action_choose()

    def action_choose(self) -> None:
        other = self._lines.cursor - len(self._ports)
        if other < 0:
            port = self._ports[self._lines.cursor]
            hint = ["auto, or settings such as 19200 8E1"]
            self.push_screen(
                Prompt(f"Baud rate of {port}", lambda text: self._listen(port, text), text="auto", hint=hint)
            )
        elif other == 0:
            hint = ["HOST:PORT, then the server's line settings if they are not 9600 8N1"]
            self.push_screen(Prompt("Serial server", self._connect, hint=hint))
        elif other == 1:
            self.push_screen(Prompt("File to open", self._open, hint=[f"From {os.getcwd()}"]))
        else:
            self.exit(["demo"])

    def _listen(self, port: str, settings: str) -> None:
        baud, line_format, *_ = [*settings.upper().split(), "", ""]
        if baud != "AUTO" and not baud.isdecimal():
            raise ValueError("give a baud rate such as 9600")
        Line(Line().baud if baud == "AUTO" else int(baud), line_format or Line().format)
        self.exit(["listen", port, "--baud", baud.lower(), *(["--line", line_format] if line_format else [])])

    def _connect(self, text: str) -> None:
        address, _, settings = text.strip().partition(" ")
        address = address if "://" in address else f"tcp://{address}"
        parse_address(address)
        self._listen(address, settings or "9600")

    def _open(self, text: str) -> None:
        path = os.path.expanduser(text.strip().strip("\"'"))
        if not os.path.isfile(path):
            raise ValueError(f"there is no file {path}")
        self.exit(["read", "--", path])
