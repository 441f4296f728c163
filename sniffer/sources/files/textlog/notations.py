"""The ways of writing bytes, and the runs of them on a line. A run is only a candidate: it may be a date or a count."""

import binascii
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from sys import intern
from typing import NamedTuple

from dissectors.modbus import ascii_frames
from dissectors.modbus.crc import crc_of, is_intact
from sniffer.sources.files.textlog.frame_checks import RTU
from sniffer.sources.files.textlog.labels import BYTES_MARK, Label, label_of

_LABEL_REACH = 160
_MAX_SHORT_RUNS = 64  # on one line
_MAX_FIELDS = 10
_SPLIT_AT_ONCE = 2**16  # characters
_ROW_WIDTHS = (8, 16, 32)
_SEPARATOR = r"""[\]>)}"']?+[ \t]{0,5}+[-,;:.|_/]?+[ \t]{0,4}+[\[<({"']?+"""
_NOT_ALPHANUMERIC = bytes(byte for byte in range(256) if not bytes([byte]).isalnum())
_TEXT = bytes(range(32, 127)) + b"\r\n\t"
_ESCAPE = re.compile(r"\\(?:[xX]([0-9a-fA-F]{2})|[uU]00([0-9a-fA-F]{2})|([0-3][0-7]{2}|[0-7]{1,2})|(.))")
_BEFORE_CRC = re.compile(r"\W{0,3}crc\W{1,3}| ?[\[(]")
_CRC_WORD = re.compile(r"\W{1,4}(?:crc(?:16)?\W{1,3})?(?:0x)?([0-9a-f]{3,4})\b")  # in either byte order
_ESCAPED_LETTERS = dict(zip("abtnvfre", "\a\b\t\n\v\f\r\x1b", strict=True))


@dataclass(frozen=True, slots=True, eq=False)
class Notation:
    name: str
    run: re.Pattern[str]
    token: re.Pattern[str] | None  # None: the whole run is one token, and its letter case matters
    decode: Callable[[list[str]], bytes]
    is_distinct: bool = False  # other numbers seldom look like this


class Run(NamedTuple):
    notation: Notation
    label: Label
    tokens: list[str]
    separator: str
    data: bytes
    start: int
    end: int

    @property
    def is_message(self) -> bool:
        """A quoted string of plain text, as programs print beside the bus's bytes."""
        return self.notation is STRING and not self.data.translate(None, _TEXT) and not self.data.startswith(b":")


def _listed(name: str, token: str, decode: Callable[[list[str]], bytes], *, is_distinct: bool = False) -> Notation:
    run = re.compile(f"(?:{token})(?:{_SEPARATOR}(?:{token}))*+", re.ASCII)
    return Notation(name, run, re.compile(f"({token})", re.ASCII), decode, is_distinct)


def _word(pattern: str) -> str:
    """It may touch a Tx or Rx before it. It is not a name, such as the `fc` of `fc=03`."""
    return f"(?:(?<![0-9a-z])|(?<=[tr]x))(?:{pattern})(?![0-9a-z=])(?<!fc(?=: ))"


def _joined(tokens: list[str]) -> bytes:
    return bytes.fromhex("".join(tokens).replace("0x", ""))


def _bytewise(value_of: Callable[[str], int]) -> Callable[[list[str]], bytes]:
    cached = cache(value_of)  # a notation has only so many ways to write a byte
    return lambda tokens: bytes(map(cached, tokens))


def _in_base(base: int) -> Callable[[list[str]], bytes]:
    return _bytewise(lambda token: int(token, base) & 0xFF)


_marked = _bytewise(lambda token: int(token.rstrip("h")[-2:].lstrip("x$#h"), 16))


def _little_endian(base: int) -> Callable[[list[str]], bytes]:
    return lambda tokens: b"".join(int(token, base).to_bytes(2, "little") for token in tokens)


def _unescaped(tokens: list[str]) -> bytes:
    def character(found: re.Match[str]) -> str:
        if found[4]:
            return _ESCAPED_LETTERS.get(found[4], found[4])
        return chr(int(found[3], 8) if found[3] else int(found[1] or found[2], 16))

    return _ESCAPE.sub(character, "".join(token.lstrip("bB")[1:-1] for token in tokens)).encode("latin-1", "replace")


def _ascii_frame(tokens: list[str]) -> bytes:
    """A log leaves out the CR LF, or has its own way to show them."""
    return "".join(tokens).encode() + ascii_frames.END


