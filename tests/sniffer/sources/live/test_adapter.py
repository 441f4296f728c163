"""Which of the listed ports is the adapter that went away."""

from types import SimpleNamespace

import pytest

from sniffer.model.errors import SnifferError
from sniffer.sources.live import adapter, ports
from sniffer.sources.live.adapter import Adapter
from tests.support.command import Pty, posix_only
from tests.support.mishaps import usb_port

A, B, C = "/nowhere/ttyUSB0", "/nowhere/ttyUSB1", "/nowhere/ttyUSB2"


@pytest.fixture
def plug(monkeypatch):
    def show(*listed):
        monkeypatch.setattr(adapter.list_ports, "comports", lambda: [SimpleNamespace(**port) for port in listed])

    show()
    return show


@pytest.mark.parametrize(
    ("at_start", "at_loss", "later", "expected"),
    [
        pytest.param([(A, "X7", "1-1")], [], [(B, "X7", "1-2")], B, id="by serial number"),
        pytest.param([(A, "X7", "1-1")], [], [(B, "Y8", "1-1")], None, id="another serial number in its place"),
        pytest.param([(A, None, "1-1")], [], [(B, None, "1-1"), (C, None, "1-2")], B, id="by place"),
        pytest.param([(A, None, "1-1")], [], [(B, None, "1-2")], None, id="alike, elsewhere"),
        pytest.param([(A, None, "1-1")], [], [(B, None, "1-1", 0x6015)], None, id="another product in its place"),
        pytest.param([(A, None, None)], [], [(B, None, None)], None, id="nothing to go by"),
        pytest.param([(A, "0001", "1-1")], [], [(B, "0001", "1-2")], None, id="a factory's serial number"),
        pytest.param([(A, "X7", "1-1"), (B, "X7", "1-2")], [], [(B, "X7", "1-2")], None, id="a clone from the start"),
        pytest.param([(A, "X7", "1-1")], [(B, "X7", "1-2")], [(B, "X7", "1-2")], None, id="a clone since"),
        pytest.param([(A, "X7", "1-1")], [], [(B, "X7", "1-2"), (C, "X7", "1-1")], C, id="back with a clone"),
        pytest.param([(A, "X7", "1-1:1.1")], [], [(B, "X7", "1-2:1.0"), (C, "X7", "1-2:1.1")], C, id="interfaces"),
        pytest.param([(A, "X7", "1"), (B, "X7", "1")], [], [(C, "X7", "2"), (B, "X7", "2")], B, id="two ports"),
        pytest.param([(A, "X7", "1"), (B, "X7", "1")], [], [(C, "X7", "2")], None, id="one of two ports"),
    ],
)
def test_it_is_known_again_or_not(plug, at_start, at_loss, later, expected):
    plug(*(usb_port(*port) for port in at_start))
    tap = Adapter(A)
    plug(*(usb_port(*port) for port in at_loss))
    tap.note_loss()
    plug(*(usb_port(*port) for port in later))
    assert tap.find() == expected


def test_com_numbers(plug, monkeypatch):
    plug(usb_port("COM3", "X7A", None))
    with monkeypatch.context() as patch:
        patch.setattr(adapter, "sys", SimpleNamespace(platform="win32"))
        tap = Adapter(r"\\.\com3")
        plug(usb_port("COM3", "Y8A", None), usb_port("COM12", "X7A", None))
        assert tap.find() == "COM12"


def test_windows_is_asked_nothing_about_a_port_as_a_path_since_that_opens_it(plug, monkeypatch):
    for module in (adapter, ports):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(module, "os", None)
    assert Adapter("COM1").find() == "COM1"


@posix_only
def test_a_link_is_followed_only_to_the_same_adapter(plug, tmp_path):
    def point(target):
        link.unlink(missing_ok=True)
        link.symlink_to(target)

    link = tmp_path / "usb-1a86_USB_Serial-if00-port0"
    point(A), plug(usb_port(A, None, "1-1"))
    tap = Adapter(str(link))
    point(B), plug(usb_port(B, None, "1-2"))
    with pytest.raises(SnifferError, match="another adapter"):
        tap.find()
    point(C), plug(usb_port(B, None, "1-2"), usb_port(C, None, "1-1"))
    assert tap.find() == str(link)


@posix_only
def test_a_pty_is_reached_again_only_by_a_new_link(plug, tmp_path):
    with Pty() as first, Pty() as second:
        (link := tmp_path / "tty").symlink_to(first.name)
        bare, linked = Adapter(first.name), Adapter(str(link))
        for tap in (bare, linked):
            with pytest.raises(SnifferError, match="another terminal"):
                tap.find()
        link.unlink()
        assert linked.find() is None
        link.symlink_to(second.name)
        assert linked.find() == str(link)


def test_a_device_that_goes_while_it_is_listed(plug, monkeypatch):
    plug(usb_port(A, "X7", "1-1"))
    tap = Adapter(A)
    monkeypatch.setattr(adapter.list_ports, "comports", lambda: int(None))
    assert tap.find() is None
