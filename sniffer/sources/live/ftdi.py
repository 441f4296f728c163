"""An FTDI adapter on Linux, read through libusb. No tty is opened, so nothing echoes and RTS never rises."""

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sniffer.model.errors import SnifferError
from sniffer.model.line import Line
from sniffer.sources.live import ports

_DEV_USB = Path("/dev/bus/usb")
_VENDOR_REQUEST, _REQUEST_TIMEOUT_MS = 0x40, 1000
_RESET, _SET_MODEM_LINES, _SET_FLOW_CONTROL, _SET_BAUD, _SET_FORMAT, _SET_LATENCY = 0, 1, 2, 3, 4, 9
_RTS_AND_DTR_OFF = 0x0300
_OVERRUN, _PARITY, _FRAMING = 2, 4, 8  # in the second of the two status bytes that start every packet
_CLOCK = 3_000_000
_EIGHTHS = (0, 3, 2, 4, 1, 5, 6, 7)  # how the chip writes a divisor's fraction
_OLDEST_CHIP = 0x400  # bcdDevice. Those before it have other divisors
_WITHOUT_CHANNELS = (0x400, 0x600)  # FT232B and FT232R
# The chip holds 22 ms of a line at 115200 baud. Each waiting read lets this process be late by 1 ms more.
_WAITING_READS = 256
_UNPLUGGED = "the device was unplugged"


class Unavailable(SnifferError):
    """The adapter cannot be read this way. The text says why, and what would help."""


def interface_of(name: str) -> Path | None:
    """The USB interface in sysfs, if the port is an FTDI adapter's."""
    return (ports.sysfs_folder(name) / "device").resolve().parent if ports.has_ftdi_driver(name) else None


def check_idle(name: str, interface: Path) -> None:
    """Taking the chip would hang up on a program that reads it, even on one that this user cannot see."""
    with suppress(OSError, ValueError):
        # While its tty is open, the chip answers a read each time that its latency timer runs out.
        before = (requests := interface.parent / "urbnum").read_text()
        time.sleep(0.01 + 2 * int((ports.sysfs_folder(name) / "device/latency_timer").read_text()) / 1000)
        if requests.read_text() != before:
            raise Unavailable("another program is using the adapter")


def restore_abandoned() -> bool:
    """A reader that was killed has left its adapter with no driver, and so with no name. True if there was one."""
    has_restored = False
    for interface in ports.SYS_USB.glob("devices/*:*"):
        with suppress(OSError, Unavailable):
            device = interface.resolve().parent
            if _number(device / "idVendor") == ports.FTDI and not (interface / "driver").exists():
                with _opened(device) as (_, handle):
                    handle.attachKernelDriver(_number(interface / "bInterfaceNumber"))
                    has_restored = True
    return has_restored


