"""Puts rows into the draft, joining those that belong to one register: its bits, or its high and low word."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from dissectors.profile.schema import Document
from sniffer.drafting.draft import Draft, Given, is_long, is_scaled, new_field
from sniffer.drafting.sheets.log import Log
from sniffer.drafting.sheets.values import Item

_HALF = re.compile(
    r"(?<![^\W_])(?:(?P<high>high|hi|h|upper|msw|msb|hw)|low|lo|l|lower|lsw|lsb|lw)"
    r"(?P<word>[ _-]?(?:word|wort|16[ -]?bits?|register))?(?![^\W_])|(?P<cjk>[高低])(?:16)?[位字]",
    re.IGNORECASE,
)
_SUMS = re.compile(r"energ|total|count|hours|z[aä]e?hler|power|leistung|\b[km]?(w|va|var)h?$", re.IGNORECASE)
_LIMITS = re.compile(r"limit|alarm|thresh|grenz|level|set|warn|tarif|speed|rate\b", re.IGNORECASE)
_EXTRAS = {"states": ("states",), "bits": ("fields",), "limits": ("min", "max")}


def fill(draft: Draft, items: Sequence[Item], given: Given, log: Log) -> None:
    bases = Counter((item.table, item.base) for item in items)
    draft.bases = {table: base for (table, base), _ in reversed(bases.most_common())}
    registers = _with_bits(list(_with_halves(items, log)), log)
    section = ""
    for item in registers:
        if is_long(item.keys) and not item.keys.get("order"):
            item.keys["order"] = given.order or "ABCD"
            if not given.order:
                log.assume("word order ABCD, the high word first, is assumed; --order gives another")
        if _add(draft, item, log) and item.row.section not in ("", section):
            section = item.row.section
            draft.headings[item.table, item.address] = [section]


def _add(draft: Draft, item: Item, log: Log) -> bool:
    """States, bits or limits that would not load cost only themselves."""
    comments = [f"{item.row['printed']} in the list"] if item.row["printed"] else []
    cause = None
    for left_out in [(), *((extra,) for extra in _EXTRAS), tuple(_EXTRAS)]:
        dropped = {key for extra in left_out for key in _EXTRAS[extra]}
        if left_out and not any(item.keys.get(key) is not None for key in dropped):
            continue
        keys = {key: value for key, value in item.keys.items() if key not in dropped}
        try:
            draft.add(item.table, item.address, item.title, keys, comments)
        except ValueError as error:
            cause = cause or str(error)
            continue
        if left_out:
            log.remark(item.row, f"is used without its {' and '.join(left_out)}: {cause}")
        return True
    log.unused(item.row, cause)
    return False


def _with_halves(items: Sequence[Item], log: Log) -> Iterator[Item]:
    held = None
    for item in items:
        if held and (_repeats(held, item) or _join(held, item, log)):
            continue
        if held:
            yield held
        held = item
    if held:
        yield held


def _repeats(first: Item, second: Item) -> bool:
    """Whether the second row only carries on the first, as under merged cells. Its states are then taken in."""
    is_inside = first.table == second.table and 0 <= second.address - first.address < first.size
    if not is_inside or first.bits or second.bits or first.title != second.title:
        return False
    if any(first.keys.get(key) != second.keys.get(key) for key in ("type", "scale", "offset", "uom", "order")):
        return False
    if "states" in second.keys:
        first.keys.setdefault("states", {}).update(second.keys["states"])
    if "named_bits" in second.keys:
        first.keys.setdefault("named_bits", []).extend(second.keys["named_bits"])
    return True


def _half(title: str) -> tuple[str, bool, bool] | None:
    """The title without its mark, whether that says high, and whether it surely means a word."""
    if not (marks := list(_HALF.finditer(title))):
        return None
    mark = marks[-1]
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", title[: mark.start()] + title[mark.end() :]).strip(" _-,:")
    is_word = bool(mark["word"] or mark["cjk"]) or mark[0].lower() in ("msw", "lsw", "msb", "lsb")
    return rest, bool(mark["high"]) or mark["cjk"] == "高", is_word


def _join(first: Item, second: Item, log: Log) -> bool:
    """Makes the first a 32-bit value, if the two are its words."""
    if first.table != second.table or second.address != first.address + 1 or first.bits or second.bits:
        return False
    one, other = _half(first.title), _half(second.title)
    if not one or not other or one[0].lower() != other[0].lower() or one[1] == other[1]:
        return False
    high, low = (first, second) if one[1] else (second, first)
    types = {str(item.keys.get("type")) for item in (high, low)}
    if not types <= {"uint16", "int16", "uint32", "int32", "float32"} or low.keys.keys() & {"states", "named_bits"}:
        return False
    scales = {item.keys["scale"] for item in (high, low)} - {1}
    units = {item.keys["uom"] for item in (high, low)} - {""}
    is_sum = _SUMS.search(f"{one[0]} {' '.join(units)}") and not _LIMITS.search(one[0])
    is_weighted = high.keys["scale"] == 65536 * low.keys["scale"]
    if not (one[2] or is_sum or first.size == 2) or ((len(scales) > 1 or len(units) > 1) and not is_weighted):
        log.remark(first.row, f"and row {second.row.number} are kept apart, though they may be one 32-bit value")
        return False
    kind = str(first.keys["type"] if first.size == 2 else high.keys["type"]).replace("16", "32")
    scale = low.keys["scale"] if is_weighted or not scales else scales.pop()
    first.keys |= {"type": kind, "order": "ABCD" if one[1] else "CDAB", "scale": scale, "min": None, "max": None}
    first.keys["uom"] = low.keys["uom"] or high.keys["uom"]
    first.title, first.size = one[0], 2
    log.assume("two rows that are named as the high and the low word of one value are joined")
    return True


def _with_bits(items: Sequence[Item], log: Log) -> list[Item]:
    """The registers. A bit goes to the row that has its address, or to a register made for it."""
    registers = [item for item in items if not item.bits]
    owners = {(item.table, item.address): item for item in reversed(registers)}
    for item in registers:
        for low, high, title in item.keys.pop("named_bits", ()):
            if (cause := _add_field(item, low, high, title, {})) is not None:
                log.remark(item.row, f"is used without bit {low}: {cause}")
    for item in items:
        if not item.bits:
            continue
        if (owner := owners.get((item.table, item.address))) is None:
            size = 1 if item.bits[1] < 16 else 2
            keys = {"type": f"uint{16 * size}", "access": item.keys["access"]}
            title = f"bits {item.address + item.base}"
            owner = Item(item.row, item.table, item.address, item.base, None, title, size, keys)
            owners[item.table, item.address] = owner
            registers.append(owner)
        if (cause := _add_field(owner, *item.bits, item.title, item.keys.get("states", {}))) is not None:
            log.unused(item.row, cause)
    return registers


def _add_field(owner: Item, low: int, high: int, title: str, states: dict[int, str]) -> str | None:
    """Returns the cause if it cannot be added."""
    low, high = sorted((low, high))
    fields: list[Document] = owner.keys.get("fields", [])
    if "int" not in owner.keys["type"] or is_scaled(owner.keys):
        return "its register is not a plain whole number"
    if high >= 16 * owner.size:
        return f"its register has no bit {high}"
    for field in fields:
        start, end = field.get("bits") or [field["bit"]] * 2
        if start <= high and low <= end:
            return f"it overlaps {field['name']}"
    field = new_field(fields, low, high, title)
    field["states"] = {number: text for number, text in states.items() if 0 <= number < 2 << high - low}
    owner.keys["fields"] = [*fields, field]
    return None
