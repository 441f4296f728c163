"""Joins the characters of several channels into one stream of chunks, with nothing doubled or interleaved."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

from dissectors.modbus.crc import is_intact
from sniffer.bus.framing.framer import intact_spans
from sniffer.model.events import Chunk
from sniffer.model.plural import plural
from sniffer.sources.files.logic.traffic import BURST_SPACING
from sniffer.sources.files.logic.uart import Character, data_of

_LONGEST_BURST = 1024
_MOST_WAITING = 64  # bursts
_BYTES = [bytes([value]) for value in range(256)]

_Burst = list[Character]


class _Part(NamedTuple):
    channel: int
    burst: _Burst
    is_frame: bool


class Merger:
    def __init__(self, char_time: int, line_errors: Counter[str], remarks: list[str]) -> None:
        self._char_time, self._line_errors, self._remarks = char_time, line_errors, remarks
        self._open: dict[int, _Burst] = {}
        self._closed: list[tuple[int, _Burst]] = []
        self._latest: int | None = None
        self._left_out = self._copies = 0

    def add(self, channel: int, characters: Iterable[Character]) -> None:
        burst = self._open.pop(channel, [])
        for character in characters:
            if burst and self._has_ended(burst, character.start):
                self._closed.append((channel, burst))
                burst = []
            burst.append(character)
        if burst:
            self._open[channel] = burst

    def release(self, until: float) -> Iterator[Chunk]:
        """Call it when every character that starts before `until` has been added."""
        for channel, burst in list(self._open.items()):
            if self._has_ended(burst, until):
                self._closed.append((channel, self._open.pop(channel)))
        settled = min([until, *(burst[0].start for burst in self._open.values())])
        self._closed.sort(key=lambda entry: entry[1][0].start)
        done = 0
        for group, end in self._overlapping():
            if end > settled and len(self._closed) - done <= _MOST_WAITING:
                break
            done += len(group)
            for burst in self._without_copies(group):
                yield from self._chunks(burst)
        del self._closed[:done]

    def flush(self) -> Iterator[Chunk]:
        """Before a gap."""
        yield from self.release(inf)
        self._latest = None

    def finish(self) -> Iterator[Chunk]:
        yield from self.flush()
        if self._copies:
            self._remarks.append(
                f"{plural(self._copies, 'byte', ',')} showed on a second channel too, and counted once"
            )
        if self._left_out:
            self._remarks.append(
                f"{plural(self._left_out, 'byte', ',')} left out, heard while another channel had different ones;"
                " --channel reads one channel alone"
            )

    def _has_ended(self, burst: _Burst, now: float) -> bool:
        return now - burst[-1].start > BURST_SPACING * self._char_time or len(burst) >= _LONGEST_BURST

    def _overlapping(self) -> Iterator[tuple[list[tuple[int, _Burst]], int]]:
        group: list[tuple[int, _Burst]] = []
        end = 0
        for channel, burst in self._closed:
            if group and (burst[0].start >= end or len(group) > _MOST_WAITING):
                yield group, end
                group = []
            last = burst[-1].start + self._char_time
            end = max(end, last) if group else last
            group.append((channel, burst))
        if group:
            yield group, end

    def _without_copies(self, group: list[tuple[int, _Burst]]) -> list[_Burst]:
        """Where channels overlap, the better part stands. Two different intact frames both do, as on four wires."""
        if len(group) == 1:
            return [group[0][1]]
        margin = self._char_time * 3 // 4  # a sender may start in the other's last stop bit
        parts = [part for channel, burst in group for part in _parts(channel, burst)]
        kept: list[_Part] = []
        for channel, burst, is_frame in sorted(parts, key=_merit, reverse=True):
            for other, better, _ in kept:
                first, last = better[0].start - margin, better[-1].start + margin
                if other == channel or not burst or burst[-1].start <= first or burst[0].start >= last:
                    continue
                theirs = data_of(better)
                if len(burst) > 1 and data_of(burst) in theirs:
                    self._copies += len(burst)
                    burst = []
                elif not is_frame:
                    hidden = [character for character in burst if first < character.start < last]
                    if data_of(hidden) in theirs and data_of(burst) != b"\0":  # a break is no copy of a zero
                        self._copies += len(hidden)
                    else:
                        self._left_out += len(hidden)
                    burst = [character for character in burst if not first < character.start < last]
            if burst:
                kept.append(_Part(channel, burst, is_frame))
        # What is left of a burst may lie on both sides of a better one.
        frames = [part.burst for part in kept if part.is_frame]
        rest = [[character] for part in kept if not part.is_frame for character in part.burst]
        return sorted(frames + rest, key=lambda burst: burst[0].start)

    def _chunks(self, burst: _Burst) -> Iterator[Chunk]:
        for start, value, faults in burst:
            if faults:
                self._line_errors.update(faults)
            self._latest = start if self._latest is None else max(start, self._latest)
            yield Chunk(self._latest + self._char_time, _BYTES[value])


def _parts(channel: int, burst: _Burst) -> list[_Part]:
    """A burst's frames and the bytes between them, so that a break or a stray byte hides no frame."""
    data = data_of(burst)
    spans = [(0, len(data))] if is_intact(data) else list(intact_spans(data))
    bounds = sorted({0, len(data), *(bound for span in spans for bound in span)})
    return [_Part(channel, burst[start:end], (start, end) in spans) for start, end in pairwise(bounds)]


def _merit(part: _Part) -> tuple[int, int]:
    """The longer frame is the better: with a break after it, a frame still has a right CRC, and holds its copy."""
    return part.is_frame * len(part.burst), sum(not character.faults for character in part.burst)
