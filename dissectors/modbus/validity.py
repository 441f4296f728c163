"""What a request with a right CRC and length can still have against the standard."""

from collections.abc import Iterator

from dissectors.modbus.access import Span, read_span, write_span
from dissectors.modbus.functions import COIL_VALUES, FUNCTIONS, bytes_for, word
from dissectors.notes import Note

_ADDRESSES = 0x10000


def request_notes(request: bytes) -> tuple[Note, ...]:
    """One `invalid-request` note that names all that is wrong with an intact request, or none."""
    faults = "; ".join(_faults(request))
    return (Note("invalid-request", faults),) if faults else ()


def _faults(request: bytes) -> Iterator[str]:
    if span := read_span(request):
        yield from _span_faults("reads", span, FUNCTIONS[request[1]].most_read)
    if span := write_span(request):
        function = FUNCTIONS[request[1]]
        if function.most_written:
            yield from _span_faults("writes", span, function.most_written)
            count, needed = request[10 if function.reads else 6], bytes_for(span.quantity, span.table)
            if count != needed:
                yield f"its byte count is {count}, but a quantity of {span.quantity} takes {needed}"
        elif span.table.of_bits and word(request, 4) not in COIL_VALUES:
            yield f"writes {word(request, 4):04X} to a coil; the standard allows only 0000 and FF00"


def _span_faults(verb: str, span: Span, most: int) -> Iterator[str]:
    if not 0 < span.quantity <= most:
        yield f"{verb} {span.quantity} {'bits' if span.table.of_bits else 'registers'}; the standard allows 1 to {most}"
    if (end := span.address + span.quantity) > _ADDRESSES:
        yield f"{verb} up to address {end - 1}; the last is {_ADDRESSES - 1}"
