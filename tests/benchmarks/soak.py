"""Records a line with no silence on it for a long time: is every byte saved, and is the memory flat? Linux only.

python -m tests.benchmarks.soak [MINUTES [BAUD]]
"""

import re
import sys
import tempfile
import threading
import time
from pathlib import Path

from sniffer.model.line import Line
from tests.benchmarks.live_load import compare, play, recording, unbroken_reads
from tests.support.command import Pty

_SAMPLES = 20


def megabytes(pid):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def soak(capture, minutes=10, baud=921600):
    line, seconds = Line(int(baud)), 60 * minutes
    with Pty() as bus, recording(bus, line, capture) as (main, reader):
        began = time.monotonic()
        (player := threading.Thread(target=play, args=(bus, unbroken_reads(line, seconds)), daemon=True)).start()
        print("seconds  main MB  reader MB  file MB")
        while player.is_alive():
            player.join(seconds / _SAMPLES)
            memory = f"{megabytes(main):7.1f}  {megabytes(reader):9.1f}"
            print(f"{time.monotonic() - began:7.0f}  {memory}  {capture.stat().st_size / 2**20:7.1f}", flush=True)
    is_exact, verdict = compare(capture, unbroken_reads(line, seconds))
    print(f"{line}: {verdict}")
    return is_exact


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not soak(Path(scratch) / "soak.pcapng", *map(float, sys.argv[1:])))
