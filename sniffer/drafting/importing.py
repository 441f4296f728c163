"""Reads a register list of any kind into a draft."""

import re
from pathlib import Path

from dissectors.encoding import encoding_of
from sniffer.drafting.draft import Draft, Given
from sniffer.model.errors import SnifferError

MAX_LIST_SIZE = 16 * 2**20
# A key that only the two kinds of configuration have, at the start of a line or of a list's item.
_YAML_KEYS = "modbus|modbus_controller|platform|input_type|data_type|register_type|slave|device_address|address"
_YAML_KEY = re.compile(rf"^[ \t-]*({_YAML_KEYS}):(?=\s|$)", re.MULTILINE)


def import_list(data: bytes, path: Path, given: Given) -> Draft:
    """Raises SnifferError with the cause, and the option that settles it if there is one."""
    try:
        if len(data) > MAX_LIST_SIZE:
            raise ValueError(f"it is larger than {MAX_LIST_SIZE >> 20} MB, the limit for a register list")
        if not data.strip():
            raise ValueError("it is empty")
        if _is_yaml(data, path):
            from sniffer.drafting import configs

            return configs.read(data, path, given)
        from sniffer.drafting import sheets

        return sheets.read(data, path, given)
    except ValueError as error:
        raise SnifferError(f"{path}: {error}") from None


def _is_yaml(data: bytes, path: Path) -> bool:
    if data.startswith(b"PK"):
        return False
    keys = _YAML_KEY.findall(data.decode(encoding_of(data), "replace").replace("\r", "\n"))
    return len(keys) >= 2 or any(key.startswith("modbus") for key in keys) or path.suffix.lower() in (".yaml", ".yml")
