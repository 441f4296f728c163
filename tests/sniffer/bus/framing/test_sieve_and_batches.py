from random import Random

import pytest

from dissectors.modbus.crc import MAX_FRAME, intact_lengths, is_intact, with_crc
from sniffer.bus.framing.framer import Framer
from sniffer.bus.framing.sieve import Sieve
from sniffer.model.events import Chunk
from sniffer.model.line import Line
from tests.support.wire import flipped, heard


def awkward_polls(seed):
    """Repeated reads whose requests and replies can pass for each other, among damage, pauses and long noise."""
    rng, items = Random(seed), []
    polls = [
        with_crc(bytes([unit, code, high, 7, 0, quantity]))
        for unit in (0, 1)
        for code, high, quantity in [(3, 4, 2), (3, 0, 1), (1, 3, 20), (4, 200, 100), (2, 5, 40)]
    ]
    for _ in range(200):
        ask = rng.choice(polls)
        count = 2 * ask[5] if ask[1] > 2 else (ask[5] + 7) // 8
        reply = with_crc(ask[:2] + bytes([count]) + rng.choice([rng.randbytes(count), (ask[3:] + bytes(200))[:count]]))
        unusual = [
            [ask],
            [ask, b"\0\0", 9, reply],
            [ask, 9, flipped(reply, rng.randrange(len(reply)))],
            [ask[:3], 60, ask[3:], 9, reply[:4], 60, reply[4:]],
            [rng.choice([rng.randbytes(150), ask[:2] * 60, b"\1A" * 40]), rng.choice([0, 30]), with_crc(b"\1A123")],
        ]
        items += [*(rng.choice(unusual) if rng.random() < 0.25 else [ask, 9, reply]), rng.choice([5, 120])]
    return items


def cuts_of(chunks, *, is_live=False):
    framer, cuts = Framer(Line()), []
    for chunk in chunks:
        cuts += framer.feed([chunk]) + (framer.idle(chunk.time) if is_live else [])
    return cuts + framer.flush()


@pytest.mark.parametrize(("receiver", "is_live"), [("raw", False), ("usb-1ms", False), ("usb-16ms", True)])
def test_the_sieve_changes_no_cut(monkeypatch, receiver, is_live):
    chunks = heard(*awkward_polls(seed=len(receiver)), receiver=receiver)
    sifted, calls = cuts_of(chunks, is_live=is_live), []
    monkeypatch.setattr(Sieve, "starts", lambda sieve, data, start, end: calls.append(1) or list(range(start, end)))
    assert cuts_of(chunks, is_live=is_live) == sifted
    assert calls


@pytest.mark.parametrize("size", [1, 7, 300, 10_000])
def test_a_list_of_reads_is_cut_like_each_by_itself(size):
    chunks = heard(*awkward_polls(seed=1), receiver="usb-16ms")
    chunks[::50] = [Chunk(chunk.time, b"") for chunk in chunks[::50]]
    framer = Framer(Line())
    cuts = [cut for at in range(0, len(chunks), size) for cut in framer.feed(chunks[at : at + size])]
    assert len(cuts) > 100
    assert cuts + framer.flush() == cuts_of(chunks)


def test_the_sieve_finds_every_start_of_a_right_crc_and_no_other():
    rng = Random(2)
    bodies = [rng.randbytes(length - 2) for length in (3, 4, 255, 256, 257, 100) * 3]
    data = b"\xff" * 9 + bytes(9) + b"".join(rng.randbytes(rng.randrange(40)) + with_crc(body) for body in bodies)
    expected = [at for at in range(len(data)) if any(is_intact(data[at : at + n]) for n in range(MAX_FRAME + 1))]
    assert len(expected) >= 12
    assert [at for at in range(len(data)) if intact_lengths(data[at:])] == expected
    sieve = Sieve()
    for start in [*range(0, len(data), 200), 5, 2000]:
        assert sieve.starts(data, start, start + 512) == [at for at in expected if start <= at < start + 512]
    assert sieve.starts(bytes(3000), 2000, 2512) == []
