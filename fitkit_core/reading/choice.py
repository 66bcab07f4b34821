"""Chooses a table's columns."""

import difflib
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs import times
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.reading.geodesy import role_of
from fitkit_core.reading.table import Table, folded, listed, plain_name, quoted

ColumnKeys = str | int | Iterable[str | int]

_AXES = {"longitude": "x", "latitude": "y", "height": "z"}


def find(table: Table, keys: ColumnKeys) -> list[int]:
    """The indices of columns given by name or by number from 1, or by one text "A,B,C"."""
    if isinstance(keys, str):
        keys = [keys] if _named(table, keys) else keys.split(",")
    indices = [find_one(table, key) for key in (keys if isinstance(keys, Iterable) else [keys])]
    if not indices:
        raise InputError(f"No column is chosen. {offer(table)}")
    for index in indices:
        if table.columns[index].values is None:
            hint = date_hint(table, [index])
            raise InputError(f"Column {table.title(index)} holds no numbers.{hint} {offer(table)}")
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
    if _names_stand_in_rows(table):
        raise InputError(
            "The table looks transposed, since x and y head its rows. Pass transpose=True."
        )
    free = [n for n in range(len(table.columns)) if n not in taken]
    x, y, z = ([n for n in _named(table, axis) if n in free] for axis in "xyz")
    if len(x) == len(y) == 1 and len(z) <= 1:
        filled = [n for n in z if table.columns[n].values is not None]
        return find(table, [n + 1 for n in x + y + filled])
    free = [n for n in free if table.columns[n].values is not None]
    free.sort(key=lambda n: not table.columns[n].is_index)
    dates = [n for n in free if table.columns[n].is_time]
    counters = [n for n in free if table.columns[n].counts_rows]
    numbers = [n for n in free if n not in dates + counters and not table.columns[n].aside]
    if len(numbers) == 1 and not has_sites:
        days = [n for n in dates if table.columns[n].holds_dates]
        return (days or dates or counters)[:1] + numbers
    if not numbers:
        raise InputError(f"No column of plain numbers is left to fit. {offer(table)}")
    if len(numbers) > 3 or (function and dates and not has_sites):
        raise InputError(
            f"There are {len(free)} numeric columns, and none are named x and y. {offer(table)}"
            + _layout_hint(table, len(numbers))
        )
    return numbers


def date_hint(table: Table, indices: Iterable[int]) -> str:
    """A hint to append to an error, if one of these columns of text may hold dates."""
    for index in indices:
        column = table.columns[index]
        if column.values is None and column.labels and any(map(str.isdigit, column.labels[0])):
            return f" If {quoted(column.labels[0])} is a date, give its layout with date_format=."
    return ""


def matrix(table: Table, indices: Sequence[int]) -> FloatArray:
    """The columns as an (n, d) array, with dates in seconds since 1970."""
    return np.stack([times.seconds(np.asarray(table.columns[n].values)) for n in indices]).T


def _names_stand_in_rows(table: Table) -> bool:
    labels = table.columns[0].labels
    if labels is None or len(labels) > 3 or _named(table, "y"):
        return False
    return table.columns[0].values is None and {"x", "y"} <= set(map(plain_name, labels))


def _layout_hint(table: Table, width: int) -> str:
    """Hints to append to an error, if the table may be transposed or a matrix of heights."""
    hint = ""
    if table.length < min(width, 5):
        hint = " The table looks transposed: if each row is a coordinate, pass transpose=True."
    has_names = any(letter.isalpha() for each in table.columns[1:] for letter in each.name)
    if width > 3 and table.length > 2 and not has_names:
        hint += ' For a matrix of heights, pass reader="matrix".'
    return hint


def _named(table: Table, name: str) -> list[int]:
    """The columns that match most closely: exactly, ignoring case, or ignoring a unit too."""
    for normalise in (str.strip, folded, plain_name):
        wanted = normalise(name)
        if found := [n for n, c in enumerate(table.columns) if wanted == normalise(c.name) != ""]:
            return found
    return []


def find_one(table: Table, key: object, advice: str | None = None) -> int:
    """The index of a column of any kind, by name or by number from 1."""
    text = str(key).strip()
    is_number = isinstance(key, Integral) or text.isdecimal()
    if is_number and 1 <= int(text) <= len(table.columns):
        return int(text) - 1
    found = _named(table, text)
    if not found and "origin" in table.metadata:  # Projected columns answer to their old names.
        found = _named(table, _AXES.get(role_of(plain_name(text)) or "", ""))
    if len(found) == 1:
        return found[0]
    advice = advice or offer(table)
    if found:
        raise InputError(f"{len(found)} columns are named {quoted(text)}. {advice}")
    if is_number:
        raise InputError(f"There is no column {text}; they count from 1. {advice}")
    names = {folded(column.name): column.name for column in table.columns}
    nearest = difflib.get_close_matches(folded(text), names, n=1)
    hint = f" Did you mean {quoted(names[nearest[0]])}?" if nearest else ""
    cause = table.doubt or f"There is no column {quoted(text)}.{hint}"
    raise InputError(f"{cause} {advice}")


def offer(table: Table) -> str:
    """The columns that can be chosen, each with its name or else its first value."""
    choices = [
        table.title(n) if column.name else f"{n + 1} (starts {_first(column.values[0])})"
        for n, column in enumerate(table.columns)
        if column.values is not None
    ]
    return f"Choose with columns= from: {listed(choices)}."


def _first(value: np.generic) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
