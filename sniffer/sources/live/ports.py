"""Which serial ports there are, and why one cannot be opened. Nothing here opens a port."""

import errno
import os
import re
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from serial.tools import list_ports

from sniffer.model.errors import SnifferError
from sniffer.model.line import Line

FTDI = 0x0403
SYS_USB = Path("/sys/bus/usb")
_SYS_TTY = Path("/sys/class/tty")
_PROC = Path("/proc")
_CHIPS = {
    (0x0403, 0x6001): "FTDI FT232R",
    (0x0403, 0x6010): "FTDI FT2232",
    (0x0403, 0x6011): "FTDI FT4232H",
    (0x0403, 0x6014): "FTDI FT232H",
    (0x0403, 0x6015): "FTDI FT-X",
    (0x067B, 0x2303): "Prolific PL2303",
    (0x10C4, 0xEA60): "Silicon Labs CP210x",
    (0x1A86, 0x5523): "WCH CH341",
    (0x1A86, 0x7523): "WCH CH340",
}


class PortInfo(NamedTuple):
    name: str
    chip: str | None
    latency_ms: int | None  # the adapter's timer, where the driver shows it
    description: str | None


def available() -> list[PortInfo]:
    found = []
    for port in sorted(list_ports.comports()):
        folder = sysfs_folder(port.device)
        with suppress(OSError):
            if (folder / "type").read_text().strip() == "0":  # a name that the kernel keeps free, with no UART
                continue
        device = folder / "device"
        chip = _CHIPS.get((port.vid or 0, port.pid or 0))
        if chip is None and (device / "driver").exists():
            driver = (device / "driver").resolve().name
            chip = "on-board UART" if driver in ("port", "serial", "serial8250", "uart-pl011") else driver
        if chip is None and port.vid:
            chip = f"USB {port.vid:04x}:{port.pid:04x}"
        latency = None
        with suppress(OSError, ValueError):
            latency = int((device / "latency_timer").read_text())
        found.append(PortInfo(port.device, chip, latency, None if port.description == "n/a" else port.description))
    return found


def real_name(name: str) -> str:
    """With its links followed. Windows would open the port to answer that, as for any question about a path."""
    return name if sys.platform == "win32" else os.path.realpath(name)


def is_absent(name: str) -> bool:
    """On Windows, only opening it would tell."""
    return sys.platform != "win32" and not os.path.exists(name)


def sysfs_folder(name: str) -> Path:
    return _SYS_TTY / os.path.basename(real_name(name))


def counts_sent_bytes(name: str) -> bool:
    """Those of CH340, CP210x, PL2303 and CDC adapters do not. Only on-board UARTs have a type."""
    return (sysfs_folder(name) / "type").exists() or has_ftdi_driver(name)


def has_ftdi_driver(name: str) -> bool:
    return sys.platform == "linux" and (sysfs_folder(name) / "device/driver").resolve().name == "ftdi_sio"


def is_pty(name: str) -> bool:
    return bool(re.fullmatch(r"/dev/(pts/\d+|ttys\d+)", real_name(name)))


def check_before_opening(name: str) -> None:
    if sys.platform == "win32":
        return
    try:
        mode = os.stat(name).st_mode
    except (FileNotFoundError, NotADirectoryError):
        raise SnifferError(_missing(name)) from None
    except OSError:
        return
    if not stat.S_ISCHR(mode):
        raise SnifferError(f"{name} is not a serial port; a saved capture is opened with: rtusniff read {name}")
    # A lock stops only programs that ask for one. Two readers of a port would each get some of its bytes.
    # The program behind a pty holds it open without reading it.
    if not is_pty(name) and (holder := _holder(name)):
        raise SnifferError(_busy(name, holder))


def explain_failure(name: str, line: Line, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial gives the cause only as text, and a port in use as "access is denied".
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return _missing(name)
    if re.search(r"None, 31\)", text):  # Python makes a PermissionError of this one too
        return (
            f"the driver of {name} failed (Windows error 31); plug the adapter in again, "
            "and if it is a CH340, try an older driver"
        )
    if code in (errno.EBUSY, errno.EAGAIN) or re.search(r"PermissionError.*None, (5|32)\)", text):
        return _busy(name, _holder(name))
    if code in (errno.EACCES, errno.EPERM):
        return _forbidden(name)
    if "Inappropriate ioctl" in text or code == errno.ENOTTY:
        return f"{name} is not a serial port; {_existing()}"
    return f"cannot open {name} at {line}: {os.strerror(code) if code else text}"


def _existing() -> str:
    names = [port.name for port in available()]
    return (
        f"the ports here are {', '.join(names)}" if names else "no serial ports were found: is the adapter plugged in?"
    )


def _missing(name: str) -> str:
    is_taken = any(SYS_USB.glob("drivers/usbfs/*:*"))
    remark = " (an adapter has no name while another rtusniff reads it through libusb)" * is_taken
    return f"there is no port {name}{remark}; {_existing()}"


def _busy(name: str, holder: str | None) -> str:
    return (
        f"{name} is busy: {holder or 'another program'} has it open; close that, or tap the bus with a second adapter"
    )


def _forbidden(name: str) -> str:
    group = "dialout"
    if sys.platform != "win32":
        import grp

        with suppress(OSError, KeyError):
            if gid := os.stat(name).st_gid:  # joining root's group is no advice to give
                group = grp.getgrgid(gid).gr_name
    return f"no permission to open {name}; join the group {group} (sudo usermod -aG {group} $USER) and log in again"


def _holder(name: str) -> str | None:
    """A process that has the port open, among those that this user may look into."""
    device = real_name(name)
    for process in _PROC.glob("[0-9]*"):
        with suppress(OSError):
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    if process.name != str(os.getpid()) and os.readlink(link) == device:
                        return f"{(process / 'comm').read_text().strip()} (process {process.name})"
    return None
