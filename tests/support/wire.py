"""Short ways to write traffic in a test."""

from itertools import chain
from random import Random

from dissectors.modbus.crc import with_crc
from dissectors.modbus.matching import Kind
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.model.records import Frame, NoResponse
from sniffer.sources.simulator.bus import Sent
from sniffer.sources.simulator.receivers import receive


def frame(text):
    return with_crc(bytes.fromhex(text))


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


def on_wire(*items, line=None):
    """Bytes follow one another with no silence. A number between them is a silence in milliseconds."""
    line = line or Line()
    now, wire = SECOND, []
    for item in items:
        if isinstance(item, bytes):
            wire.append(Sent(now, item, Kind.NOISE))
            now += len(item) * line.char_time
        else:
            now += round(item * MILLISECOND)
    return wire


def heard(*items, receiver="analyzer", line=None):
    """The reads that `on_wire` gives behind a receiver; "raw" has no times."""
    wire = on_wire(*items, line=line)
    if receiver == "raw":
        return [Chunk(None, b"".join(sent.data for sent in wire))]
    return list(receive(receiver, wire, line or Line(), Random(0)))


def events_of(capture):
    return chain.from_iterable(capture.batches)


def story(records):
    """Such as: request, response>1, request, unanswered>3."""
    words = []
    for record in records:
        if isinstance(record, Frame):
            words.append(record.kind + (f">{record.request.n}" if record.request else ""))
        else:
            words.append(f"unanswered>{record.request.n}" if isinstance(record, NoResponse) else "gap")
    return ", ".join(words)


def codes(record):
    return [note.code for note in record.notes]
