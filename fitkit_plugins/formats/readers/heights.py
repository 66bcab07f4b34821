"""Matrices of heights, as points x, y, z: plain ones, and ESRI ASCII grids."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isfinite

import numpy as np

from fitkit_core.plugin import FloatArray, InputError, Source, Table
from fitkit_core.reading import Column
from fitkit_plugins.formats.readers.arrays import Npy
from fitkit_plugins.formats.readers.ranks import ABOVE_TEXT
from fitkit_plugins.formats.readers.text.cells import Look, look
from fitkit_plugins.formats.readers.text.delimited import text_rows
from fitkit_plugins.formats.readers.text.grid import table_of
from fitkit_plugins.formats.readers.text.numbers import decimal_mark, numbers
from fitkit_plugins.formats.readers.text.qualifiers import ERROR_BARS
from fitkit_plugins.formats.readers.workbook import Workbook

# The rounding of a number that is written with six digits, as by C's %g.
_SINGLE = 5e-6
_MOST_TITLES = 10
_ESRI_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Matrix:
    """A matrix of heights in text, a sheet or an array: x runs along a row, and y down a column.

    Parameters
    ----------
    dx, dy : float, default 1
        The spacing of the columns and of the rows.
    axes : bool, optional
        Whether the first row holds x and the first column y. By default they do if the corner is
        not a number and both are monotonic.
    """

    dx: float = 1.0
    dy: float = 1.0
    axes: bool | None = None

    def __post_init__(self) -> None:
        if not (isfinite(self.dx * self.dy) and self.dx * self.dy):
            raise InputError("dx and dy are spacings. Give numbers other than 0.")

    def rank(self, source: Source) -> float:
        """See `Reader`. Nothing tells a matrix from a list of points, so it must be asked for."""
        return 0

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        table = _plain_table(source)
        columns = _body(table)
        if doubt := next((column.doubt for column in columns if column.doubt), None):
            raise InputError(f"In the matrix, {doubt}")
        gap = np.full(table.length, np.nan)
        z = np.column_stack([gap if c.values is None or c.is_time else c.values for c in columns])
        lines = np.array([table.line(row) for row in range(table.length)])
        names = numbers([column.name for column in columns], _mark([c.name for c in columns]))
        if 2 * np.isfinite(names).sum() >= len(names) and (self.axes or np.isnan(names[0])):
            z, lines = (
                np.vstack([names, z]),
                np.concatenate([[0], lines]),
            )  # Not a header after all.
        if self._has_axes(z):
            x, y, z, lines = z[0, 1:], z[1:, 0], z[1:, 1:], lines[1:]
            note = "Took x from the first row of the matrix, and y from its first column."
        else:
            x, y = self.dx * np.arange(z.shape[1]), self.dy * np.arange(len(z))
            note = (
                f"Took x from 0 along each row in steps of {self.dx:g}, and y down each column in "
                f'steps of {self.dy:g}. For others, pass reader="matrix:dx=2,dy=5".'
            )
        notes = (*table.notes, note)
        return replace(
            _points(x, y, z), lines=lines.repeat(len(x)), row_word=table.row_word, notes=notes
        )

    def _has_axes(self, z: FloatArray) -> bool:
        if self.axes is not None:
            return self.axes
        steps = (np.diff(edge[np.isfinite(edge)]) for edge in (z[0], z[:, 0]))
        is_ordered = all(len(each) and (np.all(each > 0) or np.all(each < 0)) for each in steps)
        return bool(np.isnan(z[0, 0])) and is_ordered


@dataclass(frozen=True)
class EsriGrid:
    """ESRI ASCII grids: the centre of each cell, with its height."""

    def rank(self, source: Source) -> float:
        """See `Reader`."""
        return ABOVE_TEXT * ({"ncols", "nrows"} <= _esri_header(source.head)[0].keys())

    def read(self, source: Source) -> Table:
        """See `Reader`."""
        words, body = _esri_header(source.text().read())
        cells = body.split()
        mark = source.options.decimal or _mark([*words.values(), *cells[:1000]])
        header = dict(zip(words, numbers(list(words.values()), mark).tolist(), strict=True))
        rows, columns = int(header["nrows"]), int(header["ncols"])
        if len(cells) != rows * columns:
            raise source.damaged(f"it promises {rows:,} x {columns:,} cells and has {len(cells):,}")
        z = numbers(cells, mark).reshape(rows, columns)
        gap = header.get("nodata_value", -9999)
        # Writers round a huge marker to single precision, in the header or in the cells.
        z[np.isclose(z, gap, _SINGLE * (abs(gap) > 1 / _SINGLE**2), 0)] = np.nan
        with np.errstate(over="ignore"):
            z[z.astype(np.float32) == np.float32(gap)] = np.nan
        x, y = _centres(header, "x", columns, source), _centres(header, "y", rows, source)[::-1]
        lines = np.arange(1, rows + 1).repeat(columns)
        return replace(_points(x, y, z), lines=lines, row_word="grid row")


def _points(x: FloatArray, y: FloatArray, z: FloatArray) -> Table:
    columns = (
        Column("x", np.tile(x, len(y)), "has no x"),
        Column("y", y.repeat(len(x)), "has no y"),
        Column("z", z.ravel(), "has no height"),
    )
    return Table(columns, is_height_field=True)


def _mark(cells: list[str]) -> str:
    return decimal_mark(cells) or "."


def _plain_table(source: Source) -> Table:
    for reader in (Npy(), Workbook()):
        if reader.rank(source):
            return reader.read(source)
    rows, separator = text_rows(source)
    # Spaces cannot show an empty corner, so the row of x is one cell short.
    for index, (row, below) in enumerate(pairwise(rows[:_MOST_TITLES])):
        if (
            len(row.cells) == len(below.cells) - 1 > 1
            and np.isfinite(numbers(row.cells, ".")).all()
        ):
            rows[index] = row._replace(cells=["", *row.cells])
        if np.isfinite(numbers(row.cells[-2:], ".")).all():
            break
    return table_of(source, rows, separator or "\t", "line")


def _body(table: Table) -> list[Column]:
    """The columns without the empty ones round them, and without the names of the rows."""
    used = [n for n, column in enumerate(table.columns) if column.values is not None or column.name]
    columns = list(table.columns[used[0] : used[-1] + 1]) if used else list(table.columns)
    columns = [column for column in columns if column.aside is not ERROR_BARS]
    first = columns[0]
    has_word_names = any(column.name[:1].isalpha() for column in columns[1:])
    is_label = first.values is None and any(look(cell) is Look.WORD for cell in first.labels or ())
    is_row_name = is_label or (first.counts_rows and has_word_names)
    return columns[1:] if is_row_name and len(columns) > 1 else columns


def _esri_header(text: str) -> tuple[dict[str, str], str]:
    """The value of each key, and the text that follows."""
    header, at = {}, 0
    while match := _ESRI_LINE.match(text, at):
        header[match[1].lower()], at = match[2], match.end()
    return header, text[at:]


def _centres(header: dict[str, float], axis: str, count: int, source: Source) -> FloatArray:
    step = header.get(f"d{axis}", header.get("cellsize", np.nan))
    first = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + step / 2)
    if not isfinite(first + step):
        raise source.damaged(f"its header lacks cellsize or {axis}llcorner")
    return first + step * np.arange(count, dtype=np.float64)
