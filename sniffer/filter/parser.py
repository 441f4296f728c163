"""Reads a filter. `not` binds tightest, then `and` (which may be left out), then `or`."""

import difflib
import re
from dataclasses import dataclass
from typing import NamedTuple

from sniffer.filter.terms import FIELDS, WORDS, Test

_TOKEN = re.compile(r"""\s*("[^"]*"|'[^']*'|<=|>=|==|!=|&&|\|\||[^\s()<>=!&|"',]+(?:\s*,\s*[^\s()<>=!&|"',]*)*|\S)""")
_SPELLINGS = {"==": "=", "&&": "and", "||": "or", "!": "not", "fc": "function", "addr": "address", "name": "register"}
_OPERATORS = ("=", "!=", "<", "<=", ">", ">=")
_DEEPEST = 50


class FilterError(ValueError):
    def __init__(self, message: str, column: int) -> None:
        super().__init__(message)
        self.column = column  # from 0


@dataclass(frozen=True, slots=True)
class Filter:
    text: str
    matches: Test


class _Token(NamedTuple):
    word: str  # in its usual spelling; empty at the end
    text: str
    column: int


def parse(text: str) -> Filter:
    parser = _Parser(text)
    test = parser.any_of(0)
    if (extra := parser.peek()).word:
        raise FilterError(f"unexpected {extra.text!r}", extra.column)
    return Filter(text, test)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = [
            _Token(_SPELLINGS.get(m[1].lower(), m[1].lower()), m[1], m.start(1)) for m in _TOKEN.finditer(text)
        ]
        self._tokens.append(_Token("", "", len(text.rstrip())))
        self._at = 0

    def peek(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *words: str) -> bool:
        is_there = self.peek().word in words
        self._at += is_there
        return is_there

    def any_of(self, depth: int) -> Test:
        tests = [self._all_of(depth)]
        while self._take("or"):
            tests.append(self._all_of(depth))
        return tests[0] if len(tests) == 1 else lambda item, origin: any(test(item, origin) for test in tests)

    def _all_of(self, depth: int) -> Test:
        tests = [self._one(depth)]
        while self._take("and") or self.peek().word not in ("", "or", ")"):
            tests.append(self._one(depth))
        return tests[0] if len(tests) == 1 else lambda item, origin: all(test(item, origin) for test in tests)

    def _one(self, depth: int) -> Test:
        token = self.peek()
        if depth > _DEEPEST:
            raise FilterError(f"nested more than {_DEEPEST} deep", token.column)
        if self._take("not"):
            return _negated(self._one(depth + 1))
        if self._take("("):
            test = self.any_of(depth + 1)
            if not self._take(")"):
                raise FilterError("this bracket is not closed", token.column)
            return test
        if not self._take(*FIELDS, *WORDS):
            close = difflib.get_close_matches(token.word, [*FIELDS, *WORDS], 1)
            hint = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(FIELDS)}, failed or writes"
            raise FilterError(f"unknown word {token.text!r}; {hint}" if token.word else hint, token.column)
        # "exception" alone is a status, and with a number it is a field.
        following = self.peek().word
        is_field = token.word not in WORDS or (
            token.word in FIELDS and (following in _OPERATORS or following[:1].isdigit())
        )
        return self._comparison(token.word) if is_field else WORDS[token.word]

    def _comparison(self, field: str) -> Test:
        op = self.peek().word
        op = op if self._take(*_OPERATORS) else "="
        value = self.peek()
        if value.word in ("", "(", ")", "and", "or", '"', "'", *_OPERATORS):
            raise FilterError(f"expected a value for {field}", value.column)
        self._at += 1
        try:
            test = FIELDS[field]("=" if op == "!=" else op, re.sub(r"\s*,\s*", ",", value.text.strip("\"'")))
        except ValueError as error:
            raise FilterError(str(error), value.column) from None
        return _negated(test) if op == "!=" else test


def _negated(test: Test) -> Test:
    return lambda item, origin: not test(item, origin)
