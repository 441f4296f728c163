"""What does rtusniff send to a live bus through Linux's real ftdi_sio and 8250 drivers?

    .venv/bin/python tests/labs/linux_drivers.py [--opens 30] [libusb] [fallback] [ftdi] [uart]

Needs Debian with qemu-system-x86, busybox-static, cpio and kmod, and rtusniff[ftdi] installed outside /run.
QEMU carries bytes, not bits: it cannot show a wrong rate, and its timing is not a real chip's.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from linux_guest import Guest, build, wait_for

RTUSNIFF = Path(sys.executable).with_name("rtusniff")
# Root's files without root's rights: no real-time priority.
UNPRIVILEGED = "setpriv --bounding-set -all --inh-caps -all"
TTY_WAYS = ("root", "unprivileged", "pyserial")
# Opens and closes each port that it is given, as starting the whole command takes the guest half a minute.
OPENER = """
import sys, time, serial
from sniffer.model.line import Line
from sniffer.sources.live import ftdi
from sniffer.sources.live.serial_port import SerialPort
for request in sys.stdin:
    way, name = request.split()
    if way == "libusb":
        port = ftdi.FtdiPort(ftdi.interface_of(name), Line(), 0.01)
    else:
        port = serial.Serial(name) if way == "pyserial" else SerialPort(name, Line(), 0.01)
    time.sleep(0.2)
    port.close()
    print(getattr(port, "echoed", None), flush=True)
"""


def check(is_true, claim):
    print("ok    " if is_true else "FAILED", claim, flush=True)
    return is_true


class Listener:
    def __init__(self, guest, name, options="", prefix=""):
        self._guest, self._capture, self._log = guest, guest.out / f"{name}.pcapng", guest.out / f"{name}.txt"
        command = f"{prefix} {RTUSNIFF} listen /dev/ttyUSB0 {options} -q -w /run/out/{name}.pcapng"
        self.pid = guest.run(f"{command} </dev/null &>/run/out/{name}.txt & echo $!")
        self.wait_to_say("listening on")

    def wait_to_say(self, text, times=1):
        def has_said():
            has_ended = self._guest.run(f"kill -0 {self.pid}")
            if not (is_said := self._log.exists() and self._log.read_text().count(text) >= times) and has_ended:
                raise ChildProcessError(self._log.read_text())
            return is_said

        wait_for(has_said)

    def stop(self):
        """Its messages, and the records in its capture."""
        self._guest.run(f"kill {self.pid}; wait {self.pid}")
        lines = subprocess.check_output([RTUSNIFF, "read", self._capture, "--format", "jsonl"]).splitlines()
        return self._log.read_text(), [json.loads(line) for line in lines]


def has_tty(guest):
    return guest.run("compgen -G /dev/ttyUSB0")


def plug(guest):
    bus = guest.plug()
    wait_for(lambda: has_tty(guest))
    return bus


def libusb(guest, _):
    """The command with no options, replugged on a live bus. Then killed, and started again."""
    buses = [plug(guest)]
    listener = Listener(guest, "libusb")
    for replugs in (1, 2, 3):
        guest.unplug()
        buses.append(guest.plug())
        listener.wait_to_say("is back", replugs)
    time.sleep(1)
    start = len(buses[-1].polled)
    time.sleep(3)
    buses[-1].is_live = False
    time.sleep(3)
    messages, records = listener.stop()
    heard, polled = bytes.fromhex("".join(record.get("hex", "") for record in records)), buses[-1].polled[start:]
    yield check("reading /dev/ttyUSB0 through libusb;" in messages, "libusb is used with no options")
    yield check(heard.endswith(polled), f"the capture ends with the {len(polled)} bytes that were last on the bus")
    yield check(has_tty(guest), "the kernel's driver is back after the end")
    pid = Listener(guest, "killed").pid
    guest.run(f"kill -9 $(pgrep -P {pid}) {pid}; wait {pid}")
    yield check(not has_tty(guest), "killing both processes leaves no tty")
    buses[-1].is_live = True
    messages, _ = Listener(guest, "restarted", "--baud auto").stop()
    yield check("found 9600" in messages and has_tty(guest), "the next start finds the adapter, and the rate")
    sent = sum(len(bus.transmitted) for bus in buses)
    yield check(sent == 0, f"{sent} bytes were sent in all this")
    guest.unplug()


def fallback(guest, opens):
    """The command with no right to the USB device, replugged until the kernel has echoed."""
    buses = [plug(guest)]
    guest.run("chmod 0 /dev/bus/usb/*/*")
    listener = Listener(guest, "fallback", prefix=UNPRIVILEGED)
    while len(buses) < opens and not buses[-1].transmitted:
        guest.unplug()
        buses.append(guest.plug())
        listener.wait_to_say("is back", len(buses) - 1)
        time.sleep(1)
    messages, records = listener.stop()
    sent = f"echoed up to {len(buses[-1].transmitted)} byte"
    yield check("no permission for /dev/bus/usb" in messages, "it says why libusb is not used")
    yield check(sent in messages.splitlines()[-1], f"its last line says: {sent}s")
    yield check(any(sent in record.get("text", "") for record in records), "so does a marker in the capture")
    guest.unplug()


def echoes(guest, opens, name, freshen, ways):
    """`freshen` gives the port's live bus. Plain pyserial shows that the lab can see an echo."""
    (guest.out / "opener.py").write_text(OPENER)
    for way in ways:
        prefix = UNPRIVILEGED if way == "unprivileged" else ""
        guest.run(f"coproc {prefix} {sys.executable} /run/out/opener.py")
        sent, told = [], []
        for _ in range(opens):
            before = len((bus := freshen()).transmitted)
            answer = guest.run(f"echo {way} {name} >&${{COPROC[1]}}; read -u ${{COPROC[0]}}; echo $REPLY")
            time.sleep(0.1)
            sent.append(len(bus.transmitted) - before)
            told.append(0 if answer == "None" else int(answer))
        guest.run("kill $COPROC_PID; wait")
        figures = f"{name}, {way}: {sum(map(bool, sent))} of {opens} opens echoed, at most {max(sent)} bytes"
        if way == "unprivileged":
            yield check(all(a >= b for a, b in zip(told, sent, strict=True)), f"{figures}, and each was reported")
        else:
            yield check(any(sent) == (way == "pyserial"), figures)


