"""The last stage: what each frame means for its device."""

from collections.abc import Sequence

from dissectors.devices import Devices
from dissectors.modbus.matching import REQUEST, RESPONSE
from dissectors.notes import Note
from sniffer.model.events import Gap
from sniffer.model.records import Frame, Record


def dissect(records: list[Record], devices: Devices) -> list[Record]:
    """Gives each frame its unit's profile, and the notes that it earns by that."""
    watched, uneventful = devices.watched, devices.uneventful
    for record in records:
        if not isinstance(record, Frame):
            if isinstance(record, Gap):
                devices.interrupt()
            continue
        data, request = record.data, record.request
        is_watched = watched and (data[0] in watched or not data[0] or (request and request.data[0] in watched))
        # Without a profile, only a reply can earn a note: a refusal, or one that shows something new.
        if not is_watched and (
            record.kind is not RESPONSE or (request and request.data in uneventful and data[1] == request.data[1])
        ):
            continue
        if record.is_intact:
            notes: Sequence[Note] = ()
            if record.kind is REQUEST:
                notes = devices.on_request(data, record.start, record.error)
            elif record.kind is RESPONSE:
                notes = devices.on_response(data, *((request.data, request.notes) if request else (None, ())))
            if notes:
                record.notes += tuple(notes)
            unit = (request or record).data[0]
            record.profile = watched[unit].profile if unit in watched else devices.profile_of(unit)
    return records
