"""A dump of the bytes alone, with no times."""

from collections.abc import Iterator
from io import BufferedReader

from sniffer.model.events import Batch, Chunk, Idle
from sniffer.sources.files.capture import Capture, Opened

_BLOCK = 16384


def recognizes(head: bytes) -> bool:
    """Any bytes may have been on a bus, so this is what is left when all else is ruled out."""
    return False


def read(opened: Opened) -> Capture:
    return Capture(_batches(opened.stream), is_timed=False)


def _batches(stream: BufferedReader) -> Iterator[Batch]:
    while data := stream.read1(_BLOCK):
        # A pipe may have nothing more for a while, so show what is certain.
        yield [Chunk(None, data), *[Idle(None)] * (len(data) < _BLOCK)]
