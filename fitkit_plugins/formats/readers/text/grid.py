"""Builds a table from rows of cells, whether they come from text or from a sheet."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from fitkit_core.events import warning
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import InputError, Source, Table
from fitkit_core.reading import Column, ReadOptions, quoted
from fitkit_core.reading.table import folded
from fitkit_plugins.formats.readers.text import layout
from fitkit_plugins.formats.readers.text.cells import VALUES, Look, look
from fitkit_plugins.formats.readers.text.columns import (
    Notation,
    with_errors,
    without_unit,
)
from fitkit_plugins.formats.readers.text.header import Header, find_header
from fitkit_plugins.formats.readers.text.layout import (
    Row,
    Shape,
    counts_columns,
    skipped_note,
    used_width,
)
from fitkit_plugins.formats.readers.text.numbers import decimal_mark, may_group_thousands
from fitkit_plugins.formats.readers.text.qualifiers import qualified
from fitkit_plugins.formats.readers.text.roles import with_roles
from fitkit_plugins.formats.readers.text.summaries import is_certain_summary, without_summaries


@dataclass(frozen=True)
class Top:
    """The beginning of a table: its shape, its header, and the index of its first row."""

    shape: Shape
    header: Header
    start: int
    skipped: Sequence[Row]
    first: Row
    may_be_headed: bool

    @classmethod
    def of(cls, rows: Sequence[Row], spaced: bool, unseen: int = 0) -> "Top | None":
        """The beginning of the table in these rows; None if there is no table."""
        shape = layout.find_shape(rows, spaced)
        start = len(rows) if shape is None else layout.first_row(rows, shape, unseen)
        if shape is None or start == len(rows):
            return None
        header = find_header(rows[:start], shape, rows[start])
        skipped = [row for row in rows[:start] if row.line not in {h.line for h in header.rows}]
        may_be_headed = layout.may_be_from_pandas(rows, start)
        return cls(shape, header, start, skipped, rows[start], may_be_headed)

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
            text = f"Took {word} {header.line} for the header: {quoted(header.text)}."
            could_be_point = all(look(name) in VALUES for name in self.header.names)
            notes.append(
                warning(f"{text} If it is a point, name the columns.") if could_be_point else text
            )
        elif counts_columns(self.first.cells) and not (self.header.names or self.shape.spaced):
            text = (
                f"Took {word} {self.first.line} for a point: {quoted(self.first.text)}. Delete it "
                "if it is a header, as pandas writes over columns without names."
            )
            notes.append(warning(text) if self.may_be_headed else text)
        table = Table(tuple(qualified(columns)), lines, word, tuple(notes), {}, doubt)
        table = without_summaries(table)
        return replace(table, columns=with_roles(table.columns))


def table_of(
    source: Source,
    rows: Sequence[Row],
    separator: str | None,
    word: str,
    notation: Notation | None = None,
    unseen: int = 0,
) -> Table:
    """The table in these rows. `separator` is None for spaces; `word` is "line" or "row".

    A caller that has parsed `unseen` rows of the data itself must give the notation that it used.
    """
    options = source.options
    if options.transpose:
        rows, word, separator = transposed(source, rows, word), "field", separator or "\t"
    if markers := word_markers(options):
        rows = [row._replace(cells=unmarked(row.cells, markers)) for row in rows]
    top = Top.of(rows, separator is None, unseen)
    if top is None:
        raise InputError(
            f"{source.name} holds no rows of numbers. Give a file with one point a row."
        )
    stop = max(layout.last_row(rows, top.shape), top.start) + 1
    span = rows[top.start : stop]
    body, skipped = _data_and_others(span, top.shape, rows[: top.start])
    cells, faults = _by_column(body, top.shape, len(top.names), word)
    columns, notation = columns_of(top.names, cells, options, separator, notation, faults)
    notes = skipped_note(skipped, "amid", word)
    filled = unseen + sum(row.text.count("\n") + 1 for row in span[:-1])
    if blank := span[-1].line - span[0].line - filled:
        notes.append(f"Skipped {blank:,} blank {word}{'s' * (blank > 1)} amid the data.")
    notes += skipped_note(rows[stop:], "below", word)
    notes += notation.notes(source.options)
    return top.table(columns, np.array([row.line for row in body]), word, notes)


def columns_of(
    names: Sequence[str],
    cells: Sequence[Sequence[str]],
    options: ReadOptions,
    separator: str | None = ",",
    notation: Notation | None = None,
    faults: Mapping[int, str] | None = None,
) -> tuple[list[Column], Notation]:
    """A column for each name and its cells, and the notation in which they were read."""
    named = list(zip(names, cells, strict=True))
    if options.strip_units:
        named = [without_unit(*pair) for pair in named]
    notation = notation or notation_of([each for _, each in named], options, separator)
    columns = []
    for (name, bare), whole in zip(named, cells, strict=True):
        column, *errors = with_errors(name, bare, notation, faults or {})
        is_key = options.group_by is not None  # 007 and 7 are two groups.
        columns += [replace(column, labels=whole) if is_key else column, *errors]
    return columns, notation


def table_of_fields(columns: Sequence[Column], word: str, notes: Sequence[str] = ()) -> Table:
    """The table of a format that names its columns, so that no header is to be found."""
    table = without_summaries(Table(tuple(qualified(columns)), None, word, tuple(notes)))
    return replace(table, columns=with_roles(table.columns))


def unmarked(cells: Sequence[str], markers: Collection[str]) -> Sequence[str]:
    """The cells, with those emptied that hold one of these markers."""
    return ["" if cell.strip() in markers else cell for cell in cells] if markers else cells


def notation_of(
    cells: Sequence[Sequence[str]], options: ReadOptions, separator: str | None
) -> Notation:
    """The decimal mark that the caller gives, or that the cells show."""
    mark = options.decimal or decimal_mark(chain.from_iterable(zip(*cells, strict=True)))
    # Semicolons are used where a point groups thousands, so there even 1.234 is in doubt.
    is_unsure = not mark and (
        separator == ";" or (separator != "," and any(map(may_group_thousands, cells)))
    )
    unsure = "" if mark else ",." if is_unsure else ","
    return Notation(mark or ".", unsure, options.date_format, bool(word_markers(options)))


def word_markers(options: ReadOptions) -> set[str]:
    """The markers of missing cells that are matched as text. Numbers are matched by value."""
    return {marker for marker in options.markers if look(marker) is not Look.NUMBER}


def transposed(source: Source, rows: Sequence[Row], word: str) -> list[Row]:
    """A row for each column of the longest rows. The others are titles, and go into the notes."""
    longest = max((used_width(row.cells) for row in rows if not row.is_comment), default=0)
    block: list[Row] = []
    others: list[Row] = []
    for row in rows:
        has_values = sum(look(cell) in VALUES for cell in row.cells[:4]) > 1
        is_data = not row.is_comment and (has_values or used_width(row.cells) == longest)
        (block if is_data else others).append(row)
    source.notes += skipped_note(others, "beside", word)
    source.is_transposed = True
    columns = enumerate(zip_longest(*(row.cells for row in block), fillvalue=""), 1)
    return [Row(n, " ".join(cells), cells) for n, cells in columns if any(map(str.strip, cells))]


def _data_and_others(
    span: Sequence[Row], shape: Shape, above: Sequence[Row]
) -> tuple[list[Row], list[Row]]:
    """Separate the rows of data from the rest.

    Those are comments, totals whose label displaces a number, and the header or a title again, as
    where files were joined or a logger was restarted.
    """

    def words(row: Row) -> tuple[str, ...]:
        """The cells where the numbers belong, whatever their case and spacing."""
        return tuple(folded(c) for n, c in enumerate(row.cells) if n in shape.figures or not n)

    repeats = {words(row) for row in above if not shape.holds(row) and any(words(row))}
    first = shape.figures[0]
    body: list[Row] = []
    others: list[Row] = []
    for row in span:
        place = first if first < len(row.cells) <= shape.width else 0
        label = row.cells[place] if row.cells else ""
        is_other = row.is_comment or (label[:1].isalpha() and is_certain_summary(label))
        is_other = is_other or (not label.lstrip(" -")[:1].isdigit() and words(row) in repeats)
        (others if is_other else body).append(row)
    return body, others


def _by_column(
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
