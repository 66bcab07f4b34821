"""Finds the reader for a file, and runs it."""

import logging
import warnings
from dataclasses import replace
from typing import Protocol, Unpack

from fitkit_core.errors import FitWarning, InputError, unknown_name
from fitkit_core.events import is_warning
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.parts import registry
from fitkit_core.reading import choice, gaps
from fitkit_core.reading.caveats import checked
from fitkit_core.reading.groups import groups
from fitkit_core.reading.projection import projected
from fitkit_core.reading.source import ReadKeywords, ReadOptions, Source
from fitkit_core.reading.table import MAX_COLUMNS, Table, quoted

_log = logging.getLogger("fitkit")


class Reader(Protocol):
    """The protocol of a part that reads one file format into a `Table`.

    Examples
    --------
    >>> from fitkit_core.plugin import Source, Table
    >>> class Pairs:
    ...     def rank(self, source):
    ...         return 10 if source.extension == ".pairs" else 0
    ...     def read(self, source):
    ...         return Table.of([pair.split(":") for pair in source.text().read().split()])
    >>> Pairs().read(Source("line.pairs", b"0:1 2:5")).columns[1].values
    array([1., 5.])
    """

    def rank(self, source: Source) -> float:
        """Say how sure the reader is that a file is its own, from its name or first bytes.

        Parameters
        ----------
        source : Source
            The file.

        Returns
        -------
        float
            0 to decline. Otherwise the reader with the highest rank reads the file. The built-in
            readers say 1 for any text, 5 for GeoJSON or any zip archive, and at most 10 for a
            format that they recognise.
        """

    def read(self, source: Source) -> Table:
        """Read the file.

        An `InputError` reaches the user as it is. Any other exception is reported as a damaged
        file.

        Parameters
        ----------
        source : Source
            The file, and the caller's options.

        Returns
        -------
        Table
            Every column of the file, or of the item that the caller chose.
        """


def read_points(
    path: PathLike,
    columns: choice.ColumnKeys | None = None,
    *,
    missing: Missing = "error",
    **options: Unpack[ReadKeywords],
) -> FloatArray:
    r"""Read points from a file in any format that fitkit knows.

    The format, the encoding and the layout of a table are detected. What was skipped or assumed is
    logged at level INFO to the logger "fitkit". A guess that could change the data also gives a
    `FitWarning`, which names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped, or "-" for standard input.
    columns : str, int or list of them, optional
        The columns to take, by name or by number from 1. By default they are x, y and z, or else
        the columns of numbers if there are at most three.
    missing : {"error", "drop"}, default "error"
        What to do with rows that have an empty or unreadable cell.
    **options
        The keywords under Other Parameters, for a file that could be read in several ways.

    Returns
    -------
    ndarray of shape (n, d)
        The points. Dates become seconds since 1970.

    Other Parameters
    ----------------
    item : int or str, optional
        Which of several curves, sheets or arrays to read, by name or by number from 1.
    reader : str, optional
        The spec string of a reader, if the format is not recognised.
    encoding : str, optional
        The encoding of a text file.
    separator : str, optional
        What separates the cells of a text file: one character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    date_format : str, optional
        The layout of dates, as `datetime.strptime` takes it, or "mm:ss" or "hh:mm" for a clock.
    group_by : int or str, optional
        A column whose values split the rows into items, one for each value.
    na : str, float or list of them, optional
        Values that mark a missing cell, such as -999.
    transpose : bool, default False
        Whether the table has one point in each column.
    project : bool, default False
        Whether to turn columns of latitude and longitude into local metres.
    strip_units : bool, default False
        Whether to read cells such as "12 mm" or "$5" as their numbers.
    tol : float, optional
        The tolerance of the fit to come. A drawing's curves are flattened to a hundredth of it, and
        by default to a millionth of their size.

    Raises
    ------
    InputError
        The file cannot be read, or can be read in two ways.

    Examples
    --------
    >>> from pathlib import Path
    >>> from fitkit_core import read_points
    >>> _ = Path("levels.csv").write_text("day;level\n1;2,5\n2;3,5\n")
    >>> read_points("levels.csv", ["day", "level"])
    array([[1. , 2.5],
           [2. , 3.5]])
    """
    allowed = ReadKeywords.__optional_keys__
    for key in options.keys() - allowed:
        raise unknown_name("option", key, [*allowed, "columns", "missing"])
    table = read_table(path, ReadOptions(**options))
    indices = choice.default_columns(table) if columns is None else choice.find(table, columns)
    table, dropped = checked(table, indices, missing, by_default=columns is None)
    points = choice.matrix(table, indices)
    for note in gaps.notes_on(table, dropped):
        _log.info("%s: %s", path, note)
        if is_warning(note):
            warnings.warn(f"{path}: {note}", FitWarning, stacklevel=2)
    return points[~dropped] if dropped.any() else points


