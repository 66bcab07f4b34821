"""What a reader returns: named columns of equal length."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitkit_core.inputs import times
from fitkit_core.inputs.coercion import as_floats
from fitkit_core.inputs.units import split_name
from fitkit_core.linalg.arrays import BoolArray, IntArray

MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a `Table`. Its faults matter only if the user chooses it.

    Parameters
    ----------
    name : str
        The name, or an empty string if the file gives none.
    values : ndarray of shape (n,) or None
        Floats, datetime64 or timedelta64, with NaN or NaT for an unreadable cell. It is None for a
        column of text.
    fault : str, optional
        What is wrong with the first unreadable cell, such as "is empty".
    doubt : str, optional
        Why the column can be read in two ways, and the option that settles it.
    counts_rows : bool, default False
        Whether it only numbers the rows.
    labels : sequence of str, optional
        The cells of a column of text.
    note : str, optional
        What was assumed in reading it.
    remedy : str, optional
        A sentence on the option that would make its unreadable cells readable.
    aside : str, optional
        Why it is no coordinate unless the user chooses it, such as "it holds error bars".
    is_index : bool, default False
        Whether the other columns depend on it, so that by default it comes first.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.files import Column
    >>> Column("depth (m)", np.array([1.0, 2])).unit
    'm'
    """

    name: str
    values: NDArray[Any] | None
    fault: str | None = None
    doubt: str | None = None
    counts_rows: bool = False
    labels: Sequence[str] | None = None
    note: str | None = None
    remedy: str | None = None
    aside: str | None = None
    is_index: bool = False

    @property
    def is_time(self) -> bool:
        """Whether it holds dates or durations."""
        return self.values is not None and times.is_time(self.values)

    @property
    def holds_dates(self) -> bool:
        """Whether it holds dates, and not durations or times of day."""
        return self.values is not None and self.values.dtype.kind == "M"

    @property
    def unit(self) -> str | None:
        """The unit that the name gives, as in "x (mm)"."""
        return split_name(self.name)[1]

    def take(self, rows: IntArray) -> "Column":
        """Select rows of the column.

        Parameters
        ----------
        rows : ndarray of int
            The indices of the rows.

        Returns
        -------
        Column
            The column of those rows.
        """
        labels = None if self.labels is None else [self.labels[row] for row in rows.tolist()]
        if self.values is None:
            return replace(self, labels=labels)
        values, fault = self.values[rows], self.fault
        broken = rows[~np.isfinite(values)]
        if fault and len(broken) and broken[0] != np.isfinite(self.values).argmin():
            fault = "is empty or broken"  # The old description was of a cell that is now gone.
        return replace(self, values=values, labels=labels, fault=fault)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of one curve or point cloud, as a `Reader` returns them.

    Parameters
    ----------
    columns : tuple of Column
        The columns, all of one length.
    lines : ndarray of int of shape (n,), optional
        Where each row is in the file, counted from 1. By default the rows are numbered.
    row_word : str, default "row"
        What `lines` counts, for messages.
    notes : tuple of str, optional
        What was skipped or assumed.
    metadata : dict, optional
        JSON values for the model to keep, such as "length_unit".
    doubt : str, optional
        Why the columns must be chosen by number, if they must.
    is_grid : bool, default False
        Whether the rows are a whole grid, of which `item` would pick one line as a curve.
    is_height_field : bool, default False
        Whether the rows are the cells of a matrix of heights, and so not a curve.
    is_closed : bool, default False
        Whether the file says that the rows go round a closed outline.
    is_scattered : bool, default False
        Whether the file says that the rows are single points, which no line joins.
    sag : float, optional
        If the rows are a polyline along drawn lines and curves, how far it is from them at most.
    triangles : ndarray of int of shape (m, 3), optional
        The rows of the corners of each triangle, if the rows are the vertices of a mesh.

    Examples
    --------
    >>> from fitkit_core.plugin import Table
    >>> table = Table.of([[0, 1], [2, 3], [4, 5]], names=["x", "y"])
    >>> table.length, table.label(1)
    (3, 'y')
    """

    columns: tuple[Column, ...]
    lines: IntArray | None = None
    row_word: str = "row"
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    doubt: str | None = None
    is_grid: bool = False
    is_height_field: bool = False
    is_closed: bool = False
    is_scattered: bool = False
    sag: float | None = None
    triangles: IntArray | None = None

    @classmethod
    def of(cls, points: ArrayLike, names: Sequence[str] = (), **details: Any) -> "Table":
        """Make a table from an array.

        Parameters
        ----------
        points : array_like of shape (n, d)
            The numbers.
        names : sequence of str, optional
            The names of the columns.
        **details
            Any other arguments of `Table`.

        Returns
        -------
        Table
            The table.
        """
        values = as_floats("The data", points)
        named = zip(names or [""] * values.shape[1], values.T, strict=True)
        return cls(tuple(Column(name, column) for name, column in named), **details)

    @property
    def length(self) -> int:
        """The number of rows."""
        return next((len(each.values) for each in self.columns if each.values is not None), 0)

    def take(self, rows: IntArray) -> "Table":
        """Select rows of the table.

        Parameters
        ----------
        rows : ndarray of int
            The indices of the rows.

        Returns
        -------
        Table
            The table of those rows, which remember their lines in the file.
        """
        lines = rows + 1 if self.lines is None else self.lines[rows]
        columns = tuple(each.take(rows) for each in self.columns)
        return replace(self, columns=columns, lines=lines, triangles=None)

    def noting(self, *notes: str) -> "Table":
        """Add notes to the table.

        Parameters
        ----------
        *notes : str
            The sentences.

        Returns
        -------
        Table
            A table with the further notes.
        """
        return replace(self, notes=(*self.notes, *notes))

    def title(self, index: int) -> str:
        """Describe a column for a message, by its number and its name.

        Parameters
        ----------
        index : int
            The index of the column, from 0.

        Returns
        -------
        str
            Its number from 1, followed by any name in brackets.
        """
        name = self.columns[index].name
        return f"{index + 1} ({quoted(name)})" if name else str(index + 1)

    def label(self, index: int) -> str:
        """Name a column.

        Parameters
        ----------
        index : int
            The index of the column, from 0.

        Returns
        -------
        str
            Its name, or else "column" and its number from 1.
        """
        return self.columns[index].name or f"column {index + 1}"

    def line(self, row: int) -> int:
        """Find where a row is in the file.

        Parameters
        ----------
        row : int
            The index of the row, from 0.

        Returns
        -------
        int
            Its line, counted from 1.
        """
        return row + 1 if self.lines is None else int(self.lines[row])

    def broken(self, index: int) -> BoolArray:
        """Find the cells of a column that are missing or infinite.

        Parameters
        ----------
        index : int
            The index of a column of numbers or times.

        Returns
        -------
        ndarray of bool of shape (n,)
            A mask of those cells.
        """
        return np.asarray(~np.isfinite(np.asarray(self.columns[index].values)))


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain_name(name: str) -> str:
    """A column's name as names are matched: in lower case, without extra spaces or a unit."""
    return split_name(folded(name))[0]


def quoted(text: str) -> str:
    """Text from a file for a message: in quotes, cut short, with control characters escaped."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(items: Sequence[object], most: int = 12) -> str:
    """The first few items for a message, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
