"""What no output may write over."""

import os
import shutil
import sys

import pytest

from sniffer.cli import rtusniff
from sniffer.model.errors import SnifferError
from sniffer.model.line import SECOND
from sniffer.outputs.recording.destinations import is_windows_device
from tests.support.command import CAPTURES
from tests.support.recording import Played, bytes_in, poll, polling, record, series_in

OLD = "site_00001_20260314-092654.pcapng"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("x", OLD):
        shutil.copy(CAPTURES / "plant.pcapng", name)
    os.link("x", "twin")
    (tmp_path / "base.toml").write_text('format = 1\nname = "Base"\n')
    (tmp_path / "mine.toml").write_text('format = 1\nextends = "base.toml"\nname = "Mine"\n')


def refused(command):
    with pytest.raises(SnifferError) as caught:
        rtusniff.main(command.split(), standalone_mode=False)
    return str(caught.value)


@pytest.mark.parametrize(
    "command",
    [
        "read x -w twin --force",
        "read - -w x --force <x",
        "read x --device 1=mine.toml -w mine.toml --force",
        "demo --duration 0.1 --device 1=mine.toml -w base.toml --force",
        f"read - -w site.pcapng --rotate-size 1k --keep 1 <{OLD}",
        "diagnose - --html x --force <x",
        "diagnose x --device 1=mine.toml --html mine.toml --force",
        "diagnose x --device 1=mine.toml --html base.toml --force",
        "profile import - -o x --force <x",
        "profile learn - -o twin --force <x",
    ],
)
def test_no_output_takes_the_place_of_an_input(tmp_path, monkeypatch, command):
    command, _, redirected = command.partition(" <")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with open(redirected or os.devnull) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert "the input" in refused(command)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_standard_output_is_not_the_input(monkeypatch):
    with open("x", "a") as stdout:
        monkeypatch.setattr(sys, "stdout", stdout)
        assert "standard output is also the input" in refused("read x -w -")


@pytest.mark.parametrize("name", ["a.pcapng", "a.pcap.gz"])
@pytest.mark.parametrize("limit", [{}, {"rotate_time": 9 * SECOND, "keep": 1}], ids=["single", "series"])
def test_a_second_recorder_is_refused(tmp_path, name, limit):
    def events():
        yield from polling(1)
        (file,) = tmp_path.glob("a[._]*")
        assert "another recorder" in refused(f"read x -w {name}" + " --rotate-size 1k --keep 1" * bool(limit))
        assert "another recorder" in refused(f"diagnose x --force --html {file.name}")
        with pytest.raises(SnifferError, match="another recorder"):  # as one that started at the same moment
            record(Played(polling(1)), tmp_path / name, force=True, **limit)

    record(Played(events(), is_live=True), tmp_path / name, **limit)
    assert bytes_in(*tmp_path.glob("a[._]*")) == b"".join(b"".join(poll(1, number)) for number in range(10))
    assert not list(tmp_path.glob(".*"))
    record(Played(polling(1)), tmp_path / name, force=True, **limit)


def test_a_series_with_another_name_is_no_rival(tmp_path):
    def events():
        yield from polling(1)
        record(Played(polling(1)), tmp_path / "site_b.pcapng", rotate_size=10**6, keep=1)

    record(Played(events()), tmp_path / "site.pcapng", rotate_size=10**6)
    assert len(series_in(tmp_path)) == 3


def test_windows_devices_are_known_by_name():
    devices = ["COM1", "com3.pcapng", r"dir\com1", "C:/a/COM1:", r"\\.\COM12", r"\\?\COM12", "aux .gz", "D:LPT¹", "CON"]
    files = ["NUL", r"\\.\NUL", "com1_site.pcapng", "icon", r"com1\a.pcapng", r"\\?\C:\a.pcapng", r"\\.\C:\a", "conf"]
    assert [name for name in devices + files if is_windows_device(name)] == devices
