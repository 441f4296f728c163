from random import Random

import pytest

from dissectors.modbus.repair import mend
from tests.support.wire import flipped, frame

READ, REPLY = frame("11 03 0010 0003"), frame("11 03 06 1234 5678 9abc")
WRITE = frame("11 06 0010 0203")


@pytest.mark.parametrize(
    ("heard", "asked", "code", "marked"),
    [
        (REPLY[1:], READ, "reply-start-lost", range(1)),
        (REPLY[3:], READ, "reply-start-lost", range(1)),
        (b"\xf8" + REPLY[1:], READ, "reply-start-lost", range(1)),
        (WRITE[2:], WRITE, "reply-start-lost", range(1)),
        (REPLY[:-1], READ, "truncated-reply", range(9, 10)),
        (REPLY[:-1] + bytes([REPLY[-1] | 0xFC]), READ, "truncated-reply", range(10, 11)),
        (REPLY[:5], READ, "truncated-reply", range(4, 5)),
        (frame("11 83 02")[:-1], READ, "truncated-reply", range(3, 4)),
        (b"\0" + REPLY[:-1], READ, "stray-byte", range(1)),
        (REPLY[:-2] + REPLY[:-3:-1], READ, "crc-swapped", range(9, 11)),
        (REPLY[1:] + REPLY[:1], READ, "rotated", range(10, 11)),
        (flipped(REPLY, 5, 3), READ, "flipped-bit", range(5, 6)),
        (flipped(READ, 2, 7), None, "flipped-bit", range(2, 3)),
        (bytes(byte | 0x28 for byte in READ), READ, "distorted-echo", range(8)),
        (READ[:-1], None, "truncated-request", range(6, 7)),
        (bytes.fromhex("11 03 00 06 12 00 00 13 00 99 88 77 66"), READ, "wide-byte-count", range(2, 4)),
    ],
)
def test_a_mend_names_what_happened_and_where(heard, asked, code, marked):
    note = mend(heard, asked)
    assert (note.code, note.marked) == (code, marked)


def test_random_damage_is_hardly_ever_mended():
    rng = Random(0)
    garbled = [REPLY[:3] + rng.randbytes(8) for _ in range(1000)] + [
        rng.randbytes(rng.randint(3, 20)) for _ in range(1000)
    ]
    assert sum(mend(data, READ) is not None for data in garbled) < 10
