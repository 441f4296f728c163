"""A dump of the bytes alone, with no times."""

from collections.abc import Iterator
from io import BufferedReader
from itertools import pairwise

from dissectors.modbus import ascii_frames
from sniffer.model.events import Batch, Chunk, Idle
from sniffer.sources.files.capture import Capture, Opened

_BLOCK = 16384


def recognizes(head: bytes) -> bool:
    """A dump of Modbus ASCII, which looks like a log. Other bytes are what is left when all else is ruled out."""
    spans = list(ascii_frames.standard_frames(head))
    touching = sum(end == start for (_, end), (start, _) in pairwise(spans))
    return 2 * touching >= len(spans) > 0 and 4 * sum(end - start for start, end in spans) > 3 * len(head)


def read(opened: Opened) -> Capture:
    return Capture(_batches(opened.stream), is_timed=False)


def _batches(stream: BufferedReader) -> Iterator[Batch]:
    while data := stream.read1(_BLOCK):
        # A pipe may have nothing more for a while, so show what is certain.
        yield [Chunk(None, data), *[Idle(None)] * (len(data) < _BLOCK)]
