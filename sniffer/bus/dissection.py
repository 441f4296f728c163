"""The last stage: what each frame means for its device."""

from dissectors.devices import Devices
from dissectors.modbus.functions import BROADCAST
from dissectors.modbus.matching import REQUEST, RESPONSE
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
        kind, request = record.kind, record.request
        if kind is REQUEST:
            if (unit := record.data[0]) == BROADCAST:
                notes = devices.on_broadcast(record.data, record.start, record.error)
            elif unit in watched:
                notes = watched[unit].on_request(record.data, record.start, record.error)
            else:
                continue  # without a profile, only a reply can earn a note
        elif kind is RESPONSE and request:
            asking = request.data
            if asking in uneventful and record.data[1] == asking[1]:
                continue
            unit, notes = asking[0], devices.on_response(record.data, asking, request.notes)
        elif record.is_intact:
            unit, notes = record.asked_unit, devices.on_response(record.data, None, ()) if kind is RESPONSE else ()
        else:
            continue
        if notes:
            record.notes += tuple(notes)
        if unit in watched:
            record.profile = watched[unit].profile
        elif unit == BROADCAST:
            record.profile = devices.profile_of(unit)
    return records
