"""Builds a table from rows of cells, whether they come from text or from a sheet."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.toolkit.arrays import IntArray
from fitkit_core.toolkit.files import Column, ReadOptions, quoted
from fitkit_plugins.formats.readers.text import layout
from fitkit_plugins.formats.readers.text.cells import VALUES, look
from fitkit_plugins.formats.readers.text.columns import Notation, column_of, with_counters
from fitkit_plugins.formats.readers.text.header import Header, find_header
from fitkit_plugins.formats.readers.text.layout import Row, Shape, skipped_note, used_width
from fitkit_plugins.formats.readers.text.numbers import decimal_mark


@dataclass(frozen=True)
class Top:
    """The beginning of a table: its shape, its header, and the index of its first row."""

    shape: Shape
    header: Header
    start: int
    skipped: Sequence[Row]
    first_cell: str

    @classmethod
    def of(cls, rows: Sequence[Row], spaced: bool, unseen: int = 0) -> "Top | None":
        """The beginning of the table in these rows; None if there is no table."""
        shape = layout.find_shape(rows, spaced)
        start = len(rows) if shape is None else layout.first_row(rows, shape, unseen)
        if shape is None or start == len(rows):
            return None
        header = find_header(rows[:start], shape, rows[start])
        skipped = [row for row in rows[:start] if row not in header.rows]
        return cls(shape, header, start, skipped, rows[start].cells[0])

    @property
    def names(self) -> list[str]:
        """A name for each column, empty where there is none."""
        names = list(self.header.names[: used_width(self.header.names)])
        return names + [""] * (self.shape.width - len(names))

    def table(
        self, columns: Sequence[Column], lines: IntArray, word: str, notes: Sequence[str] = ()
    ) -> Table:
        """The table with these columns under this top."""
        doubt = self.header.doubt
        notes = [*skipped_note(self.skipped, "above", word), *([doubt] if doubt else []), *notes]
        if any(look(name) in VALUES for name in self.header.names):
            header = self.header.rows[0]
            notes.append(f"Took {word} {header.line} for the header: {quoted(header.text)}.")
        return Table(with_counters(columns, self.first_cell), lines, word, tuple(notes), {}, doubt)


def table_of(
    source: Source,
    rows: Sequence[Row],
    separator: str | None,
    word: str,
    notation: Notation | None = None,
    unseen: int = 0,
) -> Table:
    """The table in these rows. `separator` is None for spaces; `word` is "line" or "row".

    A caller that has read `unseen` rows from amid the data itself gives the notation it used.
    """
    top = Top.of(rows, separator is None, unseen)
    if top is None:
        raise InputError(
            f"{source.name} holds no rows of numbers. Give a file with one point a row."
        )
    stop = max(layout.last_row(rows, top.shape), top.start) + 1
    span = rows[top.start : stop]
    body = [row for row in span if not row.is_comment]
    cells, faults = _transposed(body, top.shape, len(top.names), word)
    notation = notation or notation_of(cells, source.options, separator)
    columns = [
        column_of(name, each, notation, faults) for name, each in zip(top.names, cells, strict=True)
    ]
    notes = skipped_note([row for row in span if row.is_comment], "amid", word)
    filled = unseen + sum(row.text.count("\n") + 1 for row in span[:-1])
    if blank := span[-1].line - span[0].line - filled:
        notes.append(f"Skipped {blank:,} blank {word}{'s' * (blank > 1)} amid the data.")
    notes += skipped_note(rows[stop:], "below", word)
    notes += notation.notes(source.options)
    return top.table(columns, np.array([row.line for row in body]), word, notes)


def notation_of(
    cells: Sequence[Sequence[str]], options: ReadOptions, separator: str | None
) -> Notation:
    """The decimal mark that the caller gives, or that the cells show."""
    mark = options.decimal or decimal_mark(chain.from_iterable(zip(*cells, strict=True)))
    # Semicolons are used where a point groups thousands, so there even 1.234 is in doubt.
    unsure = "" if mark else ",." if separator == ";" else ","
    return Notation(mark or ".", unsure, options.date_format)


def _transposed(
    body: Sequence[Row], shape: Shape, width: int, word: str
) -> tuple[list[Sequence[str]], dict[int, str]]:
    """The cells by column. A row of the wrong length is emptied: any cell may be displaced."""
    grid, faults = [row.cells for row in body], {}
    for index in [n for n, cells in enumerate(grid) if len(cells) != width]:
        cells = grid[index]
        if len(cells) <= shape.figures[-1] or used_width(cells) > width:
            count = f"{len(cells)} field{'s' * (len(cells) > 1)}"
            faults[index] = f"is lost: the {word} has {count} and others have {shape.width}"
            cells = []
        grid[index] = [*cells[:width], *[""] * (width - len(cells))]
    return [[cells[n] for cells in grid] for n in range(width)], faults
