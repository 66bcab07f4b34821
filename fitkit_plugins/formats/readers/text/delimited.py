"""The reader of delimited text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.reading import MAX_COLUMNS, Column, Source, Table
from fitkit_plugins.formats.readers.text.cells import Look, look
from fitkit_plugins.formats.readers.text.columns import column_of
from fitkit_plugins.formats.readers.text.grid import Top, notation_of, table_of
from fitkit_plugins.formats.readers.text.layout import COMMENT, SAMPLE_ROWS, is_total
from fitkit_plugins.formats.readers.text.splitting import find_separator, split_rows

MAX_LINE = 1_000_000

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Empirical: text has a stray control character at most, and compressed data one in ten.
_BINARY_SHARE = 0.03


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV, xyz, Selig airfoils and any other table in text."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return len(_CONTROL.findall(source.head)) <= _BINARY_SHARE * len(source.head)

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        head = [line.rstrip("\n") for line in islice(source.text(), SAMPLE_ROWS)]
        _check_lengths(head, source.name)
        if len(head) == SAMPLE_ROWS and (table := _read_regular(source, head)):
            return table
        lines = source.text().read().split("\n")
        _check_lengths(lines, source.name)
        separator = find_separator(lines, source.options)
        return table_of(source, split_rows(lines, separator), separator, "line")


def _check_lengths(lines: Sequence[str], name: str) -> None:
    longest = max(lines, key=len, default="")
    if len(longest) > MAX_LINE or len(re.findall(r"[^,;|\s]+", longest)) > MAX_COLUMNS:
        raise InputError(
            f"Line {lines.index(longest) + 1} of {name} is past the limit of {MAX_COLUMNS:,} "
            f"columns and {MAX_LINE:,} characters. Give one point a row."
        )


def _read_regular(source: Source, head: Sequence[str]) -> Table | None:
    """The table by NumPy's compiled parser; None unless every line below the header is data."""
    separator = find_separator(head, source.options)
    rows = split_rows(head, separator)
    top = Top.of(rows, spaced=separator is None)
    if top is None or not source.encoding.startswith(("utf-8", "cp")) or source.options.date_format:
        return None
    body = rows[top.start :]
    if any(len(row.cells) != len(top.names) for row in body):
        return None
    cells = list(zip(*(row.cells for row in body), strict=True))
    notation = notation_of(cells, source.options, separator)
    if notation.decimal != "." or "." in notation.unsure:
        return None
    numeric = [look(cell) is Look.NUMBER for cell in body[0].cells]
    try:
        records = np.loadtxt(
            source.text(),
            dtype=[("", np.float64 if each else object) for each in numeric],
            delimiter=separator,
            comments=None,
            quotechar='"',
            skiprows=body[0].line - 1,
            ndmin=1,
        )
    except (ValueError, TypeError):
        return None
    fields = [records[name] for name in records.dtype.names or ()]
    labels = [field.tolist() for field, each in zip(fields, numeric, strict=True) if not each]
    if (
        body[0].line - 1 + len(records) != _count_lines(source.data)
        or not all(np.isfinite(f).all() for f, each in zip(fields, numeric, strict=True) if each)
        or is_total([texts[-1] for texts in labels])
        or (not numeric[0] and any(map(COMMENT.match, labels[0])))
    ):
        return None
    texts = iter(labels)
    columns = [
        Column(name, field) if each else column_of(name, next(texts), notation, {})
        for name, field, each in zip(top.names, fields, numeric, strict=True)
    ]
    return top.table(columns, np.arange(len(records)) + body[0].line, "line")


def _count_lines(data: bytes) -> int:
    """The number of lines up to the last that holds something."""
    tail = data[-256:]
    end = len(data) - len(tail) + len(tail.rstrip())
    return 1 + int(np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord("\n")))
