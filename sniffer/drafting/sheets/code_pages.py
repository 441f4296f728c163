# ruff: noqa: RUF001
"""The encoding of a CSV file.

General detectors need more than the few bytes outside ASCII that a register list has. Here a code page is taken only
if it gives the letters of one language, or the words that such lists use.
"""

import re

from dissectors.encoding import encoding_of
from sniffer.drafting.sheets.log import Log

_WESTERN = ("äöüß", "àâçéèêëîïôùûü", "áéíóúñü", "àèéìòù", "áàâãçéêíóôõú", "åäöé", "æøåé", "ëïéèöü")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıöşüİâ",),
}
_USUAL = {
    "gb18030": "地址名称类型单位电压流温度功率数据状态频寄存器℃",
    "cp950": "位址名稱類型單電壓流溫度功率數據狀態頻暫存器",
    "cp932": "アドレス名称単位電圧流温度力状態周波数",
    "cp949": "주소이름단위전압류온도력상태파수",
}
# Signs that Western text has. Those that are letters in other code pages count only where they make sense.
_SIGNS = re.compile(
    r"[°µ±²·×÷–—‘’‚“”„…•€®™©§«»´‰\xa0\xad]|(?<=[mM])³|(?<![^\W\d])[³¹¼½¾£¿Øºª](?![^\W\dCF])|(?<=[Nn])º|œ(?=[ui])|¿(?=[A-Z])"
)
_SAMPLE = 2**18


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    found = encoding or encoding_of(data)
    try:
        text = data.decode(found)
    except UnicodeError:
        if encoding:
            raise ValueError(f"it is not {encoding} text; give another --encoding") from None
        found, text = _legacy(data)
        log.assume(f"encoding: not UTF-8, taken as {_known_as(found)}; if names look wrong, give --encoding")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError("it is not text or xlsx; save the list as CSV or xlsx")
    return text


def _known_as(encoding: str) -> str:
    return encoding.replace("cp125", "Windows-125").replace("gb18030", "GBK")


def _legacy(data: bytes) -> tuple[str, str]:
    if b"\x00" in data:
        raise ValueError("it is not text or xlsx, or it is cut short; save the list as CSV or xlsx")
    tests = [
        *((name, _is_one_language) for name in _ALPHABETS),
        ("cp1251", _is_cyrillic),
        *((name, _has_usual_words) for name in _USUAL),
        ("cp1252", _is_western_mix),
    ]
    for encoding, fits in tests:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if fits(text[:_SAMPLE], encoding):
            return encoding, text
    raise ValueError("it is not UTF-8, and its encoding is not clear; give --encoding, such as cp1252, cp1250 or gbk")


def _is_one_language(text: str, encoding: str) -> bool:
    text = _SIGNS.sub(" ", text)
    # øC is how °C from DOS looks.
    if re.search(r"[^\x00-\x7f]{4}|\b[øř]C\b|Ã[^\x00-\x7f]", text):
        return False
    letters = set(re.findall(r"[^\x00-\x7f]", text))
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in _ALPHABETS[encoding])


def _is_western_mix(text: str, encoding: str) -> bool:
    return all(_is_one_language(word, encoding) for word in set(re.split(r"[\s;,/()-]+", text)))


def _is_cyrillic(text: str, _: str) -> bool:
    other = re.findall(r"[^\x00-\x7f]", _SIGNS.sub("", text))
    words = re.findall(r"[^\W\d_]*[А-я][^\W\d_]*", text)
    proper = [word for word in words if re.fullmatch(r"[Ѐ-Я]?[а-џ]+|[Ѐ-Я]+", word)]
    frequent = sum(letter in "оеаинтср" for letter in other)
    return len(proper) > 0.7 * len(words) and frequent > 0.25 * len(other)


def _has_usual_words(text: str, encoding: str) -> bool:
    other = re.findall(r"[^\x00-\x7f]", text)
    return sum(char in _USUAL[encoding] for char in other) > 0.1 * len(other)
