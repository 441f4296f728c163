"""What a program reads, and when, behind different kinds of adapter."""

from collections.abc import Callable, Iterable, Iterator
from random import Random

from sniffer.model.events import Chunk
from sniffer.model.line import MICROSECOND, MILLISECOND, Line
from sniffer.sources.simulator.bus import Sent

_Reads = Iterator[tuple[int, bytes]]
_Receiver = Callable[[_Reads, int, Random], _Reads]  # given bytes as they end, and the character time

_USB_PACKET = 62
_HOST_JITTER = 250 * MICROSECOND


def receive(receiver: str, wire: Iterable[Sent], line: Line, rng: Random) -> Iterator[Chunk]:
    char_time = line.char_time
    arrivals = (
        (sent.start + (i + 1) * char_time, sent.data[i : i + 1]) for sent in wire for i in range(len(sent.data))
    )
    latest = None
    for time, data in RECEIVERS[receiver](arrivals, char_time, rng):
        latest = time if latest is None else max(latest, time)
        yield Chunk(latest, data)


def _batched(reads: _Reads, size: int, due: Callable[[int], int]) -> _Reads:
    """Bytes are handed over when `size` are held, or at the time that `due` gives for the latest."""
    held, deadline = b"", 0
    for time, data in reads:
        if held and time > deadline:
            yield deadline, held
            held = b""
        held += data
        deadline = due(time)
        if len(held) >= size:
            yield time, held
            held = b""
    if held:
        yield deadline, held


def _delayed(reads: _Reads, delay: Callable[[], float]) -> _Reads:
    return ((time + round(delay()), data) for time, data in reads)


def _usb(period: int) -> _Receiver:
    def receiver(reads: _Reads, char_time: int, rng: Random) -> _Reads:
        ticks = _batched(reads, _USB_PACKET, lambda time: time + -time % period)
        return _delayed(ticks, lambda: rng.expovariate(1 / _HOST_JITTER))

    return receiver


def _fifo(size: int) -> _Receiver:
    def receiver(reads: _Reads, char_time: int, rng: Random) -> _Reads:
        filled = _batched(reads, size, lambda time: time + 4 * char_time)
        return _delayed(filled, lambda: rng.expovariate(3 / _HOST_JITTER))

    return receiver


def _busy_host(reads: _Reads, char_time: int, rng: Random) -> _Reads:
    """A 16 ms adapter read by a program that is often late, and now and then very late."""
    held, wakes = b"", 0
    for time, data in _usb(16 * MILLISECOND)(reads, char_time, rng):
        if held and time > wakes:
            yield wakes, held
            held = b""
        if not held:
            stall = rng.uniform(20, 250) if rng.random() < 0.03 else rng.expovariate(1 / 3)
            wakes = time + round(stall * MILLISECOND)
        held += data
    if held:
        yield wakes, held


def _gateway(reads: _Reads, char_time: int, rng: Random) -> _Reads:
    """A serial server: a packet when 48 bytes are held or the line pauses, over a network with jitter."""
    packets = _batched(reads, 48, lambda time: time + max(20 * MILLISECOND, 4 * char_time))
    return _delayed(packets, lambda: rng.uniform(1, 30) * MILLISECOND)


RECEIVERS: dict[str, _Receiver] = {
    "analyzer": lambda reads, char_time, rng: reads,
    "usb-1ms": _usb(MILLISECOND),
    "usb-16ms": _usb(16 * MILLISECOND),
    "uart": _fifo(8),
    "blocks": _fifo(32),
    "busy-host": _busy_host,
    "gateway": _gateway,
}
