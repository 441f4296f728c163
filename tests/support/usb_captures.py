"""Builds USB captures: usbmon (189, 220) and USBPcap (249)."""

import struct

from sniffer.sources.files.capture import Packet

USB_EPOCH = 1_767_225_600 * 10**9


class UsbRecorder:
    def __init__(self, link_type=220):
        self.link_type = link_type
        self.packets = []
        self.now = USB_EPOCH

    def wait(self, milliseconds):
        self.now += round(milliseconds * 10**6)

    def bulk(self, device, endpoint, data, kind=3):
        self._transfer(device, endpoint, kind, b"", data)

    def control(self, device, request_type, request, value, index, data=b""):
        setup = struct.pack("<BBHHH", request_type, request, value, index, len(data))
        self._transfer(device, request_type & 0x80, 2, setup, data)

    def plug_in(self, device, vendor, product, *interfaces, packet_size=64):
        """An interface is its class, its subclass and its bulk endpoints."""
        described = struct.pack("<BBH4B3H4B", 18, 1, 0x200, 0, 0, 0, 64, vendor, product, 0x600, 0, 0, 0, 1)
        self.control(device, 0x80, 6, 0x100, 0, described)
        body = b""
        for number, (kind, subclass, *endpoints) in enumerate(interfaces):
            body += bytes([9, 4, number, 0, len(endpoints), kind, subclass, 0x50 if kind == 8 else 1, 0])
            body += b"".join(struct.pack("<4BHB", 7, 5, endpoint, 2, packet_size, 0) for endpoint in endpoints)
        head = struct.pack("<BBH5B", 9, 2, 9 + len(body), len(interfaces), 1, 0, 0x80, 50)
        self.control(device, 0x80, 6, 0x200, 0, head)
        self.control(device, 0x80, 6, 0x200, 0, head + body)

    def pcap(self):
        records = (
            struct.pack("<4I", *divmod(p.time // 1000, 10**6), len(p.data), len(p.data)) + p.data for p in self.packets
        )
        return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, self.link_type) + b"".join(records)

    def _transfer(self, device, endpoint, kind, setup, data):
        identity = 0xFFFF0000 + len(self.packets)
        for is_submit in (True, False):
            payload = data if is_submit != bool(endpoint & 0x80) else b""
            if self.link_type == 249:
                stage = bytes([0 if is_submit else 3]) if setup else b""
                payload = setup * is_submit + payload
                fields = 27 + len(stage), identity, 0, 9, not is_submit, 1, device, endpoint, kind, len(payload)
                header = struct.pack("<HQIHBHHBBI", *fields) + stage
            else:
                event, status = (b"S", -115) if is_submit else (b"C", 0)
                flags = b"\0" if setup and is_submit else b"-", b"\0" if payload else b"<" if is_submit else b">"
                header = struct.pack("<QcBBBHcc", identity, event, kind, endpoint, device, 1, *flags)
                size = 512 if is_submit and endpoint & 0x80 and not setup else len(data)
                time = divmod(self.now // 1000, 10**6)
                header += struct.pack("<qiiII8s", *time, status, size, len(payload), setup * is_submit)
                header += bytes(16 if self.link_type == 220 else 0)
            self.packets.append(Packet(self.now, header + payload, self.link_type))


def with_ftdi_status(data, packet_size=64, line_status=0x60):
    status, room = bytes([2 if packet_size == 512 else 1, line_status]), packet_size - 2
    return b"".join(status + data[at : at + room] for at in range(0, len(data) or 1, room))
