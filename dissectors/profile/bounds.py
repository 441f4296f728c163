"""Refuses TOML whose shape no profile has, before it is parsed.

A limit on the file's size is not enough: the parser needs memory by the square of a key's parts, and up to a
kilobyte for a table that two characters open.
"""

import re

MAX_FILE_SIZE = 8 * 2**20
_DEEPEST = 16  # a field's states, in a register in a block, are 7 deep
_MOST_TABLES = MAX_FILE_SIZE // 20  # a real entry has more bytes than that to each bracket
_STRING_OR_COMMENT = re.compile(r"""(?s)"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#[^\n]*""")
_DECIMAL_POINT = re.compile(r"=[ \t]*[-+\d_]+\.")
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]+){{{_DEEPEST}}}")


def check_shape(text: str) -> None:
    """Raises ValueError with the cause."""
    unescaped = text.replace("\\\\", "_").replace('\\"', "_")
    shape = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)
    shape = _DECIMAL_POINT.sub("=", shape)
    if key := _LONG_KEY.search(shape):
        raise ValueError(f"{_line_of(key)} has a key of more than {_DEEPEST} dotted parts")
    if sum(map(shape.count, ".[{")) > _MOST_TABLES:
        raise ValueError(f"has more than {_MOST_TABLES} tables and lists, the limit for a profile")
    depth = 0
    for bracket in re.finditer(r"[][{}]", shape):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > _DEEPEST:
            raise ValueError(f"{_line_of(bracket)} has brackets more than {_DEEPEST} deep")


def _line_of(found: re.Match[str]) -> str:
    breaks = found.string.count("\n", 0, found.start())
    return f"line {breaks + 1}"
