"""Builds packet captures, header by header, and reads them back."""

import struct
from io import BufferedReader, BytesIO
from ipaddress import ip_address

from dissectors.modbus.matching import Kind
from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import ONLY_BUS, Bus, Closed, Cut, Gap, batched
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.sources.files.capture import Opened
from sniffer.sources.files.packets import pcap, pcapng
from tests.support.wire import events_of

EPOCH = 1_700_000_000 * SECOND
FIN, SYN, RESET, PUSH, ACK = 1, 2, 4, 8, 16
MASTER, GATEWAY = ("10.0.0.5", 49152), ("10.0.0.9", 502)


def message(number, text):
    pdu = bytes.fromhex(text)
    return struct.pack(">HHH", number, 0, len(pdu)) + pdu


def ip_packet(source, destination, protocol, payload, *, options=b"", identity=1, fragment=0, size=None):
    addresses = ip_address(source).packed + ip_address(destination).packed
    if ":" in source:
        return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + addresses + payload
    size = 20 + len(options) + len(payload) if size is None else size
    head = struct.pack(">BBHHHBBH", 0x45 + len(options) // 4, 0, size, identity, fragment, 64, protocol, 0)
    return head + addresses + options + payload


def udp_packet(source, destination, data, **options):
    header = struct.pack(">HHHH", source[1], destination[1], 8 + len(data), 0)
    return ip_packet(source[0], destination[0], 17, header + data, **options)


def in_ethernet(packet, tags=b""):
    ether_type = b"\x08\0" if packet[0] >> 4 == 4 else b"\x86\xdd"
    return (bytes(range(12)) + tags + ether_type + packet).ljust(60, b"\0")


class TcpTalk:
    """Each method gives IP packets. Side 0 is the client."""

    def __init__(self, client=MASTER, server=GATEWAY, numbers=(1000, 7_000_000)):
        self.ends, self.numbers = (client, server), list(numbers)

    def send(self, side, data=b"", flags=PUSH | ACK, back=0, **options):
        source, destination = self.ends[side], self.ends[1 - side]
        sequence, ack = (self.numbers[side] - back) % 2**32, self.numbers[1 - side] % 2**32
        header = struct.pack(">HHIIBBHI", source[1], destination[1], sequence, ack, 5 << 4, flags, 8192, 0)
        self.numbers[side] += max(0, len(data) + bool(flags & (SYN | FIN)) - back)
        return ip_packet(source[0], destination[0], 6, header + data, **options)

    def open(self):
        return [self.send(0, flags=SYN), self.send(1, flags=SYN | ACK), self.send(0, flags=ACK)]

    def close(self):
        return [self.send(0, flags=FIN | ACK), self.send(1, flags=FIN | ACK), self.send(0, flags=ACK)]

    def turns(self, *payloads):
        return [self.send(number % 2, data) for number, data in enumerate(payloads)]


def paced(packets, step=20 * MILLISECOND):
    """Gives a time to the packets that have none."""
    return [item if isinstance(item, tuple) else (EPOCH + n * step, item) for n, item in enumerate(packets)]


def pcap_file(packets, link_type=101, *, order="<", magic=0xA1B2C3D4, extra=0, snap=2**18):
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, snap, link_type)]
    for time, data in paced(packets):
        fraction = time % SECOND // (1 if magic == 0xA1B23C4D else 1000)
        head = struct.pack(order + "IIII", time // SECOND, fraction, len(data[:snap]), len(data))
        parts += [head, bytes(extra), data[:snap]]
    return b"".join(parts)


class Blocks:
    """pcapng, in one byte order."""

    def __init__(self, order="<"):
        self.order = order

    def block(self, kind, layout, *values, data=b""):
        body = struct.pack(self.order + layout, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(self.order + "I", len(body) + 12)
        return struct.pack(self.order + "I", kind) + size + body + size

    def section(self):
        return self.block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)

    def interface(self, link_type, name="", resolution=6, offset=0, snap=0):
        options = {2: name.encode(), 9: bytes([resolution]), 14: struct.pack(self.order + "q", offset)}
        data = b"".join(
            struct.pack(self.order + "HH", code, len(value)) + value + bytes(-len(value) % 4)
            for code, value in options.items()
            if value
        )
        return self.block(1, "HHI", link_type, 0, snap, data=data)

    def packet(self, ticks, data, interface=0):
        return self.block(6, "IIIII", interface, *divmod(ticks, 2**32), len(data), len(data), data=data)

    def file(self, interfaces, packets):
        """`interfaces` are link types and names; `packets` are an interface's number and bytes."""
        head = self.section() + b"".join(self.interface(*interface) for interface in interfaces)
        start = EPOCH // 1000
        return head + b"".join(self.packet(start + n * 20_000, data, at) for n, (at, data) in enumerate(packets))


def opened_capture(content):
    reader = pcap if pcap.recognizes(content) else pcapng
    return reader.read(Opened(BufferedReader(BytesIO(content), 2**16)))


def packet_records(content):
    capture = opened_capture(content)
    return [record for batch in Pipeline(capture.line or Line()).run(batched(events_of(capture))) for record in batch]


def events_by_bus(content):
    buses, bus = {}, ONLY_BUS
    for event in events_of(opened_capture(content)):
        if isinstance(event, Bus):
            bus = event
        else:
            buses.setdefault(bus, []).append(event)
    return buses


def outline(packets, link_type=101, **options):
    """The events of a capture's only bus: bytes, ("noise", bytes), ("gap", size) and "closed"."""
    (events,) = events_by_bus(pcap_file(packets, link_type, **options)).values()
    return [_outlined(event) for event in events]


def _outlined(event):
    if isinstance(event, Closed):
        return "closed"
    if isinstance(event, Gap):
        return "gap", event.lost_bytes
    return ("noise", event.data) if isinstance(event, Cut) and event.kind is Kind.NOISE else event.data
