"""Notes on each damaged record what happened to it, where its bytes and those before it can show that."""

from collections import deque

from dissectors.modbus.ascii_repair import mend_ascii
from dissectors.modbus.crc import is_intact
from dissectors.modbus.matching import CORRUPT, asked, resembles_reply
from dissectors.modbus.repair import cut_echo, mend
from dissectors.notes import Note
from sniffer.bus.pairing.sides import is_from_other_side
from sniffer.model.records import Frame

_SHORTEST_NOISE = 3  # less is a glitch
_LATEST_PIECE = 8  # records after the one before
_MOST_REQUESTS = 1024
_HEAD = 3  # bytes. A reply's first are the same each time, and so is whatever wrong settings make of them


class Mender:
    def __init__(self) -> None:
        self._pieces: deque[tuple[int, bytes]] = deque(maxlen=3)  # the latest that may go on, each with its n
        self._garbage: dict[bytes, bytes] = {}  # the latest, by request

    def add(self, frame: Frame, request: Frame | None) -> None:
        """`request` is the one that is waiting for its reply."""
        if frame.is_ascii:
            note = mend_ascii(frame.wire, request.data if request else None)
            frame.notes += (_blamed(note, request),) if note else ()
            return
        data, note = frame.data, self._joined(frame)
        if request and is_from_other_side(frame, request) and (echo := cut_echo(data, request.data)):
            note = echo._replace(unit=request.data[0])
        if note is None and (frame.kind is CORRUPT or len(data) >= _SHORTEST_NOISE):
            note = mend(data, request.data if request else None) or (
                self._repeated(data, request.data) if request else None
            )
            note = note and _blamed(note, request)
            self._pieces.append((frame.n, data))
        if note:
            frame.notes += (note._replace(marked=range(frame.place(note.marked.start), frame.place(note.marked.stop))),)

    def _joined(self, frame: Frame) -> Note | None:
        for n, start in self._pieces:
            if frame.n - n <= _LATEST_PIECE and len(start) > 1 and any(frame.data) and is_intact(start + frame.data):
                text = f"it is the rest of frame {n}: together they have a right CRC"
                return Note("pause-in-frame", text, range(len(frame.data)), start[0])
        return None

    def _repeated(self, data: bytes, request: bytes) -> Note | None:
        is_foreign = len(data) > 8 * (asked(request).reply_length or len(data))
        if len(data) < _HEAD or is_foreign or resembles_reply(data, request):
            return None
        if len(self._garbage) >= _MOST_REQUESTS:
            self._garbage.clear()
        before, self._garbage[request] = self._garbage.get(request), data[:_HEAD]
        text = "it begins as it did after the same request before, so it is no interference"
        return Note("same-garbage", text, range(_HEAD)) if before == data[:_HEAD] else None


def _blamed(note: Note, request: Frame | None) -> Note:
    return note._replace(unit=request.data[0]) if request and note.code != "truncated-request" else note
