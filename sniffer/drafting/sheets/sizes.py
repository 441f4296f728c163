"""Each row's type and length, from its type, its size and its range of addresses."""

import re
from bisect import bisect_right
from collections import Counter

from sniffer.drafting.sheets import cells, datatypes, headers
from sniffer.drafting.sheets.datatypes import Kind
from sniffer.drafting.sheets.listing import Listing
from sniffer.drafting.sheets.log import Log, quoted
from sniffer.drafting.sheets.row import Place, Row
from sniffer.model.plural import plural

_UNITS = {8: r"byte|octet|字节|байт", 16: r"word|wort|\breg|\bmots?\b|寄存器|регистр", 1: r"\bbits?\b"}
_UNIT_NAMES = {1: "bits", 8: "bytes", 16: "registers"}
_RESERVED = re.compile(r"(reserv\w*|riserva\w+|not used|unused|spare|保留|预留|резерв)\W*\d*")


class Sizes:
    def __init__(self, listing: Listing, log: Log) -> None:
        self._log = log
        self._has_types = listing.column("type") is not None
        self._starts = sorted((row.place.table, row.place.address) for row in listing.rows if row.place)
        self._unit = _unit_in(headers.words_of(listing.header("size")))
        votes = Counter(unit for row in listing.rows if (unit := self._unit_shown(row)))
        if votes and (self._unit is None or self._unit not in votes):
            self._unit = votes.most_common(1)[0][0]
        if column := listing.column("size"):
            log.assume(f"{column} counts {_UNIT_NAMES[self._unit or 16]}")

    def _unit_shown(self, row: Row) -> int | None:
        """The bits in one step of the size column, if this row's type or its neighbour tells."""
        kind, size = datatypes.kind_of(row["type"]), cells.whole(row["size"])
        if not size or (kind and kind.family == "bool"):
            return None
        bits = (kind.bits or (32 if kind.family == "float" else None)) if kind else None
        if bits is None and row.place and not row.place.table.of_bits:
            bits = 16 * (row.place.span or self._room(row.place) or 0)
        return next((unit for unit in (16, 8, 1) if size * unit == bits and bits > 8), None)

    def _room(self, place: Place) -> int | None:
        """The registers up to the next row."""
        index = bisect_right(self._starts, (place.table, place.address))
        following = self._starts[index : index + 1]
        return following[0][1] - place.address if following and following[0][0] == place.table else None

    def _stated(self, row: Row, place: Place) -> int | None:
        """In registers."""
        if not row["size"]:
            return place.span
        if not (match := re.fullmatch(r"([0-9]{1,4})(?:[.,]0+)? ?([^\W\d]*)", row["size"])):
            raise ValueError(f"its size {quoted(row['size'])} cannot be read")
        words = -(-int(match[1]) * (_unit_in(cells.folded(match[2])) or self._unit or 16) // 16)
        if place.span and words and place.span != words:
            raise ValueError(f"its size is {words} registers, but its addresses cover {place.span}")
        return words or place.span

    def kind(self, row: Row, place: Place) -> Kind:
        if row["type"] and (kind := datatypes.kind_of(row["type"])):
            signed = cells.truth(row["signed"]) if row["signed"] else None
            if row["signed"] and signed is None and (named := datatypes.kind_of(row["signed"])):
                signed = named.family == "int"
            if signed is not None and kind.family in ("int", "uint"):
                return kind._replace(family="int" if signed else "uint")
            return kind
        if _RESERVED.fullmatch(cells.folded(row["name"])):
            return Kind("reserved")
        if row["type"]:
            raise ValueError(f"its type {quoted(row['type'])} is not known")
        if place.table.of_bits or place.bits:
            return Kind("bool")
        if self._has_types:
            raise ValueError("it has no type")
        if (self._stated(row, place) or 1) > 1:
            raise ValueError("it is longer than one register, and the list gives no type")
        self._log.assume("the list gives no types: each row is taken as uint16, or int16 if it has a sign")
        is_signed = cells.truth(row["signed"]) or re.match(r"-\d|[sS]", row["signed"] or row["min"] or row["range"])
        return Kind("int" if is_signed else "uint", 16)

    def type_of(self, row: Row, place: Place, kind: Kind) -> tuple[str, int]:
        """The profile's name for the type, and its registers."""
        words = self._stated(row, place)
        if kind.family == "reserved":
            return "reserved", words or 1
        if kind.family == "string":
            return "string", words or self._length(row, place, kind)
        if kind.family == "bool":
            self._log.assume("a boolean among registers is taken as a whole register; for coils, give --table coil")
            kind = Kind("uint", 16)
        if kind.bits == 8:
            if kind.family == "int":
                raise ValueError("a signed byte may stand in a register in several ways")
            self._log.assume("a type of 8 bits is taken as a whole register")
            kind = Kind("uint", 16)
        sizes = (2, 4) if kind.family == "float" else (1, 2, 4)
        size = kind.bits // 16 if kind.bits else words if words and words in sizes else sizes[0]
        if words and words != size:
            raise ValueError(f"its type {quoted(row['type'])} takes {plural(size, 'register')}, not {words}")
        if not kind.bits and not words and kind.family != "float":
            self._log.assume(f"type {quoted(row['type'])} is taken as {kind.family}16")
        return f"{kind.family}{16 * size}", size

    def _length(self, row: Row, place: Place, kind: Kind) -> int:
        room = self._room(place)
        if kind.length is None:
            if room is None or room > 32:
                raise ValueError("it is a string, and its length is not given")
            self._log.remark(row, f"gives no length: taken as the {room} registers up to the next row")
            return room
        if room == kind.length:
            return room
        self._log.assume(f"the number in {quoted(row['type'])} is taken as characters, two in a register")
        return -(-kind.length // 2)


def _unit_in(words: str) -> int | None:
    if re.search(r"16 ?bit|int ?16", words):
        return 16
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words)), None)
