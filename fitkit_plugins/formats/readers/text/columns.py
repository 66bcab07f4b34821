"""Turns the cells of a column into numbers or dates, and says what is wrong with the rest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_core.reading import Column, ReadOptions, plain_name, quoted
from fitkit_core.reading.geodesy import role_of
from fitkit_core.reading.table import listed
from fitkit_plugins.formats.readers.text.cells import (
    FIGURES,
    SPREADSHEET_ERROR,
    UNSAVED_FORMULA,
    VALUES,
    Look,
    look,
    normalised,
    number_and_unit,
)
from fitkit_plugins.formats.readers.text.dates import dates, matches
from fitkit_plugins.formats.readers.text.layout import sample
from fitkit_plugins.formats.readers.text.numbers import has_two_readings, numbers

_COUNTER_NAMES = {
    *("#", "id", "idx", "index", "label", "no", "no.", "nr", "nr.", "obs", "point"),
    *("row", "rowid", "record", "rownames", "row.names", "unnamed: 0"),
}
_LABEL_NAMES = {
    *("batch", "category", "class", "comment", "comments", "condition", "flag", "group", "id"),
    *("label", "name", "note", "notes", "sample", "site", "status", "treatment", "type"),
}
_COORDINATE_NAMES = {"x", "y", "z", "t"}
_DATE_LIKE = re.compile(r"\d+[-/:. ]?[A-Za-z]+[-/:. ]?\d|\d+[-/:]\w|\d+\.\d+\.\d")


@dataclass(frozen=True)
class Notation:
    """How a table writes its values. `unsure` holds any signs that may or may not be decimal."""

    decimal: str = "."
    unsure: str = ""
    date_format: str | None = None
    has_markers: bool = False

    def notes(self, options: ReadOptions) -> list[str]:
        """What was decided for the caller."""
        is_inferred = self.decimal == "," and options.decimal is None
        return ["Read commas as decimal marks."] if is_inferred else []


def column_of(
    name: str, cells: Sequence[str], notation: Notation, faults: Mapping[int, str]
) -> Column:
    """The column with these cells. `faults` describes the rows that are broken as a whole."""
    kind = _kind(name, cells, notation.date_format) if any(cells) else Look.WORD
    if kind is Look.WORD:
        return Column(name, None, labels=cells)
    if kind is Look.TIME:
        column = dates(
            name, [c if c.isascii() else normalised(c) for c in cells], notation.date_format
        )
    else:
        column = Column(
            name, numbers(cells, notation.decimal), doubt=_doubt(cells, notation.unsure)
        )
    broken = np.flatnonzero(~np.isfinite(np.asarray(column.values)))
    if not len(broken):
        return column
    cell = cells[row := int(broken[0])].strip()
    fault = faults.get(row) or _fault(cell, name, kind, notation)
    return replace(column, fault=fault, remedy=_remedy(cell, name, cells, kind))


def without_unit(name: str, cells: Sequence[str]) -> tuple[str, Sequence[str]]:
    """The name and the cells of a column, with a unit that all cells share moved to the name."""
    if (unit := _shared_unit(name, cells)) is None:
        return name, cells
    bare = [number_and_unit(cell)[0] for cell in cells]
    has_unit = Column(name, None).unit is not None
    return name if has_unit else f"{name or 'value'} ({unit})", bare


def _shared_unit(name: str, cells: Sequence[str]) -> str | None:
    """The unit that every number has, if any. A hemisphere, as in 47.5S, is not a unit."""
    if Look.QUANTITY not in map(look, sample(cells)):
        return None
    units = {number_and_unit(cell)[1] for cell in cells}
    is_bare = "" in units and any(look(cell) is Look.NUMBER for cell in cells)
    units -= {""}
    is_signed = role_of(plain_name(name)) is not None and units <= set("NSEW")
    return units.pop() if len(units) == 1 and not (is_bare or is_signed) else None


def with_counters(columns: Sequence[Column], first_cell: str) -> tuple[Column, ...]:
    """The columns, with `counts_rows` set on those that number or identify the rows."""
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


def _kind(name: str, cells: Sequence[str], date_format: str | None) -> Look:
    """NUMBER, TIME, or WORD for a column of labels or of nothing."""
    some = sample(cells if any(sample(cells)) else [cell for cell in cells if cell])
    if date_format and 2 * sum(matches(cell, date_format) for cell in some) > len(some):
        return Look.TIME
    looks = Counter(map(look, some))
    if sum(looks[each] for each in FIGURES) < max(looks[Look.WORD], 1):
        # Labels vary, while a word for "not measured" repeats and may outnumber the values.
        some = sample(list(dict.fromkeys(cells)))
        looks = Counter(map(look, some))
        values = sum(looks[each] for each in VALUES)
        values += sum(bool(re.fullmatch(SPREADSHEET_ERROR, cell)) for cell in some)
        is_label = values < looks[Look.WORD] or plain_name(name) in _LABEL_NAMES
        if not values or (is_label and plain_name(name) not in _COORDINATE_NAMES):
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


def _remedy(first: str, name: str, cells: Sequence[str], kind: Look) -> str | None:
    if first == UNSAVED_FORMULA:
        return "Open the workbook in a spreadsheet program and save it, which stores the values."
    if kind is Look.TIME or look(first) not in (Look.QUANTITY, Look.MALFORMED):
        return None
    if unit := _shared_unit(name, cells):
        return f"To read the numbers without {quoted(unit)}, pass strip_units=True."
    if len(units := sorted({number_and_unit(cell)[1] for cell in sample(cells)} - {""})) > 1:
        return f"If these are units ({listed(units, 3)}), convert the column to one."
    if _DATE_LIKE.match(first):
        return "If these are dates, give their layout with date_format=."
    return None


def _fault(cell: str, name: str, kind: Look, notation: Notation) -> str:
    if not cell:
        return "is empty or marked as missing" if notation.has_markers else "is empty"
    if cell == UNSAVED_FORMULA:
        return "is a formula with no saved value"
    if cell == name:
        return "repeats the header"
    if kind is Look.TIME:
        return f"holds {quoted(cell)}, which is not a date like the others (see date_format=)"
    if np.isfinite(numbers([cell], "," if notation.decimal == "." else ".")[0]):
        return f"holds {quoted(cell)}, but the decimal mark is {notation.decimal!r} (see decimal=)"
    return f"holds {quoted(cell)}, which is not a finite number"
