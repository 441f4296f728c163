"""Drives the screen by keys, and reads it as text."""

import asyncio
import functools
from contextlib import asynccontextmanager
from queue import Empty, SimpleQueue

from dissectors.devices import Devices
from sniffer.bus.pipeline import Pipeline
from sniffer.filter.parser import parse
from sniffer.model.events import Idle
from sniffer.model.line import SECOND, Line
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.session import Session
from sniffer.tui.app import SnifferApp
from sniffer.tui.model.feed import Feed


def in_loop(test):
    return functools.wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


class ScriptedSource:
    """A live source that hears what a test plays, or a file that holds it."""

    line, progress = Line(), None

    def __init__(self, name, is_live):
        self.name, self.is_live, self.devices, self.driver_errors = name, is_live, {}, {}
        self._queue = SimpleQueue()

    def play(self, events):
        for event in events:
            self._queue.put(event)
        self._now = events[-1].time + SECOND // 10 if events else None
        self._queue.put(Idle(self._now))

    def batches(self):
        return ([event] for event in self.events())

    def events(self):
        while True:
            try:
                event = self._queue.get(timeout=0.01)
            except Empty:
                event = Idle(self._now)
            if event is None:
                return
            yield event

    def stop(self):
        self._queue.put(None)

    def close(self):
        pass


class Screen:
    def __init__(self, pilot, feed=None):
        self.pilot, self.app, self.feed = pilot, pilot.app, feed

    @property
    def strips(self):
        return self.app.screen._compositor.render_strips()

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.strips)

    @property
    def reversed(self):
        """The pieces in reverse video: the current view's tab, the cursor's row, the selected field's bytes."""
        return [
            segment.text.strip()
            for strip in self.strips
            for segment in strip
            if segment.style and segment.style.reverse
        ]

    async def keys(self, *keys):
        await self.pilot.press(*keys)

    async def enter(self, key, text):
        """Opens a prompt, and answers it."""
        await self.keys(key)
        self.app.screen.query_one("Input").value = text
        await self.keys("enter")

    async def shows(self, *texts, selected=None, without=None):
        """Waits until the screen has all of these."""

        def is_so():
            text = " ".join(self.text.split())
            has_cursor = selected is None or any(selected in " ".join(piece.split()) for piece in self.reversed)
            return all(wanted in text for wanted in texts) and has_cursor and not (without and without in text)

        for _ in range(1000):
            if is_so():
                return
            await asyncio.sleep(0.02)
        raise AssertionError(
            f"expected {texts}, cursor on {selected!r}, without {without!r}:\n{self.text}\n{self.reversed}"
        )

    def play(self, events):
        self.feed.session.source.play(events)


@asynccontextmanager
async def watching(
    events, *, live=False, size=(80, 24), name="/dev/ttyUSB0", devices=None, store=None, write=None, only=None
):
    source, known = ScriptedSource(name, live), Devices()
    for unit, reference in (devices or {}).items():
        known.assign(unit, known.library.get(reference))
    session = Session(source, Pipeline(Line(), devices=known))
    if write:
        session.writer = CaptureWriter(str(write), name, session.settings())
    source.play(events)
    if not live:
        source.stop()
    feed = Feed(session, store)
    feed.start()
    try:
        async with SnifferApp(feed, parse(only) if only else None).run_test(size=size) as pilot:
            yield Screen(pilot, feed)
    finally:
        feed.finish()
    assert feed.failure is None
