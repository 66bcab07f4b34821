"""A fast path for a long table of numbers in which some lines are not complete rows.

NumPy's compiled parser reads the bulk of the plain lines. The general reader gets the rest, with
the top and the end of the table, and explains them as usual. In any doubt this gives up.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from statistics import mode

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import FloatArray, Source, Table
from fitkit_plugins.formats.readers.text.grid import notation_of, table_of
from fitkit_plugins.formats.readers.text.layout import SAMPLE_ROWS, sample
from fitkit_plugins.formats.readers.text.numbers import decimal_mark
from fitkit_plugins.formats.readers.text.roles import with_roles
from fitkit_plugins.formats.readers.text.sections import sections
from fitkit_plugins.formats.readers.text.splitting import split, split_rows

# The general reader finds the layout by majority, so it gets this many plain lines for each other.
_MAJORITY = 3


def read_flawed(source: Source, lines: Sequence[str], separator: str | None) -> Table | None:
    """The table in these lines; None if too few of them are plain rows of numbers."""
    some = sample(lines)
    sampled = [split(line, separator) for line in some]
    width = mode(map(len, sampled))
    columns = list(zip(*(cells for cells in sampled if len(cells) == width), strict=True))
    notation = notation_of(columns, source.options, separator)
    is_plain = _plain_line(width, separator, notation.decimal).fullmatch
    # The sample must settle how numbers are written.
    if separator == notation.decimal or "." in notation.unsure or not any(map(is_plain, some)):
        return None
    plain = np.flatnonzero(list(map(bool, map(is_plain, lines))))
    # The last plain line stays too, as it tells a flaw within the table from a footer.
    bulk = plain[SAMPLE_ROWS + _MAJORITY * (len(lines) - len(plain)) : -1]
    rest, taken = list(lines), []
    for index in bulk.tolist():
        taken.append(rest[index])
        rest[index] = ""
    if not taken or (values := _parsed(taken, separator, notation.decimal)) is None:
        return None
    if any(line.count('"') % 2 for line in rest if line):  # A cell may enclose plain lines.
        return None
    rows = split_rows(rest, separator)
    if len(sections(rows, separator is None)) > 1:
        return None
    cells = chain.from_iterable(row.cells for row in rows if not is_plain(row.text))
    if decimal_mark(cells) not in (None, notation.decimal):  # The flawed lines dispute it.
        return None
    table = table_of(source, rows, separator, "line", notation, unseen=len(bulk))
    # The general reader must have found the same columns of numbers.
    if len(table.columns) != width or any(c.values is None or c.is_time for c in table.columns):
        return None
    return _merged(table, bulk + 1, values)


def _plain_line(width: int, separator: str | None, decimal: str) -> re.Pattern[str]:
    """Matches a row of numbers. It is loose, for speed; the parser refuses what slips through."""
    number = rf"[-+]?+[{decimal}]?+[0-9][-+0-9eE{decimal}]*+"
    between = r"[ \t]++" if separator is None else f" *+{re.escape(separator)} *+"
    return re.compile(f" *+{between.join([number] * width)} *+")


def _parsed(lines: list[str], separator: str | None, decimal: str) -> FloatArray | None:
    if decimal == ",":
        lines = [line.replace(",", ".") for line in lines]
    try:
        values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _merged(table: Table, lines: IntArray, values: FloatArray) -> Table:
    """The table with these rows put in at their lines."""
    assert table.lines is not None
    every = np.concatenate([table.lines, lines])
    order = np.argsort(every, kind="stable")
    columns = [
        replace(
            column,
            values=np.concatenate([np.asarray(column.values), more])[order],
            counts_rows=False,
            aside=None,
        )
        for column, more in zip(table.columns, values.T, strict=True)
    ]
    return replace(table, columns=with_roles(columns), lines=every[order])