def _base64(tokens: list[str]) -> bytes:
    return binascii.a2b_base64("".join(tokens))


_QUOTED = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
_STRING = rf"""(?<![\w\\])(?:[bB]|(?='[^'\\]*+\\|"[^"\\]*+\\|"[^"]{{1,256}}+", \d+\) += )){_QUOTED}"""
_BASE64 = r"(?<![\w+/])(?:[A-Za-z0-9+/]{4}){1,90}+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?(?![\w+/=])"
_MARKED = r"(?:0x|\\x|\bx|\$|16#|#|&h)[0-9a-f]{1,2}(?=0x|[^0-9a-z]|$)|0xffffff[0-9a-f]{2}\b|\b0?[0-9a-f]{2}h\b"

HEX = _listed("hex", _word("[0-9a-f]{2}"), _joined, is_distinct=True)
MARKED = _listed("hex", _MARKED, _marked, is_distinct=True)
PACKED = _listed("hex", _word("(?:0x)?(?:[0-9a-f]{2})++"), _joined)
UNPADDED = _listed("hex", _word("(?:ffffff)?[0-9a-f]{1,2}"), _in_base(16))
STRING = Notation("escaped", re.compile(_STRING), None, _unescaped, is_distinct=True)
COLON = Notation("Modbus ASCII", re.compile(r":[0-9A-Fa-f]{6,}+(?![0-9A-Za-z])"), None, _ascii_frame, is_distinct=True)
BASE64 = Notation("base64", re.compile(_BASE64, re.ASCII), None, _base64)
DECIMAL = _listed("decimal", _word(r"25[0-5]|2[0-4]\d|[01]?\d?\d|-(?:12[0-8]|1[01]\d|\d?\d)"), _in_base(10))
# As hexdump and od write by default.
WORDS = (
    _listed("16-bit hex", _word("[0-9a-f]{4}"), _little_endian(16)),
    _listed("16-bit octal", _word("[01][0-7]{5}"), _little_endian(8)),
)
# Where two read a log equally well, the earlier one is taken.
NOTATIONS = (
    HEX,
    MARKED,
    PACKED,
    UNPADDED,
    DECIMAL,
    STRING,
    COLON,
    *WORDS,
    _listed("octal", _word("[0-3][0-7]{2}"), _in_base(8)),
    _listed("binary", _word("[01]{8}"), _in_base(2)),
    BASE64,
)
_IN_FIELDS = (HEX, MARKED, PACKED)


def runs_of(notation: Notation, line: str, lower: str) -> list[Run]:
    runs: list[Run] = []
    label_start, lead = 0, ""
    if "\\x" in lower and notation not in (STRING, MARKED):
        # The characters of an escaped string are no digits, and no label.
        lower = STRING.run.sub(lambda found: "~" * len(found[0]) if "\\x" in found[0] else found[0], lower)
    for found in notation.run.finditer(lower if notation.token else line):
        for tokens, separator, start, end in _stretches(notation, found, lower):
            data = notation.decode(tokens)
            if len(data) < 4 and (len(runs) >= _MAX_SHORT_RUNS or notation is BASE64):
                continue
            if end < len(lower) and len(data) > 2 and notation.token and (word := _CRC_WORD.match(lower, end)):
                crc = crc_of(data)
                if word[1].zfill(4) in (crc.hex(), crc[::-1].hex()) and not is_intact(data):
                    data, end = data + crc, word.end()
            before = lower[max(label_start, start - _LABEL_REACH) : start]
            label = label_of(lead + before, keeps_numbers=notation is STRING)
            runs.append(Run(notation, label, tokens, separator, data, start, end))
            if len(data) >= 5 and notation is not BASE64:
                label_start, lead = end, BYTES_MARK
    return _with_fields_joined(runs, lower) if 1 < len(runs) <= _MAX_FIELDS and notation in _IN_FIELDS else runs


