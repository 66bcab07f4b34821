"""The columns of a caller's table as numbers: values, times in seconds, or the codes of levels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs import times
from fitkit_core.inputs.coercion import as_floats, as_parameters, as_sites
from fitkit_core.linalg.arrays import FloatArray

# The columns that a model uses, by name. NaN is a missing cell.
Columns = Mapping[str, FloatArray]
# A derivative: the name of a column, or an order for each.
Orders = int | str | Sequence[int]

_EMPTY = frozenset(("", "na", "n/a", "nan", "<na>", "nat", "null"))
_LISTED = 8


@dataclass(frozen=True)
class Variable:
    """How a model reads a column: as one of some `levels`, by a clock's `time`, or as it is."""

    name: str
    levels: tuple[str, ...] | None = None
    time: dict[str, Any] | None = None

    def read(self, cells: Any) -> FloatArray:
        """New cells of the column, in the units of the fit."""
        if self.levels is None:
            return _numbers(self.name, cells, lambda c: as_parameters(c, {"time": self.time}))
        labels, codes = _coded(cells)
        places = {label: float(place) for place, label in enumerate(self.levels)}
        if unseen := [label for label in labels if label not in places]:
            raise InputError(
                f"The column {self.name!r} has the level {unseen[0][:40]!r}, which the fit never "
                f"saw. Leave out its rows, or give one of: {_listed(self.levels)}."
            )
        return _recoded(codes, [places[label] for label in labels])

    def shown(self, values: FloatArray) -> NDArray[Any]:
        """Values as the cells of a table, in which levels and dates are text."""
        if self.levels is not None:
            return np.array([*self.levels, ""], object).take(
                np.nan_to_num(values, nan=-1).astype(int)
            )
        return times.as_cells(values, self.time)

    def dates(self, values: FloatArray) -> NDArray[Any] | None:
        """The dates that values stand for, if they do."""
        epoch = (self.time or {}).get("epoch")
        return times.from_seconds(values, epoch) if epoch else None

    def within(self, codes: FloatArray, used: FloatArray) -> tuple["Variable", FloatArray]:
        """The variable with only the levels that are `used`, and all the values in its terms."""
        if self.levels is None:
            return self, np.array(codes)
        is_seen = np.bincount(used.astype(np.intp), minlength=len(self.levels)) > 0
        levels = tuple(label for label, seen in zip(self.levels, is_seen, strict=True) if seen)
        return replace(self, levels=levels), _recoded(
            codes, np.where(is_seen, np.cumsum(is_seen) - 1, np.nan)
        )


def is_table(data: Any) -> bool:
    """Whether the data have columns with names."""
    return _names(data) is not None


def _names(data: Any) -> Any:
    """Those of a mapping, a frame, a record array, a list of mappings, or one row of a frame."""
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return list(data[0])
    if hasattr(data, "iloc") and data.ndim == 1:
        is_row = len(data) and not isinstance(data.name, str) and isinstance(data.index[0], str)
        return list(data.index) if is_row else None
    fields = getattr(getattr(data, "dtype", None), "names", None)
    return fields or getattr(data, "column_names", getattr(data, "columns", None))


def columns_of(data: Any, names: Sequence[str] = ()) -> dict[str, Any]:
    """The cells of each column of a frame, a mapping or an array.

    An array's columns have the `names` if there are as many, and otherwise their numbers.
    """
    if (labels := _names(data)) is None:
        if isinstance(name := getattr(data, "name", None), str) and not names:
            return {name: data}
        return _columns_of_array(data, list(names))
    if twice := [name for name, count in Counter(map(str, labels)).items() if count > 1]:
        raise InputError(f"Two columns have the name {twice[0][:40]!r}. Rename one.")
    if isinstance(data, list):
        return {str(label): [row.get(label) for row in data] for label in labels}
    return {str(label): data[label] for label in labels}


def _columns_of_array(data: Any, names: list[str]) -> dict[str, Any]:
    array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.ndim != 2:
        raise InputError(
            f"The data have the shape {array.shape}. Give a data frame, a mapping from names to "
            "columns, or an array with a row for each point."
        )
    if len(names) != array.shape[1]:
        if not all(name.isdecimal() and int(name) < array.shape[1] for name in names):
            raise InputError(
                f"The array has the shape {array.shape}. Give a column for each of: "
                f"{_listed(names)}."
            )
        names = [str(number) for number in range(array.shape[1])]
    return dict(zip(names, array.T, strict=True))


def cells_of(columns: Mapping[str, Any], name: str) -> Any:
    """One of the columns."""
    if name not in columns:
        raise unknown_name("column", name, columns)
    return columns[name]


def matrix_of(variables: Sequence[Variable], columns: Mapping[str, Any]) -> FloatArray:
    """The (n, variables) values of new cells."""
    read = [np.ravel(variable.read(cells_of(columns, variable.name))) for variable in variables]
    try:
        return np.array(np.broadcast_arrays(*read)).T
    except ValueError:
        lengths = ", ".join(str(len(column)) for column in read)
        raise InputError(f"The columns have {lengths} rows. Give all the same number.") from None