def read_mesh(path: PathLike, *, reader: str | None = None) -> tuple[FloatArray, IntArray]:
    r"""Read the vertices and the triangles of an STL, OBJ or PLY file.

    A face with more than three corners is cut into triangles.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped.
    reader : str, optional
        The spec string of a reader, if the format is not recognised.

    Returns
    -------
    points : ndarray of shape (n, 3)
        The vertices.
    triangles : ndarray of int of shape (m, 3)
        The rows of each triangle's corners, for the option `triangles` of `fit_surface`.

    Raises
    ------
    InputError
        The file cannot be read, or has no faces.

    Examples
    --------
    >>> from pathlib import Path
    >>> from fitkit_core import read_mesh
    >>> _ = Path("tile.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    >>> read_mesh("tile.obj")[1]
    array([[0, 1, 2],
           [0, 2, 3]])
    """
    table = read_table(path, ReadOptions(reader=reader))
    if table.triangles is None:
        raise InputError(f"{table.metadata['source']} has no faces. Use read_points.")
    return choice.matrix(table, choice.default_columns(table)), table.triangles


def read_table(path: PathLike, options: ReadOptions | None = None) -> Table:
    """Every column of a file, with its name, and the notes on how it was read."""
    return read_source(Source.open(path, options or ReadOptions()))


def read_source(source: Source) -> Table:
    """`read_table` for a file that is already open."""
    if source.options.group_by is None:
        table = _read(source)
    else:
        names, tables = source.once(_groups)
        source.notes.clear()
        table = tables[source.pick("groups", names)]
        table = replace(table, notes=(*source.notes, *table.notes))
    names = list(source.offered)
    if len(names) > 1 and (name := names[source.picked or 0]) and names.count(name) == 1:
        table = replace(table, metadata={**table.metadata, "item": name})
    return projected(table) if source.options.project and "origin" not in table.metadata else table


def _groups(source: Source) -> tuple[list[str], list[Table]]:
    """The name and the table of each group, through all the sheets or curves of the file."""
    key = source.options.group_by or 0
    whole = Source(source.name, source.data, replace(source.options, item=None), source.path)
    try:
        found = list(groups(_read(whole), key))
    except InputError:
        if whole.picked is not None or len(whole.offered) < 2:
            raise
        found, skipped = [], []
        for number, item in enumerate(whole.offered, 1):
            whole.turn_to(number)
            try:
                found += [(f"{item or number}: {n}", part) for n, part in groups(_read(whole), key)]
            except InputError as error:
                skipped.append(f"Left out {quoted(item or str(number))}: {error}")
        if not found:
            raise InputError(skipped[0]) from None
        found = [(name, part.noting(*skipped)) for name, part in found]
    return [name for name, _ in found], [part for _, part in found]


def _read(source: Source) -> Table:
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
    if source.options.transpose and not source.is_transposed:
        raise InputError(
            f"{source.name} is not a plain table, so it cannot be transposed. Leave that out."
        )
    _check(table, source.name)
    table = gaps.with_markers(table, source.options.markers)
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
