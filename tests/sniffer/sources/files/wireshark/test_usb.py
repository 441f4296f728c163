import asyncio
import struct
import subprocess
from contextlib import suppress
from itertools import chain
from random import Random

import pytest

from dissectors.modbus.crc import with_crc
from dissectors.modbus.matching import Kind
from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import Bus, Gap, Stamped, batched
from sniffer.model.line import MILLISECOND, Line
from sniffer.model.records import Frame
from sniffer.sources.files.capture import DamagedFile, Given, NothingUsable
from sniffer.sources.files.source import FileSource
from sniffer.sources.files.wireshark import usb
from tests.support.command import CAPTURES
from tests.support.saved import load
from tests.support.usb_captures import USB_EPOCH, UsbRecorder, with_ftdi_status
from tests.support.wire import events_of

REQUEST = with_crc(bytes.fromhex("01 03 0000 0064"))
REPLY = with_crc(b"\x01\x03\xc8" + bytes(range(50, 250)))
ACM_19200_8E1 = (0x21, 0x20, 0, 0, struct.pack("<IBBB", 19200, 0, 2, 8))
# The product, its interfaces, its endpoints out and in, and the requests for 19200 8E1.
ADAPTERS = {
    "FTDI": ((0x0403, 0x6001), [(255, 255, 0x81, 2)], 2, 0x81, [(0x40, 3, 0x809C, 0), (0x40, 4, 0x208, 0)]),
    "CH340": (
        (0x1A86, 0x7523),
        [(255, 1, 0x82, 2)],
        2,
        0x82,
        [(0x40, 0x9A, 0x1312, 0xD982), (0x40, 0x9A, 0x2518, 0xDB)],
    ),
    "CP210x": (
        (0x10C4, 0xEA60),
        [(255, 0, 0x81, 1)],
        1,
        0x81,
        [(0x41, 0x1E, 0, 0, struct.pack("<I", 19200)), (0x41, 3, 0x820, 0)],
    ),
    "PL2303": ((0x067B, 0x2303), [(255, 0, 2, 0x83)], 2, 0x83, [ACM_19200_8E1]),
    "CDC-ACM": ((0x2341, 0x0043), [(2, 2), (10, 0, 4, 0x83)], 4, 0x83, [ACM_19200_8E1]),
}


def polled(chip, link_type=220, *, is_plugged_in=True, is_opened=True, polls=3, piece=150):
    product, interfaces, out, back, requests = ADAPTERS[chip]
    recorder, rng = UsbRecorder(link_type), Random(1)
    if is_plugged_in:
        recorder.plug_in(5, *product, *interfaces)
        recorder.plug_in(7, 0x0781, 0x5567, (8, 6, 0x81, 2))
    for request in requests if is_opened else ():
        recorder.control(5, *request)
    wrap = with_ftdi_status if chip == "FTDI" else bytes
    for _ in range(polls):
        recorder.bulk(3, 0x81, REQUEST, kind=1)  # a keyboard
        recorder.bulk(7, 0x81, rng.randbytes(512))
        recorder.bulk(5, out, REQUEST)
        recorder.wait(16)
        recorder.bulk(5, back, wrap(b""))
        for at in range(0, len(REPLY), piece):
            recorder.wait(len(REPLY[at : at + piece]) * 11 / 19.2)
            recorder.bulk(5, back, wrap(REPLY[at : at + piece]))
        recorder.wait(50)
    return recorder


def frames_of(events, line):
    return [record for batch in Pipeline(line).run(batched(events)) for record in batch if isinstance(record, Frame)]


def bytes_by_bus(capture):
    heard = {}
    for event in events_of(capture):
        if isinstance(event, Bus):
            current = heard.setdefault(event.name, bytearray())
        elif isinstance(event, Stamped):
            current += event.data
    return heard


def read_file(path):
    said = []
    source = FileSource([str(path)], said.append)
    try:
        return frames_of(chain.from_iterable(source.batches()), source.line), said
    finally:
        source.close()


@pytest.mark.parametrize("chip", ADAPTERS)
@pytest.mark.parametrize("link_type", [189, 220, 249])
@pytest.mark.parametrize(("is_plugged_in", "is_opened"), [(True, True), (False, True), (False, False)])
def test_each_chip_gives_its_frames_once(chip, link_type, is_plugged_in, is_opened):
    recorder = polled(chip, link_type, is_plugged_in=is_plugged_in, is_opened=is_opened)
    capture = usb.from_packets(recorder.packets, Given())
    frames = frames_of(events_of(capture), capture.line)
    assert [(f.kind, f.data) for f in frames] == [(Kind.REQUEST, REQUEST), (Kind.RESPONSE, REPLY)] * 3
    assert str(capture.line) == ("19200 8E1" if is_opened else "9600 8N1 assumed")
    assert capture.remarks == ["passed over 1536 bytes of the device at USB 1.7, which show no Modbus RTU"]
    if is_plugged_in:
        assert capture.found == f"{chip} adapter at USB 1.5, 19200 8E1"


