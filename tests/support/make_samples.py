"""Makes the files in captures/: python -m tests.support.make_samples captures"""

import sys
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from random import Random

from dissectors.devices import Devices
from sniffer.bus.pipeline import Pipeline
from sniffer.bus.tally import Tally
from sniffer.model.events import Event
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.sources.files import chunklog
from sniffer.sources.files.packets.exported_pdu import Settings
from sniffer.sources.simulator import plant
from sniffer.sources.simulator.bus import Poll
from sniffer.sources.simulator.faults import FAULTS, scenario
from sniffer.sources.simulator.receivers import receive
from sniffer.sources.simulator.traffic import random_bus, random_polls
from tests.support.envelopes import ascii_bus, dongle_log
from tests.support.four_wires import merged, messages_of, reads_of

FAULT_SAMPLES = [fault for fault in FAULTS if fault not in ("lossy-unit", "swapped-wires")]
_FAULT_CYCLES = 24
_START = 1_767_225_600 * SECOND  # the start of 2026


def make_all(folder: Path) -> None:
    line, rng = Line(), Random(5)
    wire = takewhile(lambda sent: sent.start < _START + 20 * SECOND, plant.run_plant(line, rng, _START))
    _save(folder / "plant.pcapng", receive("usb-1ms", wire, line, rng), Settings(line, plant.DEVICES))

    line, rng = Line(19200, "8E1"), Random(1)
    bus = random_bus(line, rng, dirty=False)
    wire_frames = bus.run(random_polls(list(bus.units), 150, rng), rng, _START)
    _save(folder / "many-functions.pcap", receive("analyzer", wire_frames, line, rng), Settings(line, {}))

    line, rng = Line(), Random(2)
    bus = random_bus(line, rng, dirty=True)
    chunks = list(receive("usb-16ms", bus.run(random_polls(list(bus.units), 80, rng), rng, _START), line, rng))
    (folder / "noisy-usb-16ms.csv").write_text("".join(chunklog.dump(chunks)), newline="\n")
    (folder / "noisy-bytes.bin").write_bytes(b"".join(chunk.data for chunk in chunks))

    line, rng = Line(), Random(3)
    site = scenario(3, line=line)
    polls = [Poll(request, 100 * MILLISECOND) for request in site.requests[:4] * 12]
    reads = reads_of(list(site.bus.run(polls, rng, _START)), line, rng, ("usb-1ms", "usb-16ms"))
    messages = messages_of(reads, away=(1, _START + 3 * SECOND, _START + 5 * SECOND))
    _save(folder / "four-wire.pcapng", merged(messages, line), Settings(line, {}))

    seeds = {fault: seed for seed, fault in enumerate(("healthy", *FAULT_SAMPLES))}
    for name in *seeds, "late-reply-fixed":
        fault = name.removesuffix("-fixed")
        faults = [fault] if fault in FAULTS else []
        made = scenario(seeds[fault], faults, cycles=_FAULT_CYCLES, receiver="usb-16ms", line=Line())
        if name != fault:
            made.bus = replace(made.bus, timeout=1200 * MILLISECOND)  # as the finding advises
        (folder / f"{name}.csv").write_text("".join(chunklog.dump(made.chunks())), newline="\n")

    (folder / "dongle.log").write_text(dongle_log(), newline="\n")
    reads = receive("usb-16ms", ascii_bus(_START), line, Random(3))
    (folder / "modbus-ascii.csv").write_text("".join(chunklog.dump(reads)), newline="\n")


def _save(path: Path, events: Iterable[Event], settings: Settings) -> None:
    devices = Devices()
    for unit, profile_id in settings.devices.items():
        devices.assign(unit, devices.library.by_id(profile_id))
    writer, tally = CaptureWriter(str(path), "simulator", settings, overwrite=True), Tally()
    for batch in Pipeline(settings.line, devices=devices).run([[*events]]):
        writer.write(batch)
        tally.add(batch)
    writer.close(tally.time_error)


if __name__ == "__main__":
    make_all(Path(sys.argv[1]))
