"""What the layers of a connection hand to one another."""

from ipaddress import ip_address
from typing import NamedTuple

MODBUS_PORT = 502

End = tuple[bytes, int]  # an address and a port


class Piece(NamedTuple):
    """The next bytes of one direction, or a stretch of it that the capture lacks."""

    side: int  # which of the connection's two ends sent it
    time: int
    data: bytes
    tick: int = 0
    gap: str = ""  # why bytes are missing here. Such a piece has no data
    lost: int | None = None


def name_of(end: End) -> str:
    address, port = end
    return f"{ip_address(address)}:{port}" if len(address) == 4 else f"[{ip_address(address)}]:{port}"
