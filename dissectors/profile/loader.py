"""Reads a profile file and the files that it extends. A profile is data: nothing in it is ever run."""

import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

from dissectors.encoding import encoding_of, valid_text
from dissectors.profile import ProfileError
from dissectors.profile.bounds import MAX_FILE_SIZE, check_shape
from dissectors.profile.builder import build
from dissectors.profile.model import Profile
from dissectors.profile.schema import Document, validate

_MAX_DEPTH = 16

# Finds the file that `extends` names, given the file that names it.
Locate = Callable[[str, Path], Path]


def load(path: Path, locate: Locate) -> Profile:
    document = _with_ancestors(path, locate, ())
    try:
        return build(valid_text(path.stem), document)
    except ValueError as error:
        raise ProfileError(f"{path}: {error}") from None


def _with_ancestors(path: Path, locate: Locate, descendants: tuple[Path, ...]) -> Document:
    if path.resolve() in descendants or len(descendants) > _MAX_DEPTH:
        raise ProfileError(f"{path}: 'extends' leads in a circle, or more than {_MAX_DEPTH} deep")
    try:
        document = _with_defaults(validate(_parse(path)))
        parent: Document = {}
        if "extends" in document:
            parent = _with_ancestors(locate(document["extends"], path), locate, (*descendants, path.resolve()))
        return _merge(parent, document)
    except ValueError as error:
        raise ProfileError(f"{path}: {error}") from None


def _parse(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise ValueError(f"is larger than {MAX_FILE_SIZE >> 20} MB, the limit for a profile")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    if not text.strip():
        raise ValueError("the file is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_shape(text)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"is not valid TOML: {error}") from None


def _with_defaults(document: Document) -> Document:
    """A file's defaults hold for its own entries, so they travel with them through a merge."""
    defaults = document.pop("defaults", {})
    for holder in (document, *document.get("block", [])):
        for register in holder.get("register", []):
            register["defaults"] = defaults
    return document


def _merge(parent: Document, child: Document) -> Document:
    # Another firmware or model names itself differently, so identification is never inherited.
    merged = {key: value for key, value in parent.items() if key not in ("identification", "name")} | child
    if parent and merged.get("address_base") != parent.get("address_base"):
        raise ValueError("'address_base' must be the same as in the profile that this one extends")
    for table in ("rules", "exceptions"):
        merged[table] = parent.get(table, {}) | child.get(table, {})
    removed = set(child.get("remove", []))
    inherited = [parent, *parent.get("block", [])]
    names = {entry["name"] for holder in inherited for key in ("register", "block") for entry in holder.get(key, [])}
    if unknown := sorted(removed - names):
        raise ValueError(f"'remove' names {unknown[0]!r}, which no extended profile has")
    for key in ("register", "block"):
        merged[key] = _merge_entries(key, parent.get(key, []), child.get(key, []), removed)
    return merged


def _merge_entries(kind: str, inherited: list[Document], own: list[Document], removed: set[str]) -> list[Document]:
    """An entry with an inherited name changes only the keys that it gives."""
    entries = {entry["name"]: entry for entry in inherited if entry["name"] not in removed}
    changes: dict[str, Document] = {}
    for entry in own:
        if changes.setdefault(entry["name"], entry) is not entry:
            raise ValueError(f"{kind} {entry['name']!r}: the name is used twice")
    merged = []
    for name in entries | changes:
        old, new = entries.get(name, {}), changes.get(name, {})
        entry = old | new
        if kind == "block":
            entry["register"] = _merge_entries("register", old.get("register", []), new.get("register", []), removed)
        elif old:
            entry["defaults"] = old["defaults"]
        merged.append(entry)
    return merged
