"""What the text beside some bytes says: which of the log's messages this is, and who sent the bytes."""

import re
from functools import lru_cache
from typing import NamedTuple

from sniffer.model.events import RECEIVED, SENT
from sniffer.sources.files.textlog.stamps import MARK

TX, RX = SENT, RECEIVED
BYTES_MARK = "\x02"  # stands for earlier bytes on the same line
_ZEROS = str.maketrans("123456789", "0" * 9)
# A system call's file descriptor belongs to the label: it tells the port from the program's other files.
_PART = re.compile(
    rf"((?:0x|\\x)?[0-9a-f]++h?(?![a-z]))|((?:read|write)\(\d++|[a-z]++\d*+|[^\x00-\x7f]++|[<>\[({MARK}{BYTES_MARK}])"
)
_DIRECTION = re.compile(
    r"(?<![a-z])(?:(txd?|tx(?:data|buf|buffer|frame)|send(?:ing)?|sent|writ(?:e|ing|ten)|wrote|transmit(?:ted|ting)?"
    r"|req|request|query|out|outgoing|gesendet|anfrage)"
    r"|rxd?|rx(?:data|buf|buffer|frame)|recv|rcvd?|[a-z]{0,9}rec(?:ei|ie)v(?:e|ed|ing)|read|resp?|rsp|response|reply"
    r"|answer|incoming|in(?= ?[\]:,;\"|])|got|processing|handling|empfangen|antwort)(?![a-z])|([发發送写])|[收受读]"
)
_PLAIN_DIRECTION = re.compile(r"(?<![a-z])(?:(tx|send|sent)|rx|recv|received)(?![a-z])")
_PARTY = re.compile(r"(?<![a-z])(?:(master|client)|slave|server)(?![a-z]| ?(?:id|[=:]? ?\d))")
_ARROW = re.compile(r"([>→»])|[<←«]")
_ASIDES = re.compile(r"\([^()]{8,}\)|<buffer|<[a-z]\w*>")


class Label(NamedTuple):
    stem: str  # its last words, without the numbers, which change from line to line
    depth: int  # how many numbers stand between those words and the bytes
    side: int | None
    has_words: bool


def label_of(text: str, *, keeps_numbers: bool = False) -> Label:
    return _label(text if keeps_numbers else text.translate(_ZEROS))


@lru_cache(4096)
def _label(text: str) -> Label:
    words: list[str] = []
    depth = 0
    for number, word in _PART.findall(text):
        depth = depth + 1 if number else 0
        if word:
            words.append(word if "(" in word else word.rstrip("0123456789"))
    stem = " ".join(words[-8:])
    return Label(stem, depth, side_of(text), any(letter.isalpha() for letter in stem))


def tail_of(text: str) -> str:
    """The kind of thing that comes first after some bytes: a word, "#" for a number, or nothing."""
    found = _PART.search(text)
    return "" if not found else "#" if found[1] else found[2].rstrip("0123456789")


def side_of(text: str) -> int | None:
    """Tx and Rx outrank words that may name a function, such as "read", and those outrank arrows."""
    text = _ASIDES.sub(" ", text)
    for pattern in (_PLAIN_DIRECTION, _DIRECTION, _ARROW, _PARTY):
        if found := list(pattern.finditer(text)):
            return TX if found[0 if pattern is _PARTY else -1].lastindex else RX
    return None


@lru_cache(4096)
def undirected(stem: str) -> str:
    return " ".join(word for word in stem.split() if side_of(word) is None)


def side_after(text: str) -> int | None:
    """Only words count here, as an ASCII column has arrows by chance."""
    found = _DIRECTION.search(text)
    return None if not found else TX if found.lastindex else RX
