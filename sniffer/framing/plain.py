"""Cuts the frames that leave no doubt, which on a healthy bus is nearly all of them.

A frame is plain if it follows a frame, passes the CRC at just one of its function's lengths, has sound counts,
is a request or the awaited reply, and has no silence inside. Anything else is left to the search.
"""

from typing import NamedTuple

from dissectors.modbus.crc import LONGEST_COUNTED, MIN_FRAME, residue
from dissectors.modbus.functions import FUNCTIONS, SHAPES, is_request_shape
from sniffer.events import Cut
from sniffer.framing.context import GLITCH_BYTES, MAX_STRAYS, Context
from sniffer.framing.timing import Timing
from sniffer.framing.window import Window

# For each function byte: the length rule, the check of the counts, and whether it is a request's.
_RULES = tuple(
    tuple((shape.length, shape.sound, is_request_shape(code, shape)) for shape in shapes)
    for code, shapes in enumerate(SHAPES)
)
_READ_CODES = frozenset(code for code, function in FUNCTIONS.items() if function.reads and not function.writes)
_POLL_LENGTH = 8
_MOST_POLLS = 4096


class _Poll(NamedTuple):
    """What follows from the bytes of a read request that has been plain before."""

    rival_length: int  # if it is taken for the start of a longer reply; 0 if it cannot be
    reply_start: bytes
    reply_length: int


class PlainFrames:
    def __init__(self, window: Window, context: Context, timing: Timing) -> None:
        self._window = window
        self._context = context
        self._timing = timing
        self._polls: dict[bytes, _Poll] = {}

    def cut_run(self, at: int, limit: int, cuts: list[Cut]) -> int:
        """Append the plain frames that follow one another from `at` and start before `limit`. Returns their end."""
        context, data, polls = self._context, self._window.data, self._polls
        if not context.in_step:
            return at
        while at < limit:
            if data[at : at + _POLL_LENGTH] in polls and (at := self._cut_polls(at, limit, cuts)) >= limit:
                break
            end = self._end_of_frame(at)
            if not end or not (cut := self._timing.cut_unbroken(frame := data[at:end], at, end)):
                break
            cuts.append(cut)
            context.saw_frame(frame)
            if end - at == _POLL_LENGTH and frame[1] in _READ_CODES and frame not in polls:
                self._remember(frame)
            at = end
        return at

    def after_strays(self, at: int) -> tuple[int, int] | None:
        """The start and end of a known unit's frame that would be plain but for stray bytes before it."""
        window, context = self._window, self._context
        data, start = window.data, at + 1
        while context.in_step and start <= at + MAX_STRAYS and start < len(data) and data[start - 1] in GLITCH_BYTES:
            if data[start] in context.units and (end := self._end_of_frame(start)) and not window.silences(start, end):
                return start, end
            start += 1
        return None

    def _end_of_frame(self, at: int) -> int:
        """The end of a standard frame here that has no rival and is expected; 0 if there is none."""
        data = self._window.data
        size = len(data)
        if at + MIN_FRAME > size:
            return 0
        found = 0
        is_expected = False
        for length_of, is_sound, is_request in _RULES[data[at + 1]]:
            try:
                length = length_of(data, at)
            except IndexError:
                return 0
            if not 0 < length <= LONGEST_COUNTED:
                continue
            end = at + length
            if end > size:
                # Still arriving. It is a rival if it is the awaited reply, or a frame plus zeros.
                if end - size <= MAX_STRAYS or (not is_request and self._context.answers(data, at)):
                    return 0
            elif not residue(frame := data[at:end]):
                if found and found != end:
                    return 0
                found = end
                if not is_expected and is_sound(frame):
                    is_expected = is_request or self._context.answers(data, at)
        return found if is_expected else 0

    def _cut_polls(self, at: int, limit: int, cuts: list[Cut]) -> int:
        """A short cut for reads that the master repeats, and their replies: it takes only what `_end_of_frame` would.

        The counts are known to be sound, so all that is left to do is the CRC at the two lengths.
        """
        data, find_poll, cut_unbroken = self._window.data, self._polls.get, self._timing.cut_unbroken
        size, count, asked = len(data), len(cuts), b""
        while at < limit and (poll := find_poll(request := data[at : (end := at + _POLL_LENGTH)])):
            rival_length, reply_start, reply_length = poll
            if rival_length and (at + rival_length > size or not residue(data[at : at + rival_length])):
                break
            if not (cut := cut_unbroken(request, at, end)):
                break
            cuts.append(cut)
            asked, at = request, end
            end, rival_end = at + reply_length, at + _POLL_LENGTH
            if (
                at < limit
                and end <= size >= rival_end
                and (reply := data[at:end]).startswith(reply_start)
                and not residue(reply)
                and residue(data[at:rival_end])
                and (cut := cut_unbroken(reply, at, end))
            ):
                cuts.append(cut)
                asked, at = b"", end
        if len(cuts) > count:
            self._context.saw_known_frames(len(cuts) - count, asked)
        return at

    def _remember(self, request: bytes) -> None:
        function = FUNCTIONS[request[1]]
        if not function.request.sound(request):
            return  # a reply that is as long as a request
        if len(self._polls) >= _MOST_POLLS:
            self._polls.clear()
        rival_length = function.response.length(request, 0)
        self._polls[request] = _Poll(
            rival_length if _POLL_LENGTH < rival_length <= LONGEST_COUNTED else 0,
            self._context.reply_start,
            self._context.reply_length(),
        )
