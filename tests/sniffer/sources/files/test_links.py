import struct
from contextlib import suppress
from random import Random

import pytest

from sniffer.model.events import Chunk, Gap, Idle, Stamped
from sniffer.model.line import SECOND, Line
from sniffer.model.records import Frame
from sniffer.sources.files.capture import DamagedFile, NothingUsable
from sniffer.sources.files.packets import exported_pdu
from tests.support.packets import (
    EPOCH,
    GATEWAY,
    MASTER,
    Blocks,
    TcpTalk,
    events_by_bus,
    in_ethernet,
    message,
    opened_capture,
    packet_records,
    pcap_file,
    udp_packet,
)
from tests.support.scoring import score, simulate
from tests.support.wire import events_of, frame, story

READ, REPLY, WRITE = frame("01 03 0000 0002"), frame("01 03 04 0001 0002"), frame("01 06 0001 0002")


def rtac(event, data=b"", seconds=0):
    return struct.pack(">IIBBH", seconds, 0, event, 0, 0) + data


@pytest.mark.parametrize("link_type", [147, 162, 250])
def test_records_that_are_not_whole_frames_are_framed_again(link_type):
    records = [READ, REPLY, READ + REPLY, READ, REPLY[:4], REPLY[4:], READ, REPLY]
    content = pcap_file([rtac(1, data) if link_type == 250 else data for data in records], link_type)
    assert all(isinstance(event, Stamped) for event in events_of(opened_capture(content)))
    assert [record.data for record in packet_records(content)] == [READ, REPLY] * 4


def test_reads_from_a_port_show_their_baud_rate():
    truth, chunks = simulate("analyzer", Line(19200), seed=1, dirty=False, polls=20)
    content = pcap_file([(EPOCH + chunk.time, chunk.data) for chunk in chunks], 147)
    capture = opened_capture(content)
    assert capture.line == Line(19200)
    assert all(isinstance(event, Chunk) for event in events_of(capture))
    assert score(truth, [record for record in packet_records(content) if isinstance(record, Frame)]).meets_targets


def test_made_up_times_measure_nothing():
    pieces = [READ[:3], READ[3:], REPLY[:3], REPLY[3:]] * 4
    capture = opened_capture(pcap_file([(EPOCH + 1000 * n, data) for n, data in enumerate(pieces)], 147))
    assert capture.line is None
    assert all(isinstance(event, Stamped) for event in events_of(capture))


def test_rtac_events_give_sides_gaps_and_line_errors():
    records = [rtac(0), rtac(1, READ), rtac(3), rtac(2, REPLY), rtac(8), rtac(7), rtac(7), rtac(5)]
    capture = opened_capture(pcap_file(records, 250))
    request, reply, gap = events_of(capture)
    assert (request.data, request.side, reply.data, reply.side, type(gap)) == (READ, 0, REPLY, 1, Gap)
    assert capture.line_errors == {"parity": 1, "framing": 2}


def test_the_rtac_time_is_used_where_the_packet_has_none():
    (event,) = events_of(opened_capture(pcap_file([(0, rtac(1, READ, seconds=9))], 250)))
    assert event.time == 9 * SECOND


@pytest.mark.parametrize("asker", [0, 1])
def test_requests_and_replies_on_two_interfaces_are_one_bus(asker):
    packets = [(asker, READ), (1 - asker, REPLY), (asker, WRITE), (1 - asker, WRITE)]
    content = Blocks().file([(147, "a"), (147, "b")], packets)
    assert story(packet_records(content)) == "request, response>1, request, response>3"
    assert "two interfaces" in opened_capture(content).found


@pytest.mark.parametrize(("request_", "reply"), [(READ, REPLY), (WRITE, WRITE)], ids=["reads", "writes"])
def test_two_buses_with_the_same_traffic_stay_apart(request_, reply):
    content = Blocks().file([(147, "a"), (147, "b")], [(0, request_), (0, reply), (1, request_), (1, reply)] * 3)
    assert len(events_by_bus(content)) == 2


def test_interfaces_of_every_kind_side_by_side():
    saved = exported_pdu.pack(Idle(EPOCH), exported_pdu.Settings(Line(), {})).data
    packets = [(0, udp_packet(MASTER, GATEWAY, message(1, "01 03 0000 0002"))), (1, READ), (2, saved), (3, b"?")]
    content = Blocks().file([(101, "eth0"), (147, "COM3"), (252, "COM4"), (227, "can0")], packets)
    names = [bus.name for bus in events_by_bus(content)]
    assert names == ["10.0.0.5:49152 > 10.0.0.9:502", "interface 1 (COM3)", "interface 2 (COM4)"]
    capture = opened_capture(content)
    list(events_of(capture))
    assert capture.remarks == ["passed over 1 of its 4 packets (link type 227, CAN, which rtusniff does not read)"]


def test_an_unknown_link_type_is_named():
    with pytest.raises(NothingUsable, match="link type 127, Wi-Fi"):
        opened_capture(pcap_file([READ], 127))


def test_a_long_capture_streams():
    content = pcap_file([READ, REPLY] * 2500, 147) + b"\xff" * 16
    events = events_of(opened_capture(content))
    assert [next(events).data for _ in range(5000)] == [READ, REPLY] * 2500
    with pytest.raises(DamagedFile, match="stopped at byte"):
        next(events)


def damaged_captures(rng, count):
    tcp, rtu = TcpTalk(), TcpTalk(("::1", 50000), ("::2", 4001))
    asked, answer = message(1, "01 03 0000 0002"), message(1, "01 03 04 0001 0002")
    packets = [*tcp.open(), *tcp.turns(asked, answer, asked[:7], answer), tcp.send(0, asked[7:]), *tcp.close()]
    packets += [*rtu.turns(READ, REPLY, READ[:3], REPLY), rtu.send(0, READ[3:]), udp_packet(MASTER, GATEWAY, READ)]
    serial = [(1, READ[:3]), (1, READ[3:]), (2, rtac(2, REPLY))] * 2
    originals = [
        pcap_file(map(in_ethernet, packets), 1),
        Blocks(">").file([(101, "a"), (147, "b"), (250, "c")], [(0, packet) for packet in packets] + serial),
    ]
    for _ in range(count):
        data = bytearray(rng.choice(originals))
        for _ in range(rng.randint(1, 8)):
            data[rng.randrange(4, len(data))] = rng.choice([0, 1, 0x2C, 0x7F, 0xFF, rng.randrange(256)])
        yield bytes(data)


def test_any_damage_is_read_or_refused():
    read = 0
    for content in damaged_captures(Random(0), 200):
        with suppress(DamagedFile):
            read += bool(packet_records(content))
    assert 25 < read < 195
