"""What a connection's first bytes show: which Modbus it speaks, if any, and which end has the units.

Random bytes hold a standard frame with a right CRC about once a megabyte, and many protocols have a header like
Modbus/TCP's. So one frame counts only if it is standard and fills its segment, or if that is what was expected.
"""

import re
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from itertools import accumulate
from typing import NamedTuple

from dissectors.modbus import mbap
from dissectors.modbus.matching import Kind, direction_by_form
from sniffer.sources.files.network.piece import Piece
from sniffer.sources.files.network.rtu import frames_in, is_frame

# These may carry anything, a saved capture too, so their content is not looked at.
_OTHER_PROTOCOL = re.compile(
    rb"(GET|POST|PUT|HEAD|DELETE|OPTIONS|PATCH|CONNECT) [ -~]+ HTTP/1\.|HTTP/1\.[01] \d{3}|SSH-[12]\.\d"
    rb"|\x16\x03[\0-\4]..[\1\2]\0..\x03[\0-\4]|\0...[\xfe\xff]SMB",
    re.DOTALL,
)
_FRAMES_OF_ANY_UNITS = 4


class Dialect(StrEnum):
    MBAP = "Modbus/{}"
    RTU = "Modbus RTU over {}"
    ASCII = "Modbus ASCII over {}"


class Verdict(NamedTuple):
    dialect: Dialect
    frames: list[tuple[int, bytes]]  # with their sides

    @property
    def replier(self) -> int | None:
        return self._sender_of(Kind.RESPONSE)

    @property
    def asker(self) -> int | None:
        return self._sender_of(Kind.REQUEST)

    def _sender_of(self, kind: Kind) -> int | None:
        votes = Counter(side for side, frame in self.frames if direction_by_form(frame) is kind)
        return None if votes[0] == votes[1] else int(votes[1] > votes[0])


def is_other_protocol(data: bytes) -> bool:
    return _OTHER_PROTOCOL.match(data) is not None


def may_be_modbus(data: bytes) -> bool:
    """Cheap enough to ask of every segment of a connection that has been given up on."""
    return is_frame(data) or mbap.is_one_message(data)


def judge(pieces: Sequence[Piece], expected: Dialect | None) -> Verdict | None:
    """`expected` is what the port, or an earlier connection to it, suggests."""
    sides = [[piece.data for piece in pieces if piece.side == side and piece.data] for side in (0, 1)]
    return _as_mbap(sides, expected is Dialect.MBAP) or _as_rtu(sides, expected in (Dialect.RTU, Dialect.ASCII))


def _as_mbap(sides: list[list[bytes]], is_expected: bool) -> Verdict | None:
    found: list[tuple[int, bytes]] = []
    size = 0
    for side, pieces in enumerate(sides):
        if b"\0\0\0" in (joined := b"".join(pieces)):
            splitter: mbap.Splitter[int] = mbap.Splitter()
            parts = [part for data in pieces for part in splitter.feed(0, data)] + splitter.flush()
            found += [(side, part.data) for part in parts if part.is_message]
        size += len(joined)
    if not found:
        return None
    share = sum(len(message) for _, message in found) / size
    standard = {message for _, message in found if mbap.is_standard(message) and len(message) > 8}
    heads = [{message[:2] + message[6:8] for side, message in found if side == sender} for sender in (0, 1)]
    answered_ids = {head[:2] for head in heads[0] & heads[1]}
    # An RTU frame can start like a header, and a header and its PDU pass the CRC by chance.
    if all(is_frame(message) for _, message in found) and not (standard and is_expected):
        return None
    if (
        (is_expected and (standard or share >= 0.5))
        or (standard and share == 1)
        or (share >= 0.5 and (len(standard) > 1 or len(answered_ids) > 1))
    ):
        return Verdict(Dialect.MBAP, [(side, mbap.as_frame(message)) for side, message in found])
    return None


def _as_rtu(sides: list[list[bytes]], is_expected: bool) -> Verdict | None:
    found: list[tuple[int, bytes]] = []
    standard: set[bytes] = set()
    fills_segments = False
    size = in_ascii = 0
    for side, pieces in enumerate(sides):
        if not pieces:
            continue
        data = b"".join(pieces)
        size += len(data)
        for span in frames_in(pieces):
            start, end, is_standard, is_ascii = span
            found.append((side, span.frame_in(data)))
            in_ascii += is_ascii
            if is_standard:
                standard.add(data[start:end])
                if not fills_segments and end - start > 5:
                    fills_segments = {start, end} <= set(accumulate(map(len, pieces), initial=0))
    if not found:
        return None
    units = Counter(frame[0] for frame in {frame for _, frame in found})
    is_dense = 2 * sum(len(frame) for _, frame in found) >= size and (len(found) > 1 or bool(standard))
    if is_expected or fills_segments or is_dense or max(units.values()) > 1 or len(standard) >= _FRAMES_OF_ANY_UNITS:
        return Verdict(Dialect.ASCII if in_ascii == len(found) else Dialect.RTU, found)
    return None
