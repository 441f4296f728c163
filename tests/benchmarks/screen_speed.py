"""The screen on a million frames, and on a saturated live line. It drives the installed command on a pty. Linux only.

python -m tests.benchmarks.screen_speed [FRAMES]
"""

import fcntl
import os
import re
import select
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path
from random import Random
from statistics import median

from dissectors.modbus.matching import Kind
from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import Cut, batched
from sniffer.model.line import SECOND, Line
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.sources.files.packets.exported_pdu import Settings
from sniffer.sources.simulator import plant
from tests.support.command import RTUSNIFF, Pty, records

LIVE_BAUD, LIVE_S = 115200, 20


def make_capture(path, frames):
    line = Line()
    wire = islice(plant.run_plant(line, Random(0), 1_767_225_600 * SECOND), frames)
    damage = (Kind.CORRUPT, Kind.NOISE)
    cuts = (
        Cut(s.data, s.kind if s.kind in damage else None, s.start, s.start + len(s.data) * line.char_time) for s in wire
    )
    writer = CaptureWriter(str(path), "simulator", Settings(line, plant.DEVICES))
    for batch in Pipeline(line).run(batched(cuts)):
        writer.write(batch)
    writer.close(0)


class Terminal:
    def __init__(self, pty, process):
        self._fd, self.process = pty.fd, process

    def until(self, pattern, key=b""):
        """Seconds from the key to the text."""
        while select.select([self._fd], [], [], 0)[0]:
            os.read(self._fd, 2**16)
        began, seen = time.perf_counter(), b""
        os.write(self._fd, key)
        while not re.search(pattern, seen):
            assert select.select([self._fd], [], [], 60)[0], f"never saw {pattern}"
            seen = seen[-200:] + os.read(self._fd, 2**16)
        return time.perf_counter() - began

    def until_still(self):
        """Returns 2 s after the screen last changed."""
        while select.select([self._fd], [], [], 2)[0]:
            os.read(self._fd, 2**16)

    def peak_megabytes(self):
        return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) // 1024

    def quit(self):
        os.write(self._fd, b"q")
        while self.process.poll() is None:
            if select.select([self._fd], [], [], 0.1)[0]:
                os.read(self._fd, 2**16)


@contextmanager
def terminal(*arguments):
    with Pty() as pty:
        fcntl.ioctl(pty.port_fd, termios.TIOCSWINSZ, struct.pack("HHHH", 48, 160, 0, 0))
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), pty.port_fd)
        process = subprocess.Popen(
            [RTUSNIFF, *map(str, arguments)], env={**os.environ, "TERM": "xterm-256color"}, **streams
        )
        try:
            yield Terminal(pty, process)
        finally:
            process.kill()


def key_times(screen, rows):
    times = []
    for row in rows:
        time.sleep(0.25)
        times.append(screen.until(rb"row %d of" % row, b"\x1b[B"))
    times.sort()
    return f"median {1000 * median(times):.0f} ms, worst {1000 * times[-1]:.0f} ms"


def on_a_file(folder, frames):
    make_capture(path := folder / "large.pcapng", frames)
    with terminal("read", path) as screen:
        began = time.perf_counter()
        print(f"first screen: {screen.until(b'vendor PEGO'):.2f} s")
        print(f"a key while loading: {key_times(screen, range(2, 42))}")
        screen.until_still()
        print(f"all {frames} frames loaded: {time.perf_counter() - began - 2:.0f} s")
        print(f"a key after loading: {key_times(screen, range(42, 82))}")
        others = {
            "Units": (b"2", b"health"),
            "Values": (b"3", b"changes"),
            "Findings": (b"4", b"To do"),
            "Traffic": (b"1", b"meaning"),
        }
        for name, (key, text) in {
            **others,
            "End": (b"G", rb"row (\d{5,}) of \1"),
            "single frames": (b"v", b"silence"),
        }.items():
            time.sleep(0.5)
            print(f"  {name}: {1000 * screen.until(text, key):.0f} ms")
        print(f"peak memory: {screen.peak_megabytes()} MB")


def on_a_live_line(folder):
    data = b"".join(sent.data for sent in islice(plant.run_plant(Line(), Random(0), 0), 10**5))[
        : LIVE_BAUD // 10 * LIVE_S
    ]
    with Pty() as bus, terminal("listen", bus.name, "--baud", LIVE_BAUD, "-w", folder / "live.pcapng") as screen:
        screen.until(b"Nothing heard")

        def play():
            began = time.perf_counter()
            for at in range(0, len(data), 62):
                time.sleep(max(0, began + at * 10 / LIVE_BAUD - time.perf_counter()))
                os.write(bus.fd, data[at : at + 62])

        (player := threading.Thread(target=play)).start()
        for turn in count():  # keeps the screen as busy as it can be
            screen.until(b".", b"1234"[turn % 4 :][:1])
            time.sleep(0.05)
            if not player.is_alive():
                break
        screen.quit()
    saved = "".join(record.get("hex", "") for record in records("read", folder / "live.pcapng"))
    print(f"live at {LIVE_BAUD} baud, {len(data)} bytes: {'all saved' if saved == data.hex() else 'BYTES LOST'}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        on_a_file(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
        on_a_live_line(Path(scratch))
