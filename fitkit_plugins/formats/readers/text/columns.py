"""Turns the cells of a column into numbers or dates, and says what is wrong with the rest."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_core.toolkit.files import Column, ReadOptions, plain_name, quoted
from fitkit_plugins.formats.readers.text.cells import Look, look
from fitkit_plugins.formats.readers.text.dates import dates, matches
from fitkit_plugins.formats.readers.text.layout import sample
from fitkit_plugins.formats.readers.text.numbers import has_two_readings, numbers

_COUNTER_NAMES = {
    *("#", "id", "idx", "index", "label", "no", "no.", "nr", "nr.", "obs", "point"),
    *("row", "rowid", "rownames", "row.names", "unnamed: 0"),
}
_COORDINATE_NAMES = {"x", "y", "z", "t"}


@dataclass(frozen=True)
class Notation:
    """How a table writes its values. `unsure` lists the signs whose meaning nothing shows."""

    decimal: str = "."
    unsure: str = ""
    date_format: str | None = None

    def notes(self, options: ReadOptions) -> list[str]:
        """What was decided for the caller."""
        is_inferred = self.decimal == "," and options.decimal is None
        return ["Read commas as decimal marks."] if is_inferred else []


def column_of(
    name: str, cells: Sequence[str], notation: Notation, faults: Mapping[int, str]
) -> Column:
    """The column with these cells. `faults` describes the rows that are broken as a whole."""
    kind = _kind(cells, notation.date_format)
    if kind is Look.WORD:
        return Column(name, None)
    if kind is Look.TIME:
        values, doubt = dates(cells, notation.date_format)
    else:
        values, doubt = numbers(cells, notation.decimal), _doubt(cells, notation.unsure)
    broken, fault = ~np.isfinite(values), None
    if broken.any():
        row = int(broken.argmax())
        fault = faults.get(row) or _fault(cells[row].strip(), kind, notation)
    return Column(name, values, fault, doubt)


def with_counters(columns: Sequence[Column], first_cell: str) -> tuple[Column, ...]:
    """The columns, with those marked that number or identify the rows."""
    numeric = [c.values for c in columns if c.values is not None and not c.is_time]
    # pandas and R leave the index without a heading, and it skips and jumps in a subset.
    is_index = len(columns) > 1 and not columns[0].name and all(c.name for c in columns[1:])
    marked = []
    for index, column in enumerate(columns):
        name, values = plain_name(column.name), column.values
        counts = False
        if values is None or column.is_time or name in _COORDINATE_NAMES:
            pass
        elif name in _COUNTER_NAMES or (index == 0 and is_index):
            counts = _are_whole(values)
        elif index == 0 and first_cell.strip() in ("0", "1"):
            # Without a name to go by, whole numbers beside whole numbers are coordinates.
            is_distinct = any(c.name for c in columns) or not all(map(_are_whole, numeric))
            steps = values - values[0] - np.arange(len(values))
            counts = is_distinct and len(values) > 2 and not np.nan_to_num(steps).any()
        marked.append(replace(column, counts_rows=counts))
    return tuple(marked)


def _are_whole(values: FloatArray) -> bool:
    return np.array_equal(np.rint(values), values, equal_nan=True)


def _kind(cells: Sequence[str], date_format: str | None) -> Look:
    """NUMBER, TIME, or WORD for a column of labels or of nothing."""
    some = sample(cells if any(sample(cells)) else [cell for cell in cells if cell])
    if date_format and 2 * sum(matches(cell, date_format) for cell in some) > len(some):
        return Look.TIME
    looks = Counter(map(look, some))
    figures = looks[Look.NUMBER] + looks[Look.TIME] + looks[Look.SPOILT]
    if not figures or figures < looks[Look.WORD]:
        return Look.WORD
    return Look.TIME if looks[Look.TIME] > looks[Look.NUMBER] else Look.NUMBER


def _doubt(cells: Sequence[str], unsure: str) -> str | None:
    for sign in unsure:
        if cell := next((cell.strip() for cell in cells if has_two_readings(cell, sign)), None):
            other = "." if sign == "," else ","
            return (
                f'{quoted(cell)} has two readings. Pass decimal="{sign}" if it has a fraction, '
                f'or decimal="{other}" if it is {cell.replace(sign, "")}.'
            )
    return None


def _fault(cell: str, kind: Look, notation: Notation) -> str:
    if not cell:
        return "is empty"
    if kind is Look.TIME:
        return f"holds {quoted(cell)}, which is not a date like the others (see date_format=)"
    if np.isfinite(numbers([cell], "," if notation.decimal == "." else ".")[0]):
        return f"holds {quoted(cell)}, but the decimal mark is {notation.decimal!r} (see decimal=)"
    return f"holds {quoted(cell)}, which is not a finite number"
