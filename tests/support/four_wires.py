"""A simulated four-wire bus, as the reader process reports it."""

from operator import attrgetter

from dissectors.modbus.matching import Kind
from sniffer.bus.framing.two_pairs import TwoPairs
from sniffer.model.line import MILLISECOND, SECOND
from sniffer.sources.live.four_wire import FourWireTranslator
from sniffer.sources.live.messages import Message, Received, encode_reads
from sniffer.sources.simulator.receivers import receive

_REPORT_PERIOD = 30 * MILLISECOND


def reads_of(wire, line, rng, receivers):
    """Those of the master's pair, and those of the units'."""
    pairs = [s for s in wire if s.kind is Kind.REQUEST], [s for s in wire if s.kind is not Kind.REQUEST]
    return [list(receive(receiver, pair, line, rng)) for receiver, pair in zip(receivers, pairs, strict=True)]


def messages_of(reads, away=None):
    """`reads` are those of each port. `away` is a port, when it is unplugged, and when it is back."""
    times = [chunk.time for chunks in reads for chunk in chunks]
    start, end = min(times) - _REPORT_PERIOD, max(times) + SECOND
    messages = [Received(Message.READY, start, 0, b"")]
    for port, chunks in enumerate(reads):
        lost, back = away[1:] if away and away[0] == port else (end, end)
        heard = [(time, data) for time, data, _ in chunks if not lost < time <= back]
        messages += [Received(Message.DATA, read[0], 0, encode_reads([read]), port) for read in heard]
        messages += [Received(Message.IDLE, time, 0, b"", port) for time in range(start, end, _REPORT_PERIOD)]
        if lost < end:
            messages += [
                Received(Message.LOST, lost, 0, b"unplugged", port),
                Received(Message.BACK, back, 0, b"", port),
            ]
    return sorted(messages, key=attrgetter("time"))


def translator_for(ready, line, say=lambda text: None, strict_gap=None):
    return FourWireTranslator("A and B", ready, say, "AB", TwoPairs(line, strict_gap))


def merged(messages, line, batch=8, **options):
    translator = translator_for(messages[0], line, **options)
    for at in range(0, len(messages), batch):
        yield from translator.events(messages[at : at + batch])
    yield from translator.rest()
