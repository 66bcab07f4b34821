"""Finds the reader for a file, and runs it."""

import logging
from dataclasses import fields, replace
from typing import Any, Protocol

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts import registry
from fitkit_core.reading import choice
from fitkit_core.reading.source import ReadOptions, Source
from fitkit_core.reading.table import MAX_COLUMNS, Table

_log = logging.getLogger("fitkit")


class Reader(Protocol):
    """Turns a file of one format into a table."""

    def rank(self, source: Source) -> float:
        """How sure it is, from the extension or the first bytes, that this file is its own.

        0 declines, and the highest rank reads. The built-ins say 1 for any text, 5 for any
        JSON object or zip archive, and 10 for a format that they recognise.
        """

    def read(self, source: Source) -> Table:
        """The table. Any exception is reported as a damaged file, an InputError as it is."""


def read_points(
    path: PathLike,
    columns: choice.ColumnKeys | None = None,
    *,
    missing: str = "error",
    **options: Any,
) -> FloatArray:
    """The (n, d) points in a file, or in standard input for "-".

    What was skipped or dropped is logged at level INFO to the logger "fitkit".

    Args:
        columns: Names, or numbers from 1. By default x, y and z, or else the columns of
            numbers, if there are at most three. Dates become seconds since 1970.
        missing: "error", or "drop" to leave out the rows with an empty or broken cell.
        item: One of several curves, sheets or arrays, by number from 1 or by name.
        reader, encoding, separator, decimal, date_format: See `ReadOptions`.

    Raises:
        InputError: The file cannot be read, or can be read in two ways.
    """
    allowed = [field.name for field in fields(ReadOptions)]
    for key in options.keys() - allowed:
        raise unknown_name("option", key, [*allowed, "columns", "missing"])
    table = read_table(path, ReadOptions(**options))
    indices = choice.default_columns(table) if columns is None else choice.find(table, columns)
    dropped = choice.missing_rows(table, indices, missing)
    points = choice.matrix(table, indices)
    for note in choice.notes_on(table, dropped):
        _log.info("%s: %s", path, note)
    return points[~dropped] if dropped.any() else points


def read_table(path: PathLike, options: ReadOptions | None = None) -> Table:
    """Every column of a file, with its name, and the notes on how it was read."""
    return read_source(Source.open(path, options or ReadOptions()))


def read_source(source: Source) -> Table:
    """`read_table` for a file that is already open."""
    reader = _reader_for(source)
    try:
        table = reader.read(source)
    except (InputError, MemoryError):
        raise
    except UnicodeError:
        raise InputError(f"{source.name} is not in {source.encoding}. Check encoding=.") from None
    except Exception as error:  # Each format's library has its own errors.
        cause = " ".join(str(error).split())[:100].rstrip(".") or type(error).__name__
        raise source.damaged(f"reading it as {registry.name_of(reader)} gave {cause}") from error
    if source.picked is None:  # The file has no items, so refuse any but the first.
        source.pick("table", [""])
    _check(table, source.name)
    metadata = {"source": source.name, **table.metadata}
    return replace(table, notes=(*source.notes, *table.notes), metadata=metadata)


def _reader_for(source: Source) -> Reader:
    chosen: Reader | None = None
    if source.options.reader is not None:
        chosen = registry.create(registry.Kind.READER, source.options.reader)
    else:
        known, best, leaders = registry.installed(), 0.0, []
        for entry in known.entries(registry.Kind.READER):
            try:
                reader = entry.factory()
                if (rank := reader.rank(source)) > best:
                    chosen, best, leaders = reader, rank, [entry]
                elif rank == best > 0:
                    leaders.append(entry)
            except Exception:  # One that needs options, or is broken, must be asked for by name.
                continue
        if leaders:
            known.entry(registry.Kind.READER, leaders[0].name)  # Raises if the name is shared.
        if len({entry.origin for entry in leaders}) > 1:
            rivals = " and ".join(f"{entry.name} of {entry.origin}" for entry in leaders)
            raise InputError(f"The readers {rivals} claim {source.name}. Choose with reader=.")
    if chosen is None:
        raise InputError(
            f"{source.name} is binary, or in a format that fitkit does not read. Save the points "
            "as CSV, or run `fitkit plugins` to see the readers."
        )
    return chosen


def _check(table: Table, name: str) -> None:
    if len(table.columns) > MAX_COLUMNS:
        raise InputError(
            f"{name} has {len(table.columns):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give one point a row."
        )
    lengths = {len(column.values) for column in table.columns if column.values is not None}
    if len(lengths) > 1:
        raise InputError(f"The columns of {name} differ in length. Give one point a row.")
    if not any(lengths):
        raise InputError(f"{name} holds no rows of numbers. Give a file with one point a row.")