@pytest.mark.parametrize("chip", ["FTDI", "CH340"])
@pytest.mark.parametrize("piece", [1, 32])
def test_a_tap_that_only_listens_is_found_in_small_pieces(chip, piece):
    recorder = polled(chip, is_plugged_in=False, is_opened=False, piece=piece)
    incoming = [packet for packet in recorder.packets if packet.data[10] & 0x80]
    assert bytes_by_bus(usb.from_packets(incoming, Given())) == {"USB 1.5": REPLY * 3}


def test_times_are_those_on_the_wire_where_the_baud_rate_is_known():
    capture = usb.from_packets(polled("FTDI").packets, Given())
    request, reply, *_ = frames_of(events_of(capture), capture.line)
    assert (request.start, request.end) == (USB_EPOCH, USB_EPOCH + 8 * Line(19200, "8E1").char_time)
    assert reply.start - USB_EPOCH == pytest.approx(16 * MILLISECOND, abs=1000)
    assert reply.error >= 16 * MILLISECOND


def test_times_stay_in_order_when_a_device_outruns_its_baud_rate():
    events = events_of(usb.from_packets(polled("CDC-ACM").packets, Given(baud=300)))
    times = [event.time for event in events if isinstance(event, Stamped)]
    assert len(times) >= 9 and times == sorted(times)


@pytest.mark.parametrize(
    ("chip", "setting", "baud"),
    [
        ("FTDI", (0x40, 3, 0x2710, 0), 300),
        ("FTDI", (0x40, 3, 0x4138, 0), 9600),
        ("FTDI", (0x40, 3, 0x4138, 1), 9600),
        ("FTDI", (0x40, 3, 0x001A, 0), 115200),
        ("FTDI", (0x40, 3, 0x8003, 1), 921600),
        ("FTDI", (0x40, 3, 0x04E2, 0x201), 9600),
        ("FTDI", (0x40, 3, 0, 0), 3_000_000),
        ("CH340", (0x40, 0x9A, 0x1312, 0xB282), 9600),
        ("CH340", (0x40, 0x9A, 0x1312, 0xCC83), 115200),
        ("CH340", (0x40, 0x9A, 0x1312, 0xF387), 921600),
        ("CH340", (0x40, 0xA1, 0xDB9C, 0xD981), 2400),
        ("CP210x", (0x41, 1, 96, 0), 38400),
    ],
)
def test_divisors(chip, setting, baud):
    product, interfaces, out, _, _ = ADAPTERS[chip]
    recorder = UsbRecorder()
    recorder.plug_in(5, *product, *interfaces)
    recorder.control(5, *setting)
    recorder.bulk(5, out, REQUEST)
    line = usb.from_packets(recorder.packets, Given()).line
    assert (line.baud, line.is_assumed) == (baud, False)


@pytest.mark.parametrize("is_plugged_in", [True, False])
def test_ports_and_adapters_are_buses_of_their_own(is_plugged_in):
    recorder = UsbRecorder()
    if is_plugged_in:
        recorder.plug_in(5, 0x0403, 0x6010, (255, 255, 0x81, 2), (255, 255, 0x83, 4), packet_size=512)
        recorder.plug_in(6, 0x1A86, 0x55D2, (2, 2), (10, 0, 2, 0x82), (2, 2), (10, 0, 3, 0x83))
    recorder.control(5, 0x40, 3, 0x0271, 0x202)
    recorder.control(6, *ACM_19200_8E1)
    recorder.control(6, 0x21, 0x20, 0, 2, struct.pack("<IBBB", 4800, 2, 0, 8))
    recorder.control(9, *ACM_19200_8E1)
    recorder.bulk(9, 0x81, b"$GPGGA,\r\n")
    for device, endpoint in [(5, 2), (5, 4), (6, 2), (6, 3)]:
        recorder.bulk(device, endpoint, REQUEST)
    for endpoint in (0x81, 0x83):
        recorder.bulk(5, endpoint, with_ftdi_status(REPLY * 3, 512))
    for endpoint in (0x82, 0x83):
        recorder.bulk(6, endpoint, REPLY * 3)
    capture = usb.from_packets(recorder.packets, Given())
    assert bytes_by_bus(capture) == {f"USB 1.{d} port {p}": REQUEST + REPLY * 3 for d in (5, 6) for p in (1, 2)}
    assert capture.remarks == [
        "also read USB 1.5 port 2: FTDI adapter, 19200 8N1",
        "also read USB 1.6 port 1: CDC-ACM adapter, 19200 8E1",
        "also read USB 1.6 port 2: CDC-ACM adapter, 4800 8N2",
        "passed over 9 bytes of the CDC-ACM serial adapter at USB 1.9, which show no Modbus RTU",
    ]


def test_an_adapter_without_frames_is_read_and_its_line_errors_are_counted():
    recorder = polled("FTDI", polls=0)
    recorder.bulk(5, 0x81, with_ftdi_status(b"\xfe\x00", line_status=0x6C))
    recorder.bulk(5, 0x81, with_ftdi_status(b"", line_status=0x6C))
    capture = usb.from_packets(recorder.packets, Given())
    assert bytes_by_bus(capture) == {"USB 1.5": b"\xfe\x00"}
    assert capture.line_errors == {"parity": 1, "framing": 1}


