"""An FTDI adapter behind a faked sysfs and libusb. tests/labs tries the real ones."""

import os
import sys
from functools import partial
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from sniffer.model.line import Line
from sniffer.sources.live import ftdi
from sniffer.sources.live.ftdi import FtdiPort, Unavailable, divisor_for
from tests.support.mishaps import linux_only

pytestmark = linux_only


@pytest.fixture
def usb(monkeypatch, tmp_path):
    usb1 = pytest.importorskip("usb1")
    device = {"busnum": "1", "devnum": "12", "bcdDevice": "0600", "idVendor": "0403", "urbnum": "9"}
    files = {**device, "1-1:1.0/bInterfaceNumber": "00", "1-1:1.0/ep_81/wMaxPacketSize": "0040"}
    for name, text in {"001/012": "", **{f"1-1/{name}": text for name, text in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "devices").mkdir()
    (tmp_path / "devices/1-1:1.0").symlink_to(interface := tmp_path / "1-1/1-1:1.0")
    monkeypatch.setattr(ftdi.ports, "SYS_USB", tmp_path)
    monkeypatch.setattr(ftdi, "_DEV_USB", tmp_path)
    monkeypatch.setattr(ftdi, "_WAITING_READS", 1)
    context = MagicMock()
    context.__enter__.return_value = context
    context.__exit__.return_value = False
    monkeypatch.setattr(usb1, "USBContext", lambda: context)
    other, own = (MagicMock(getBusNumber=lambda: 1, getDeviceAddress=partial(int, address)) for address in (11, 12))
    context.getDeviceList.return_value, handle = [other, own], own.open.return_value

    def complete(packet, status=usb1.TRANSFER_COMPLETED):
        transfer = handle.getTransfer.return_value
        transfer.getBuffer.return_value, transfer.getActualLength.return_value = packet.ljust(64), len(packet)
        transfer.getStatus.return_value = status
        transfer.setBulk.call_args.args[2](transfer)

    return SimpleNamespace(interface=interface, handle=handle, complete=complete, library=usb1)


@pytest.mark.parametrize(
    ("baud", "divisor"), [(300, 0x2710), (9600, 0x4138), (19200, 0x809C), (38400, 0xC04E), (115200, 0x1A), (110, None)]
)
def test_divisors(baud, divisor):
    assert divisor_for(baud) == divisor


def test_the_chip_is_set_up_with_rts_off_only_read_and_given_back(usb):
    FtdiPort(usb.interface, Line(19200, "8E2"), 0.01).close()
    requests = [call.args[1:4] for call in usb.handle.controlWrite.call_args_list]
    assert requests[0] == (1, 0x300, 0) and {(2, 0, 0), (3, 0x809C, 0), (4, 0x1208, 0)} <= set(requests)
    assert usb.handle.getTransfer.return_value.setBulk.call_args.args[:2] == (0x81, 64)
    assert [call[0] for call in usb.handle.method_calls][-3:] == ["releaseInterface", "attachKernelDriver", "close"]


def test_status_bytes_become_counts_and_no_byte_is_lost_to_an_unplugging(usb):
    port = FtdiPort(usb.interface, Line(), 0.001)
    for packet in (b"\1\x60ab", b"\1\x64", b"\1\x64c", b"\1\x6ad"):
        usb.complete(packet)
    usb.complete(b"", usb.library.TRANSFER_NO_DEVICE)
    assert port.read() == b"abcd" and port.error_counts() == {"parity": 1, "framing": 1, "overrun": 1}
    with pytest.raises(OSError, match="unplugged"):
        port.read()
    port.close()


def test_a_failure_half_way_gives_the_driver_back(usb):
    with pytest.raises(Unavailable, match="does not take 110"):
        FtdiPort(usb.interface, Line(110), 0.01)
    usb.handle.attachKernelDriver.assert_called_once_with(0)


def test_what_is_missing_is_named(usb, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Unavailable, match=r"no permission for .*001/012"):
        patch.setattr(os, "open", MagicMock(side_effect=PermissionError))
        FtdiPort(usb.interface, Line(), 0.01)
    monkeypatch.setitem(sys.modules, "usb1", None)
    with pytest.raises(Unavailable, match=r"rtusniff\[ftdi\]"):
        FtdiPort(usb.interface, Line(), 0.01)


def test_an_adapter_in_use_is_not_taken(usb, monkeypatch, tmp_path):
    (tmp_path / "device").mkdir()
    (tmp_path / "device/latency_timer").write_text("1")
    monkeypatch.setattr(ftdi.ports, "sysfs_folder", lambda name: tmp_path)
    ftdi.check_idle("tty", usb.interface)
    monkeypatch.setattr(ftdi, "time", SimpleNamespace(sleep=lambda _: (tmp_path / "1-1/urbnum").write_text("10")))
    with pytest.raises(Unavailable, match="another program"):
        ftdi.check_idle("tty", usb.interface)


def test_only_an_adapter_with_no_driver_is_restored(usb):
    assert ftdi.restore_abandoned()
    (usb.interface / "driver").mkdir()
    assert not ftdi.restore_abandoned()
    usb.handle.attachKernelDriver.assert_called_once_with(0)
