"""What the pipeline hands to screens and files, in bus order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dissectors.modbus.access import Data, data_read, data_written
from dissectors.modbus.crc import MIN_FRAME, crc_of
from dissectors.modbus.describe import fields_of
from dissectors.modbus.functions import EXCEPTION_BIT, is_exception
from dissectors.modbus.layout import Field
from dissectors.notes import Note
from dissectors.values import Value, raw_values
from sniffer.events import Gap, Kind, Marker
from sniffer.pairing.matching import direction_by_form

if TYPE_CHECKING:
    from dissectors.profile.model import Profile


@dataclass(slots=True, eq=False)
class Frame:
    """One run of input bytes. Every byte of the input is in exactly one."""

    n: int
    kind: Kind
    data: bytes
    start: int | None
    end: int | None
    error: int  # how far `start` and `end` may be off
    # The request that a response, a damaged reply or an echo belongs to.
    request: Frame | None = None
    retry_of: int | None = None
    notes: tuple[Note, ...] = ()
    profile: Profile | None = None

    @property
    def is_intact(self) -> bool:
        return self.kind is not Kind.CORRUPT and self.kind is not Kind.NOISE

    @property
    def unit(self) -> int | None:
        """None for damaged bytes, where the first byte may be anything."""
        return self.data[0] if self.is_intact else None

    @property
    def function(self) -> int | None:
        if not self.is_intact:
            return None
        return self.data[1] & ~EXCEPTION_BIT if is_exception(self.data) else self.data[1]

    @property
    def exception(self) -> int | None:
        return self.data[2] if self.kind is Kind.RESPONSE and is_exception(self.data) else None

    @property
    def latency(self) -> int | None:
        """From the request's last byte to this response's first."""
        if self.kind is not Kind.RESPONSE or self.request is None:
            return None
        if self.start is None or self.request.end is None:
            return None
        return max(0, self.start - self.request.end)

    @property
    def latency_error(self) -> int:
        return max(self.error, self.request.error) if self.request else self.error

    @property
    def is_from_unit(self) -> bool:
        return self.kind is Kind.RESPONSE or (self.kind is Kind.CORRUPT and self.request is not None)

    @property
    def bad_crc(self) -> tuple[bytes, bytes] | None:
        """The CRC that a damaged frame has, and the one that it should have."""
        if self.kind is not Kind.CORRUPT or len(self.data) < MIN_FRAME:
            return None
        return self.data[-2:], crc_of(self.data[:-2])

    def carried(self) -> Data | None:
        """The raw values of a write request or a read response."""
        if self.kind is Kind.REQUEST:
            return data_written(self.data)
        if self.kind is Kind.RESPONSE and self.request:
            return data_read(self.data, self.request.data)
        return None

    def values(self) -> list[Value]:
        """Decoded on demand, so that a stored frame stays small and can be given another profile."""
        data = self.carried()
        if data is None:
            return []
        if self.profile is None:
            return raw_values(data)
        return self.profile.decode(data, is_write=self.kind is Kind.REQUEST)

    def fields(self) -> list[Field]:
        if self.kind is Kind.NOISE:
            return []
        request = self.request.data if self.is_from_unit and self.request else None
        is_reply = self.is_from_unit
        if self.kind is Kind.CORRUPT and not is_reply and len(self.data) >= MIN_FRAME:
            is_reply = direction_by_form(self.data) is Kind.RESPONSE
        return fields_of(self.data, is_reply=is_reply, request=request)


@dataclass(frozen=True, slots=True)
class NoResponse:
    """The master moved on, or the wait ran out, and the unit had not answered."""

    request: Frame


Record = Frame | NoResponse | Gap | Marker
