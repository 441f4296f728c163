"""A transparent serial server. A plain socket, on which nothing is ever sent."""

import socket
from urllib.parse import urlsplit

from sniffer.errors import SnifferError

_CONNECT_TIMEOUT_S = 5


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
        self._socket.settimeout(timeout)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(2**16)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the server closed the connection")
        return data

    def error_counts(self) -> None:
        """The server does not pass them on."""

    def close(self) -> None:
        self._socket.close()
