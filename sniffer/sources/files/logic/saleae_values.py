"""A byte as Saleae Logic writes it, in whichever radix was on display."""

import re
from collections.abc import Sequence

ASCII, PREFIXED = 0, 1  # in place of a radix; where values have a prefix, one without it is damaged
_NAMED = {"comma": 0x2C, "' '": 0x20, "\\0": 0, "\\\\": 0x5C, '\\"': 0x22, '""': 0x22} | {
    f"\\{letter}": value for value, letter in enumerate("abtnvfr", 7)
}
_SPELLINGS = (
    (re.compile(r"(?:0x|\\x)([0-9a-f]{2,})"), 16),
    (re.compile(r"(?s).*\(0x([0-9a-f]+)\)"), 16),  # "ASCII & Hex"
    (re.compile(r"0b([01 ]+)"), 2),
    (re.compile(r"'?([0-9]{1,3})'"), 10),  # unprintable in ASCII; a spreadsheet may swallow the first mark
)


def bare_radix(texts: Sequence[str]) -> int:
    """What digits without a prefix mean in a file with these values: `5` is 5 or 0x35."""

    def mostly(pattern: str) -> bool:
        return sum(bool(re.fullmatch(pattern, text.strip())) for text in texts) > 0.9 * len(texts)

    if mostly("(?i)0[xb].+"):
        return PREFIXED
    if mostly("[01]{7,8}"):
        return 2
    if mostly("[0-9]{1,3}") and any(len(text.strip()) > 1 for text in texts):
        is_padded = mostly("[0-9]{2}") and any(text.strip().startswith("0") for text in texts)
        return 16 if is_padded else 10
    return 16 if mostly("[0-9a-fA-F]{2}") else ASCII


def byte_of(text: str, radix: int) -> int:
    """Raises ValueError."""
    if text == "\r\n":  # a line feed, in a file whose line ends were converted
        return 0x0A
    if len(text) > 1:
        text = text.strip() or " "
    lower = text.lower()
    if lower in _NAMED:
        return _NAMED[lower]
    for pattern, base in _SPELLINGS:
        if match := pattern.fullmatch(lower):
            value = int(match[1].replace(" ", ""), base)
            break
    else:
        if radix == PREFIXED or (radix == ASCII and len(text) != 1):
            raise ValueError(text)
        value = ord(text) if radix == ASCII else int(text, radix)
    if not 0 <= value <= 0xFF:
        raise ValueError(text)
    return value
