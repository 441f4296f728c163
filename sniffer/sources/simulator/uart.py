"""What a UART makes of a line when its own settings, or its wires, are wrong."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator

from dissectors.modbus.matching import Kind
from sniffer.model.line import SECOND, Line
from sniffer.sources.simulator.bus import Sent


def bits_of(byte: int, line: Line) -> list[int]:
    data = [byte >> i & 1 for i in range(line.data_bits)]
    parity = {"N": [], "E": [sum(data) % 2], "O": [1 - sum(data) % 2], "M": [1], "S": [0]}[line.parity]
    return [0, *data, *parity, *[1] * line.stop_bits]


def mishear(
    wire: Iterable[Sent], sent_as: Line, heard_as: Line, *, swapped: bool = False, errors: Counter[str] | None = None
) -> Iterator[Sent]:
    """One run for each character that the receiver makes out. `errors` counts them as a driver would."""
    errors = Counter() if errors is None else errors
    sent_bit, heard_bit = SECOND / sent_as.baud, SECOND / heard_as.baud
    for sent in wire:
        levels = [bit ^ swapped for byte in sent.data for bit in bits_of(byte, sent_as)]
        # Between frames the bias holds the line idle, whichever way round the wires are.
        falls = [i * sent_bit for i, bit in enumerate(levels) if not bit and (i == 0 or levels[i - 1])]
        ready = -1.0
        while (index := bisect_right(falls, ready)) < len(falls):
            edge = falls[index]
            places = (int((edge + (i + 0.5) * heard_bit) / sent_bit) for i in range(len(bits_of(0, heard_as))))
            samples = [levels[place] if place < len(levels) else 1 for place in places]
            stop = len(samples) - heard_as.stop_bits
            if samples[0]:  # too short for a start bit
                ready = edge + heard_bit / 2
                continue
            byte = sum(bit << i for i, bit in enumerate(samples[1 : 1 + heard_as.data_bits]))
            errors["framing"] += not samples[stop]
            errors["parity"] += samples[:stop] != bits_of(byte, heard_as)[:stop]
            ready = edge + (stop + 0.5) * heard_bit
            yield Sent(sent.start + round(edge), bytes([byte]), Kind.NOISE)
