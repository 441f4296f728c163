"""How long after its last byte a record is printed by the installed command. POSIX only.

python -m tests.benchmarks.live_delay [POLLS]
"""

import os
import sys
import threading
import time
from statistics import median

from sniffer.model.line import MILLISECOND, SECOND, Line
from tests.support.command import Pty, listening
from tests.support.scoring import simulate


def main(polls):
    truth, chunks = simulate("usb-16ms", Line(), seed=10_000, dirty=True, polls=polls, timeout=300 * MILLISECOND)
    on_wire = [sent.start + (i + 1) * Line().char_time for sent in truth for i in range(len(sent.data))]
    delays = {"intact": [], "damaged": []}
    with Pty() as bus, listening(bus.name) as listener:
        offset = time.perf_counter_ns() - chunks[0].time

        def play():
            for chunk in chunks:
                time.sleep(max(0, chunk.time + offset - time.perf_counter_ns()) / SECOND)
                os.write(bus.fd, chunk.data)

        threading.Thread(target=play, daemon=True).start()
        done = 0
        while done < len(on_wire):
            if "hex" in (record := listener.record()):
                done += len(record["hex"]) // 2
                delay = time.perf_counter_ns() - offset - on_wire[done - 1]
                delays["intact" if "unit" in record else "damaged"].append(delay / MILLISECOND)
    for kind, found in delays.items():
        print(f"{kind}: {len(found)} records, median {median(found):.0f} ms, worst {max(found):.0f} ms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
