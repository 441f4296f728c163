"""What cannot be shown on a pty: modem lines, real adapters and a stalled main process."""

import errno
import os
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import serial

from sniffer.model.errors import SnifferError
from sniffer.model.line import Line
from sniffer.sources.live import messages, ports
from sniffer.sources.live.ftdi import FtdiPort
from sniffer.sources.live.messages import Message
from sniffer.sources.live.outbox import Outbox
from sniffer.sources.live.serial_port import SerialPort
from sniffer.sources.live.source import LiveSource
from sniffer.sources.live.tcp import TcpPort
from tests.support.command import Pty, posix_only


@pytest.fixture
def adapter(monkeypatch, tmp_path):
    device = tmp_path / "sys" / "ttyUSB0" / "device"
    device.mkdir(parents=True)
    (device / "latency_timer").write_text("16\n")
    listed = SimpleNamespace(device="/dev/ttyUSB0", vid=0x0403, pid=0x6001, description="USB-RS485")
    monkeypatch.setattr(ports, "_SYS_TTY", tmp_path / "sys")
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [listed])


def test_ports_are_listed_with_chip_and_latency_timer(adapter):
    assert ports.available() == [("/dev/ttyUSB0", "FTDI FT232R", 16, "USB-RS485")]


@pytest.mark.parametrize(("uart_type", "count"), [("0\n", 0), ("4\n", 1)])
def test_a_name_with_no_uart_behind_it_is_not_listed(adapter, tmp_path, uart_type, count):
    (tmp_path / "sys" / "ttyUSB0" / "type").write_text(uart_type)
    assert len(ports.available()) == count


def test_a_missing_port_lists_those_that_exist(adapter, tmp_path):
    with pytest.raises(SnifferError, match="the ports here are /dev/ttyUSB0"):
        SerialPort(str(tmp_path / "ttyUSB1"), Line(), 0.01)


@posix_only
def test_no_permission_names_the_ports_group(monkeypatch):
    import grp

    monkeypatch.setattr(grp, "getgrgid", lambda gid: SimpleNamespace(gr_name=f"uucp{gid}"))
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda name: SimpleNamespace(st_gid=14))
        text = ports.explain_failure("/dev/ttyUSB0", Line(), serial.SerialException(errno.EACCES, "denied"))
    assert "usermod -aG uucp14" in text


def test_windows_reports_a_busy_port_as_denied():
    error = serial.SerialException("could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)")
    assert "COM3 is busy" in ports.explain_failure("COM3", Line(), error)


def test_a_failing_windows_driver_is_not_called_busy():
    cause = "PermissionError(13, 'A device attached to the system is not functioning.', None, 31)"
    error = serial.SerialException(f"Cannot configure port, something went wrong. Original message: {cause}")
    text = ports.explain_failure("COM3", Line(), error)
    assert "driver of COM3 failed" in text and "busy" not in text


@posix_only
def test_a_failed_read_keeps_its_cause(monkeypatch):
    with Pty() as bus, closing(SerialPort(bus.name, Line(), 30)) as port, monkeypatch.context() as patch:
        os.write(bus.fd, b"x")
        patch.setattr(os, "read", Mock(side_effect=OSError(errno.EPROTO, "Protocol error")))
        with pytest.raises(OSError, match="Protocol error"):
            port.read()


def test_a_reader_with_nothing_to_say_still_wakes_the_main_process_for_ctrl_c():
    assert [item.message for item in messages.decode(bytes(Outbox().take()))[0]] == [Message.PULSE]


@posix_only
def test_a_port_that_another_program_holds_is_not_opened(monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "_PROC", tmp_path)
    monkeypatch.setattr(ports, "is_pty", lambda name: False)
    with Pty() as bus:
        (tmp_path / "42" / "fd").mkdir(parents=True)
        (tmp_path / "42" / "fd" / "3").symlink_to(bus.name)
        (tmp_path / "42" / "comm").write_text("scada\n")
        with pytest.raises(SnifferError, match=r"busy: scada \(process 42\)"):
            SerialPort(bus.name, Line(), 0.01)


@posix_only
def test_rts_dtr_and_flow_control_are_off_before_the_one_open(monkeypatch):
    opens, real_open = [], serial.Serial.open

    def spy(port):
        opens.append((port.rts, port.dtr, port.rtscts, port.dsrdtr, port.xonxoff))
        real_open(port)

    monkeypatch.setattr(serial.Serial, "open", spy)
    with Pty() as bus:
        SerialPort(bus.name, Line(), 0.01).close()
    assert opens == [(False,) * 5]


def test_ports_and_sources_offer_no_way_to_send():
    def public(kind):
        return {name for name in dir(kind) if not name.startswith("_")}

    assert public(SerialPort) - {"retune"} == public(TcpPort) == {"read", "doubt", "error_counts", "close"}
    assert public(FtdiPort) == public(SerialPort)
    assert public(LiveSource) == {"batches", "stop", "close", "is_live", "progress", "echo_warning"}


def test_a_full_backlog_counts_what_it_drops_and_says_where():
    outbox = Outbox(limit=60)
    for time in range(1, 6):
        outbox.put_reads([(time, bytes(10))])
    first = outbox.take()
    outbox.put_reads([(6, b"x")])
    received, rest = messages.decode(bytes(first + outbox.take()) + b"\3")
    assert [item[:2] for item in received] == [(3, 1), (3, 2), (Message.DROPPED, 3), (3, 6)]
    assert (received[2].payload, messages.decode_reads(received[3].payload), rest) == (b"30", [(6, b"x")], b"\3")


def test_a_loss_while_the_backlog_is_full_is_still_a_gap():
    outbox = Outbox(limit=1)
    outbox.put_reads([(1, b"x")])
    outbox.put(Message.LOST, 2, "unplugged")
    assert messages.decode(bytes(outbox.take()))[0][-1][:2] == (Message.LOST, 2)
