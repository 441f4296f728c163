"""mbpoll polls a pymodbus server over ptys. rtusniff taps both directions, and tshark checks what it saved."""

import asyncio
import os
import select
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

from tests.support.command import Pty, listening, posix_only, records

SERVER = """
import asyncio, sys
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

def bits(*values): return [SimData(0, values=[bool(v) for v in values * 4], datatype=DataType.BITS)]
def words(*values): return [SimData(0, values=list(values), datatype=DataType.REGISTERS)]

async def serve():
    device = SimDevice(1, (bits(1, 0, 1, 1), bits(0, 1, 0, 0), words(*range(100, 200)), words(65520, 7)))
    server = ModbusSerialServer(device, port=sys.argv[1], baudrate=9600)
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.Event().wait()

asyncio.run(serve())
"""

# mbpoll's options and values, then the function, the values that the tap must see, and the exception.
POLLS = [
    ("-t 4 -r 5 -c 3", "", 3, {5: 105, 6: 106, 7: 107}, None),
    ("-t 3 -r 0 -c 2", "", 4, {0: 65520, 1: 7}, None),
    ("-t 0 -r 0 -c 4", "", 1, {0: 1, 1: 0, 2: 1, 3: 1}, None),
    ("-t 1 -r 1 -c 2", "", 2, {1: 1, 2: 0}, None),
    ("-t 4 -r 5", "4321", 6, {5: 4321}, None),
    ("-t 4 -r 6", "11 12", 16, {6: 11, 7: 12}, None),
    ("-t 0 -r 1", "1", 5, {1: 1}, None),
    ("-t 0 -r 2", "0 1 0", 15, {2: 0, 3: 1, 4: 0}, None),
    ("-t 4 -r 0 -c 90", "", 3, {a: 100 + a for a in range(90)} | {5: 4321, 6: 11, 7: 12}, None),
    ("-t 4 -r 900 -c 1", "", 3, {}, 2),
]


@contextmanager
def wired(master, server, tap):
    """What either end sends reaches the other, and the tap."""
    done = threading.Event()

    def carry():
        while not done.is_set():
            for fd in select.select([master.fd, server.fd], [], [], 0.02)[0]:
                data = os.read(fd, 4096)
                os.write(tap.fd, data)
                os.write(server.fd if fd == master.fd else master.fd, data)

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def seen_by_tshark(path):
    import pyshark

    class Capture(pyshark.FileCapture):
        async def _cleanup_subprocess(self, process):
            # pyshark kills a tshark that has just finished, and may then mistake that for a crash.
            assert await process.wait() == 0

    loop = asyncio.new_event_loop()
    preferences = ["-o", "mbrtu.tcp.port:502", "-o", "mbrtu.crc_verification:TRUE"]
    with Capture(str(path), eventloop=loop, custom_parameters=preferences) as capture:
        packets = list(capture)
    loop.close()
    return packets


@posix_only
def test_every_transaction_is_seen_and_not_one_byte_is_sent(needs, tmp_path):
    needs("mbpoll", "tshark")
    saved = tmp_path / "tap.pcapng"
    with (
        Pty() as master,
        Pty() as server,
        Pty() as tap,
        wired(master, server, tap),
        subprocess.Popen([sys.executable, "-c", SERVER, server.name], stdout=subprocess.PIPE) as pymodbus,
        listening(tap.name, "-w", saved) as listener,
    ):
        try:
            assert pymodbus.stdout.readline() == b"ready\n"
            for options, values, *_, exception in POLLS:
                mbpoll = f"mbpoll -m rtu -b 9600 -P none -a 1 -0 -1 -o 5 {options} {master.name} {values}"
                assert bool(subprocess.run(mbpoll.split(), capture_output=True).returncode) == bool(exception)
        finally:
            pymodbus.kill()
        listener.stop(signal.SIGINT)
        assert tap.transmitted() == b""

    frames = listener.records
    for request, response, (*_, function, values, exception) in zip(frames[::2], frames[1::2], POLLS, strict=True):
        assert (request["kind"], response["kind"], response["request"]) == ("request", "response", request["n"])
        assert (request["function"], response["function"], response.get("exception")) == (function, function, exception)
        assert {v["address"]: v["raw"] for v in request.get("values", []) + response.get("values", [])} == values
    assert records("read", saved) == frames

    compared = 0
    for packet, ours in zip(seen_by_tshark(saved), frames, strict=True):
        assert (int(packet.mbrtu.unit_id), int(packet.modbus.func_code)) == (ours["unit"], ours["function"])
        assert (packet.mbrtu.crc16.hex_value, int(packet.mbrtu.crc16_status)) == (int(ours["hex"][-4:], 16), 1)
        if ours["function"] in (3, 4, 16) and "values" in ours:
            theirs = zip(packet.modbus.regnum16.all_fields, packet.modbus.regval_uint16.all_fields, strict=True)
            assert [(int(a.show), int(v.show)) for a, v in theirs] == [(v["address"], v["raw"]) for v in ours["values"]]
            compared += len(ours["values"])
    assert compared == 97


def test_stock_wireshark_decodes_both_containers(needs, tmp_path):
    needs("tshark")
    for name in ("a.pcapng", "a.pcap"):
        records("read", "-", "-w", tmp_path / name, stdin=bytes.fromhex("0103010200012436 010302fff0f9f0"))
        fields = ["-T", "fields", "-e", "_ws.col.Protocol", "-e", "modbus.regnum16", "-e", "modbus.regval_uint16"]
        listing = subprocess.run(["tshark", "-r", tmp_path / name, *fields], capture_output=True, text=True).stdout
        assert listing.splitlines() == ["Modbus RTU\t\t", "Modbus RTU\t258\t65520"]


@posix_only
def test_pymodbus_in_ascii_at_both_ends(tmp_path):
    from pymodbus.client import ModbusSerialClient

    saved, in_ascii = tmp_path / "tap.pcapng", SERVER.replace("baudrate=9600", "baudrate=9600, framer='ascii'")
    with (
        Pty() as master,
        Pty() as server,
        Pty() as tap,
        wired(master, server, tap),
        subprocess.Popen([sys.executable, "-c", in_ascii, server.name], stdout=subprocess.PIPE) as pymodbus,
        listening(tap.name, "-w", saved) as listener,
    ):
        try:
            assert pymodbus.stdout.readline() == b"ready\n"
            with ModbusSerialClient(master.name, framer="ascii", baudrate=9600, timeout=10) as client:
                client.write_register(5, 4321)
                client.write_registers(6, [11, 12])
                got = client.read_holding_registers(0, count=100).registers
                client.read_coils(0, count=4)
                client.read_holding_registers(900)
        finally:
            pymodbus.kill()
        listener.stop(signal.SIGINT)
        assert tap.transmitted() == b""

    replies = listener.records[1::2]
    seen = [(each["framing"], each["request"], each["function"], each.get("exception")) for each in replies]
    assert seen == [("ascii", *each) for each in [(1, 6, None), (3, 16, None), (5, 3, None), (7, 1, None), (9, 3, 2)]]
    assert [value["raw"] for value in replies[2]["values"]] == got and got[5:8] == [4321, 11, 12]
    assert records("read", saved) == listener.records
