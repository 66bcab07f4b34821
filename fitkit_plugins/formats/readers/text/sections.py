"""Tells the tables apart in rows that hold several, one below the other."""

from collections.abc import Sequence
from itertools import pairwise

from fitkit_plugins.formats.readers.text import layout
from fitkit_plugins.formats.readers.text.cells import VALUES, Look, look
from fitkit_plugins.formats.readers.text.layout import Row, used_width

# A title, a header and a row of units.
_MOST_ROWS_ABOVE = 4


def sections(rows: Sequence[Row], spaced: bool) -> list[tuple[str, Sequence[Row]]]:
    """The header and the rows of each table. A new one begins with a gap and a header of its own.

    What stands above or below the main table and has another shape is only skipped.
    """
    gaps = [
        index
        for index, (before, row) in enumerate(pairwise(rows), 1)
        if (row.line > before.line + 1 or before.is_comment) and not row.text.lstrip()[:1].isdigit()
    ]
    if not gaps or (shape := layout.find_shape(rows, spaced)) is None:
        return [("", rows)]
    start, end = layout.first_row(rows, shape), layout.last_row(rows, shape)
    above = [row for row in rows[:start] if used_width(row.cells) > 1][-2:]
    starts, names, seen = [0], [above[-1].text.strip() if above else ""], 0
    for gap in gaps:
        if max(start, seen) < gap < end and (found := _header_after(rows, gap)) is not None:
            # The same header again joins files of one kind, and with spaces any words are cells.
            is_repeat = any(rows[found].cells == row.cells for row in above)
            if not is_repeat and (above or not spaced):
                starts.append(gap)
                names.append(rows[found].text.strip())
                seen = found + 1
    return [
        (name, rows[a:b]) for name, (a, b) in zip(names, pairwise([*starts, None]), strict=True)
    ]


def _header_after(rows: Sequence[Row], gap: int) -> int | None:
    """The index of the header, if the rows after a gap are words and then numbers to match."""
    for index in range(gap, min(gap + _MOST_ROWS_ABOVE + 1, len(rows))):
        cells = rows[index].cells
        if not rows[index].is_comment and sum(look(cell) in VALUES for cell in cells) > 1:
            return next((n for n in range(gap, index) if _heads(rows[n], used_width(cells))), None)
    return None


def _heads(row: Row, width: int) -> bool:
    names = [cell.strip() for cell in row.cells if cell.strip()]
    are_names = len(set(names)) == len(names) > 1 and all(look(n) is Look.WORD for n in names)
    return are_names and not row.is_comment and used_width(row.cells) == width
