"""Makes logic analyzers' files, and reads them in-process."""

import zipfile
from io import BufferedReader, BytesIO
from itertools import pairwise
from random import Random
from types import SimpleNamespace

from dissectors.modbus.crc import with_crc
from sniffer.model.events import Chunk
from sniffer.sources.files.capture import DamagedFile, Given, Opened
from sniffer.sources.files.detect import detect
from tests.support.wire import events_of


def polls(count=6, seed=0, unit=None):
    """Requests and their replies, in turn."""
    random, frames = Random(seed), []
    for _ in range(count):
        head, size = bytes([unit or random.randint(1, 247), 3]), random.randint(1, 6)
        frames.append(with_crc(head + random.randbytes(2) + bytes([0, size])))
        frames.append(with_crc(head + bytes([2 * size]) + random.randbytes(2 * size)))
    return frames


def timed(frames, baud=9600, bits=10, start=0.01, gap=6):
    """For each frame, its bytes with their starts in seconds. `gap` is in characters."""
    sent = []
    for frame in frames:
        sent.append([(start + at * bits / baud, byte) for at, byte in enumerate(frame)])
        start += (len(frame) + gap) * bits / baud
    return sent


def uart_edges(sent, baud=9600, line="8N1"):
    """The times at which a line that idles high changes."""
    edges = []
    for start, byte in sorted(character for frame in sent for character in frame):
        data = [byte >> at & 1 for at in range(int(line[0]))]
        parity = {"N": [], "E": [sum(data) % 2], "O": [1 - sum(data) % 2], "S": [0]}[line[1]]
        levels = [1, 0, *data, *parity, 1]
        edges += [start + at / baud for at, (old, new) in enumerate(pairwise(levels)) if old != new]
    return edges


def sampled(channels, rate, unit_size=1, inverted=(), tail=0.01):
    """`channels` has each channel's edges by its number."""
    value = sum(1 << channel for channel in channels if channel not in inverted)
    changes = sorted((time, channel) for channel, edges in channels.items() for time in edges)
    samples = bytearray()
    for time, channel in [*changes, (changes[-1][0] + tail, 0)]:
        samples += value.to_bytes(unit_size, "little") * (int(time * rate) - len(samples) // unit_size)
        value ^= 1 << channel
    return bytes(samples)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = BytesIO()
    with zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def session_members(samples, rate, unit_size=1, part=20_001, names=None):
    names = names or {bit: f"D{bit}" for bit in range(8 * unit_size)}
    probes = "".join(f"probe{bit + 1}={name}\n" for bit, name in names.items())
    metadata = f"[global]\n\n[device 1]\ncapturefile=logic-1\nsamplerate={rate}\n{probes}unitsize={unit_size}\n"
    parts = {f"logic-1-{n}": samples[at : at + part] for n, at in enumerate(range(0, len(samples), part), 1)}
    return {"version": "2", "metadata": metadata, **parts}


def sigrok_session(channels, rate=100_000, unit_size=1, inverted=(), names=None):
    return zipped(session_members(sampled(channels, rate, unit_size, inverted), rate, unit_size, names=names))


def read_logic(content, **given):
    """Errors on opening are raised. One among the events is kept as `damage`."""
    opened = Opened(BufferedReader(BytesIO(content), 2**16), Given(**given))
    with opened.cleanup:
        capture = detect(content[:8192], "file").reader.read(opened)
        events, damage = [], None
        try:
            for event in events_of(capture):
                events.append(event)
        except DamagedFile as error:
            damage = error
    return SimpleNamespace(
        capture=capture,
        found=capture.found,
        remarks=capture.remarks,
        events=events,
        damage=damage,
        data=b"".join(getattr(event, "data", b"") for event in events),
        starts=[(event.time - capture.line.char_time) / 1e9 for event in events if isinstance(event, Chunk)],
    )
