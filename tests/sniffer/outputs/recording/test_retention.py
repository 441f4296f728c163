import os
import re
import threading

import pytest

from sniffer.model.errors import SnifferError
from sniffer.model.events import Idle
from sniffer.model.line import SECOND
from sniffer.outputs.recording import retention
from tests.support.command import refusal
from tests.support.recording import START, Played, bytes_in, poll, polling, read_back, record, series_in

LIMITS = {"rotate_time": 5 * SECOND, "keep": 3}


@pytest.fixture(params=["site.pcapng", "site.pcap.gz"])
def path(request, tmp_path):
    """Of a series that has three full files."""
    record(Played(polling(15)), tmp_path / request.param, **LIMITS)
    assert len(series_in(tmp_path)) == 3
    return tmp_path / request.param


def restart(path, events):
    record(Played(events, is_live=True), path, is_from_files=False, **LIMITS)


def test_restarts_on_a_silent_bus_cost_no_file_and_leave_one(path):
    full = series_in(path.parent)
    for _ in range(4):
        restart(path, [Idle(START)])
    assert series_in(path.parent)[:-1] == full


@pytest.mark.parametrize("path", ["site.pcapng"], indirect=True)
def test_short_runs_cost_no_file_until_they_amount_to_one(path):
    full = series_in(path.parent)
    for number in range(3):
        restart(path, polling(0.1, start=START + (20 + number) * SECOND))
    assert series_in(path.parent)[:3] == full
    restart(path, polling(5, start=START + 30 * SECOND))
    assert series_in(path.parent)[:2] == full[1:]


def test_short_runs_do_not_pile_up_without_a_bound(tmp_path):
    record(Played(polling(1.5)), tmp_path / "site.pcapng", **LIMITS)
    (full,) = series_in(tmp_path)
    for _ in range(15):
        record(Played(polling(0.1)), tmp_path / "site.pcapng", rotate_time=SECOND, keep=1)
    assert not full.exists() and len(series_in(tmp_path)) < 10


def test_a_file_that_does_not_read_is_not_taken_for_empty(path):
    latest = series_in(path.parent)[-1]
    latest.write_bytes(latest.read_bytes()[:151])
    restart(path, [Idle(START)])
    assert latest.exists()


@pytest.mark.parametrize("crumb", [0, 150, 450])
def test_restarts_on_a_disk_that_something_else_keeps_full_cost_no_file(tmp_path, small_disk, crumb):
    record(Played(polling(15)), path := tmp_path / "site.pcapng", **LIMITS)
    full = series_in(tmp_path)
    for _ in range(5):
        small_disk[0] = sum(file.stat().st_size for file in series_in(tmp_path)) + crumb
        with pytest.raises(SnifferError, match="No space left"):
            restart(path, polling(5, start=START + 20 * SECOND))
    assert series_in(tmp_path)[:3] == full


def test_room_that_something_else_takes_is_made_only_once(tmp_path, small_disk, monkeypatch):
    def remove_and_take_the_room(path, remove=os.remove):
        small_disk[0] -= max(0, os.path.getsize(path) - 100)
        remove(path)

    small_disk[0], messages = 22_000, []
    monkeypatch.setattr(retention.os, "remove", remove_and_take_the_room)
    with pytest.raises(SnifferError, match="No space left"):
        record(Played(polling(20)), tmp_path / "site.pcapng", messages, rotate_size=4000, keep=100)
    assert len(messages) == 1 and len(series_in(tmp_path)) >= 4


def test_a_restart_makes_room_again_on_a_disk_that_the_series_fills(tmp_path, small_disk):
    record(Played(polling(15)), path := tmp_path / "site.pcapng", **LIMITS)
    small_disk[0] = sum(file.stat().st_size for file in series_in(tmp_path)) * 7 // 6
    record(Played(polling(20)), path, rotate_time=5 * SECOND, keep=100)
    assert bytes_in(*series_in(tmp_path)).endswith(poll(1, 199)[1])


def test_a_file_is_not_deleted_while_it_is_open_for_a_sync(tmp_path, monkeypatch):
    """Windows would refuse."""
    gate, seen = threading.Event(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: gate.wait())

    def events():
        try:
            yield from polling(3)
            seen.extend(series_in(tmp_path))
        finally:
            gate.set()

    record(Played(events(), is_live=True), tmp_path / "site.pcapng", rotate_time=SECOND, keep=1)
    assert len(seen) == 3 and series_in(tmp_path) == seen[-1:]


def test_with_a_cap_a_full_disk_costs_the_oldest_files(tmp_path, small_disk):
    small_disk[0], messages = 12_000, []
    record(Played(polling(10)), tmp_path / "site.pcapng", messages, rotate_size=4000, keep=100)
    sent, saved = b"".join(b"".join(poll(1, number)) for number in range(100)), bytes_in(*series_in(tmp_path))
    assert sent.endswith(saved) and 400 < len(saved) < len(sent)
    assert re.match(r"the disk is full, so .*site_00001_.* is deleted", messages[0])


@pytest.mark.parametrize(("room", "keep", "left"), [(12_000, None, 4), (5000, 100, 2)])
def test_a_full_disk_never_costs_the_last_file_or_any_without_a_cap(tmp_path, small_disk, room, keep, left):
    small_disk[0] = room
    with pytest.raises(SnifferError, match="No space left"):
        record(Played(polling(10)), tmp_path / "site.pcapng", rotate_size=4000, keep=keep)
    assert [file.name[9] for file in series_in(tmp_path)] == list("1234"[:left])
    assert read_back(*series_in(tmp_path))


def test_keep_does_not_delete_the_input(tmp_path):
    record(Played(polling(2)), tmp_path / "site.pcapng", rotate_time=SECOND)
    files = series_in(tmp_path)
    assert "input" in refusal(1, "read", *files, "-w", tmp_path / "site.pcapng", "--rotate-size", "1k", "--keep", 1)