class FtdiPort:
    def __init__(self, interface: Path, line: Line, timeout: float) -> None:
        self._timeout = timeout
        self._heard = bytearray()
        self._errors: Counter[str] = Counter()
        self._failure: OSError | None = None
        try:
            with ExitStack() as undo:
                self._take(interface, line, undo)
                self._undo = undo.pop_all()
        except OSError as error:
            raise Unavailable(error.strerror or str(error)) from None

    def _take(self, interface: Path, line: Line, undo: ExitStack) -> None:
        number, chip = _number(interface / "bInterfaceNumber"), _number(interface.parent / "bcdDevice")
        if chip < _OLDEST_CHIP:
            raise Unavailable("its chip is too old")
        self._channel = 0 if chip in _WITHOUT_CHANNELS else number + 1
        endpoint = 0x81 + 2 * number
        packet_size = _number(interface / f"ep_{endpoint:x}/wMaxPacketSize")
        self._context, self._handle = undo.enter_context(_opened(interface.parent))
        with _as_os_error():
            self._handle.detachKernelDriver(number)
            undo.callback(self._give_back, number)
            self._handle.claimInterface(number)
            self._request(_SET_MODEM_LINES, _RTS_AND_DTR_OFF)
            self._request(_SET_FLOW_CONTROL, 0)
            self._request(_SET_LATENCY, 1)  # the kernel's driver sets its own again when it returns
            if not self.retune(line):
                raise Unavailable(f"the chip does not take {line}")
            for buffer in (1, 2):  # what it heard at its former settings is garbage
                self._request(_RESET, buffer)
            for _ in range(_WAITING_READS):
                transfer = self._handle.getTransfer()
                transfer.setBulk(endpoint, packet_size, self._take_packet)
                transfer.submit()

    def read(self) -> bytes:
        import usb1

        deadline = time.monotonic() + self._timeout
        while not self._heard and not self._failure and (left := deadline - time.monotonic()) > 0:
            with _as_os_error(), suppress(usb1.USBErrorInterrupted):  # as by Ctrl-Z
                self._context.handleEventsTimeout(left)
        data, self._heard = bytes(self._heard), bytearray()
        if self._failure and not data:
            raise self._failure
        return data

    def doubt(self) -> int:
        """An unplugged adapter fails the reads that are waiting."""
        return 0

    def retune(self, line: Line) -> bool:
        """False if the adapter cannot do these settings."""
        if (divisor := divisor_for(line.baud)) is None:
            return False
        high = divisor >> 16
        try:
            self._request(_SET_BAUD, divisor & 0xFFFF, high << 8 if self._channel else high)
            self._request(_SET_FORMAT, line.data_bits | "NOEMS".index(line.parity) << 8 | (line.stop_bits - 1) << 12)
        except OSError:
            return False
        return True

    def error_counts(self) -> Counter[str]:
        return self._errors.copy()

    def close(self) -> None:
        self._failure = ConnectionError("closed")  # so that no read is submitted again
        with suppress(OSError):
            self._undo.close()

    def _request(self, request: int, value: int, index: int = 0) -> None:
        with _as_os_error():
            self._handle.controlWrite(_VENDOR_REQUEST, request, value, index | self._channel, b"", _REQUEST_TIMEOUT_MS)

    def _take_packet(self, transfer: Any) -> None:
        import usb1

        packet = transfer.getBuffer()[: transfer.getActualLength()]
        if len(packet) > 2:  # an empty one repeats the last status
            self._heard += packet[2:]
            if packet[1] & (_PARITY | _FRAMING):
                self._errors["parity" if packet[1] & _PARITY else "framing"] += 1
            if packet[1] & _OVERRUN:
                self._errors["overrun"] += 1
        if not self._failure:
            try:
                if (status := transfer.getStatus()) != usb1.TRANSFER_COMPLETED:
                    raise OSError(_UNPLUGGED if status == usb1.TRANSFER_NO_DEVICE else "a USB read failed")
                with _as_os_error():
                    transfer.submit()
            except OSError as error:  # it cannot pass through libusb, which has called this
                self._failure = error

    def _give_back(self, number: int) -> None:
        for step in (self._handle.releaseInterface, self._handle.attachKernelDriver):
            with suppress(OSError), _as_os_error():
                step(number)


def divisor_for(baud: int) -> int | None:
    """As the chip wants it. None where that would be over 3 % off, and above 1.5 Mbaud, where the rule differs."""
    eighths = round(8 * _CLOCK / baud)
    if not 2 <= eighths // 8 < 2**14 or abs(8 * _CLOCK / eighths / baud - 1) > 0.03:
        return None
    return eighths // 8 | _EIGHTHS[eighths % 8] << 14


@contextmanager
def _opened(device: Path) -> Iterator[tuple[Any, Any]]:
    """libusb's context and handle. Opening a USB device does nothing to it."""
    bus, address = (int((device / name).read_text()) for name in ("busnum", "devnum"))
    try:
        import usb1
    except ImportError:
        raise Unavailable("that needs the extra rtusniff[ftdi]") from None
    try:
        os.close(os.open(node := _DEV_USB / f"{bus:03}/{address:03}", os.O_RDWR))
    except PermissionError:
        raise Unavailable(f"no permission for {node}; the manual's page on capturing has a udev rule") from None
    with _as_os_error(), usb1.USBContext() as context:
        for listed in context.getDeviceList(skip_on_error=True):
            if (listed.getBusNumber(), listed.getDeviceAddress()) == (bus, address):
                with closing(listed.open()) as handle:
                    yield context, handle
                return
    raise Unavailable("libusb does not list it")


@contextmanager
def _as_os_error() -> Iterator[None]:
    import usb1

    try:
        yield
    except usb1.USBErrorNoDevice:
        raise OSError(_UNPLUGGED) from None
    except usb1.USBError as error:
        raise OSError(f"libusb reports {error}") from None


def _number(path: Path) -> int:
    return int(path.read_text(), 16)
