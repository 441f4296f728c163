import asyncio
import functools
import os
import select
import subprocess

from dissectors.devices import Devices
from sniffer.events import Chunk
from sniffer.line import SECOND, Line
from sniffer.pipeline import Pipeline
from sniffer.session import Session
from sniffer.simulator.traffic import identification_reply
from sniffer.tui import rows
from sniffer.tui.app import SnifferApp
from sniffer.tui.feed import Feed
from sniffer.tui.store import Store
from tests.support.command import RTUSNIFF, Pty, posix_only, records
from tests.support.scoring import records_of
from tests.support.wire import flipped, frame, heard

READ, REPLY = frame("01 03 0102 0001"), frame("01 03 02 fff0")


class Scripted:
    line, devices, driver_errors = Line(), {}, {}

    def __init__(self, events, name="/dev/ttyUSB0", is_live=True):
        self.name, self.is_live, self._events = name, is_live, events

    def events(self):
        yield from self._events

    def close(self):
        pass


def in_loop(test):
    return functools.wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


def fed(events, store=None, **source):
    devices = Devices()
    devices.assign(1, devices.library.get("pego-easysteam-r18"))
    feed = Feed(Session(Scripted(events, **source), Pipeline(Line(), devices=devices)), store)
    feed.run()
    feed.is_done = not feed.session.source.is_live
    return feed


def polls(count):
    return [Chunk(n * SECOND, frame(f"02 03 {n:04x} 0001") + frame("02 03 02 0001")) for n in range(count)]


async def screen(pilot, *keys):
    await pilot.press(*keys)
    pilot.app._update()
    await pilot.pause()
    return "\n".join(strip.text for strip in pilot.app.screen._compositor.render_strips())


@in_loop
async def test_the_list_shows_values_latency_and_failures():
    chunks = heard(READ, 12, REPLY, 9, READ, 12, flipped(REPLY, 3), 9, READ, 900, READ, 9, frame("01 83 02"))
    async with SnifferApp(fed(chunks)).run_test(size=(80, 24)) as pilot:
        text = await screen(pilot)
        assert "<- " in text and "12.0 ms  ambient temperature = -1.6 °C" in text
        assert "XX" in text and "?? " in text and "!!    9.0 ms  exception 2" in text
        assert "/dev/ttyUSB0  |  9600 8N1" in text and "6 frames, 1 damaged, 1 unanswered" in text
        assert "q Quit" in text and "XX damaged" in await screen(pilot, "?")
        assert "3-4  ff f0  register 0: 65520" in await screen(pilot, "home", "down", "enter")
        await pilot.press("q")
    assert pilot.app.return_code == 0


@in_loop
async def test_it_follows_the_tail_until_the_user_moves():
    feed = fed(polls(50))
    async with SnifferApp(feed).run_test(size=(80, 24)) as pilot:
        assert "registers 49" in await screen(pilot)
        await screen(pilot, "up")
        feed.store.extend(records_of(polls(80))[100:])
        text = await screen(pilot)
        assert "registers 49" in text and "registers 79" not in text and "held, 60 below" in text
        assert "registers 79" in await screen(pilot, "end")


@in_loop
async def test_a_held_view_stays_put_as_old_rows_leave_and_says_so():
    feed = fed(polls(50), Store(capacity=100))
    async with SnifferApp(feed).run_test(size=(80, 24)) as pilot:
        assert "registers 33" in await screen(pilot, "pageup", "pageup")
        feed.store.extend(records_of(polls(70))[100:])
        text = await screen(pilot)
        assert "registers 33" in text and "oldest 40 rows" in text
        assert "registers 20" in await screen(pilot, "home")


@in_loop
async def test_a_file_opens_at_its_top_and_only_visible_rows_are_drawn(monkeypatch):
    drawn, row = set(), rows.row
    monkeypatch.setattr(rows, "row", lambda record: drawn.add(record.n) or row(record))
    async with SnifferApp(fed(polls(2000), is_live=False)).run_test(size=(80, 24)) as pilot:
        assert "end of file" in await screen(pilot)
        await pilot.click("TrafficList", offset=(5, 4))
        assert "address: 2" in await screen(pilot, "enter")
    assert max(drawn) < 30


@in_loop
async def test_markup_and_escapes_from_outside_are_shown_as_text():
    feed = fed([Chunk(SECOND, identification_reply(9, "[/b]\x1b[2J", "[kW]", "1"))], name="[/b]\x1b")
    async with SnifferApp(feed).run_test(size=(160, 48)) as pilot:
        text = await screen(pilot, "enter")
    assert "\x1b" not in text and text.count(r"vendor [/b]\x1b[2J, product code [kW]") == 2
    assert text.startswith(r"[/b]\x1b")


@in_loop
async def test_an_empty_screen_says_what_to_check():
    async with SnifferApp(fed([])).run_test(size=(80, 24)) as pilot:
        assert "Nothing heard yet" in await screen(pilot)


@posix_only
def test_on_a_terminal_the_screen_opens_and_q_leaves_a_saved_file(tmp_path):
    with Pty() as terminal:
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal.port_fd)
        environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
        with subprocess.Popen([RTUSNIFF, "demo", "-w", tmp_path / "a.pcapng"], env=environment, **streams) as process:
            shown = b""
            while process.poll() is None:
                if select.select([terminal.fd], [], [], 0.1)[0]:
                    shown += os.read(terminal.fd, 65536)
                if b"room humidity" in shown:
                    os.write(terminal.fd, b"q")
    assert process.returncode == 0 and b"\x1b[?1049h" in shown
    assert len(records("read", tmp_path / "a.pcapng")) >= 8
