"""Home Assistant's and ESPHome's YAML as a draft.

tree           YAML as plain data with line numbers, within limits
section        one mapping's values as numbers, words and lists, after substitutions
entities       what both kinds of configuration come down to, and the choice of one device
homeassistant  finds the entities of `modbus:`
ha_entities    what each of them says about registers
ha_layout      where a sensor's values lie, after `structure` and `swap`
esphome        finds the entities of `modbus_controller`
esp_entities   what each of them says about registers
esp_scaling    lambdas and filters as a scale and an offset
merging        the entities of one register as one entry
"""

from collections import Counter
from pathlib import Path

from dissectors.encoding import encoding_of
from sniffer.drafting.configs import esphome, homeassistant
from sniffer.drafting.configs.entities import Remark, choose, points_of
from sniffer.drafting.configs.merging import add_points
from sniffer.drafting.configs.tree import parse
from sniffer.drafting.draft import Draft, Given, is_long
from sniffer.model.safe_text import printable

_OPTIONS_THAT_APPLY = ("encoding", "unit", "hub")


def read(data: bytes, path: Path, given: Given) -> Draft:
    """Raises ValueError with the cause, and the option that settles it if there is one."""
    documents = parse(_text(data, given.encoding))
    remarks: list[Remark] = []
    if esphome.is_meant(documents):
        project, entities = "ESPHome", esphome.entities(documents, remarks)
        order_keys = "value_type (_R is CDAB)"
    else:
        project, entities = "Home Assistant", homeassistant.entities(documents, path.stem, remarks)
        order_keys = "swap or structure"
    if not entities:
        cause = f"; {min(remarks)}" if remarks else ""
        raise ValueError(f"it has no entities of Home Assistant's modbus or ESPHome's modbus_controller{cause}")
    device = choose([entity.device for entity in entities], given)
    draft = Draft(printable(path.stem))
    add_points(draft, points_of([entity for entity in entities if entity.device == device], remarks), remarks)

    notes = [f"read as a configuration of {project}, for {device}"]
    notes.append(f"addresses are taken as wire addresses, counted from 0, as {project} sends them")
    long = [entry.keys for entry in draft.entries if is_long(entry.keys)]
    if orders := Counter(keys.get("order", "ABCD") for keys in long):
        counts = ", ".join(f"{count} {order}" for order, count in orders.most_common())
        notes.append(f"word order follows {order_keys}, and is otherwise ABCD, high word first; long values: {counts}")
    for option, value in given._asdict().items():
        if option not in _OPTIONS_THAT_APPLY and value not in (None, ()):
            notes.append(f"--{option.removesuffix('s')} is for spreadsheets, and was not used")
    draft.messages = [printable(str(note)) for note in (*notes, *sorted(set(remarks)))]
    draft.comments = [f"Imported from {path.name}.", *draft.messages]
    return draft


def _text(data: bytes, encoding: str | None) -> str:
    encoding = encoding or encoding_of(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        name = encoding.removesuffix("-sig").upper()
        raise ValueError(f"line {line} is not {name}; name its encoding, such as --encoding cp1252") from None
