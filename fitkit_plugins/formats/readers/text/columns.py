"""Turns the cells of a column into numbers or dates, and says what is wrong with the rest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.events import warning
from fitkit_core.reading import Column, ReadOptions, plain_name, quoted
from fitkit_core.reading.geodesy import role_of
from fitkit_core.reading.table import listed
from fitkit_plugins.formats.readers.text.cells import (
    FIGURES,
    PLUS_MINUS,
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
from fitkit_plugins.formats.readers.text.qualifiers import ERROR_BARS
from fitkit_plugins.formats.readers.text.roles import is_code, is_coordinate_name, is_label_name

_TRUTHS = {"true": 1.0, "false": 0.0, "": np.nan}
_FRACTION = re.compile(r"\s*-?\d+[.,]\d")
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
        return _words_column(name, cells)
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


def _words_column(name: str, cells: Sequence[str]) -> Column:
    if cells and cells[0].strip().lower() in _TRUTHS:
        truths = [_TRUTHS.get(cell.strip().lower()) for cell in cells]
        if None not in truths and any(map(str.strip, cells)):
            return Column(name, np.array(truths), "is empty", aside="it holds true and false")
    some = [cell for cell in sample(cells) if cell]
    is_named = is_label_name(name) and not all(map(_FRACTION.match, some))
    if some and not is_named and all(look(cell) in FIGURES for cell in some):
        why = f"cells such as {quoted(some[0])} were taken for labels"
        return Column(name, None, labels=cells, aside=warning(why))
    return Column(name, None, labels=cells)


def with_errors(
    name: str, cells: Sequence[str], notation: Notation, faults: Mapping[int, str]
) -> list[Column]:
    """`column_of`, and after it the column of errors if cells are like 21.9 ± 0.2."""
    joined = "".join(cells)
    if not any(sign in joined for sign in ("±", "+/-", "+-")):
        return [column_of(name, cells, notation, faults)]
    parts = [PLUS_MINUS.split(normalised(c)) if look(c) is Look.NUMBER else [c] for c in cells]
    parts = [
        each if len(each) == 2 else [cell, ""] for each, cell in zip(parts, cells, strict=True)
    ]
    values, errors = zip(*parts, strict=True)
    column = column_of(name, values, notation, faults)
    if column.values is None or not any(errors):
        return [column_of(name, cells, notation, faults)]
    bars = column_of(f"{name} error" if name else "", errors, notation, faults)
    return [column, replace(bars, aside=ERROR_BARS)]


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


def _kind(name: str, cells: Sequence[str], date_format: str | None) -> Look:
    """NUMBER, TIME, or WORD for a column of labels or of nothing."""
    some = sample(cells if any(sample(cells)) else [cell for cell in cells if cell])
    if date_format and 2 * sum(matches(cell, date_format) for cell in some) > len(some):
        return Look.TIME
    looks = Counter(map(look, some))
    if _are_codes(name, some, looks):
        return Look.WORD
    if sum(looks[each] for each in FIGURES) < max(looks[Look.WORD], 1):
        # Labels vary, while a word for "not measured" repeats and may outnumber the values.
        some = sample(list(dict.fromkeys(cells)))
        looks = Counter(map(look, some))
        values = sum(looks[each] for each in VALUES)
        values += sum(bool(re.fullmatch(SPREADSHEET_ERROR, cell)) for cell in some)
        is_label = values < looks[Look.WORD] or is_label_name(name)
        if not values or (is_label and not is_coordinate_name(name)):
            return Look.WORD
    return Look.TIME if looks[Look.TIME] > looks[Look.NUMBER] else Look.NUMBER


def _are_codes(name: str, cells: Sequence[str], looks: Counter[Look]) -> bool:
    """Whether these are labels although they begin with digits."""
    if not (looks[Look.QUANTITY] or looks[Look.MALFORMED]) or is_coordinate_name(name):
        return False
    odd = [cell for cell in cells if look(cell) in (Look.QUANTITY, Look.MALFORMED)]
    if is_label_name(name):
        return not looks[Look.TIME] and all(
            c.strip().isdigit() for c in cells if look(c) is Look.NUMBER
        )
    return not any(looks[each] for each in VALUES) and all(map(is_code, odd))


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
