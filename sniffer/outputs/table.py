"""Columns of plain text. Cells are never wrapped or cut, so every row can be searched for with grep."""

from collections.abc import Iterable, Sequence

from sniffer.model.safe_text import printable


def table(header: Sequence[str], rows: Iterable[Sequence[object]], between: str = "  ") -> list[str]:
    cells = [["" if cell is None else printable(str(cell)) for cell in row] for row in (header, *rows)]
    used = [i for i in range(len(header)) if any(row[i] for row in cells[1:])]
    widths = {i: max(len(row[i]) for row in cells) for i in used}
    return [between.join(row[i].ljust(widths[i]) for i in used).rstrip() for row in cells]
