"""Divides the bytes between intact frames into damaged frames and noise."""

from collections.abc import Iterator
from itertools import pairwise
from operator import eq

from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME
from dissectors.modbus.functions import EXCEPTION_BIT
from dissectors.modbus.matching import Kind
from dissectors.modbus.search import STANDARD_CODES
from sniffer.bus.framing.context import GLITCH_BYTES, MAX_STRAYS, Context
from sniffer.bus.framing.window import Window

_SHORT_RECORD = 16


def divide(window: Window, context: Context, start: int, end: int) -> Iterator[tuple[int, int, Kind]]:
    """Runs that cover `start` to `end`. None spans a silence or is longer than a frame."""
    for burst_start, burst_end in pairwise([start, *window.silences(start, end), end]):
        at = burst_start
        at_edge = window.silence_at(at) or (at == start and context.in_step)
        while at < burst_end:
            if _is_foreign_record(window, context, at, burst_end):
                frame_start = frame_end = burst_end
            else:
                frame_start, frame_end = _next_damaged_frame(window, context, at, burst_end, at_edge)
            for noise in range(at, frame_start, MAX_FRAME):
                yield noise, min(noise + MAX_FRAME, frame_start), Kind.NOISE
            if frame_start < frame_end:
                yield frame_start, frame_end, Kind.CORRUPT
            at, at_edge = frame_end, True


def _is_foreign_record(window: Window, context: Context, start: int, end: int) -> bool:
    """A log's long line that starts like no frame is another protocol's, whatever its data may resemble."""
    data = window.data
    if not window.is_marked(start) or end - start <= _SHORT_RECORD or not context.units or data[start] in GLITCH_BYTES:
        return False
    return data[start] not in context.units and data[start + 1] not in STANDARD_CODES


def _next_damaged_frame(window: Window, context: Context, start: int, end: int, at_edge: bool) -> tuple[int, int]:
    """The first run that was meant as a frame, or an empty one at `end`."""
    data = window.data
    for at in range(start, end):
        if not at_edge and not context.units:
            break
        at_edge = at_edge and at - start <= MAX_STRAYS and (at == start or data[at - 1] in GLITCH_BYTES)
        if not (at_edge or data[at] in context.units):
            continue
        if at_edge and data[at] in context.units and data[at] not in GLITCH_BYTES and _only_strays(data[at + 1 : end]):
            return at, at + 1  # a frame that lost all but its address
        if at + 1 == end:
            break
        is_familiar = _has_familiar_header(data, context, at)
        if is_familiar or (at_edge and not context.is_lost and data[at] not in GLITCH_BYTES):
            for length in _lengths(data, context, at, at_edge):
                if _ends_here(data, context, at + length, end):
                    return at, at + length
        if at_edge and _is_cut_off(window, context, at, end):
            break
        if at_edge and (is_familiar or _stands_alone(window, context, at, end)):
            return at, _end_of_malformed(window, context, at, end)
    return end, end


def _is_cut_off(window: Window, context: Context, at: int, end: int) -> bool:
    """A frame that was still arriving when a live capture or a dump ended is no fault of the bus."""
    if not window.was_interrupted(at, end):
        return False
    return end - at < MIN_FRAME or any(at + length > end for length in context.claimed_lengths(window.data, at))


def _only_strays(data: bytes) -> bool:
    return len(data) <= MAX_STRAYS and GLITCH_BYTES.issuperset(data)


def _lengths(data: bytes, context: Context, at: int, at_edge: bool) -> list[int]:
    """What the header claims and, as the header may be the damaged part, what the request asked for."""
    lengths = context.claimed_lengths(data, at)
    if at_edge and any(map(eq, data[at : at + 3 : 2], context.reply_start[::2])):  # unit or count
        lengths.append(context.reply_length())
    return [length for length in lengths if length]


def _has_familiar_header(data: bytes, context: Context, at: int) -> bool:
    if data[at] in context.units and data[at + 1] in STANDARD_CODES:
        return True
    return context.resembles_reply(data, at)


def _ends_here(data: bytes, context: Context, at: int, end: int) -> bool:
    """Does nothing but stray bytes come before the end, or before another header?"""
    for after in range(at, min(at + MAX_STRAYS, end) + 1):
        if after == end or (after + 2 <= end and _has_familiar_header(data, context, after)):
            return True
        if data[after] not in GLITCH_BYTES:
            break
    return False


def _stands_alone(window: Window, context: Context, at: int, end: int) -> bool:
    """With no length to go by, a run is a frame if its start or its source says so."""
    data = window.data
    if not MIN_FRAME <= end - at <= MAX_FRAME or context.is_lost:
        return False
    if window.is_marked(at) or (data[at] in context.units and data[at] not in GLITCH_BYTES):
        return True
    if context.asked and data[at + 1] & ~EXCEPTION_BIT == context.asked[1]:
        return True
    is_delimited = window.silence_at(at) and window.silence_at(end)
    return is_delimited and bool(context.units) and data[at + 1] in STANDARD_CODES and data[at] not in GLITCH_BYTES


def _end_of_malformed(window: Window, context: Context, start: int, end: int) -> int:
    """A frame of the wrong length runs until another header comes where a silence may hide."""
    end = min(end, start + MAX_FRAME)
    for at in range(start + 2, end - 1):
        if _has_familiar_header(window.data, context, at) and window.may_follow_silence(at):
            return at
    return end
