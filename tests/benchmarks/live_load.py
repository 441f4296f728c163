"""What the installed command costs, and whether it loses bytes, on a pty with a saturated line. Linux only.

python -m tests.benchmarks.live_load [SECONDS]

Run it on an idle machine: a pty holds under 20 kB, and on a busy one the kernel may not pass them on in time.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from itertools import chain, zip_longest
from pathlib import Path
from random import Random

from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.sources.simulator.receivers import receive
from tests.benchmarks.screen_speed import terminal
from tests.support.command import RTUSNIFF, Pty
from tests.support.mishaps import children_of
from tests.support.saturated import saturated_bus


def paced_reads(line, receiver, seconds):
    return receive(receiver, saturated_bus(line, seconds), line, Random(0))


def unbroken_reads(line, seconds):
    """The same frames with no silence between them, a millisecond's worth a read: the most that a line can carry."""
    size, held = max(1, SECOND // 1000 // line.char_time), b""
    frames = saturated_bus(line, float("inf"))
    for due in range(0, int(seconds * SECOND), size * line.char_time):
        while len(held) < size:
            held += next(frames).data
        yield due, held[:size]
        held = held[size:]


def play(bus, reads):
    """Like a wire, it does not wait for the port: what does not fit is lost."""
    os.set_blocking(bus.fd, False)
    began, refused, latest = time.perf_counter_ns(), 0, 0
    for due, data, *_ in reads:
        if (wait := began + due - time.perf_counter_ns()) > 0:
            time.sleep(wait / SECOND)
        refused, latest = refused + len(data), max(latest, -wait)
        with suppress(BlockingIOError):
            refused -= os.write(bus.fd, data)
    if refused:  # a sender that is late catches up faster than a line could
        print(f"  the pty was full for {refused} bytes; the sender was up to {latest // MILLISECOND} ms late")
    time.sleep(0.2)


def compare(capture, reads):
    """Every saved byte with the one that was sent. Neither is held in memory."""
    command = [RTUSNIFF, "read", capture, "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as reading:
        saved = chain.from_iterable(bytes.fromhex(json.loads(row).get("hex", "")) for row in reading.stdout)
        sent = lost = different = 0
        for ours, theirs in zip_longest(chain.from_iterable(read[1] for read in reads), saved):
            sent += ours is not None
            lost += theirs is None
            different += ours != theirs
    return not different, f"{sent} bytes sent, {lost} lost, {'NOT ' * bool(different)}saved exactly"


@contextmanager
def recording(bus, line, capture, *options):
    """The process ids of the command and its reader."""
    command = [RTUSNIFF, "listen", bus.name, "--baud", str(line.baud), "-w", capture, "--force", *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            assert b"listening on" in (message := process.stderr.readline()), message
            time.sleep(1)  # until it has loaded what it needs
            yield process.pid, *children_of(process.pid)
        finally:
            process.send_signal(signal.SIGTERM)
            process.communicate()


def cpu_seconds(pid):
    """Of all its threads, as the scheduler counts it."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / SECOND


def cpu_during(pids, work):
    began, before = time.perf_counter(), [cpu_seconds(pid) for pid in pids]
    work()
    elapsed = time.perf_counter() - began
    main, reader = (100 * (cpu_seconds(pid) - used) / elapsed for pid, used in zip(pids, before, strict=True))
    return f"{main + reader:.1f} % of a core (main {main:.1f}, reader {reader:.1f})"


def recorded(capture, line, reads, seconds, *options):
    with Pty() as bus, recording(bus, line, capture, *options) as pids:
        cpu = cpu_during(pids, lambda: play(bus, reads) if reads else time.sleep(seconds))
    return f"{cpu}; {compare(capture, reads)[1]}"


def on_the_screen(capture, line, reads):
    with Pty() as bus, terminal("listen", bus.name, "--baud", line.baud, "-w", capture, "--force") as screen:
        screen.until(b"Nothing heard")
        (player := threading.Thread(target=play, args=(bus, reads))).start()

        def watch():
            while player.is_alive():
                screen.until(b".")
                time.sleep(0.01)

        cpu = cpu_during([screen.process.pid, *children_of(screen.process.pid)], watch)
        screen.quit()
    return f"{cpu}; {compare(capture, reads)[1]}"


def main(capture, seconds):
    line, fast = Line(115200), Line(921600)
    loads = {
        "silent": [],
        "reads of 1 ms": list(paced_reads(line, "usb-1ms", seconds)),
        "reads of 16 ms": list(paced_reads(line, "usb-16ms", seconds)),
        "no gaps, reads of 1 ms": list(unbroken_reads(line, seconds)),
    }
    for name, reads in loads.items():
        print(f"115200 baud, {name}, -q: {recorded(capture, line, reads, seconds, '-q')}", flush=True)
        print(f"115200 baud, {name}, text: {recorded(capture, line, reads, seconds)}", flush=True)
    loads = {"standard gaps": paced_reads(fast, "usb-1ms", seconds), "no gaps": unbroken_reads(fast, seconds)}
    for name, reads in loads.items():
        print(f"921600 baud, {name}, screen: {on_the_screen(capture, fast, list(reads))}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "live.pcapng", float(sys.argv[1]) if sys.argv[1:] else 20)
