"""Whether bytes that make no Modbus frames are clean bytes of another protocol.

Bytes heard with the wrong settings repeat too, so only text, a known preamble or a checksum counts.
"""

import re
from collections.abc import Callable, Sequence
from functools import reduce
from operator import xor

_TEXT = frozenset(range(0x20, 0x7F)) | frozenset(b"\r\n\t\x02\x03\x05\x06\x15")
_LEAST_MESSAGES = 4
_CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "a sum": lambda data: sum(data) & 0xFF,
    "a negated sum": lambda data: -sum(data) & 0xFF,
    "an inverted sum": lambda data: ~sum(data) & 0xFF,
    "an XOR": lambda data: reduce(xor, data, 0),
}
_SIGNATURES = {
    "Modbus ASCII, but with a wrong LRC or line end": rb":(?:[0-9A-F]{2}){3,}[\r\n]",
    "BACnet MS/TP": rb"(?s)\x55\xff[\x00-\x07]..[\x00\x01]",
    "M-Bus, Profibus or IEC 60870-5": rb"(?s)\x68([\x03-\xff])\1\x68",
    "DL/T 645": rb"(?s)\x68.{6}\x68[\x01\x11\x81\x91\x13\x93]",
    "DNP3": rb"(?s)\x05\x64[\x05-\xff].{7}",
}


def recognize(bursts: Sequence[bytes]) -> str | None:
    """What the bytes are, to follow "they are"; None if nothing shows them to be clean."""
    data = b"".join(bursts)
    for name, pattern in _SIGNATURES.items():
        if len(re.findall(pattern, data)) >= max(_LEAST_MESSAGES, len(data) // 600):
            return f"framed like {name}"
    if len(set(data)) >= 8 and sum(byte in _TEXT for byte in data) >= 0.98 * len(data):
        return f"text, such as {data[:32].decode('ascii', 'replace')!r}"
    messages = {burst for burst in bursts if len(burst) >= 5 and len(set(burst)) > 2}
    for name, checksum in _CHECKSUMS.items():
        for skipped in range(3):  # a preamble is often left out, and an end mark may follow
            for at in (-1, -2):
                right = sum(checksum(message[skipped:at]) == message[at] for message in messages)
                if right >= max(_LEAST_MESSAGES, len(messages) // 2):
                    return f"messages that end in {name} of their bytes"
    return None
