"""What goes wrong at the port in a month on site, done to the installed command."""

import json
import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.support.command import RTUSNIFF, Pty, listening, records, rtusniff, wait_until
from tests.support.mishaps import FakedHost, PluggedPty, children_of, fall_dead, is_running, linux_only, usb_port
from tests.support.wire import frame

pytestmark = linux_only
READ, REPLY = frame("01 03 0102 0001"), frame("01 03 02 fff0")


@pytest.fixture
def host(tmp_path, monkeypatch):
    return FakedHost(tmp_path, monkeypatch)


def told(listener, text):
    """The next message with this text. Hints may come between, on a slow machine."""
    while text not in (message := listener.message()):
        assert message, "the command ended"
    return message


def kinds(found):
    return [record.get("kind", record["type"]) for record in found]


def findings(capture):
    return [item["code"] for item in json.loads(rtusniff("diagnose", capture, "--format", "json").text)["findings"]]


def kill_and_see_the_reader_go(process):
    (reader,) = children_of(process.pid)
    process.kill()
    try:
        wait_until(lambda: not is_running(reader))
    finally:
        if is_running(reader):
            os.kill(reader, signal.SIGKILL)


@contextmanager
def starting(*arguments):
    with subprocess.Popen([RTUSNIFF, "listen", *arguments], stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def test_killed_while_listening(tmp_path):
    with Pty() as bus, listening(bus.name, "-w", tmp_path / "a.pcapng") as listener:
        os.write(bus.fd, READ)
        listener.record()
        kill_and_see_the_reader_go(listener.process)
    assert [record["hex"] for record in records("read", tmp_path / "a.pcapng")] == [READ.hex()]


def test_killed_while_the_open_hangs(tmp_path, monkeypatch):
    hang = f"import serial\nserial.Serial.open = lambda port: (open({str(tmp_path / 'hung')!r}, 'w'), time.sleep(99))"
    FakedHost(tmp_path, monkeypatch, hang)
    with Pty() as bus, starting(bus.name) as process:
        wait_until((tmp_path / "hung").exists)
        kill_and_see_the_reader_go(process)


def test_killed_while_searching_for_the_baud_rate():
    with Pty() as bus, starting(bus.name, "--baud", "auto") as process:
        assert b"trying" in process.stderr.readline()
        kill_and_see_the_reader_go(process)


def test_killed_while_waiting_for_the_port(tmp_path):
    bus = PluggedPty(tmp_path / "tty")
    with listening(tmp_path / "tty") as listener:
        bus.__exit__()
        told(listener, "waiting for it")
        kill_and_see_the_reader_go(listener.process)


def test_killed_while_the_reader_cannot_hand_over():
    with Pty() as bus, listening(bus.name) as listener:
        listener.process.send_signal(signal.SIGSTOP)
        for _ in range(300):  # more than a pipe holds
            os.write(bus.fd, bytes(1000))
        time.sleep(0.1)
        kill_and_see_the_reader_go(listener.process)


def test_an_adapter_returns_under_another_name_while_a_stranger_has_its_old_one(host, tmp_path):
    old, new, capture = tmp_path / "ttyUSB0", tmp_path / "ttyUSB1", tmp_path / "a.pcapng"
    host.set(ports=[usb_port(old, "FT1TAP", "1-1")])
    bus = PluggedPty(old)
    with listening(old, "-w", capture) as listener:
        os.write(bus.fd, READ)
        listener.record()
        host.set(ports=[stranger := usb_port(old, "FT2MASTER", "1-1")])
        bus.__exit__()
        with PluggedPty(old) as masters, PluggedPty(new) as bus:
            os.write(masters.fd, b"for the master")
            told(listener, "another adapter")
            host.set(ports=[stranger, usb_port(new, "FT1TAP", "1-2")])
            assert f"{old} is back as {new} after " in (message := told(listener, "is back"))
            os.write(bus.fd, READ + REPLY)
            wait_until(lambda: listener.record().get("kind") == "response")
            listener.stop(signal.SIGTERM)
            os.set_blocking(masters.port_fd, False)
            assert os.read(masters.port_fd, 100) == b"for the master"  # opening the port would have flushed it
    saved = records("read", capture)
    assert kinds(saved) == ["request", "gap", "marker", "request", "response"]
    assert float(message.split()[-2]) == pytest.approx(saved[2]["time"] - saved[1]["time"], abs=0.06)
    assert findings(capture) == ["capture-gap"]


def test_a_dead_peer_is_a_gap_and_a_silent_bus_is_not(host, tmp_path):
    """Both at once, as each takes longer than the 5 s for which a reply is awaited."""
    host.set(probes=2)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with (
            listening(address) as on_silent,
            server.accept()[0] as silent,
            listening(address, "-w", tmp_path / "a.pcapng") as on_dead,
            server.accept()[0] as dead,
        ):
            silent.sendall(READ)
            dead.sendall(READ)
            fall_dead(dead)
            request, gap = on_dead.record(), on_dead.record()
            assert "stopped answering" in gap["reason"] and 0 <= gap["time"] - request["time"] < 4.5
            assert kinds([on_silent.record(), on_silent.record()]) == ["request", "no-response"]
            with server.accept()[0] as again:
                again.sendall(READ + REPLY)
                wait_until(lambda: on_dead.record().get("kind") == "response")
                on_dead.stop(signal.SIGTERM)
            assert "lost" not in on_silent.stop(signal.SIGTERM) and silent.recv(1) == b""
    assert kinds(records("read", tmp_path / "a.pcapng")) == ["request", "gap", "marker", "request", "response"]


def test_the_clock_steps_while_a_reply_is_awaited(host, tmp_path):
    capture = tmp_path / "a.pcapng"
    with Pty() as bus, listening(bus.name, "-w", capture) as listener:
        for ahead, words in ((400 * 86400, "forward by 400 d"), (-3600, "back by 400 d 1 h")):
            began = time.monotonic()
            os.write(bus.fd, READ + REPLY + READ)
            assert kinds([listener.record() for _ in range(3)]) == ["request", "response", "request"]
            host.set(clock=ahead)
            time.sleep(0.25)
            os.write(bus.fd, REPLY)
            assert 200 < listener.record()["latency_ms"] < 1000 * (time.monotonic() - began) + 30
            assert words in listener.record()["reason"]
        before = time.time()
        os.write(bus.fd, READ + REPLY)
        assert before - 0.1 < listener.record()["time"] + 3600 < time.time()
        listener.stop(signal.SIGTERM)
    assert kinds(listener.records) == ["request", "response", "request", "response", "gap"] * 2 + [
        "request",
        "response",
    ]
    assert records("read", capture) == listener.records
    assert set(findings(capture)) <= {"capture-gap"}


def test_the_duration_holds_when_the_clock_is_set_back(host):
    with Pty() as bus, listening(bus.name, "--duration", 0.5) as listener:
        host.set(clock=-3600)
        assert listener.process.wait(30) == 0


def test_the_duration_holds_when_the_clock_is_set_forward(host):
    with Pty() as bus, listening(bus.name, "--duration", 600) as listener:
        host.set(clock=86400)
        assert "forward" in listener.record()["reason"]
        os.write(bus.fd, READ)
        assert listener.record()["kind"] == "request"


def test_a_sleep_of_the_computer_is_a_gap(tmp_path, monkeypatch):
    sleeper = (
        "real_counter = time.clock_gettime_ns\n"
        "time.clock_gettime_ns = lambda which: real_counter(which) + setting('clock', 0) * 10**9\n"
    )
    host = FakedHost(tmp_path, monkeypatch, sleeper)
    with Pty() as bus, listening(bus.name) as listener:
        os.write(bus.fd, READ)
        listener.record()
        host.set(clock=7200)
        assert "slept or stalled for 2 h" in listener.record()["reason"]
        os.write(bus.fd, READ)
        assert listener.record()["time"] > listener.records[0]["time"] + 7200
    assert kinds(listener.records) == ["request", "gap", "request"]
