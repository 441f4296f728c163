"""Each stage has a short cut for routine traffic. With and without them, the results must be the same."""

import dataclasses
from itertools import islice
from random import Random

import pytest

from dissectors.devices import Devices
from dissectors.profile import memory, rules
from sniffer import pipeline
from sniffer.diagnosis import observer, routine
from sniffer.diagnosis.distribution import Distribution
from sniffer.diagnosis.quick import QuickObserver
from sniffer.diagnosis.timeline import Timeline
from sniffer.events import Chunk, StampedRun, singly
from sniffer.line import SECOND, Line
from sniffer.output.jsonl import JsonLinesFormat
from sniffer.pairing import pairer
from sniffer.records import Frame
from sniffer.simulator import plant
from sniffer.simulator.faults import FAULTS, scenario
from sniffer.simulator.receivers import receive
from tests.support.scoring import simulate

KINDS = [*FAULTS, "healthy", "plant", "every function", "no times", "log"]


def traffic(kind, seed):
    """The events and their line."""
    line = Line()
    if kind == "plant":
        wire = islice(plant.run_plant(line, Random(seed), SECOND), 500)
        return list(receive("usb-16ms", wire, line, Random(seed))), line
    if kind in ("every function", "no times", "log"):
        wire, chunks = simulate("usb-1ms", line, seed=seed, dirty=True, polls=150)
        if kind == "log":
            return [StampedRun([sent.start for sent in wire], [sent.data for sent in wire], 1000)], line
        return [Chunk(None, chunk.data) for chunk in chunks] if kind == "no times" else chunks, line
    made = scenario(seed, [] if kind == "healthy" else [kind])
    return list(made.chunks()), made.line


def plain(value):
    """Statistics as something that can be compared."""
    if isinstance(value, Frame):
        return value.n
    if isinstance(value, Distribution):
        return value.buckets, value.min, value.max
    if isinstance(value, Timeline):
        return value.counts, value.slot_width, value.used
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith(("routine_", "_"))]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


class Forgetful(set):
    def add(self, item):
        pass


def results(events, line, monkeypatch=None, profiles=plant.DEVICES):
    devices, watcher, form, lines = Devices(), QuickObserver(), JsonLinesFormat(), b""
    devices.assign_saved(profiles)
    if monkeypatch:
        monkeypatch.setattr(pairer, "is_settled", lambda talk: False)
        monkeypatch.setattr(rules.Watch, "_allow", lambda self, read: None)
        monkeypatch.setattr(memory.Memory, "on_known_read", lambda self, frame, request: None)
        watcher, devices.uneventful = observer.Observer(), Forgetful()
        events = singly(events)
    for batch in pipeline.Pipeline(line, devices=devices).run(events):
        watcher.add(batch)
        lines += b"".join(map(form.render, batch)) if monkeypatch else form.render_all(batch)
    return lines.splitlines(), plain(watcher.stats)


@pytest.mark.parametrize("kind", KINDS)
def test_pairing_dissecting_counting_and_printing(kind, monkeypatch):
    events, line = traffic(kind, seed=len(kind))
    assert results(events, line) == results(events, line, monkeypatch)


@pytest.mark.parametrize("most_polls", [3, 2000])
@pytest.mark.parametrize("kind", KINDS)
def test_counting_in_bulk(kind, most_polls, monkeypatch):
    for module in (observer, routine):
        monkeypatch.setattr(module, "MOST_POLLS", most_polls)
    (events, line), watcher = traffic(kind, seed=most_polls), QuickObserver()
    for batch in pipeline.Pipeline(line).run_in_bulk(events):
        watcher.add(batch)
    assert plain(watcher.stats) == results(events, line, monkeypatch, profiles={})[1]


def test_the_short_cuts_take_nearly_all_of_a_healthy_bus(monkeypatch):
    calls = []
    for owner, name in ((pairer.Pairer, "add"), (observer.Observer, "_add_frame"), (JsonLinesFormat, "render")):
        general = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, general=general, **k: calls.append(1) or general(*a, **k))
    lines, _ = results(*traffic("healthy", 1))
    assert len(calls) < len(lines) / 2
