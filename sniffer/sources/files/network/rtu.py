"""RTU and ASCII frames in a connection's bytes. The framer cuts them; here they only serve to judge and order."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from dissectors.modbus import ascii_frames
from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME, is_intact
from dissectors.modbus.search import length_at, standard_frames
from sniffer.model.line import SECOND
from sniffer.sources.files.network.piece import Piece

MAX_HELD = 256
_PATIENCE = 5 * SECOND
_MOST_PIECES = 4  # of a frame that no length rule delimits
# These two bytes clear the CRC register, so any zeros after them pass.
_BLANK = b"\xff\xff"


class Span(NamedTuple):
    start: int
    end: int
    is_standard: bool
    is_ascii: bool = False

    def frame_in(self, data: bytes) -> bytes:
        """In RTU form."""
        wire = data[self.start : self.end]
        return ascii_frames.rtu_form(wire) if self.is_ascii else wire


def is_frame(data: bytes) -> bool:
    return (is_intact(data) and not data.startswith(_BLANK)) or ascii_frames.is_standard(data)


def frames_in(pieces: Sequence[bytes]) -> list[Span]:
    """In the joined pieces: standard frames anywhere, and others that start where a piece does."""
    data = b"".join(pieces)
    bounds = list(accumulate(map(len, pieces), initial=0))
    standard = [Span(start, end, True) for start, end in standard_frames(data, partial(length_at, is_sound=True))]
    standard += [Span(start, end, True, True) for start, end in ascii_frames.standard_frames(data)]
    spans: list[Span] = []
    for span in sorted([*standard, *_other_frames(data, bounds)], key=_precedence):
        if not spans or span.start >= spans[-1].end:
            spans.append(span)
    return spans


def _precedence(span: Span) -> tuple[int, bool]:
    return span.start, not span.is_standard


def _other_frames(data: bytes, bounds: list[int]) -> Iterator[Span]:
    for number, start in enumerate(bounds[:-1]):
        # A reply starts as its request does, which shows where a request ends if both are in one piece.
        reply = data.find(data[start : start + 2], start + MIN_FRAME, start + MAX_FRAME + 2)
        for end in (*bounds[number + 1 : number + 1 + _MOST_PIECES], reply):
            if start < end <= start + MAX_FRAME and is_frame(data[start:end]):
                yield Span(start, end, False)
                if end == reply and is_frame(rest := data[end : bounds[number + 1]]):
                    yield Span(end, end + len(rest), False)
                break


class Turns:
    """Makes one stream of two directions. A side that is inside a frame keeps its turn until the frame is whole.

    Each piece comes out once, with whether a frame seems to start there.
    """

    def __init__(self) -> None:
        self.held: list[Piece] = []
        self._side = 0
        self._open: list[bytes] = []  # what that side has sent since its last whole frame

    def feed(self, piece: Piece) -> list[tuple[Piece, bool]]:
        if not self.held and (piece.side == self._side or not self._open):
            return [self._pass(piece)]
        self.held.append(piece)
        return self._release(is_final=False) if piece.side == self._side or len(self.held) > MAX_HELD else []

    def expire(self, now: int) -> list[tuple[Piece, bool]]:
        return self.flush() if self.held and abs(now - self.held[0].time) > _PATIENCE else []

    def flush(self) -> list[tuple[Piece, bool]]:
        out = self._release(is_final=True)
        self._open = []
        return out

    def _release(self, is_final: bool) -> list[tuple[Piece, bool]]:
        out = []
        held = self.held
        while held:
            if held[0].side == self._side or not self._open:
                out.append(self._pass(held.pop(0)))
                continue
            own = [at for at, piece in enumerate(held) if piece.side == self._side]
            size = sum(map(len, self._open))
            more = [held[at].data for at in own]
            span = next((span for span in frames_in(self._open + more) if span.end > size), None)
            if span and span.start < size:
                count = next(n for n, end in enumerate(accumulate(map(len, more)), 1) if size + end >= span.end)
                out += [self._pass(held.pop(at - taken)) for taken, at in enumerate(own[:count])]
            elif span or is_final or len(held) > MAX_HELD or sum(map(len, more)) >= MAX_FRAME:
                self._open = []  # it was no frame's start
            else:
                break
        return out

    def _pass(self, piece: Piece) -> tuple[Piece, bool]:
        data = piece.data
        starts_frame = not self._open
        self._side = piece.side
        if starts_frame and is_intact(data):
            return piece, True
        pieces = [*self._open, data]
        size = sum(map(len, pieces))
        spans = frames_in(pieces)
        starts_frame |= any(span.start == size - len(data) for span in spans)
        self._open = _last_bytes(pieces, min(MAX_FRAME, size - spans[-1].end if spans else size))
        return piece, starts_frame


def _last_bytes(pieces: list[bytes], count: int) -> list[bytes]:
    """In few pieces, so that a server which sends each byte by itself costs little."""
    kept = []
    while count > 0:
        kept.append(pieces.pop()[-count:])
        count -= len(kept[-1])
    kept.reverse()
    return kept if len(kept) < _MOST_PIECES else [kept[0] + kept[1], *kept[2:]]
