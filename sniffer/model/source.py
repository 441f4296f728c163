"""What a port, a file and the simulator have in common. A source can be read and stopped, never written to."""

from collections.abc import Generator, Mapping
from typing import Protocol

from sniffer.model.events import Batch
from sniffer.model.line import Line


class Source(Protocol):
    name: str
    line: Line
    is_live: bool
    devices: Mapping[int, str]  # the profile ids that come with it, by unit

    @property
    def driver_errors(self) -> Mapping[str, int]:
        """Parity, framing and overrun so far, where a driver counts them or a file shows them."""

    @property
    def progress(self) -> float | None:
        """How much of it has been read, from 0 to 1; None where there is no known end."""

    def batches(self) -> Generator[Batch, None, None]: ...

    def stop(self) -> None:
        """Make `batches` end once all that was heard is handed over. Safe from a signal handler or a thread."""

    def close(self) -> None: ...
