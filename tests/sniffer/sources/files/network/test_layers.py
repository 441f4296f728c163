import struct
from itertools import permutations

import pytest

from sniffer.model.events import Bus
from tests.support.packets import (
    GATEWAY,
    MASTER,
    TcpTalk,
    events_by_bus,
    in_ethernet,
    ip_packet,
    message,
    outline,
    pcap_file,
    udp_packet,
)

ASK, ANSWER = message(1, "01 03 0000 0002"), message(1, "01 03 04 0001 0002")
V6 = ("fd00::5", 49152), ("fd00::9", 502)


def ether_type(packet):
    return in_ethernet(packet)[12:14]


LINKS = {
    "Ethernet": (1, in_ethernet),
    "Ethernet with its checksum": (1, lambda packet: in_ethernet(packet) + b"\1\2\3\4"),
    "VLAN": (1, lambda packet: in_ethernet(packet, b"\x81\0\0\5")),
    "QinQ": (1, lambda packet: in_ethernet(packet, b"\x88\xa8\0\7\x81\0\0\5")),
    "loopback": (0, lambda packet: b"\2\0\0\0" + packet),
    "OpenBSD loopback": (108, lambda packet: b"\0\0\0\2" + packet),
    "raw": (101, bytes),
    "cooked": (113, lambda packet: bytes(14) + ether_type(packet) + packet),
    "cooked VLAN": (113, lambda packet: bytes(14) + b"\x81\0\0\5" + ether_type(packet) + packet),
    "cooked 2": (276, lambda packet: ether_type(packet) + bytes(18) + packet),
}


@pytest.mark.parametrize(
    ("ends", "bus"),
    [
        ((MASTER, GATEWAY), Bus("10.0.0.5:49152 > 10.0.0.9:502", "10.0.0.9:502", True)),
        (V6, Bus("[fd00::5]:49152 > [fd00::9]:502", "[fd00::9]:502", True)),
    ],
    ids=["IPv4", "IPv6"],
)
@pytest.mark.parametrize("link", LINKS)
def test_every_link_type(link, ends, bus):
    link_type, wrap = LINKS[link]
    talk = TcpTalk(*ends)
    buses = events_by_bus(pcap_file(map(wrap, talk.open() + talk.turns(ASK, ANSWER)), link_type))
    assert [(cut.data, cut.kind) for cut in buses[bus]] == [(ASK, "request"), (ANSWER, "response")]


def test_ipv4_options_and_a_length_left_to_the_network_card():
    talk = TcpTalk()
    assert outline([talk.send(0, ASK, options=b"\1" * 8), talk.send(1, ANSWER, size=0)]) == [ASK, ANSWER]


def test_ipv6_extension_headers():
    extensions = bytes([60, 0]) + bytes(6) + bytes([51, 1]) + bytes(14) + bytes([17, 1]) + bytes(10)
    assert outline([ip_packet(V6[0][0], V6[1][0], 0, extensions + udp_packet(*V6, ASK)[40:])]) == [ASK]


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_are_joined_in_any_order(version):
    datagram = udp_packet(MASTER, GATEWAY, ASK)[20:]

    def fragment(at):
        data, has_more = datagram[at : at + 8], at < 16
        if version == 4:
            return ip_packet(MASTER[0], GATEWAY[0], 17, data, fragment=at // 8 | has_more << 13)
        return ip_packet(V6[0][0], V6[1][0], 44, struct.pack(">BxHI", 17, at | has_more, 7) + data)

    for order in permutations((0, 8, 16)):
        assert outline([fragment(at) for at in (order[0], *order)]) == [ASK]
