"""What a UART makes of a line when its own settings, or its wires, are wrong."""

from collections import Counter
from collections.abc import Iterable, Iterator

from dissectors.modbus.matching import Kind
from dissectors.uart import Settings, characters
from sniffer.model.line import SECOND, Line
from sniffer.sources.simulator.bus import Sent


def mishear(
    wire: Iterable[Sent], sent_as: Line, heard_as: Line, *, swapped: bool = False, errors: Counter[str] | None = None
) -> Iterator[Sent]:
    """One run for each character that the receiver makes out. `errors` counts them as a driver would."""
    errors = Counter() if errors is None else errors
    sender, receiver = Settings(sent_as.baud, sent_as.format, swapped), Settings(heard_as.baud, heard_as.format)
    for sent in wire:
        for character in characters(sent.data, sender, receiver):
            errors["framing"] += character.has_framing_error
            errors["parity"] += character.has_parity_error
            yield Sent(sent.start + round(character.start * SECOND), bytes([character.byte]), Kind.NOISE)