def test_the_events_of_a_cp210x_are_not_bus_bytes():
    recorder = polled("CP210x", polls=0)
    recorder.control(5, 0x41, 0x15, 0xEC, 0)
    for piece in ("01 ec", "00 02 ec 03 10 ec 01", "04 55 ec 02 08 03"):
        recorder.bulk(5, 0x81, bytes.fromhex(piece))
    capture = usb.from_packets(recorder.packets, Given())
    assert bytes_by_bus(capture) == {"USB 1.5": bytes.fromhex("01 ec 02 55 03")}
    assert capture.line_errors == {"parity": 1, "framing": 1}


def test_a_transfer_on_two_usbmon_interfaces_counts_once():
    packets = [packet._replace(interface=name) for packet in polled("CH340").packets for name in "01"]
    assert bytes_by_bus(usb.from_packets(packets, Given())) == {"USB 1.5": (REQUEST + REPLY) * 3}


def test_a_short_snap_length_leaves_gaps():
    packets = [packet._replace(data=packet.data[:164]) for packet in polled("CH340", polls=1).packets]
    assert [event.lost_bytes for event in events_of(usb.from_packets(packets, Given())) if isinstance(event, Gap)] == [
        50
    ]


def test_a_capture_longer_than_the_look_ahead_streams(monkeypatch):
    monkeypatch.setattr(usb, "LOOK_AHEAD", 10)
    packets = iter(polled("FTDI", is_plugged_in=False, polls=20).packets)
    capture = usb.from_packets(packets, Given())
    assert packets.__length_hint__() > 150
    assert bytes_by_bus(capture) == {"USB 1.5": (REQUEST + REPLY) * 20}


def test_other_devices_alone_are_nothing_usable():
    recorder = UsbRecorder()
    recorder.bulk(7, 0x81, bytes(40) + REPLY)
    with pytest.raises(NothingUsable, match="no data of a serial adapter"):
        usb.from_packets(recorder.packets, Given())


def test_damaged_packets_raise_nothing_unexpected(rounds=150):
    rng = Random(2)
    samples = [polled(chip, link_type, polls=1).packets for chip in ADAPTERS for link_type in (189, 249)]
    survivors = 0
    for _ in range(rounds):
        packets = list(rng.choice(samples))
        for at in rng.choices(range(len(packets)), k=12):
            data = bytearray(packets[at].data)
            data[rng.randrange(len(data))] = rng.choice([0, 1, 255, rng.randrange(256)])
            packets[at] = packets[at]._replace(data=bytes(data[: rng.choice([999, 999, rng.randrange(1, 99)])]))
        with suppress(DamagedFile):
            survivors += bool(list(events_of(usb.from_packets(packets, Given()))))
    assert survivors > rounds / 2


def test_a_cut_off_file_through_tshark(needs, tmp_path):
    needs("tshark")
    path = tmp_path / "usb.pcap"
    path.write_bytes(polled("FTDI", 249).pcap()[:-10])

    async def inside_a_running_loop():
        return read_file(path)

    frames, said = asyncio.run(inside_a_running_loop())
    assert b"".join(frame.data for frame in frames) == (REQUEST + REPLY) * 2 + REQUEST + REPLY[:150]
    assert "USB capture, FTDI adapter at USB 1.5, 19200 8E1" in said[0]
    assert any("cut off" in message for message in said)


def test_the_usb_interface_need_not_be_the_first(needs, tmp_path, monkeypatch):
    needs("tshark", "mergecap")
    (tmp_path / "usb.pcap").write_bytes(polled("FTDI").pcap())
    subprocess.run(["mergecap", "-w", "both", CAPTURES / "many-functions.pcap", "usb.pcap"], cwd=tmp_path, check=True)
    frames, said = read_file(tmp_path / "both")
    assert [frame.data for frame in frames] == [REQUEST, REPLY] * 3
    assert any("not USB" in message for message in said)
    monkeypatch.setattr("sniffer.sources.files.wireshark.packets.find_tshark", lambda: None)
    frames, said = read_file(tmp_path / "both")
    assert frames and REPLY not in [frame.data for frame in frames]
    assert any("needs tshark" in message for message in said)


def test_the_user_s_wireshark_set_up_changes_nothing(needs, tmp_path, monkeypatch):
    needs("tshark")
    (tmp_path / "usb.pcap").write_bytes(polled("FTDI").pcap())
    (tmp_path / "preferences").write_text("frame.generate_epoch_time: FALSE\n")
    (plugins := tmp_path / ".local/lib/wireshark/plugins").mkdir(parents=True)
    (plugins / "chatty.lua").write_text('print("hello")\n')
    for name in ("HOME", "WIRESHARK_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    assert load(tmp_path / "usb.pcap").records[0].start == USB_EPOCH
