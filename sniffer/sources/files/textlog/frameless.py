"""For a log with no intact frame, as a wrong baud rate gives: takes what plainly looks like a dump of bytes."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sniffer.sources.files.textlog.frame_checks import RTU
from sniffer.sources.files.textlog.labels import BYTES_MARK
from sniffer.sources.files.textlog.layouts import Group, Key, Layout, Layouts, candidates, groups_of
from sniffer.sources.files.textlog.notations import DECIMAL, HEX, MARKED, PACKED, STRING, UNPADDED, Run
from sniffer.sources.files.textlog.rows import Row

_DIGEST_SIZES = {16, 20, 32, 64}
# The share of the text that the bytes must be, the less the more their labels tell.
_DIRECTED_SHARE, _BARE_SHARE, _OTHER_SHARE = 0.02, 0.1, 0.3


def learn_by_looks(rows: Sequence[Row], *, is_text: bool) -> Layouts:
    """Unless the file is known to be text, unseparated hex is not enough: a bus may carry that."""
    text_size = sum(len(row.text) for row in rows)
    best: list[tuple[Key, Layout, Group]] = []
    best_size = 0
    for notation in (HEX, MARKED, STRING, *((PACKED, DECIMAL, UNPADDED) if is_text else ())):
        found = []
        share, size = 0.0, 0
        for key, group in groups_of(rows, notation).items():
            layout = _plain_layout(group)
            lines = [(row, run) for row, run in group if layout.bytes_of(row, run)]
            runs = [run for _, run in lines]
            if runs and (needed := _needed_share(runs, layout)):
                needed = min(needed, _DIRECTED_SHARE) if notation.is_distinct and _is_counted(lines) else needed
                found.append((key, layout, group))
                share += sum(run.end - run.start for run in runs) / text_size / needed
                size += sum(len(layout.bytes_of(*each)) for each in group)
        if share > 1 and size > 1.3 * best_size:
            best, best_size = found, size
    layouts = Layouts(RTU)
    for key, layout, group in best:
        layouts.add(key, layout, group)
    return layouts


def _is_counted(group: Group) -> bool:
    """Does each line say how many bytes it has, and not always the same?"""
    for row, run in group:
        if str(len(run.data)) not in re.findall(r"\d+", f"{row.lower[: run.start][-40:]} {row.lower[run.end :][:40]}"):
            return False
    return len({len(run.data) for _, run in group}) > 1


def _plain_layout(group: Group) -> Layout:
    layout = next(candidates(group))
    runs = [run for _, run in group if len(run.tokens) > 3 and run.label.depth <= layout.column + 1]
    # A number that has two digits only now and then, or that counts, is no byte.
    if any(run.label.depth > layout.column for run in runs) and not layout.indent == 0 < layout.column:
        return replace(layout, column=layout.column + 1)
    if len(runs) > 2 and all(run.tokens[0].isdigit() for run in runs if run.label.depth == layout.column):
        firsts = [(int(run.tokens[0]), len(run.tokens) - 1) for run in runs if run.label.depth == layout.column]
        if all(first == size for first, size in firsts) or len({first - n for n, (first, _) in enumerate(firsts)}) == 1:
            return replace(layout, column=layout.column + 1)
    return layout


def _needed_share(runs: list[Run], layout: Layout) -> float | None:
    """None if these are other numbers."""
    notation, label = runs[0].notation, runs[0].label
    lengths = [len(run.data) for run in runs]
    is_directed = label.side is not None
    is_all_digits = all(token.isdigit() for run in runs for token in run.tokens)
    if sum(lengths) < 4 or BYTES_MARK in label.stem:
        return None
    if notation is DECIMAL:
        return _OTHER_SHARE if is_directed and label.has_words and sum(lengths) >= 5 * len(runs) else None
    if is_all_digits and not (notation is HEX and layout.separator == " " and "00" in runs[0].tokens):
        return None
    if set(lengths) == {6} and layout.separator in (":", "-"):
        return None  # network addresses
    if notation is PACKED and (layout.separator.strip() or (set(lengths) <= _DIGEST_SIZES and not layout.separator)):
        return None
    if all(run.is_message for run in runs):
        return None
    if sum(lengths) < 2 * len(runs):
        is_alone = not label.has_words and not label.depth and len(runs) >= 8 and notation is not PACKED
        return _OTHER_SHARE if is_alone else None
    if notation is UNPADDED and sum(lengths) < 4 * len(runs):
        return None
    if is_directed and label.has_words and notation.is_distinct:
        return _DIRECTED_SHARE
    return _BARE_SHARE if notation is HEX and not label.has_words else _OTHER_SHARE
