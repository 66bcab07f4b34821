"""A fast path for a long table in which every line below the header is data.

The first lines settle the layout, and NumPy's compiled parser reads the rest. At any surprise
this gives up, and a slower reader starts again and explains it.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.plugin import Source, Table
from fitkit_core.reading import Column
from fitkit_plugins.formats.readers.text.cells import Look, look
from fitkit_plugins.formats.readers.text.columns import column_of
from fitkit_plugins.formats.readers.text.grid import Top, notation_of
from fitkit_plugins.formats.readers.text.layout import COMMENT
from fitkit_plugins.formats.readers.text.sections import sections
from fitkit_plugins.formats.readers.text.splitting import find_separator, split_rows
from fitkit_plugins.formats.readers.text.summaries import is_summary

_BLOCK_BYTES = 2**18


def read_regular(source: Source, head: Sequence[str]) -> Table | None:
    """The table of a file that begins with these lines; None if it is not regular."""
    if not source.encoding.startswith(("utf-8", "cp125")) or source.options.date_format:
        return None
    separator = find_separator(head, source.options)
    rows = split_rows(head, separator)
    top = Top.of(rows, spaced=separator is None)
    if top is None or len(sections(rows, separator is None)) > 1:
        return None
    if any(len(row.cells) != len(top.names) for row in rows[top.start :]):
        return None
    first = rows[top.start]
    cells = list(zip(*(row.cells for row in rows[top.start :]), strict=True))
    notation = notation_of(cells, source.options, separator)
    numeric = [look(cell) is Look.NUMBER for cell in first.cells]
    if "." in notation.unsure:
        return None
    fields = _fields(source, first.line - 1, separator, notation.decimal, numeric)
    if fields is None or first.line - 1 + len(fields[0]) != _count_lines(source.data):
        return None
    # Whole numbers at the top, such as 950, leave open what a later 1.200 is.
    whole = [n for n, each in enumerate(cells) if numeric[n] and "." not in "".join(each)]
    if notation.unsure and separator != "," and any(np.modf(fields[n])[0].any() for n in whole):
        return None
    if not numeric[0] and any(map(COMMENT.match, fields[0])):
        return None
    leading = fields[top.shape.figures[0]]
    if leading.dtype == object and is_summary([cell for cell in leading if cell[:1].isalpha()]):
        return None
    columns = [
        Column(name, field) if is_number else column_of(name, field.tolist(), notation, {})
        for name, field, is_number in zip(top.names, fields, numeric, strict=True)
    ]
    notes = notation.notes(source.options)
    return top.table(columns, np.arange(first.line, first.line + len(fields[0])), "line", notes)


def _fields(
    source: Source, skip: int, separator: str | None, decimal: str, numeric: Sequence[bool]
) -> list[NDArray[Any]] | None:
    """Each column, as floats or as text."""
    # NumPy reads a named file in blocks, and anything else a line at a time.
    text: Any = source.path or source.text()
    if decimal == ",":
        body = source.text().read().split("\n", skip)[-1]
        if "." in body or separator == "," or not all(numeric):
            return None
        text, skip = io.StringIO(body.replace(",", ".")), 0
    try:
        records = np.loadtxt(
            text,
            dtype=[("", np.float64 if each else object) for each in numeric],
            delimiter=separator,
            comments=None,
            quotechar='"' if b'"' in source.data else None,
            skiprows=skip,
            encoding=source.encoding,
            ndmin=1,
        )
    except (ValueError, TypeError, OSError):
        return None
    return [records[name] for name in records.dtype.names or ()]


def _count_lines(data: bytes) -> int:
    """The number of lines up to the last that holds something."""
    tail = data[-256:]
    codes = np.frombuffer(data, np.uint8, len(data) - len(tail) + len(tail.rstrip()))
    blocks = (codes[n : n + _BLOCK_BYTES] for n in range(0, len(codes), _BLOCK_BYTES))
    return 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
