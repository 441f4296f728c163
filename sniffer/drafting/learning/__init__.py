"""Drafts a profile from the values that a capture shows for one unit.

series     one table's samples by address
words      how one register behaves
pair       two registers in one word order
floats     the evidence that a pair is a float
integers   the evidence that a pair is an integer
candidate  a way to read several registers as one value
text       the evidence for a text
layout     chooses among the candidates, with the device's habits as the prior
entries    each register's keys and comment
"""

from collections.abc import Iterable
from itertools import islice

from dissectors.modbus.functions import Table
from sniffer.drafting.draft import MOST_ENTRIES, Draft
from sniffer.drafting.learning.entries import Described, bit_entries, register_entries, times
from sniffer.drafting.learning.layout import Layout, settle
from sniffer.drafting.learning.series import Series
from sniffer.drafting.readings import Block, UnitReadings
from sniffer.model.errors import SnifferError
from sniffer.model.plural import plural

_MOST_NAMED = 40  # blocks without values


def learn_profile(readings: UnitReadings, source: str) -> Draft:
    blocks = sorted(readings.blocks.values(), key=lambda block: (block.span, block.is_write))
    tables = {table: Series([block for block in blocks if block.span.table is table]) for table in reversed(Table)}
    if not any(series.addresses for series in tables.values()):
        raise SnifferError(f"{source} shows no values of {readings.title}: {_why_none(blocks)}")
    layouts = {table: Layout(series) for table, series in tables.items() if not table.of_bits}
    habits = settle(list(layouts.values()))

    draft = Draft(readings.title.replace("unit", "Unit", 1), _introduction(readings, source, blocks))
    if habits.orders:
        counts = ", ".join(f"{count} {order}" for order, count in habits.orders.most_common())
        draft.comments.append(f"Word order of the 32-bit values with good evidence: {counts}.")
    draft.comments += _left_out(readings, blocks)
    for block in blocks:
        if block.answers:
            draft.headings.setdefault((block.span.table, block.span.address), []).append(f"--- {_usage(block)}")
    for table, series in tables.items():
        _add(draft, table, bit_entries(series) if table.of_bits else register_entries(layouts[table], habits))
    guesses = sum("guess" in entry.comments[0] for entry in draft.entries)
    draft.messages.append(
        f"{readings.title}: drafted from {plural(readings.answers, 'answer')}, "
        f"with a guess for {guesses} of {len(draft.entries)} entries; check each against the device"
    )
    return draft


def _add(draft: Draft, table: Table, entries: Iterable[Described]) -> None:
    remaining = iter(entries)
    for address, keys, comments in islice(remaining, MOST_ENTRIES - len(draft.entries)):
        draft.add(table, address, f"{table}_{address}", keys, comments)
    if dropped := sum(1 for _ in remaining):
        text = f"{dropped} {table} entries are left out: a profile is limited to {MOST_ENTRIES}"
        draft.messages.append(text)
        draft.comments.append(f"{text}.")


def _introduction(readings: UnitReadings, source: str, blocks: list[Block]) -> list[str]:
    comments = [
        f"Drafted by rtusniff profile learn from the traffic of {readings.title} in {source}.",
        "Every type is a guess from how the values behave. Traffic shows no names, scales or units: add them.",
        "Addresses are as on the wire, from 0. An entry without a type is a plain 16-bit word, or a bit.",
    ]
    if any(block.answers and len(block.samples) <= block.changes for block in blocks):
        comments.append("The capture is long, so the evidence and the ranges of typed values come from a sample of it.")
    return comments


def _left_out(readings: UnitReadings, blocks: list[Block]) -> list[str]:
    silent = [block for block in blocks if not block.answers]
    lines = [f"No values, so no entries: {_usage(block)}" for block in silent[:_MOST_NAMED]]
    if len(silent) > _MOST_NAMED:
        lines.append(f"And {len(silent) - _MOST_NAMED} more blocks without values.")
    if readings.other_functions:
        uses = ", ".join(f"{code} ({times(count)})" for code, count in sorted(readings.other_functions.items()))
        lines.append(f"Other functions asked for: {uses}.")
    if readings.unlisted_requests:
        lines.append(f"{readings.unlisted_requests} requests are left out: there were too many different blocks.")
    return ["", *lines] if lines else []


def _usage(block: Block) -> str:
    table, address, quantity = block.span
    where = f"{table} {address}" + f"-{address + quantity - 1}" * (quantity > 1)
    parts = [f"{'written' if block.is_write else 'polled'} {times(block.requests)}"]
    parts += [f"refused {times(count)} with exception {code}" for code, count in sorted(block.refusals.items())]
    if (missing := block.requests - block.answers - block.refusals.total()) > 0:
        parts.append(f"{times(missing)} without an answer that shows values")
    return f"{where}: {', '.join(parts)}"


def _why_none(blocks: list[Block]) -> str:
    if not blocks:
        return "no request reads or writes a coil or a register"
    codes = sorted({code for block in blocks for code in block.refusals})
    if codes:
        return f"it answers only with exception {', '.join(map(str, codes))}"
    return "none of its reads and writes has an answer that shows them"
