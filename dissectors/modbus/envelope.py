"""The ways in which a frame's bytes on the wire differ from its RTU form. All later stages read only that form."""

from dataclasses import dataclass
from typing import ClassVar

from dissectors.modbus import ascii_frames
from dissectors.modbus.crc import MIN_FRAME, crc_of, with_crc
from dissectors.modbus.layout import Field
from dissectors.modbus.mbap import HEADER_SIZE


@dataclass(frozen=True, slots=True)
class Envelope:
    """Says how, and holds no bytes, so that many frames share one."""

    name: ClassVar[str]  # stable, for scripts
    check_name: ClassVar[str] = "CRC"

    def open(self, wire: bytes) -> bytes:
        """The RTU form. Its CRC is right only if the frame is intact."""
        raise NotImplementedError

    def place(self, offset: int) -> int:
        """Where this offset of the RTU form is on the wire."""
        raise NotImplementedError

    def fields(self, wire: bytes, inner: list[Field]) -> list[Field]:
        """Those on the wire, from those of the RTU form."""
        raise NotImplementedError

    def checks(self, wire: bytes) -> tuple[bytes, bytes] | None:
        """The checksum that a damaged frame has, and the one that it should have."""
        data = self.open(wire)
        return (data[-2:], crc_of(data[:-2])) if len(data) >= MIN_FRAME else None

    def _placed(self, fields: list[Field]) -> list[Field]:
        return [field._replace(start=self.place(field.start), end=self.place(field.end)) for field in fields]


@dataclass(frozen=True, slots=True)
class Mbap(Envelope):
    """Modbus/TCP: a header, and no CRC."""

    name = "tcp"

    def open(self, wire: bytes) -> bytes:
        return with_crc(wire[HEADER_SIZE:])

    def place(self, offset: int) -> int:
        return offset + HEADER_SIZE

    def fields(self, wire: bytes, inner: list[Field]) -> list[Field]:
        numbers = {"transaction id": 0, "protocol id": 2, "length": 4}
        header = [
            Field(name, at, at + 2, n := int.from_bytes(wire[at : at + 2]), str(n)) for name, at in numbers.items()
        ]
        return header + self._placed(inner[:-1])


@dataclass(frozen=True, slots=True)
class Ascii(Envelope):
    name = "ascii"
    check_name = "LRC"

    def open(self, wire: bytes) -> bytes:
        return ascii_frames.rtu_form(wire)

    def place(self, offset: int) -> int:
        return 1 + 2 * offset

    def fields(self, wire: bytes, inner: list[Field]) -> list[Field]:
        size, checks = len(wire), self.checks(wire)
        if checks is None:
            return [Field("characters", 0, size, wire, ascii_frames.shown(wire))]
        lrc, expected = checks
        verdict = "correct" if lrc == expected else f"should be {expected.hex()}"
        return [
            Field("start", 0, 1, wire[:1], "colon (Modbus ASCII)"),
            *self._placed(inner[:-1]),
            Field("LRC", size - 4, size - 2, lrc, f"{lrc.hex()} ({verdict})"),
            Field("end", size - 2, size, wire[-2:], "CR LF"),
        ]

    def checks(self, wire: bytes) -> tuple[bytes, bytes] | None:
        spelled = ascii_frames.spelled(wire)
        return (spelled[-1:], ascii_frames.lrc_of(spelled[:-1])) if spelled else None


@dataclass(frozen=True, slots=True)
class Wrapper(Envelope):
    """So many bytes of a dongle's own, before and after a whole RTU frame."""

    name = "wrapped"
    before: int
    after: int

    def open(self, wire: bytes) -> bytes:
        return wire[self.before : len(wire) - self.after]

    def place(self, offset: int) -> int:
        return offset + self.before

    def fields(self, wire: bytes, inner: list[Field]) -> list[Field]:
        def own(name: str, start: int, end: int) -> list[Field]:
            return [Field(f"wrapper's {name}", start, end, wire[start:end], wire[start:end].hex(" "))] * (start < end)

        return own("header", 0, self.before) + self._placed(inner) + own("trailer", len(wire) - self.after, len(wire))


MBAP, ASCII = Mbap(), Ascii()
