"""Traffic whose frames are not plain RTU on the wire."""

from dataclasses import replace

from dissectors.modbus.ascii_frames import written
from tests.support.wire import frame, on_wire


def spelled(text, line_format=""):
    """A Modbus ASCII frame."""
    return written(bytes.fromhex(text), line_format)


def ascii_polls(cycles, line_format="", spoil=lambda unit, cycle, reply: [reply], units=(1, 2, 3)):
    """For `on_wire`. `spoil` gives what stands for a reply."""
    items = []
    for cycle in range(cycles):
        for unit in units:
            reply = spelled(f"{unit:02x} 03 04 {200 + cycle * 7 % 23:04x} {unit * cycle:04x}", line_format)
            items += [spelled(f"{unit:02x} 03 0102 0002", line_format), 25, *spoil(unit, cycle, reply), 100 + unit]
    return items


def ascii_bus(start):
    """At 7E1, as a tap at 8N1 hears it. Unit 3 loses the end of every other reply."""
    items = ascii_polls(20, "7E1", lambda unit, cycle, reply: [reply[:-1] if unit == 3 and cycle % 2 else reply])
    return [replace(sent, start=start + sent.start) for sent in on_wire(*items)]


def in_dongle(count, inner, *, is_reply):
    """A made-up wrapper: a mark, a length, a kind, a counter, a serial number, a reply's uptime; a sum and a mark."""
    header = (
        bytes([0xC3, len(inner), 0x20 + is_reply, count & 0xFF])
        + b"SN-00417"
        + (900 + 7 * count).to_bytes(4) * is_reply
    )
    return header + inner + bytes([sum(header + inner) & 0xFF, 0x3C])


def dongle_polls(count):
    for n in range(count):
        yield in_dongle(n, frame(f"01 03 {258 + n % 2:04x} 0001"), is_reply=False)
        yield in_dongle(n, frame(f"01 03 02 {215 + n:04x}"), is_reply=True)


def dongle_log():
    lines = enumerate(dongle_polls(12))
    return "".join(
        f"12:00:{n // 2 * 5:02}.{100 + n % 2 * 180} {'RECV' if n % 2 else 'SENT'}: {data.hex(' ')}\n"
        for n, data in lines
    )
