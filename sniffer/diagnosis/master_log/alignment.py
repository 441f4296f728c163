"""Finds which exchange of the log is which of the tap. No clock is used: the two differ, and a log may have none.

Polls repeat, so the requests leave the place open by whole cycles. Replies that occur once in each view are the
anchors that fix it. From each anchor the requests lead on, for a reply may be read an exchange late.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise, product

from dissectors.modbus.crc import is_intact
from sniffer.diagnosis.master_log.views import Exchange, replies_in

Place = tuple[int, int]  # in the tap, and in the log
Step = tuple[int | None, int | None]

_REACH = 12  # exchanges in a row that one view may lack, where no anchor says so
_SKIPS = sorted(product(range(_REACH), repeat=2), key=sum)[1:]
_MOST_VOTES = 300_000


def lined_up(wire: Sequence[Exchange], log: Sequence[Exchange], *, by_requests: bool) -> list[Step]:
    """The stretch that both cover. None stands for an exchange that one of them lacks."""
    ours, theirs = ([_key(exchange, by_requests) for exchange in view] for view in (wire, log))
    outcomes = [
        [(key, _last_reply(e)) for key, e in zip(keys, view, strict=True)]
        for keys, view in ((ours, wire), (theirs, log))
    ]
    anchors = _agreeing(_unique(*outcomes))
    if by_requests:
        anchors = _without_slips(anchors or _agreeing(_read_later(wire, log))[:1], wire, log)
    shares_replies = any(reply for _, reply in set(outcomes[0]) & set(outcomes[1]))
    if not (anchors := anchors or (_by_votes(*outcomes) if shares_replies else _by_votes(ours, theirs))):
        return []
    i, j = anchors[0]
    before = _walk(ours[:i][::-1], theirs[:j][::-1])
    steps: list[Step] = [(None if a is None else i - 1 - a, None if b is None else j - 1 - b) for a, b in before][::-1]
    for (i, j), (end_i, end_j) in pairwise([*anchors, (len(wire), len(log))]):
        part = _walk(ours[i:end_i], theirs[j:end_j], is_closed=end_i < len(wire))
        steps += [(None if a is None else i + a, None if b is None else j + b) for a, b in part]
    both = [at for at, step in enumerate(steps) if None not in step]
    return steps[both[0] : both[-1] + 1] if both else []


def _last_reply(exchange: Exchange) -> bytes:
    return exchange.reply.data if exchange.reply else [b"", *(reply for _, reply in replies_in(exchange.data))][-1]


def _key(exchange: Exchange, by_requests: bool) -> bytes:
    """Empty matches nothing."""
    return exchange.request if by_requests else _last_reply(exchange)


def _places(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    places = defaultdict[Hashable, list[int]](list)
    for at, key in enumerate(keys):
        places[key].append(at)
    return places


def _unique(ours: Sequence[tuple[bytes, bytes]], theirs: Sequence[tuple[bytes, bytes]]) -> list[Place]:
    here, there = _places(ours), _places(theirs)
    return [(i, there[key][0]) for i, key in enumerate(ours) if all(key) and len(here[key]) == len(there[key]) == 1]


def _read_later(wire: Sequence[Exchange], log: Sequence[Exchange]) -> list[Place]:
    """For a master that is never in step: each reply belongs to the latest such request before it was read."""
    starts = list(accumulate((len(exchange.data) for exchange in log), initial=0))
    here, asked = _places(e.reply and e.reply.data for e in wire), _places(e.request for e in log)
    found = []
    for at, reply in replies_in(b"".join(exchange.data for exchange in log)):
        if len(here[reply]) == 1:
            tries = asked[wire[i := here[reply][0]].request]
            if earlier := bisect_right(tries, bisect_right(starts, at) - 1):
                found.append((i, tries[earlier - 1]))
    return sorted(found)


def _agreeing(places: list[Place]) -> list[Place]:
    """The longest run that is in order in both views, without those that match by chance and so stand alone."""
    ends: list[int] = []
    tails: list[int] = []
    links: list[int] = []
    for at, (_, j) in enumerate(places):
        length = bisect_left(ends, j)
        links.append(tails[length - 1] if length else -1)
        ends[length : length + 1], tails[length : length + 1] = [j], [at]
    run, at = [], tails[-1] if tails else -1
    while at >= 0:
        run.append(places[at])
        at = links[at]
    close = [(a, b) for a, b in pairwise(run[::-1]) if abs(a[0] - a[1] - b[0] + b[1]) <= 2]
    return sorted({place for pair in close for place in pair}) or run[:1]


def _without_slips(anchors: list[Place], wire: Sequence[Exchange], log: Sequence[Exchange]) -> list[Place]:
    """A master that falls behind by whole cycles looks like one whose requests the tap has missed.

    It is taken for the first after a failure in the log, unless the tap has damage or a gap that could hide them.
    """
    if not anchors:
        return []
    i, j = anchors[0]
    if 0 < j - i <= 2 and not all(e.data for e in log[:j]) and len({e.request for e in log[: j + 1]}) == 1:
        anchors = [(0, 0), *anchors]
    holes = list(accumulate((e.is_partial or e.data != (e.reply.data if e.reply else b"") for e in wire), initial=0))
    failures = list(accumulate((not is_intact(exchange.data) for exchange in log), initial=0))
    kept = anchors[:1]
    for i, j in anchors[1:]:
        last_i, last_j = kept[-1]
        due = last_i + j - last_j
        is_slip = due > i and holes[i] == holes[last_i] and failures[j] > failures[last_j]
        is_slip = is_slip and (due >= len(wire) or wire[due].request == log[j].request)
        if i > last_i and not is_slip:
            kept.append((i, j))
    return kept


def _by_votes(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> list[Place]:
    """Where no value ever changes: the shift under which most is the same. What is rare counts for more."""
    here, there = _places(ours), _places(theirs)
    shared = [key for key in here if key in there and (key[0] if isinstance(key, tuple) else key)]
    votes, first, left = Counter[int](), dict[int, Place](), _MOST_VOTES
    for key in sorted(shared, key=lambda key: len(here[key]) * len(there[key])):
        if votes and (left := left - len(here[key]) * len(there[key])) < 0:
            break
        for i, j in product(here[key][:500], there[key][:500]):
            votes[i - j] += _MOST_VOTES // max(len(here[key]), len(there[key]))
            first.setdefault(i - j, (i, j))
    return [first[shift] for shift, _ in votes.most_common(1)]


def _walk(ours: Sequence[bytes], theirs: Sequence[bytes], *, is_closed: bool = False) -> Iterator[Step]:
    """Both start at the same exchange. `is_closed`: they end at the same one too."""

    def is_same(i: int, j: int) -> bool:
        return i < len(ours) and j < len(theirs) and ours[i] == theirs[j] != b""

    i = j = lost = 0
    while i < len(ours) and j < len(theirs) and lost < _REACH:
        if is_same(i, j):
            yield i, j
            i, j, lost = i + 1, j + 1, 0
            continue
        fitting = [(a, b) for a, b in _SKIPS if is_same(i + a, j + b)]
        a, b = min(fitting, key=lambda s: sum(s) + 2 * (not is_same(i + s[0] + 1, j + s[1] + 1)), default=(_REACH,) * 2)
        a, b, lost = min(a, len(ours) - i), min(b, len(theirs) - j), lost + 1
        yield from ((at, None) for at in range(i, i + a))
        yield from ((None, at) for at in range(j, j + b))
        i, j = i + a, j + b
    if is_closed:
        yield from ((at, None) for at in range(i, len(ours)))
        yield from ((None, at) for at in range(j, len(theirs)))
