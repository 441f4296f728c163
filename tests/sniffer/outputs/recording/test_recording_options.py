import click
import pytest

from sniffer.cli import commands
from sniffer.model.line import SECOND


def given(*arguments):
    return commands.demo.make_context("demo", list(arguments)).params


@pytest.mark.parametrize(
    ("text", "size"), [("100M", 10**8), ("100 mb", 10**8), ("1.5k", 1500), ("2GiB", 2**31), ("4096", 4096)]
)
def test_sizes(text, size):
    assert given("--rotate-size", text)["rotate_size"] == size


@pytest.mark.parametrize(
    ("text", "seconds"), [("1h", 3600), ("10min", 600), ("10m", 600), ("0.5", 0.5), ("7D", 604800)]
)
def test_times(text, seconds):
    assert given("--rotate-time", text)["rotate_time"] == seconds * SECOND


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-w a.pcapng --rotate-size 100", "under 1000 bytes"),
        ("-w a.pcapng --rotate-size 1,5M", "not a size"),
        ("-w a.pcapng --rotate-time 0", "above 0"),
        ("-w a.pcapng --rotate-time nan", "not a time"),
        ("-w a.pcapng --trigger failed --before -1", "not a time"),
        ("-w a.pcapng --keep 3", "--keep needs"),
        ("-w a.pcapng --after 3", "need --trigger"),
        ("--trigger failed", "needs -w"),
        ("--rotate-time 1h", "needs a name"),
        ("-w - --rotate-time 1h", "needs a name"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(click.UsageError, match=cause):
        commands.demo.main([*arguments.split(), "--duration", "0.1"], standalone_mode=False)
    assert not list(tmp_path.iterdir())