def _with_fields_joined(runs: list[Run], line: str) -> list[Run]:
    """Some programs print one frame as fields with names between them, or only its CRC apart."""
    for last, run in enumerate(runs[1:], 1):
        if len(run.data) > 2:
            continue
        above = runs[last - 1]
        is_crc = len(run.data) == 2 and _BEFORE_CRC.fullmatch(line, above.end, run.start)
        is_short = len(above.data) > 1 and not RTU.has_right_length(above.data) and not RTU.is_frame(above.data)
        data, start = run.data, last - 1 if is_crc and is_short else None
        for first in range(last - 1, -1, -1):
            if RTU.is_frame(runs[first].data):
                break
            data = runs[first].data + data
            if RTU.has_right_length(data) and (is_intact(data) or is_crc):
                start = first
                if is_intact(data):
                    break
        if start is not None:
            fields = runs[start : last + 1]
            tokens, data = [token for field in fields for token in field.tokens], b"".join(f.data for f in fields)
            return [*runs[:start], runs[start]._replace(tokens=tokens, data=data, end=run.end), *runs[last + 1 :]]
    return runs


def _stretches(notation: Notation, found: re.Match[str], line: str) -> Iterator[tuple[list[str], str, int, int]]:
    """Parts a match where its separator changes, as it does after an offset and before an ASCII column."""
    text, (start, end) = found[0], found.span()
    if notation.token is None:
        yield [text], "", start, end
        return
    if notation is HEX and len(text) < _SPLIT_AT_ONCE and not text[2::3].strip(separator := text[2:3]):
        tokens = text.split(separator or None)
        # Unless an ASCII column begins one space after a full row.
        is_even = 3 * len(tokens) == len(text) + 1
        if is_even and not any(3 * count < len(text) and len(line) - start <= 4 * count for count in _ROW_WIDTHS):
            yield tokens, separator, start, end
            return
    parts = _split(notation.token, text)
    tokens, gaps = parts[1::2], parts[2:-1:2]
    is_even = len(set(gaps)) <= 1
    usual = "" if not gaps else gaps[0] if is_even else Counter(sorted(gaps, key=len)).most_common(1)[0][0]
    kind = usual.strip() or usual[:1]
    if notation in (HEX, PACKED) and kind == " " and (count := _before_ascii(notation, parts, line, start)):
        tokens, gaps = tokens[:count], gaps[: count - 1]
        end = start + len("".join(parts[: 2 * count]))
    if notation is PACKED and gaps and kind != " " and max(map(len, tokens)) >= 8:
        kind, usual, is_even = " ", " ", False  # cells of a table, one of which holds all the bytes
        gaps = [gap.replace("\t", ",") for gap in gaps]
    if is_even or is_intact(notation.decode(tokens)):
        yield tokens, kind, start, end
        return
    widest = 4 if notation is DECIMAL else len(usual) + 1
    first, at = 0, start
    for index, gap in enumerate(gaps):
        at += len(tokens[index])
        is_middle = kind == " " and gap.strip() in ("-", "|") and index - first == 7 and len(tokens) - first <= 16
        is_same = gap.strip() == kind or (gap.isspace() and kind.isspace() and len(gap) <= widest)
        if not (is_same or is_middle or gap == usual):
            yield tokens[first : index + 1], kind if index > first else "", start, at
            first, start = index + 1, at + len(gap)
        at += len(gap)
    yield tokens[first:], kind if len(tokens) - first > 1 else "", start, end


def _split(token: re.Pattern[str], text: str) -> list[str]:
    """The gaps and the tokens in turn. A long run shares those that are equal, as each takes 50 bytes."""
    if len(text) < _SPLIT_AT_ONCE:
        return token.split(text)
    parts: list[str] = []
    end = 0
    for found in token.finditer(text):
        parts += intern(text[end : found.start()]), intern(found[0])
        end = found.end()
    return [*parts, text[end:]]


def _before_ascii(notation: Notation, parts: list[str], line: str, start: int) -> int:
    """How many tokens come before an ASCII column whose start looks like hex; 0 if there is no such column."""
    if len(line) - start > 240:
        return 0
    tokens = parts[1::2]
    end = start
    for count in range(1, len(tokens)):
        end += len(parts[2 * count - 2]) + len(parts[2 * count - 1])
        if len(parts[2 * count]) > 1 or (count in _ROW_WIDTHS and len(line) - end > count // 2):
            shown = line[end:].encode("ascii", "ignore").translate(None, _NOT_ALPHANUMERIC)
            for offset in (0, 1):
                if shown == notation.decode(tokens[offset:count]).translate(None, _NOT_ALPHANUMERIC).lower():
                    # A frame's last bytes may spell its other ones by chance.
                    is_frame_end = RTU.is_frame(notation.decode(tokens[offset:])) and len(line) - end < count
                    return 0 if is_frame_end else count
    return 0
