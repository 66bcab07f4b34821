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
    """One column. Nothing that is wrong with it matters unless it is chosen.

    Attributes:
        name: Empty if the file gives none.
        values: (n,) floats, datetime64 or timedelta64, with NaN or NaT for a broken cell;
            None for a column of text.
        fault: What is wrong with the first broken cell, such as "is empty".
        doubt: Why the column has two readings, and the option that settles it.
        counts_rows: Whether it only numbers the rows.
        labels: The (n,) cells of a column of text.
        note: What was assumed in reading it.
        remedy: A sentence on how to make the broken cells readable, if an option can.
    """

    name: str
    values: NDArray[Any] | None
    fault: str | None = None
    doubt: str | None = None
    counts_rows: bool = False
    labels: Sequence[str] | None = None
    note: str | None = None
    remedy: str | None = None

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
        """The column with only these rows."""
        labels = None if self.labels is None else [self.labels[row] for row in rows.tolist()]
        if self.values is None:
            return replace(self, labels=labels)
        values, fault = self.values[rows], self.fault
        broken = rows[~np.isfinite(values)]
        if fault and len(broken) and broken[0] != np.isfinite(self.values).argmin():
            fault = "is empty or broken"  # The old words were about another cell.
        return replace(self, values=values, labels=labels, fault=fault)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of one curve or cloud.

    Attributes:
        lines: Where each row is in the file, from 1. By default the rows are counted.
        row_word: What `lines` counts, for messages.
        notes: What was skipped or decided.
        metadata: JSON values for the model to keep, such as "length_unit".
        doubt: Why the columns must be chosen by number, if they must.
        is_grid: Whether the rows are a whole grid, of which `item` would pick one line as a curve.
        is_height_field: Whether the rows are the cells of a matrix of heights, and so no curve.
    """

    columns: tuple[Column, ...]
    lines: IntArray | None = None
    row_word: str = "row"
    notes: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    doubt: str | None = None
    is_grid: bool = False
    is_height_field: bool = False

    @classmethod
    def of(cls, points: ArrayLike, names: Sequence[str] = (), **details: Any) -> "Table":
        """The table of an (n, d) array. `details` are the other attributes."""
        values = as_floats("The data", points)
        named = zip(names or [""] * values.shape[1], values.T, strict=True)
        return cls(tuple(Column(name, column) for name, column in named), **details)

    @property
    def length(self) -> int:
        """The number of rows."""
        return next((len(each.values) for each in self.columns if each.values is not None), 0)

    def take(self, rows: IntArray) -> "Table":
        """The table with only these rows."""
        lines = rows + 1 if self.lines is None else self.lines[rows]
        return replace(self, columns=tuple(each.take(rows) for each in self.columns), lines=lines)

    def noting(self, *notes: str) -> "Table":
        """The table with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def title(self, index: int) -> str:
        """The number of a column and its name, for a message."""
        name = self.columns[index].name
        return f"{index + 1} ({quoted(name)})" if name else str(index + 1)

    def label(self, index: int) -> str:
        """The name of a column, or else its number."""
        return self.columns[index].name or f"column {index + 1}"

    def line(self, row: int) -> int:
        """Where a row is in the file."""
        return row + 1 if self.lines is None else int(self.lines[row])

    def broken(self, index: int) -> BoolArray:
        """Which cells of a column of numbers or times are missing or infinite."""
        return np.asarray(~np.isfinite(np.asarray(self.columns[index].values)))


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain_name(name: str) -> str:
    """A name as it is matched: without case, extra spaces or a unit."""
    return split_name(folded(name))[0]


def quoted(text: str) -> str:
    """Text from a file, cut short and with control characters escaped, for a message."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(items: Sequence[object], most: int = 12) -> str:
    """The first few items with commas between, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
