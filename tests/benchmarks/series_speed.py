"""`diagnose` of a series on one core and on two, and of the same frames in one file. Linux only.

python -m tests.benchmarks.series_speed [FRAMES]      default a million, in 20 files
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from random import Random

from sniffer.sources.simulator import plant
from tests.benchmarks.speed import RUNS, START, polled_bus
from tests.support.command import RTUSNIFF
from tests.support.series import LINE, records_of, save_series, without_source


def diagnosed(paths, count):
    """Seconds on the clock, and the result."""
    cores, began = sorted(os.sched_getaffinity(0))[:count], time.perf_counter()
    command = [RTUSNIFF, "diagnose", *paths, "--format", "json"]
    done = subprocess.run(command, capture_output=True, check=True, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    return time.perf_counter() - began, without_source(done.stdout)


def main(frames=1_000_000):
    buses = ("polled bus", polled_bus(), {}), ("plant", plant.run_plant(LINE, Random(1), START), plant.DEVICES)
    for title, wire, devices in buses:
        with tempfile.TemporaryDirectory() as folder:
            records = records_of(islice(wire, frames), devices)
            whole = save_series(Path(folder), records, devices, len(records), stem="whole")
            series = save_series(Path(folder), records, devices, len(records) // 20 + 1)
            del records
            rounds = [[diagnosed(*case) for case in ((whole, 1), (series, 1), (series, 2))] for _ in range(RUNS)]
        in_one_file, on_one, on_two = (min(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
        is_same = all(result == rounds[0][0][1] for runs in rounds for _, result in runs)
        print(
            f"{title}: one file {in_one_file:.1f} s; series on one core {on_one:.1f} s, on two {on_two:.1f} s, "
            f"{on_one / on_two:.2f}x; {'the same results' if is_same else 'THE RESULTS DIFFER'}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
