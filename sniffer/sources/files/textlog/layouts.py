"""Learns which of a log's messages hold bus bytes, and which numbers in them are the bytes. The CRC decides."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from sniffer.bus.framing.context import GLITCH_BYTES, MAX_STRAYS
from sniffer.sources.files.textlog.frame_checks import Rtu
from sniffer.sources.files.textlog.labels import side_after, undirected
from sniffer.sources.files.textlog.notations import BASE64, NOTATIONS, PACKED, Notation, Run
from sniffer.sources.files.textlog.rows import Row

_MAX_LAYOUTS = 4096
_TRIAL_BYTES = 2048  # of one message, on which a reading is tried
_LEADING_NUMBERS = 4  # counters and lengths that may pass for bytes


Key = tuple[Notation, str]
Group = list[tuple[Row, Run]]


@dataclass(slots=True)
class Layout:
    """Where the bytes are in one kind of message."""

    separator: str
    column: int  # how many numbers come between the label and the bytes
    trailing: int = 0  # how many numbers follow the bytes and look like them
    is_single: bool = False  # one byte a line
    tails: frozenset[str] | None = None  # what follows the bytes, where that is regular
    indent: int = 0
    width: int = 0  # of a full row, where frames wrap
    has_side_after: bool = False
    is_weak: bool = False  # few of its bytes are in frames, so it may only quote others
    is_mixed: bool = False  # many of its lines are no frame
    covered: int = 0  # bytes in intact frames, when it was learned

    def bytes_of(self, row: Row, run: Run) -> bytes:
        tokens = run.tokens
        skip = self.column - run.label.depth
        if skip > 0 and 0 < self.indent <= run.start and row.lower[: run.start].isspace():
            skip = 0  # a wrapped line, under the bytes above
        if skip < 0 or skip >= len(tokens):
            return b""
        if self.is_single:
            data = run.notation.decode(tokens[skip : skip + 1])
            return data if len(data) == 1 else b""
        if len(tokens) - skip > 1 and self.separator not in ("", run.separator):
            return b""
        if len(run.data) < 3 and self.tails is not None and row.tail(run) not in self.tails:
            return b""
        drop = self.trailing and self.trailing - (row.tail(run) == "#")
        return run.notation.decode(tokens[skip : len(tokens) - drop]) if skip or drop else run.data


@dataclass(slots=True)
class Layouts:
    check: Rtu
    known: dict[Key, Layout] = field(default_factory=dict)
    notations: list[Notation] = field(default_factory=list)  # in use, the best first
    styles: set[tuple[Notation, str]] = field(default_factory=set)  # notations with their separators
    undirected: dict[Key, Layout] = field(default_factory=dict)  # by their labels without Tx, Rx and the like

    def learn(self, rows: Sequence[Row], notations: Sequence[Notation] = NOTATIONS) -> None:
        found: list[tuple[Key, Layout, Group]] = []
        for notation in notations:
            groups = groups_of(rows, notation)
            layouts = {
                key: layout
                for key, group in groups.items()
                if key not in self.known and (layout := self._best_layout(group))
            }
            for key, covered in self._spanning(rows, notation).items():
                if key not in self.known and (key not in layouts or layouts[key].is_weak):
                    layout = next(candidates(groups[key]))
                    if 2 * covered >= sum(len(layout.bytes_of(*each)) for each in groups[key]):
                        layouts[key] = replace(layout, covered=covered)
            found += [(key, layout, groups[key]) for key, layout in layouts.items()]
        totals: Counter[Notation] = Counter()
        for key, layout, _ in found:
            totals[key[0]] += layout.covered
        for rank, notation in enumerate(NOTATIONS):
            totals[notation] = totals[notation] * (40 - min(rank, 3) * 3) // 40  # the plainer wins a near tie
        # A line is read in one notation, though it may show its bytes in two, or fit two.
        read_as: dict[Row, Notation] = {}
        for key, layout, group in sorted(found, key=lambda each: -totals[each[0][0]]):
            free = [(row, run) for row, run in group if read_as.get(row, key[0]) is key[0]]
            if chosen := layout if len(free) == len(group) else self._best_layout(free):
                read_as.update((row, key[0]) for row, run in free if chosen.bytes_of(row, run))
                self.add(key, chosen, free)

    def notations_in(self, rows: Sequence[Row]) -> list[Notation]:
        """Those in which these lines hold frames."""
        trial = Layouts(self.check)
        trial.learn(rows)
        return trial.notations

    def add(self, key: Key, layout: Layout, group: Group) -> None:
        pieces = [data for each in group if (data := layout.bytes_of(*each))]
        width = max(map(len, pieces), default=0)
        full = [data for data in pieces if len(data) == width]
        if (len(full) > 1 or width in (8, 16, 32)) and 2 * sum(map(self.check.is_frame, full)) < len(full):
            layout.width = width
        layout.is_mixed = 4 * sum(map(self.check.is_frame, pieces)) < 3 * len(pieces)
        sides = sum(side_after(row.lower[run.end : run.end + 80]) is not None for row, run in group)
        layout.has_side_after = sides >= 0.9 * len(group)
        if len(self.known) >= _MAX_LAYOUTS:
            self.known.popitem()
        self.known[key] = layout
        if undirected(key[1]) != key[1] and len(self.undirected) < _MAX_LAYOUTS:
            self.undirected[key[0], undirected(key[1])] = layout
        self.styles.add((key[0], layout.separator))
        if key[0] not in self.notations:
            self.notations.append(key[0])

    def _best_layout(self, group: Group) -> Layout | None:
        if sum(len(run.data) for _, run in group) < 4:
            return None
        group = [(row, _shortened(run)) for row, run in group]
        best: Layout | None = None
        best_size = 0
        for rank, layout in enumerate(candidates(group)):
            pieces: list[bytes] = []
            size = 0
            for row, run in group:
                if data := layout.bytes_of(row, run):
                    pieces.append(data[: 2 * _TRIAL_BYTES])
                    size += len(pieces[-1])
                    if size > _TRIAL_BYTES:
                        break
            layout.covered = self._covered(pieces, size, group[0][1].notation)
            if rank and layout.covered < size / 3:
                continue  # leaving numbers out takes more than a chance match
            if best and not self._starts_a_frame(pieces):
                continue  # the numbers are part of a longer header, such as a dongle's
            if layout.covered and (best is None or self._is_better(layout, size, best, best_size, group)):
                best, best_size = layout, size
                best.is_weak = layout.covered < size / 5 and not layout.is_single
                if layout.covered >= 0.99 * size and len(pieces) >= min(len(group), 8):
                    break
        return best

    def _starts_a_frame(self, pieces: list[bytes]) -> bool:
        """Does any, but for stray bytes?"""
        data = b"".join(pieces)
        starts = {
            start - strays
            for start, _ in self.check.frames(data)
            for strays in range(MAX_STRAYS + 1)
            if GLITCH_BYTES.issuperset(data[start - strays : start])
        }
        return not starts.isdisjoint(accumulate(map(len, pieces), initial=0)) or any(map(self.check.is_frame, pieces))

    def _is_better(self, layout: Layout, size: int, best: Layout, best_size: int, group: Group) -> bool:
        if layout.covered * best_size <= best.covered * size:
            return False
        if layout.covered > 1.5 * best.covered:
            return True
        if layout.covered < 0.9 * best.covered:
            return False
        # The same frames from fewer bytes. What is left out is a count if it is always there, and no line glitch.
        left_out = [
            more.replace(less, b"", 1)
            for each in group[:64]
            if (less := layout.bytes_of(*each)) and (more := best.bytes_of(*each)) != less
        ]
        if len(set(left_out)) == 1 and len(left_out[0]) > 1 and not left_out[0].hex().isdigit() and not layout.trailing:
            return False  # a mark that never changes is no count
        is_glitch = GLITCH_BYTES.issuperset(b"".join(left_out))
        if layout.covered > 1.1 * best.covered:  # a frame and a 00 after it count as a longer frame
            return not (is_glitch and left_out)
        return not is_glitch and (len(group) >= 2 or not group[0][1].notation.is_distinct)

    def _covered(self, pieces: list[bytes], size: int, notation: Notation) -> int:
        """The bytes in intact frames; 0 if they are so few that it may be chance."""
        whole = [data for data in pieces if self.check.is_frame(data)]
        rest = b"" if notation is BASE64 else b"".join(data for data in pieces if not self.check.is_frame(data))
        spans = [end - start for start, end in self.check.frames(rest)]
        standard = sum(self.check.length_at(data, 0) == len(data) for data in whole)
        covered = sum(spans) + sum(map(len, whole))
        if standard or len(spans) + len(set(whole)) >= 2:
            return covered
        is_telling = bool(spans) or notation.is_distinct or notation is PACKED
        return covered if is_telling and covered >= max(5, size / 8) else 0

    def _spanning(self, rows: Sequence[Row], notation: Notation) -> Counter[Key]:
        """For each message, its bytes in frames that begin under one label and end under another."""
        runs: list[Run] = []
        follows = False
        for row in rows:
            run = max(row.runs_in(notation), key=lambda run: len(run.data), default=None)
            follows = run is not None and (len(run.data) >= 3 or (follows and not row.tail(run)))
            if run and follows:
                runs.append(run)
        covered: Counter[Key] = Counter()
        stems = {run.label.stem for run in runs}
        if notation is BASE64 or len(stems) < 2 or all((notation, stem) in self.known for stem in stems):
            return covered
        ends = list(accumulate(len(run.data) for run in runs))
        for start, end in self.check.frames(b"".join(run.data for run in runs)[: 16 * _TRIAL_BYTES]):
            parts = runs[bisect_right(ends, start) : bisect_right(ends, end - 1) + 1]
            # A frame and the 00 that begins the next line have a right CRC too.
            if len({run.label.stem for run in parts}) > 1 and not self.check.is_frame(parts[0].data):
                for run in parts:
                    covered[notation, run.label.stem] += min(len(run.data), end - start)
        return covered


def _shortened(run: Run) -> Run:
    if len(run.tokens) <= _TRIAL_BYTES:
        return run
    return run._replace(tokens=run.tokens[:_TRIAL_BYTES], data=run.notation.decode(run.tokens[:_TRIAL_BYTES]))


def groups_of(rows: Sequence[Row], notation: Notation) -> dict[Key, Group]:
    groups: dict[Key, Group] = defaultdict(list)
    for row in rows:
        for run in row.runs_in(notation):
            groups[notation, run.label.stem].append((row, run))
    return groups


def candidates(group: Group) -> Iterator[Layout]:
    """Ways to read one kind of message, the plainest first."""
    group = group[:400]
    separators: Counter[str] = Counter()
    depths: Counter[int] = Counter()
    for _, run in group:
        separators[run.separator] += len(run.data) ** 2
        depths[run.label.depth] += len(run.data) ** 2
    separator = separators.most_common(1)[0][0]
    long = [(row, run) for row, run in group if len(run.data) >= 3 and run.separator == separator]
    tails = {row.tail(run) for row, run in long}
    has_ascii = any(row.lower.startswith(("  ", "\t", " |"), run.end) for row, run in long)
    usual = frozenset(tails | {""}) if long and len(tails) <= 3 and not has_ascii else None
    columns = sorted({depth + skip for depth, _ in depths.most_common(2) for skip in range(_LEADING_NUMBERS)})
    first = depths.most_common(1)[0][0]
    columns.sort(key=lambda column: column != first)
    for trailing in (0, 1, 2) if long and not has_ascii else (0,):
        for column in columns:
            indent = min((run.start for _, run in long if run.label.depth == column), default=0)
            yield Layout(separator, column, trailing, tails=usual, indent=indent)
    if len(group) >= 5 and all(len(run.tokens) <= 6 for _, run in group):
        for column in sorted({*columns, *(depth for depth, _ in depths.most_common(6))}):
            yield Layout("", column, is_single=True)
