"""Each row as a register, or as some bits of one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from dissectors.modbus.functions import Table
from dissectors.profile.register import WORD_ORDERS
from dissectors.profile.schema import Document
from sniffer.drafting.draft import Given, is_long, is_scaled
from sniffer.drafting.sheets import cells, datatypes
from sniffer.drafting.sheets.cells import NUMBER
from sniffer.drafting.sheets.listing import Listing
from sniffer.drafting.sheets.log import Ambiguous, Log, quoted
from sniffer.drafting.sheets.row import Place, Row
from sniffer.drafting.sheets.scaling import Scaling
from sniffer.drafting.sheets.sizes import Sizes

_RANGE = re.compile(rf"[\[(]?({NUMBER}) ?(?:\.\.+|…|~|–|-|to|bis|à|;|, ) ?({NUMBER})[\])]? ?\D{{0,6}}")  # noqa: RUF001
_ORDER_REMARK = re.compile(
    r"\b(abcd|cdab|badc|dcba)\b|(low?|hi(gh)?)[ -]word first|[lm]sw[ -]first|word[ -]swap"
    r"|(little|big)[ -]endian|[低高]字在前"
)


@dataclass(slots=True)
class Item:
    row: Row
    table: Table
    address: int
    base: int
    bits: tuple[int, int] | None
    title: str
    size: int
    keys: Document  # as Draft.add takes them; "order" only if the list names it


def read(listing: Listing, given: Given, log: Log) -> Iterator[Item]:
    scaling, sizes = Scaling(listing, given, log), Sizes(listing, log)
    about = cells.folded("\n".join([*listing.remarks, listing.header("type")]))
    said = {datatypes.order_in(match[0])[0] for match in _ORDER_REMARK.finditer(about)}
    if len(said) > 1:  # "big-endian" beside "low word first" is about the bytes
        said = said - {"ABCD"} if "big" in about and "little" not in about else {"little"}
    general = said.pop() if len(said) == 1 and not given.order else None
    if general in WORD_ORDERS:
        log.assume(f"word order {general}, as the list says")
    has_writable = re.search(r"(?i)writ|schreib", listing.header("access")) is not None
    with_bits = {row.place[:2] for row in listing.rows if row.place and row.place.bits and row.place.bits[0]}
    for row in listing.rows:
        if row.place is None:
            continue
        try:
            item = _item(row, _without_idle_bit(row, row.place, with_bits), sizes, scaling, log)
            item.keys["order"] = _order(item, general, given)
        except Ambiguous as error:
            raise Ambiguous(f"{row}: {error}") from None
        except ValueError as error:
            log.unused(row, error)
            continue
        item.keys["access"] = _access(item, has_writable, log)
        yield item


def _without_idle_bit(row: Row, place: Place, with_bits: set[tuple[Table, int]]) -> Place:
    """Some lists give a whole number bit 0, or all of its bits."""
    kind = datatypes.kind_of(row["type"])
    if not (place.bits and kind) or place.bits[0] or kind.family == "bool" or place[:2] in with_bits:
        return place
    is_whole = place.bits[1] in (0, (kind.bits or 16) - 1) or kind.family not in ("int", "uint")
    return place._replace(bits=None) if is_whole else place


def _item(row: Row, place: Place, sizes: Sizes, scaling: Scaling, log: Log) -> Item:
    title = row["name"] or row["description"].partition("\n")[0] or row["code"]
    bits = None if place.table.of_bits else place.bits
    if not bits and not place.table.of_bits and (named := re.match(r"(?i)bit ?(\d\d?)\b[ :=-]*(?!.*\bbit ?\d)", title)):
        bits, title = (int(named[1]), int(named[1])), title[named.end() :] or row["description"] or title
    item = Item(row, place.table, place.address, place.base, bits, title, 1, {"code": row["code"]})
    kind = sizes.kind(row, place._replace(bits=bits))
    is_whole = kind.family in ("uint", "int", "bool")
    if place.table.of_bits:
        if kind.family != "reserved" and (not is_whole or (kind.bits or 16) > 16):
            raise ValueError(f"its type {quoted(row['type'])} does not fit the {place.table} table")
        if row["factor"] + row["gain"] and scaling.of(row)[0] != 1:
            raise ValueError(f"it has a scale, but stands in the {place.table} table")
        if (place.span or 1) > 1 or (place.bits and place.bits[1]):
            raise ValueError(f"it is not one bit of the {place.table} table")
    elif bits and is_whole:
        if kind.family != "bool" and scaling.of(row)[:2] != (Decimal(1), Decimal(0)):
            raise ValueError("a part of a register cannot have a scale")
    else:
        if bits:
            raise ValueError(f"its type {quoted(row['type'])} does not fit a bit")
        item.keys["type"], item.size = sizes.type_of(row, place, kind)
        if kind.family in ("string", "reserved"):
            item.keys["length"] = item.size
        else:
            item.keys["scale"], item.keys["offset"], item.keys["uom"] = scaling.of(row)
            item.keys |= _limits(row, item.keys["scale"], scaling.mark, log)
    _add_texts(item, may_have_states=is_whole and not is_scaled(item.keys))
    return item


def _add_texts(item: Item, *, may_have_states: bool) -> None:
    """States and bits from whichever cell lists them. The other texts become the note."""
    row, notes = item.row, []
    for role in ("states", "range", "description", "note", "unit", "name"):
        text = row[role]
        is_free = may_have_states and not item.keys.keys() & {"states", "named_bits"}
        if is_free and not (item.bits or item.table.of_bits) and len(bits := cells.bits_in(text)) > (role != "states"):
            item.keys["named_bits"] = bits
            lead = re.split(r"(?i)\bbit ?\d", text)[0]
        elif is_free and len(states := cells.states_in(text)) > (role != "states"):
            item.keys["states"] = states
            lead = re.split(r"(?i)(?<![\w.])(?:0x[0-9a-f]+|-?\d+) ?[-=:\uff1a\u2013]", text)[0]
        else:
            lead = "" if role == "unit" or (role == "range" and "max" in item.keys) else text
        lead = lead if lead == text else lead.strip(" \n:;,([-")
        if role == "name":
            item.title = lead or item.title if lead != text else item.title
        elif lead and lead != item.title:
            notes.append(" ".join(lead.split()))
    item.keys["note"] = "; ".join(notes)


def _limits(row: Row, scale: Decimal, mark: str | None, log: Log) -> Document:
    texts = {"min": row["min"], "max": row["max"]}
    if match := _RANGE.fullmatch(row["range"]):
        texts = {"min": texts["min"] or match[1], "max": texts["max"] or match[2]}
    limits: Document = {}
    for key, text in texts.items():
        try:
            limits |= {key: cells.number(text, mark)} if text else {}
        except ValueError as error:
            log.remark(row, f"is used without its {key}: {error}")
    if limits and scale != 1:
        log.assume("min and max are taken as values after scaling")
    return limits


def _order(item: Item, general: str | None, given: Given) -> str | None:
    row, kind = item.row, datatypes.kind_of(item.row["type"])
    own = kind.order if kind else None
    if row["order"] and not own and cells.truth(row["order"]) is not False:
        words = {"word": "CDAB", "byte": "BADC", "ab": "ABCD", "ba": "BADC"}
        own = words.get(row["order"].lower()) or datatypes.order_in(row["order"])[0] or "unknown"
    if not is_long(item.keys):
        # A column or a remark on the order of long values says nothing of a single register.
        is_swapped = (kind and kind.order in ("little", "BADC", "DCBA")) or row["order"].lower() in ("ba", "byte")
        return "BADC" if is_swapped and "type" in item.keys else None
    order = own or general
    if order is None or order in WORD_ORDERS:
        return order
    if given.order:
        return given.order
    if order == "swapped":
        return "CDAB"
    if order == "little":
        raise Ambiguous("little-endian may mean the words alone or the bytes too; give --order CDAB or DCBA")
    raise ValueError(f"its word order {quoted(row['order'])} is not known; --order gives one")


def _access(item: Item, has_writable: bool, log: Log) -> str | None:
    text = item.row["access"]
    access = cells.access_of(text)
    if access is None and has_writable and (is_writable := cells.truth(text)) is not None:
        access = "rw" if is_writable else "r"
    if item.table in (Table.INPUT, Table.DISCRETE):
        if access in ("rw", "w"):
            log.assume(
                f"the list has writable rows in the {item.table} table, which cannot be written; kept as read-only"
            )
        return None
    return access
