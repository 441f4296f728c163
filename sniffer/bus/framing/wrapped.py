"""Finds RTU frames inside a wrapper, as Wi-Fi dongles and loggers send them. No vendor's is known beforehand.

A message of a log or a network that holds one frame between other bytes may be a frame with damage beside it.
It is a wrapper once a second message has a like header, with no other bytes between them. Until then it is held.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from operator import eq
from typing import NamedTuple

from dissectors.modbus.crc import MIN_FRAME, intact_lengths, is_intact
from dissectors.modbus.envelope import Wrapper
from dissectors.modbus.functions import dialect_of, has_sound_shape
from dissectors.modbus.matching import CORRUPT, NOISE, REQUEST, RESPONSE, Kind, direction_by_form
from dissectors.modbus.search import length_at, lengths_at, standard_frames
from sniffer.bus.framing.context import GLITCH_BYTES
from sniffer.bus.framing.stamped import StampedFramer
from sniffer.model.events import Cut, Stamped
from sniffer.model.line import Line

_SHORTEST_HEADER, _LONGEST_HEADER, _LONGEST_TRAILER = 2, 64, 8
_MOST_HELD = _MOST_KNOWN = 16
_TRIAL = 256  # messages, after which a bus that has shown no wrapper has none


class _Message(NamedTuple):
    data: bytes
    wrapper: Wrapper

    @property
    def header(self) -> bytes:
        return self.data[: self.wrapper.before]

    @property
    def trailer(self) -> bytes:
        return self.data[len(self.data) - self.wrapper.after :]

    def begins_like(self, data: bytes) -> bool:
        """A header has lengths, counters and times too, and a reply's differs from a request's."""
        header = self.header[: len(data)]
        return data[0] == header[0] and sum(map(eq, header, data)) >= max(_SHORTEST_HEADER, len(header) // 4)


class Wrappers:
    """What all the buses of a capture have shown, since some programs connect anew for each poll."""

    def __init__(self) -> None:
        self.known: dict[tuple[int, Wrapper], _Message] = {}  # an example of each, by its first byte and its sizes
        self.sighted: deque[_Message] = deque(maxlen=_MOST_HELD)

    def like(self, data: bytes) -> list[Wrapper]:
        return [known.wrapper for known in self.known.values() if known.begins_like(data)]

    def learn(self, message: _Message) -> None:
        if len(self.known) < _MOST_KNOWN:
            self.known.setdefault((message.data[0], message.wrapper), message)


class UnwrappingFramer:
    """What is in no wrapper goes on to a `StampedFramer`."""

    def __init__(self, line: Line, wrappers: Wrappers, *, is_serial: bool) -> None:
        self._bare = StampedFramer(line, is_serial=is_serial)
        self._wrappers = wrappers
        self._held: list[tuple[Stamped, Wrapper | None]] = []
        self._trial = _TRIAL
        self._is_wrapped = False
        self._request = self._bare_request = b""

    @property
    def is_empty(self) -> bool:
        return not self._held and self._bare.is_empty

    def feed(self, pieces: Sequence[Stamped]) -> list[Cut]:
        cuts: list[Cut] = []
        for at, piece in enumerate(pieces):
            if self._trial <= 0 and not self._is_wrapped:
                return cuts + self._release() + self._bare.feed(pieces[at:])
            self._trial -= 1
            if piece.data and not (self._hold(piece) and len(self._held) < _MOST_HELD):
                cuts += self._release()
        return cuts

    def idle(self, now: int | None) -> list[Cut]:
        return self.flush() if self._held else self._bare.idle(now)

    def flush(self) -> list[Cut]:
        return self._release() + self._bare.flush()

    def _hold(self, piece: Stamped) -> bool:
        """Is there reason to wait for more?"""
        data, wrappers, was_waiting = piece.data, self._wrappers, bool(self._held)
        wrapper = None if (is_bare := is_intact(data)) else next(self._readings(data), None)
        self._held.append((piece, wrapper))
        if is_bare:
            if direction_by_form(data) is RESPONSE:
                self._trial = 0  # a dongle wraps every reply
            else:
                self._request = self._bare_request = data
            return was_waiting
        if wrapper is None:
            if any(earlier.begins_like(data) for earlier in wrappers.sighted):
                return was_waiting
            wrappers.sighted.clear()
            return False
        message, frame = _Message(data, wrapper), wrapper.open(data)
        if direction_by_form(frame) is REQUEST:
            self._request = frame
        if wrappers.like(message.header):
            wrappers.learn(message)
        elif self._may_be_wrapped(message, frame):
            if not any(earlier.begins_like(message.header) for earlier in wrappers.sighted):
                wrappers.sighted.append(message)
                return True
            wrappers.learn(message)
        else:
            wrappers.sighted.clear()
        return False

    def _readings(self, data: bytes) -> Iterator[Wrapper]:
        """Where its frame may be, the surest first. Zeros after a frame pass its CRC too, so lengths come first."""
        size, request, at = len(data), self._request, _SHORTEST_HEADER - 1
        while request and (at := data.find(request[:2], at + 1, _LONGEST_HEADER + 2)) > 0:
            for end in (at + length for length in intact_lengths(data[at:])):
                if size - end <= _LONGEST_TRAILER and dialect_of(data[at:end], request):
                    yield Wrapper(at, size - end)
        start, end = next(standard_frames(data, partial(length_at, is_sound=True)), (0, 0))
        if _SHORTEST_HEADER <= start <= _LONGEST_HEADER and size - end <= _LONGEST_TRAILER:
            yield Wrapper(start, size - end)
        yield from (wrapper for wrapper in self._wrappers.like(data) if is_intact(wrapper.open(data)))

    def _may_be_wrapped(self, message: _Message, frame: bytes) -> bool:
        """Not if its header is as steady for another reason: a floating line, an echo, or the rest of a frame."""
        header, bare, sighted = message.header, self._bare_request, self._wrappers.sighted
        if sum(byte not in GLITCH_BYTES for byte in header) < _SHORTEST_HEADER or header.startswith(frame[:1]):
            return False
        if bare and (direction_by_form(frame) is REQUEST or len(header) == len(bare) or header[-2:] in bare):
            return False
        between = (sighted[-1].trailer if sighted else b"") + header
        return not is_intact(header) and not any(standard_frames(between))

    def _release(self) -> list[Cut]:
        held, self._held, cuts = self._held, [], []
        for piece, wrapper in held:
            if found := self._unwrapped(piece, wrapper):
                self._is_wrapped = True
                cuts += [*self._bare.flush(), self._whole_cut(piece, *found)]
            else:
                cuts += self._bare.feed([piece])
        return cuts

    def _unwrapped(self, piece: Stamped, wrapper: Wrapper | None) -> tuple[Kind | None, Wrapper] | None:
        data = piece.data
        if wrapper:
            return (None, wrapper) if self._wrappers.like(data[: wrapper.before]) else None
        if is_intact(data) or not (known := self._wrappers.like(data)) or any(standard_frames(data)):
            return None
        for wrapper in known:
            frame = wrapper.open(data)
            if len(frame) >= MIN_FRAME and has_sound_shape(frame):
                return CORRUPT, wrapper
        if any(len(data) > each.before + 2 and max(lengths_at(data, each.before), default=0) for each in known):
            return None  # the start of a message whose rest may follow
        return NOISE, Wrapper(0, 0)  # the dongle's own, such as a heartbeat

    def _whole_cut(self, piece: Stamped, kind: Kind | None, wrapper: Wrapper) -> Cut:
        error = 0 if piece.time is None else piece.error + len(piece.data) * self._bare.error_per_byte
        return Cut(piece.data, kind, piece.time, piece.time, error, piece.side, (), wrapper)
