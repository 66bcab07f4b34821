"""Airfoil sections in the two layouts of the UIUC database.

A Selig file goes round the section already, from the trailing edge over the upper side.
A Lednicer file gives the two counts, then each side from the nose.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.plugin import Source, Table
from fitkit_core.toolkit.files import Column
from fitkit_plugins.formats.readers.text.grid import table_of
from fitkit_plugins.formats.readers.text.splitting import split_rows

_COUNT = r"([2-9]|[1-9]\d+)\.?0*"
# A title, the counts, and a first point near the origin.
_LEDNICER = re.compile(
    rf"\A[^\r\n]*[A-Za-z][^\r\n]*[\r\n]\s*{_COUNT}[ \t]+{_COUNT}([ \t]*[\r\n]\s*)"
    r"-?(?:0|0?\.0\d*|0\.)(?:[eE][-+]?\d+)?[ \t]+-?(?:0|0?\.\d+|0\.)(?:[eE][-+]?\d+)?\s"
)
# A title, the trailing edge, and a point just ahead of it.
_SELIG = re.compile(
    r"\A[^\r\n]*[A-Za-z][^\r\n]*[\r\n]\s*1\.0*[ \t]+-?0?\.0\d*\s+0?\.9\d*[ \t]+\S+\s*\n"
)


@dataclass(frozen=True)
class Airfoil:
    """Lednicer and Selig airfoils, as one path round the section."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        if not (match := _LEDNICER.match(source.head)):
            return 10 * (source.extension == ".dat" and bool(_SELIG.match(source.head)))
        has_gap = len(match[3].splitlines(keepends=True)) > 1 + match[3].endswith((" ", "\t"))
        lines = sum(1 for line in source.text() if line.strip())
        return 10 if has_gap or lines == int(match[1]) + int(match[2]) + 2 else 0

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        table = table_of(source, split_rows(source.text().read().split("\n"), None), None, "line")
        if len(table.columns) != 2 or table.lines is None:
            raise source.damaged("an airfoil has two columns")
        x, y = (np.asarray(column.values) for column in table.columns)
        order, notes = np.arange(len(x)), table.notes
        if match := _LEDNICER.match(source.head):
            upper, lower = int(match[1]), int(match[2])
            if len(x) != 1 + upper + lower:
                raise source.damaged(f"it promises {upper} + {lower} points and has {len(x) - 1}")
            shares_nose = x[1] == x[upper + 1] and y[1] == y[upper + 1]
            order = np.concatenate([order[upper:0:-1], order[upper + 1 + shares_nose :]])
            notes = (*notes, "Joined the airfoil's two sides, from the upper trailing edge.")
        columns = tuple(
            Column(name, values[order], None if match else column.fault, column.doubt)
            for name, values, column in zip("xy", (x, y), table.columns, strict=True)
        )
        return replace(table, columns=columns, lines=table.lines[order], notes=notes, doubt=None)
