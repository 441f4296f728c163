"""Groups one channel's characters, by silence or by CRC."""

from collections.abc import Sequence
from typing import NamedTuple

from sniffer.bus.framing.framer import intact_spans
from sniffer.sources.files.logic.uart import Character, data_of

BURST_SPACING = 2.5  # characters from one start to the next: 1.5 of silence


class Message(NamedTuple):
    start: int
    end: int
    data: bytes


def message_of(characters: Sequence[Character], char_time: int) -> Message:
    return Message(characters[0].start, characters[-1].start + char_time, data_of(characters))


def bursts(characters: Sequence[Character], char_time: int) -> list[Message]:
    found, first = [], 0
    for at in range(1, len(characters) + 1):
        if at == len(characters) or characters[at].start - characters[at - 1].start > BURST_SPACING * char_time:
            found.append(message_of(characters[first:at], char_time))
            first = at
    return found


def frames(characters: Sequence[Character], char_time: int) -> list[Message]:
    """The intact ones, whatever their timing."""
    return [message_of(characters[start:end], char_time) for start, end in intact_spans(data_of(characters))]