def ftdi(guest, opens, ways=("libusb", *TTY_WAYS)):
    def replug():
        guest.unplug()
        return plug(guest)

    plug(guest)
    yield from echoes(guest, opens, "/dev/ttyUSB0", replug, ways)
    guest.unplug()


def uart(guest, opens):
    def reset():
        """To the settings that it has after a boot, once nothing is left to echo."""
        guest.uart.is_live = False
        guest.run("{ stty raw -echo; timeout 0.2 cat >/dev/null; stty sane ixon; } </dev/ttyS1")
        guest.uart.is_live = True
        time.sleep(0.1)
        return guest.uart

    yield from echoes(guest, opens, "/dev/ttyS1", reset, TTY_WAYS)
    guest.uart.is_live = False
    listed = guest.run(f"{RTUSNIFF} ports")
    yield check("ttyS1" in listed and "ttyS2" not in listed, "ports lists only the UARTs that exist")


def main():
    labs = {lab.__name__: lab for lab in (libusb, fallback, ftdi, uart)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("labs", nargs="*", default=labs)
    parser.add_argument("--opens", type=int, default=30)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "rtusniff-linux"))
    given = parser.parse_args()
    chosen = [labs.get(name) or parser.error(f"there is no lab {name}") for name in given.labs]
    given.folder.mkdir(exist_ok=True)
    build(folder := given.folder.resolve())
    with closing(Guest(folder)) as guest:
        print("Linux", guest.run("uname -r"), flush=True)
        results = [result for lab in chosen for result in lab(guest, given.opens)]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
