"""Chooses a table's columns, and checks the cells of those that are chosen."""

import difflib
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs import times
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.reading.table import Table, folded, plain_name, quoted

ColumnKeys = str | int | Iterable[str | int]

_LISTED = 12


def find(table: Table, keys: ColumnKeys) -> list[int]:
    """The indices of columns given by name or by number from 1, or by one text "A,B,C"."""
    if isinstance(keys, str):
        keys = [keys] if _named(table, keys) else keys.split(",")
    indices = [_find_one(table, key) for key in (keys if isinstance(keys, Iterable) else [keys])]
    if not indices:
        raise InputError(f"No column is chosen. {offer(table)}")
    for index in indices:
        if table.columns[index].values is None:
            raise InputError(f"Column {_titled(table, index)} holds no numbers. {offer(table)}")
    return indices


def default_columns(
    table: Table, taken: Collection[int] = (), function: bool = False, has_sites: bool = False
) -> list[int]:
    """The coordinates when none are chosen: x, y and z, or else up to three columns of numbers.

    Columns that are `taken` for parameters or weights are left out. So are row numbers and
    dates, unless a single column of values has no other sites.
    """
    if table.doubt:
        raise InputError(f"{table.doubt} {offer(table)}")
    free = [n for n in range(len(table.columns)) if n not in taken]
    x, y, z = ([n for n in _named(table, axis) if n in free] for axis in "xyz")
    if len(x) == len(y) == 1 and len(z) <= 1:
        filled = [n for n in z if table.columns[n].values is not None]
        return find(table, [n + 1 for n in x + y + filled])
    free = [n for n in free if table.columns[n].values is not None]
    dates = [n for n in free if table.columns[n].is_time]
    counters = [n for n in free if table.columns[n].counts_rows]
    numbers = [n for n in free if n not in dates and n not in counters]
    if len(numbers) == 1 and not has_sites:
        return (dates or counters)[:1] + numbers
    if not numbers:
        raise InputError(f"No column of plain numbers is left to fit. {offer(table)}")
    if len(numbers) > 3 or (function and dates and not has_sites):
        raise InputError(
            f"There are {len(free)} numeric columns, and no x and y to go by. {offer(table)}"
        )
    return numbers


def missing_rows(table: Table, indices: Sequence[int], missing: str) -> BoolArray:
    """The rows with a broken cell in these columns, which is an error unless they may drop."""
    missing = str(missing).strip().lower()
    if missing not in ("error", "drop"):
        raise InputError(f'missing={missing!r} is not allowed. Give "error" or "drop".')
    for index in indices:
        if doubt := table.columns[index].doubt:
            raise InputError(f"In column {_titled(table, index)}, {doubt}")
    masks = [table.broken(index) for index in indices]
    rows: BoolArray = np.logical_or.reduce(masks)
    if missing == "error" and rows.any():
        row, count = int(rows.argmax()), int(rows.sum())
        index = min(index for index, mask in zip(indices, masks, strict=True) if mask[row])
        fault = table.columns[index].fault or "is NaN or infinite"
        others = f" {count:,} rows are broken in all." if count > 1 else ""
        raise InputError(
            f"The cell in {table.row_word} {table.line(row)}, column {_titled(table, index)} "
            f'{fault}.{others} Mend the file, or pass missing="drop".'
        )
    return rows


def dropped_note(table: Table, rows: BoolArray) -> str:
    """Where the rows are that were dropped."""
    dropped = np.flatnonzero(rows)
    listed = ", ".join(str(table.line(row)) for row in dropped[:_LISTED])
    more = f" and {len(dropped) - _LISTED:,} more" if len(dropped) > _LISTED else ""
    return (
        f"Missing or broken cells are in {table.row_word}{'s' * (len(dropped) > 1)} {listed}{more}."
    )


def notes_on(table: Table, dropped: BoolArray) -> list[str]:
    """The table's notes, and one that counts and locates the dropped rows if there are any."""
    if not dropped.any():
        return list(table.notes)
    count = f"Dropped {dropped.sum():,} of {len(dropped):,} rows."
    return [*table.notes, f"{count} {dropped_note(table, dropped)}"]


def matrix(table: Table, indices: Sequence[int]) -> FloatArray:
    """The columns as an (n, d) array, with dates in seconds since 1970."""
    return np.stack([times.seconds(np.asarray(table.columns[n].values)) for n in indices]).T


def _named(table: Table, name: str) -> list[int]:
    """The columns that match most closely: exactly, but for case, or but for a unit too."""
    for normalise in (str.strip, folded, plain_name):
        wanted = normalise(name)
        if found := [n for n, c in enumerate(table.columns) if wanted == normalise(c.name) != ""]:
            return found
    return []


def _find_one(table: Table, key: object) -> int:
    text = str(key).strip()
    is_number = isinstance(key, Integral) or text.isdecimal()
    if is_number and 1 <= int(text) <= len(table.columns):
        return int(text) - 1
    found = _named(table, text)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{len(found)} columns are named {quoted(text)}. {offer(table)}")
    if is_number:
        raise InputError(f"There is no column {text}; they count from 1. {offer(table)}")
    names = {folded(column.name): column.name for column in table.columns}
    nearest = difflib.get_close_matches(folded(text), names, n=1)
    hint = f" Did you mean {quoted(names[nearest[0]])}?" if nearest else ""
    cause = table.doubt or f"There is no column {quoted(text)}.{hint}"
    raise InputError(f"{cause} {offer(table)}")


def _titled(table: Table, index: int) -> str:
    name = table.columns[index].name
    return f"{index + 1} ({quoted(name)})" if name else str(index + 1)


def offer(table: Table) -> str:
    """The columns that can be chosen, each with its name or else its first value."""
    listed = [
        _titled(table, n) if column.name else f"{n + 1} (starts {_first(column.values[0])})"
        for n, column in enumerate(table.columns)
        if column.values is not None
    ]
    more = f" and {len(listed) - _LISTED:,} more" if len(listed) > _LISTED else ""
    return f"Choose with columns= from: {', '.join(listed[:_LISTED])}{more}."


def _first(value: np.generic) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
