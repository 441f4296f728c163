"""Goes through what is already captured when a unit is given a profile."""

from collections import defaultdict
from collections.abc import Iterator

from dissectors.devices import Devices
from dissectors.profile.model import Profile
from sniffer.bus.dissection import dissect
from sniffer.bus.pairing.pairer import NOTE_CODES
from sniffer.diagnosis.finding import Sightings
from sniffer.diagnosis.statistics import BusStats
from sniffer.diagnosis.survey import Survey
from sniffer.model.events import Gap
from sniffer.model.records import Frame
from sniffer.tui.model.registers import Registers
from sniffer.tui.model.store import Store

_Notes = defaultdict[tuple[str, int], Sightings]


def redecode(unit: int, profile: Profile, store: Store, registers: Registers, survey: Survey) -> Iterator[float]:
    """Yields its progress at each record. Once it has caught up, it replaces the unit's values and notes."""
    assigned, fresh = Devices(), Registers()
    assigned.assign(unit, profile)
    devices = defaultdict[str, Devices](assigned.for_another_bus)
    notes = defaultdict[str, _Notes](lambda: defaultdict(Sightings))
    position = store.held.start
    while (position := max(position, store.held.start)) < store.held.stop:
        record = store.get(position)
        if isinstance(record, Gap):
            devices[record.bus.site].interrupt()
        elif isinstance(record, Frame) and record.is_intact and record.asked_unit == unit:
            record.notes = tuple(note for note in record.notes if note.code in NOTE_CODES)
            dissect([record], devices[record.bus.site])
            store.set_dissection(position, record)
            fresh.add([record])
            for note in record.notes:
                if note.code not in NOTE_CODES:
                    notes[record.bus.site][note.code, unit].add(record)
        position += 1
        yield (position - store.held.start) / len(store.held)
    registers.replace_unit(unit, fresh)
    for site in survey.sites():
        _replace_notes(unit, profile, store, site.stats, notes[site.name])


def _replace_notes(unit: int, profile: Profile, store: Store, stats: BusStats, notes: _Notes) -> None:
    for key in [key for key in stats.notes if key[1] == unit and key[0] not in NOTE_CODES]:
        del stats.notes[key]
    stats.notes.update(notes)
    if unit in stats.units:
        stats.units[unit].device = profile.id
    for poll in stats.polls.of_unit(unit):  # so that a refusal is now explained by the rule that it broke
        examples = poll.refusals.examples
        positions = [store.position_of(frame.n) for frame in examples]
        examples[:] = [
            old if at is None else store.frame(at) or old for old, at in zip(examples, positions, strict=True)
        ]
