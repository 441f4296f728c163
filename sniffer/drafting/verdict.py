"""A profile's fit, in words."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dissectors.modbus.functions import Table
from dissectors.profile.model import Profile
from dissectors.profile.register import ORDER_NAMES, Order
from dissectors.values import reading_of
from sniffer.drafting.fit import Fit, Place, better_fit, fit_of, rival_shift
from sniffer.drafting.plausibility import values_of
from sniffer.drafting.readings import UnitReadings

_MOST_NAMED = 8


def verdict_lines(profile: Profile, units: list[UnitReadings]) -> Iterator[str]:
    """In full for the unit that it fits best, as it is or mended, and in short for the others."""
    fits = [fit_of(profile, unit) for unit in units]
    mended = [better_fit(profile, unit, fit) for unit, fit in zip(units, fits, strict=True)]
    best = max(range(len(units)), key=lambda i: _merit(mended[i] or fits[i]))
    yield from _in_full(profile, units[best], fits[best], mended[best])
    others = [f"{unit.title} {_percent(fit)}" for unit, fit in zip(units, fits, strict=True) if fit is not fits[best]]
    if others:
        yield f"Of the other units it explains: {_some(others)}. --unit chooses one."


def _merit(fit: Fit) -> float:
    return (len(fit.explained) - 2 * (len(fit.wrong) - len(fit.orders))) * fit.share - bool(fit.shift) / 2


def _in_full(profile: Profile, unit: UnitReadings, fit: Fit, mended: Fit | None) -> Iterator[str]:
    addresses = len(_all_polled(unit))
    yield (
        f"It explains {_percent(fit)} of the values of {unit.title}: {len(fit.explained)} of the {addresses} addresses "
        f"that were read or written, with {len(fit.seen)} of its {len(profile.registers)} registers."
    )
    if mended:
        yield _shift_text(profile, fit, mended)
    shown = mended or fit
    after = "After that, " if mended else ""
    for order in dict.fromkeys(shown.orders.values()):
        yield _sentence(after, _order_text(shown, order))
    if not mended and fit.orders and rival_shift(profile, unit, fit):
        yield "A shift by one would look the same here, so check the manual's address base first."
    if odd := [place for place in shown.wrong if place not in shown.orders]:
        examples = (f"{shown.wrong[place][0].name} = {_example(shown, place)}" for place in odd)
        yield _sentence(after, f"these values look odd; check their type and scale: {_some(examples)}.")
    if shown.split:
        yield _sentence(after, f"requests cut through the registers at {_ranges(shown.split)}.")
    if shown.unknown:
        yield _sentence(after, f"it has nothing for these wire addresses: {_ranges(shown.unknown)}.")
    if refused := [block.span for block in unit.blocks.values() if block.refusals and not block.answers]:
        places = ((table, a) for table, start, size in refused for a in range(start, start + min(size, 2000)))
        yield f"Left out, as the unit refuses them: {_ranges(places)}."
    if unit.unlisted_requests:
        yield f"{unit.unlisted_requests} requests for further blocks were left out."
    if not mended and not fit.wrong and not fit.split and fit.explained:
        yield "Nothing points to misplaced addresses or turned words."


def _all_polled(unit: UnitReadings) -> set[Place]:
    spans = [block.span for block in unit.blocks.values() if block.answers]
    return {(table, address) for table, start, size in spans for address in range(start, start + size)}


def _shift_text(profile: Profile, fit: Fit, mended: Fit) -> str:
    changes = ["exchange its holding and input tables"] * mended.is_crossed
    cause = "Likely the wrong table"
    if shift := mended.shift:
        cause = "Likely a shift by one" if abs(shift) == 1 else "Likely a missing address base"
        bases = {register.address_base for register in profile.registers if register.name in mended.seen}
        base = bases.pop() - shift if len(bases) == 1 else -1
        by_hand = f"add {shift} to its addresses" if shift > 0 else f"take {-shift} off its addresses"
        changes.append(f"set address_base to {base}" if base >= 0 else by_hand)
    gains = [f"it explains {_percent(mended)}"]
    gains += [f"requests cut through {len(mended.split)} registers, not {len(fit.split)}"] * bool(fit.split)
    gains += [f"{len(mended.wrong)} values look odd, not {len(fit.wrong)}"] * (len(mended.wrong) < len(fit.wrong))
    weak = " That rests on one address, so compare a value that you know." if fit.misfit - mended.misfit < 2 else ""
    return f"{cause}: {' and '.join(changes)}. Then {', and '.join(gains)}.{weak}"


def _order_text(fit: Fit, order: Order) -> str:
    places = [place for place, better in fit.orders.items() if better == order]
    names = _some(dict.fromkeys(fit.wrong[place][0].name for place in places))
    first = places[0]
    return (
        f'likely a wrong word order: set order = "{ORDER_NAMES[order]}" for {names}. '
        f"{fit.wrong[first][0].name} would be {_example(fit, first, order)}, not {_example(fit, first)}."
    )


def _example(fit: Fit, place: Place, order: Order | None = None) -> str:
    register, series = fit.wrong[place]
    telling = next((words for words in series if any(words)), series[0])
    return reading_of(values_of(replace(register, order=order or register.order), [telling])[0])


def _sentence(lead: str, text: str) -> str:
    return lead + text if lead else text[0].upper() + text[1:]


def _percent(fit: Fit) -> str:
    """Never rounded to all or nothing."""
    return f"{min(max(round(100 * fit.share), 1), 99) if 0 < fit.share < 1 else round(100 * fit.share)} %"


def _ranges(places: Iterable[Place]) -> str:
    runs: list[tuple[Table, int, int]] = []
    for table, address in sorted(set(places)):
        if runs and runs[-1][0] is table and runs[-1][2] == address - 1:
            runs[-1] = table, runs[-1][1], address
        else:
            runs.append((table, address, address))
    return _some(f"{table} {first}" + f"-{last}" * (last > first) for table, first, last in runs)


def _some(items: Iterable[str]) -> str:
    listed = list(items)
    more = len(listed) - _MOST_NAMED
    return ", ".join(listed[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
