"""A transparent serial server. A plain socket, on which nothing is ever sent."""

import errno
import select
import socket
import struct
import sys
from contextlib import suppress
from urllib.parse import urlsplit

from sniffer.model.errors import SnifferError
from sniffer.model.line import MILLISECOND, SECOND

_CONNECT_TIMEOUT_S = 5
# Keep-alive probes are TCP's own, and nothing of them reaches the bus. Older Windows always sends 10.
_PROBE_EVERY_S, _PROBES = 2, 10
_LAST_ACK = struct.Struct("56xI")  # tcpi_last_ack_recv in Linux's struct tcp_info: milliseconds ago


def parse_address(address: str) -> tuple[str, int]:
    """Raises ValueError with the reason, for anything but tcp://HOST:PORT."""
    scheme = address.partition("://")[0].lower()
    if scheme == "rfc2217":
        raise ValueError(
            "rfc2217:// sends Telnet commands and reconfigures the remote port, and rtusniff never transmits; "
            "set the server to raw TCP and use tcp://HOST:PORT"
        )
    try:
        parts = urlsplit(address)
        if scheme == "tcp" and parts.hostname and parts.port and parts.path in ("", "/"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"{address} is neither a serial port nor tcp://HOST:PORT")


class TcpPort:
    def __init__(self, address: str, timeout: float) -> None:
        try:
            self._socket = socket.create_connection(parse_address(address), _CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SnifferError(f"cannot connect to {address}: {cause}; check the server's address and port") from None
        self._timeout = timeout
        self._is_closed_by_server = False
        self._socket.setblocking(False)
        _keep_alive(self._socket)

    def read(self) -> bytes:
        try:
            if not select.select([self._socket], (), (), self._timeout)[0]:
                return b""
            data = self._socket.recv(2**16)
        except BlockingIOError:
            return b""
        except OSError as error:
            if error.errno in (errno.ETIMEDOUT, errno.EHOSTUNREACH, errno.ENETRESET):
                raise ConnectionError("the server stopped answering") from None
            raise
        if not data:
            self._is_closed_by_server = True
            raise ConnectionError("the server closed the connection")
        return data

    def doubt(self) -> int:
        """Linux tells when a probe was last answered. Elsewhere a link has worked if it outlasts a round of them."""
        if self._is_closed_by_server:
            return 0
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                (ago,) = _LAST_ACK.unpack(self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_ACK.size))
                return int(ago) * MILLISECOND
        return _PROBE_EVERY_S * (_PROBES + 2) * SECOND

    def error_counts(self) -> None:
        """The server does not pass them on."""

    def close(self) -> None:
        self._socket.close()


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if sys.platform == "win32":  # before Windows 10 1709 this is the only way
        connection.ioctl(socket.SIO_KEEPALIVE_VALS, (1, 1000 * _PROBE_EVERY_S, 1000 * _PROBE_EVERY_S))
    first_probe = "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE"
    for name, value in ((first_probe, _PROBE_EVERY_S), ("TCP_KEEPINTVL", _PROBE_EVERY_S), ("TCP_KEEPCNT", _PROBES)):
        with suppress(AttributeError, OSError):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