def orders_of(derivative: Any, variables: Sequence[Variable]) -> tuple[int, ...]:
    """The checked order of a derivative by each variable."""
    names = [variable.name for variable in variables]
    if isinstance(derivative, str):
        cells_of(dict.fromkeys(names), derivative)
        derivative = [int(name == derivative) for name in names]
    elif isinstance(derivative, Integral) and (derivative == 0 or len(names) == 1):
        derivative = [derivative] * len(names)
    is_listed = isinstance(derivative, list | tuple) and len(derivative) == len(names)
    if not is_listed or not all(
        isinstance(each, Integral) and int(each) >= 0 for each in derivative
    ):
        raise InputError(
            f"derivative={str(derivative)[:40]} is not allowed. Give the name of a column, or an "
            f"order for each of: {', '.join(names)}."
        )
    if factors := [
        v.name for v, order in zip(variables, derivative, strict=True) if order and v.levels
    ]:
        raise InputError(f"The levels {factors[0]!r} have no derivative. Name a column of numbers.")
    return tuple(map(int, derivative))


def variable_of(name: str, cells: Any, is_levels: bool = False) -> tuple[Variable, FloatArray]:
    """What a column holds, and its values. Categories, truth values and words are levels."""
    dtype = getattr(cells, "dtype", None)
    if np.ndim(cells) != 1:
        raise InputError(f"The column {name[:40]!r} is not a list of cells. Give one for each row.")
    is_levels |= str(dtype).lower().startswith(("categor", "enum", "bool"))
    if not (is_levels := is_levels or isinstance(next(iter(cells), None), bool)):
        try:
            values, clock = as_sites(name, cells)
            return Variable(name, time=clock), values
        except InputError:
            pass
    labels, codes = _coded(cells)
    if is_levels or _is_mostly_words(labels, codes):
        return Variable(name, tuple(labels)), codes
    return Variable(name), values_of(name, cells)


def values_of(name: str, cells: Any) -> FloatArray:
    """A column that can only hold numbers."""
    return _numbers(name, cells, lambda c: as_floats(name, c))


def _numbers(name: str, cells: Any, convert: Any) -> FloatArray:
    """What `convert` makes of the cells, or else text read as numbers with gaps."""
    try:
        return np.asarray(convert(cells))
    except InputError:
        if np.ndim(cells) > 1 or np.asarray(cells).dtype.kind not in "OUT":
            raise
    labels, codes = _coded(cells)
    if (words := [code for code, label in enumerate(labels) if _number(label) is None]) == []:
        return _recoded(codes, [_number(label) for label in labels])
    row = int(np.isin(codes, words).argmax())
    raise InputError(
        f"The column {name[:40]!r} has the text {labels[int(codes[row])][:40]!r} in row {row} "
        "(counting from 0), where a number belongs. Correct the cell or make it empty. If the "
        "values are levels, give their term levels=True; outcomes in y must be coded as 0 and 1."
    )


def _coded(cells: Any) -> tuple[list[str], FloatArray]:
    """The distinct labels in order, and the number of each cell's; NaN for an empty one."""
    if isinstance(cells, np.ndarray | np.datetime64) and cells.dtype.kind == "M":
        cells = cells.astype("M8[us]")  # As objects, finer ones would be integers.
    items = np.asarray(cells, dtype=object).ravel().tolist()
    named = {item: _label(item) for item in dict.fromkeys(items)}
    labels = {label for label in named.values() if label is not None}
    numbers = {label: _number(label) for label in labels}
    ranked = sorted(labels, key=lambda each: (numbers[each] is None, numbers[each] or 0, each))
    places = {None: np.nan} | {label: float(place) for place, label in enumerate(ranked)}
    codes = {item: places[label] for item, label in named.items()}
    return ranked, np.array([codes[item] for item in items], dtype=np.float64)


def _label(item: object) -> str | None:
    """A level has one name, whether it comes as 2, 2.0 or "2", and so has a day."""
    if isinstance(item, Real) and not isinstance(item, bool | int) and float(item).is_integer():
        item = int(float(item))
    text = str(item).strip()
    text = text.removesuffix(" 00:00:00") if isinstance(item, datetime) else text
    # Text such as NA may be a level: North America, or Namibia. Only a number cannot be it.
    is_empty = item is None or not text or (not isinstance(item, str) and text.lower() in _EMPTY)
    return None if is_empty else text


def _number(label: str) -> float | None:
    try:
        return np.nan if label.lower() in _EMPTY else float(label)
    except ValueError:
        return None


def _is_mostly_words(labels: list[str], codes: FloatArray) -> bool:
    numbers = [_number(label) for label in labels]
    words = np.sum(_recoded(codes, [number is None for number in numbers]) == 1)
    return bool(words and words >= np.isfinite(_recoded(codes, numbers)).sum())


def _recoded(codes: FloatArray, values: Any) -> FloatArray:
    table = np.append(np.array(values, dtype=np.float64), np.nan)
    return np.asarray(table[np.nan_to_num(codes, nan=-1).astype(np.intp)])


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(label[:40] for label in labels[:_LISTED]) + ", ..." * (len(labels) > _LISTED)
