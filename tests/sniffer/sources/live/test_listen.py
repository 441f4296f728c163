"""The installed command on ptys and on a local TCP server."""

import os
import signal
import socket
import subprocess

import pytest

from tests.support.command import Pty, listening, posix_only, records, refusal, rtusniff, wait_until
from tests.support.wire import frame

pytestmark = posix_only
READ, REPLY = frame("01 03 0102 0001"), frame("01 03 02 fff0")


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_the_capture_with_every_byte_saved(tmp_path, stop):
    every_byte = bytes(range(256))
    with Pty() as bus, listening(bus.name, "-w", tmp_path / "a.pcapng", "--line", "8E1") as listener:
        os.write(bus.fd, READ)
        assert listener.record()["kind"] == "request"
        os.write(bus.fd, REPLY + every_byte + READ[:5])
        assert listener.record()["request"] == 1
        assert "2 frames" in listener.stop(getattr(signal, stop))
        assert bus.transmitted() == b""
    assert "".join(record.get("hex", "") for record in listener.records) == (READ + REPLY + every_byte + READ[:5]).hex()
    assert records("read", tmp_path / "a.pcapng") == listener.records


def test_a_port_left_in_cooked_mode_does_not_echo():
    bus, port = os.openpty()
    with listening(os.ttyname(port)) as listener:
        os.write(bus, frame("11 03 0d0a 0013"))  # XON, CR, LF and XOFF
        assert listener.record()["hex"] == frame("11 03 0d0a 0013").hex()
    os.set_blocking(bus, False)
    with pytest.raises(BlockingIOError):
        os.read(bus, 100)
    os.close(bus), os.close(port)


def test_damaged_bytes_appear_while_the_line_stays_silent():
    with Pty() as bus, listening(bus.name) as listener:
        os.write(bus.fd, READ[:-1] + b"\x37")
        record = listener.record()
    assert (record["kind"], record["crc"], record["crc_expected"]) == ("corrupt", "2437", "2436")


def test_count_and_duration_stop_it():
    with Pty() as bus:
        with listening(bus.name, "--count", 2) as listener:
            os.write(bus.fd, READ + REPLY + READ)
            assert len(listener.process.stdout.read().splitlines()) == 2
            assert listener.process.wait() == 0
        result = rtusniff("listen", bus.name, "--duration", 0.2)
    assert result.returncode == 0 and "heard nothing" in result.messages[-1]


def test_a_port_that_goes_away_is_waited_for(needs, tmp_path):
    needs("socat")
    link = tmp_path / "ttyBUS"

    def plug_in():
        adapter = subprocess.Popen(
            ["socat", "-u", "-", f"pty,raw,echo=0,link={link}"], stdin=subprocess.PIPE, bufsize=0
        )
        wait_until(link.exists)
        return adapter

    with plug_in() as first, listening(link) as listener:
        first.stdin.write(READ)
        listener.record()
        first.terminate()
        assert "waiting for it" in listener.message() and listener.record()["type"] == "gap"
        first.wait()
        with plug_in() as second:
            assert "is back" in listener.message() and listener.record()["type"] == "marker"
            second.stdin.write(READ)
            assert listener.record()["kind"] == "request"


def test_tcp_is_read_and_never_written():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with listening(address, "--device", "1=pego-easysteam-r18") as listener, server.accept()[0] as connection:
            connection.sendall(READ + REPLY)
            assert [listener.record(), listener.record()][1]["values"][0]["value"] == -1.6
            listener.stop(signal.SIGINT)
            assert connection.recv(100) == b""


def test_a_server_that_refuses():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "refused" in refusal(1, "listen", f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_rfc2217_is_refused_with_the_reason():
    assert "Telnet" in refusal(2, "listen", "rfc2217://127.0.0.1:1")
    assert "tcp://HOST:PORT" in refusal(2, "listen", "tcp://127.0.0.1")


def test_a_missing_port_makes_no_file(tmp_path):
    assert "there is no port" in refusal(1, "listen", tmp_path / "ttyNONE", "-w", tmp_path / "a.pcapng")
    assert not (tmp_path / "a.pcapng").exists()


def test_a_file_is_not_a_port():
    assert "rtusniff read" in refusal(1, "listen", __file__)


def test_a_busy_port():
    with Pty() as bus, listening(bus.name):
        assert "is busy" in refusal(1, "listen", bus.name)


def test_a_capture_is_never_written_to_a_port():
    with Pty() as bus:
        assert "is a device" in refusal(1, "listen", bus.name, "-w", bus.name, "--force")
        assert bus.transmitted() == b""
