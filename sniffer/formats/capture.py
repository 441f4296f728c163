"""What a format's reader gives back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from sniffer.events import Event
from sniffer.line import Line


class DamagedFile(Exception):
    """Raised by `Capture.events` after all that could be read. The message does not name the file."""


class CutOffFile(DamagedFile):
    """The file only ends early, as it does when its writer was killed."""


@dataclass(slots=True)
class Capture:
    events: Iterator[Event]
    line: Line | None = None  # where the file states or shows it
    is_timed: bool = True
    devices: Mapping[int, str] = field(default_factory=dict)
    outruns: Callable[[Line], bool] = lambda line: False  # do its bytes come faster than this line allows?
