"""Finds one channel's baud rate, format and polarity from a sample of its edges.

Pulse widths suggest a few bit times. Each is decoded in both polarities, and the CRC chooses.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from itertools import pairwise
from math import log
from typing import NamedTuple

from dissectors.modbus import ascii_frames
from sniffer.model.line import SECOND, STANDARD_BAUD_RATES, Line
from sniffer.sources.files.capture import Given
from sniffer.sources.files.logic.traffic import Message, frames
from sniffer.sources.files.logic.uart import FRAMING, Character, Receiver, Settings, parity_bit

RATE_TOLERANCE = 0.05
SLOWEST, FASTEST = 50, 12_000_000  # what a `Line` allows
# Glitches may be most of the pulses, so the shortest one is not simply taken for a bit.
_WIDTH_QUANTILES = (0.02, 0.1, 0.25, 0.45, 0.65, 0.85)
_MEASURING_ROUNDS = 5
_WORTH_FRAMING = 0.7  # of the stop bits; noise gets half of them right
_SERIAL_QUALITY = 0.8
_CONCLUSIVE = 0.95
_LEAST_VALUES = 3  # a clock reads as one value, over and over
_LEAST_VALUES_FOR_SEVEN_BITS = 12


class Sample(NamedTuple):
    begin: int
    level: int  # at `begin`
    edges: list[int]
    end: int


class Reading(NamedTuple):
    """A sample as one set of settings decodes it."""

    settings: Settings
    characters: list[Character]
    frames: list[Message]
    quality: float  # from 0 to 1: how much it looks like a UART's output

    @property
    def rank(self) -> tuple[int, float]:
        return sum(len(frame.data) for frame in self.frames), self.quality

    @property
    def is_serial(self) -> bool:
        values = {character.value for character in self.characters}
        return bool(self.frames) or (self.quality >= _SERIAL_QUALITY and len(values) >= _LEAST_VALUES)


def find_settings(sample: Sample, given: Given) -> Reading | None:
    """The best reading, however poor. The format has one stop bit unless it is given."""
    bit_times = [SECOND / given.baud] if given.baud else _bit_times(sample.edges)
    polarities = (False, True) if given.is_inverted is None else (given.is_inverted,)
    trials = [(bit_time, is_inverted) for bit_time in bit_times for is_inverted in polarities]
    readings = []
    for bit_time, is_inverted in trials:
        readings.append(reading := _try(sample, Settings(bit_time, given.line_format or "8N1", is_inverted), given))
        if reading.quality > _CONCLUSIVE and reading.rank[0] > _CONCLUSIVE * len(reading.characters):
            break
    if not given.line_format and not any(reading.is_serial for reading in readings):
        seven_bits = given._replace(line_format="7N1")  # the only format that is shorter than 8N1
        readings += [_try(sample, Settings(time, "7N1", flip), seven_bits) for time, flip in trials]
    best = max(readings, key=lambda reading: reading.rank, default=None)
    if best is None or not best.characters:
        return None
    has_no_rtu = all(ascii_frames.is_intact(frame.data) for frame in best.frames)
    if has_no_rtu and not given.line_format and best.settings.format == "8N1":
        best = _read(sample, best.settings._replace(format=_seven_bit_format(best.characters) or "8N1"))
    return _aligned(sample, best)


def nominal_baud(bit_time: float) -> int:
    """The standard rate that it is near, or else three digits of it."""
    baud = SECOND / bit_time
    standard = min(STANDARD_BAUD_RATES, key=lambda rate: abs(log(rate / baud)))
    if abs(log(standard / baud)) <= RATE_TOLERANCE:
        return standard
    return min(max(round(float(f"{baud:.3g}")), SLOWEST), FASTEST)


def _bit_times(edges: list[int]) -> list[float]:
    widths = sorted(b - a for a, b in pairwise(edges) if b > a)
    # A slow edge lengthens one level and shortens the other, but leaves the sum of two pulses right.
    pairs = sorted(b - a for a, b in zip(edges, edges[2:], strict=False) if b > a)
    guesses = []
    for quantile in _WIDTH_QUANTILES if widths else ():
        width = widths[int(quantile * len(widths))]
        # With few samples a bit, pulses of one bit have two widths, and their mean is the bit.
        alike = widths[bisect_left(widths, width / 1.6) : bisect_right(widths, width * 1.6)]
        mean = sum(alike) / len(alike)
        standard = [SECOND / baud for baud in STANDARD_BAUD_RATES if 0.7 < SECOND / baud / mean < 1.45]
        guesses += [_fitted(widths, mean), *standard]
    if pairs:
        guesses.append(pairs[len(pairs) // 10] / 2)
    found: list[float] = []
    for bit_time in guesses:
        if SLOWEST <= SECOND / bit_time <= FASTEST and all(abs(bit_time / other - 1) > 0.02 for other in found):
            found.append(bit_time)
    return found


def _fitted(widths: list[int], bit_time: float) -> float:
    for longest in (1.5, 2.5, 4.5):
        pulses = widths[bisect_right(widths, bit_time * 0.51) : bisect_left(widths, bit_time * longest)]
        if pulses:
            bit_time = sum(pulses) / sum(round(width / bit_time) for width in pulses)
    return bit_time


def _try(sample: Sample, settings: Settings, given: Given) -> Reading:
    measured = _measured(sample, settings)
    if not given.baud or abs(log(measured / settings.bit_time)) <= RATE_TOLERANCE:
        settings = settings._replace(bit_time=measured)
    if not given.line_format:
        settings = settings._replace(format=f"8{_parity(_decode(sample, settings))}1")
    return _read(sample, settings)


def _measured(sample: Sample, settings: Settings) -> float:
    """The bit time, from like edges within a character. A poor start miscounts the later bits, so it is repeated."""
    for _ in range(_MEASURING_ROUNDS):
        receiver = Receiver(settings, sample.begin, sample.level)
        receiver.feed(sample.edges, sample.end)
        if not (bits := sum(bits for bits, _ in receiver.spans)):
            break
        before = settings.bit_time
        settings = settings._replace(bit_time=sum(time for bits, time in receiver.spans if bits) / bits)
        if abs(settings.bit_time / before - 1) < 0.002:
            break
    return settings.bit_time


def _decode(sample: Sample, settings: Settings) -> list[Character]:
    return Receiver(settings, sample.begin, sample.level).feed(sample.edges, sample.end)


def _read(sample: Sample, settings: Settings) -> Reading:
    characters = _decode(sample, settings)
    clean = sum(not character.faults for character in characters) / max(1, len(characters))
    active = sample.edges[sample.level == settings.is_inverted :]
    pulses = [(end - start) / settings.bit_time for start, end in zip(active[::2], active[1::2], strict=False)]
    whole = sum(0.5 < bits < 10.5 and abs(bits - round(bits)) < 0.3 for bits in pulses) / max(1, len(pulses))
    char_time = round(Line(format=settings.format).bits * settings.bit_time)
    # A wrong parity, given by the user, spoils half the characters or all, and leaves their bytes right.
    framed = sum(FRAMING not in character.faults for character in characters) / max(1, len(characters))
    is_worth_it = framed >= _WORTH_FRAMING or whole >= _SERIAL_QUALITY
    return Reading(settings, characters, frames(characters, char_time) if is_worth_it else [], clean * whole)


def _parity(characters: list[Character]) -> str:
    """Read as 8N1, a character has a framing error just where a parity bit is 0."""
    ninth_bits = Counter((character.value, int(not character.faults)) for character in characters)

    def agreement(parity: str) -> int:
        return sum(count for (value, bit), count in ninth_bits.items() if parity_bit(value, parity) == bit)

    return max("MEOS", key=agreement).replace("M", "N")


def _seven_bit_format(characters: list[Character]) -> str | None:
    """Where the eighth bit is a parity bit or a stop bit, as in Modbus ASCII."""
    values = [character.value for character in characters]
    if len(set(values)) >= _LEAST_VALUES_FOR_SEVEN_BITS or any(ascii_frames.frames(bytes(values))):
        for parity, line_format in (("E", "7E1"), ("O", "7O1"), ("M", "7N1")):
            if sum(parity_bit(value & 0x7F, parity) == value >> 7 for value in values) >= 0.98 * len(values):
                return line_format
    return None


def _aligned(sample: Sample, reading: Reading) -> Reading:
    """A capture that begins inside a character may stay out of step up to the next pause, unless the right edge
    is taken for the first start bit. One that was triggered by a start bit begins with a whole character."""
    settings = reading.settings
    char_time = Line(format=settings.format).bits * settings.bit_time
    is_active = sample.level == settings.is_inverted
    starts = [sample.begin] * is_active + sample.edges[is_active::2]
    early = bisect_left(starts, sample.begin + char_time)
    if not early:
        return reading

    def merit(trial: Reading) -> tuple[int, int]:
        return trial.rank[0], -sum(bool(character.faults) for character in trial.characters)

    # Six edges are all that a character has; more are glitches.
    trials = (_read(sample, settings._replace(first_start=start)) for start in starts[: min(early, 6) + 1])
    return max(trials, key=merit)
