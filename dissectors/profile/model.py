"""A device's whole profile, with its registers laid out by address."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dissectors.modbus.access import Data, Span
from dissectors.modbus.functions import Table
from dissectors.profile.register import Register
from dissectors.values import Number, Value


class Slot(NamedTuple):
    """Where one copy of a register lies."""

    register: Register
    address: int  # of its first word
    copy: int | None  # its index in a repeated block


@dataclass(frozen=True, slots=True)
class Identity:
    """How the device names itself in a function 43/14 reply."""

    product: str
    vendor: str | None = None
    family: str | None = None  # the id that stands for any firmware
    firmware_min: int | None = None
    firmware_max: int | None = None

    def is_product(self, objects: Mapping[str, str]) -> bool:
        vendor = objects.get("vendor", self.vendor)
        return objects.get("product code") == self.product and self.vendor in (None, vendor)

    def is_firmware(self, revision: str | None) -> bool:
        if self.firmware_min is None and self.firmware_max is None:
            return True
        if revision is None or not (revision.isascii() and revision.isdigit()):
            return False
        too_new = self.firmware_max is not None and int(revision) > self.firmware_max
        return int(revision) >= (self.firmware_min or 0) and not too_new


@dataclass(frozen=True, slots=True)
class Rules:
    """What the device allows. A rule that the profile leaves out is not checked."""

    functions: tuple[int, ...] | None = None
    max_read: int | None = None
    broadcast: bool | None = None
    scan_delay_ms: Number | None = None
    complete: bool = False  # the map lists every address that the device has


def slots_of(register: Register) -> Iterator[Slot]:
    block = register.block
    if block is None:
        yield Slot(register, register.address, None)
        return
    for i in range(block.count):
        yield Slot(register, register.address + i * block.stride, block.first_index + i)


@dataclass(eq=False)
class Profile:
    id: str
    name: str
    registers: Sequence[Register]
    identity: Identity | None = None
    rules: Rules = field(default_factory=Rules)
    exceptions: Mapping[int, str] = field(default_factory=dict)
    # Addresses whose meaning depends on a firmware that is not known, with the meanings they can have.
    ambiguous: Mapping[tuple[Table, int], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.by_name = {register.name: register for register in self.registers}
        self.slots: dict[Table, dict[int, Slot]] = {table: {} for table in Table}
        for register in self.registers:
            for slot in slots_of(register):
                addresses = range(slot.address, slot.address + register.size)
                self.slots[register.table].update(dict.fromkeys(addresses, slot))

    def unmapped(self, span: Span, shift: int = 0) -> list[int]:
        slots = self.slots[span.table]
        addresses = range(span.address + shift, span.address + shift + span.quantity)
        return [a for a in addresses if a not in slots and (span.table, a) not in self.ambiguous]

    def decode(self, data: Data, *, is_write: bool) -> list[Value]:
        slots, raws = self.slots[data.table], data.raws
        values = []
        at = 0
        while at < len(raws):
            address = data.address + at
            slot = slots.get(address)
            size = 1
            if slot is None or slot.register.type == "reserved":
                values.append(Value(address, raws[at], data.changes))
            elif slot.address != address or at + slot.register.size > len(raws):
                values.append(Value(address, raws[at], data.changes, slot.register, slot.copy, is_partial=True))
            else:
                register = slot.register
                size = register.size
                changes = data.changes
                if is_write and changes is None and register.has_write_mask:
                    changes = raws[at] >> 8
                values.append(register.decode(address, slot.copy, raws[at : at + size], changes))
            at += size
        return values
