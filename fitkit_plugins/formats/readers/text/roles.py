"""Columns that are no coordinates: row numbers, identifiers and labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitkit_core.events import warning
from fitkit_core.inputs.units import split_name, unit_named
from fitkit_core.plugin import FloatArray
from fitkit_core.reading import Column, plain_name
from fitkit_core.reading.caveats import counts_up
from fitkit_core.reading.geodesy import role_of
from fitkit_core.reading.table import folded
from fitkit_plugins.formats.readers.text.cells import number_and_unit
from fitkit_plugins.formats.readers.text.header import UNIT

# Whole numbers under these names are no data, in whatever order.
_COUNTER = re.compile(
    r"#|(?:.* )?id|idx|index|label|n[or]|obs|point|record|row(?:id| ?names)?|unnamed 0"
    r"|index level \d+"
)
# These name the thing that a row is about, which a number or a code may stand for.
_SUBJECT = re.compile(
    r"(?:.* )?(?:#|id|n[or]|num|number|nummer|n[uú]m[eé]ro|idx|index|code|key|name|label|tag|file)"
    r"|[ijkn]|n[°o]|s n|sn|batch|case|category|channel|class|comments?|condition|device|entry"
    r"|filename|flag|frame|group|image|item|landmark|line|logger|lot|node|notes?|observation|plot"
    r"|pn?t|punkt|punto|run|sample|sensor|seq|serial|site|specimen|station|status|subject"
    r"|treatment|trial|type|unit|vertex|well"
)
_CODE = re.compile(r"\d+(?:[-_/]\d+)+|\d[^°±]*?[^\W\deEdD].*|\d+[eEdD]")


def is_coordinate_name(name: str) -> bool:
    """Whether a column of this name is data, whatever its cells look like."""
    return (plain := plain_name(name)) in ("x", "y", "z", "t") or role_of(plain) is not None


def is_label_name(name: str) -> bool:
    """Whether a column of this name says what a row is about."""
    return bool(_SUBJECT.fullmatch(_words(name)))


def is_code(cell: str) -> bool:
    """Whether a cell that begins with a digit is more like 1A, 001.tif or 24-001 than 12 mm."""
    number, unit = number_and_unit(cell)
    if not unit:
        return bool(_CODE.fullmatch(cell.strip()))
    if re.match(r"0\d|\d+\.$", number):  # No measurement is written so.
        return True
    is_suffix = unit.isalpha() and len(unit) <= 2 and cell.strip() == number + unit
    return is_suffix and number.isdigit() and (unit == "A" or not UNIT.fullmatch(unit))


def with_roles(columns: Sequence[Column]) -> tuple[Column, ...]:
    """The columns, with a mark on those that number the rows or identify their source."""
    numeric = [c.values for c in columns if c.values is not None and not c.is_time]
    is_headed = any(column.name for column in columns)
    # pandas and R leave the index without a heading, and it skips and jumps in a subset.
    has_index = len(columns) > 1 and not columns[0].name and all(c.name for c in columns[1:])
    marked = list(columns)
    for index, column in enumerate(columns):
        name, values = column.name, column.values
        if values is None or column.is_time or column.aside or is_coordinate_name(name):
            continue
        is_numbering = index == 0 and counts_up(values)
        if _is_counter(name, values) or (index == 0 and has_index):
            marked[index] = replace(column, counts_rows=_are_whole(values))
        elif is_numbering and (is_label_name(name) or (is_headed and not name)):
            marked[index] = replace(column, counts_rows=True)
        elif is_numbering and not name and not all(map(_are_whole, numeric)):
            # Without a name to go by, whole numbers beside whole numbers are coordinates.
            marked[index] = replace(column, counts_rows=True, aside=warning("it numbers the rows"))
        elif why := _as_identifier(column, columns):
            marked[index] = replace(column, aside=why)
    return tuple(marked)


def _is_counter(name: str, values: FloatArray) -> bool:
    """Pipe ID (mm) is data. With another word in the brackets, the column must also count."""
    plain, unit = split_name(name)
    if _COUNTER.fullmatch(_words(name)):
        return True
    if not (unit and _COUNTER.fullmatch(_words(plain))) or UNIT.fullmatch(unit) or unit_named(unit):
        return False
    return bool(2 * np.sum(np.diff(values) == 1) >= len(values))


def _as_identifier(column: Column, columns: Sequence[Column]) -> str | None:
    """A logger writes its own number in every row, beside the time and what it measures."""
    values, why = np.asarray(column.values), "it is the same whole number throughout"
    if len(values) < 2 or values[0] != values[-1] or np.any(values != np.rint(values[0])):
        return None
    others = [c.values for c in columns if c.values is not None and not c.is_time]
    if not any(np.any(each != each[0]) for each in others):
        return None
    if is_label_name(column.name):
        return why
    return warning(why) if values[0] and any(each.is_time for each in columns) else None


def _words(name: str) -> str:
    """The name as lower-case words, so that loggerID and logger_id are one. A unit stays."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.sub(r"[-_.:/]", " ", folded(spaced)).split())


def _are_whole(values: FloatArray) -> bool:
    return np.array_equal(np.rint(values), values, equal_nan=True)
