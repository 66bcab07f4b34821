"""Finds the names of the columns in the rows above the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fitkit_core.inputs.units import unit_named
from fitkit_core.reading import plain_name
from fitkit_plugins.formats.readers.text.cells import VALUES, Look, look
from fitkit_plugins.formats.readers.text.layout import (
    Row,
    Shape,
    counts_columns,
    is_rule,
    used_width,
)

# Empirical: without a separator to go by, anything longer is part of a title.
_LONGEST_SPACED_NAME = 32
UNIT = re.compile(
    r"[(\[].*[)\]]|[-%°1]|units?:?|deg\w*|°[cf]|rad|px|ppm|sec|min|days?|years?|ft|in|psi|bar"
    r"|[nuµμmckMG]?(?:m|s|g|N|Pa|V|A|W|Hz|J|K|l|h)(?:[23²³]|\^\d)?(?:/\S+)?"
)
_NAME_AND_UNIT = re.compile(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?")


@dataclass(frozen=True)
class Header:
    """The names, the rows that they came from, and why they cannot be trusted if so."""

    names: Sequence[str] = ()
    rows: Sequence[Row] = ()
    doubt: str | None = None


def find_header(above: Sequence[Row], shape: Shape, first: Row) -> Header:
    """The header of data that begin with the row `first`."""
    if len(above) == 4 and list(above[0].cells[:1]) == ["TOA5"]:  # Campbell Scientific's loggers.
        return Header(_with_units(above[1].cells, above[2].cells), above[1:2])
    rows = [row for row in above[-8:] if not is_rule(row) and used_width(row.cells)]
    # Comments may stand between a header and its data, or may be the header themselves.
    for nearest in ([row for row in rows if not row.is_comment][-2:], rows[-2:]):
        if header := _header_in([_over_times(row, first, shape) for row in nearest], shape):
            return header
    if not rows or rows[-1].is_comment or rows[-1].line != first.line - 1:
        return Header()
    names = [cell.strip() for cell in rows[-1].cells[: used_width(rows[-1].cells)]]
    if counts_columns(names) and len(names) == shape.width - 1:
        return Header(["", *names], rows[-1:])
    if len(names) < 2 or any(look(name) is not Look.WORD for name in names):
        return Header()
    if len(names) == shape.width - 1 and _has_row_name(first, rows[-1], shape):
        return Header(["", *names], rows[-1:])
    if shape.spaced and not {"x", "y"} <= set(map(plain_name, names[:2])):
        return Header()
    doubt = (
        f"The header has {len(names)} names over {shape.width} fields, so the names are not "
        "used and the columns go by number."
    )
    return Header((), rows[-1:], doubt)


def _has_row_name(first: Row, header: Row, shape: Shape) -> bool:
    """Whether the row begins with a name or an index, which R and pandas give no heading."""
    label = first.cells[0].strip()
    is_text = first.text.startswith(f'"{label}"') and not first.text.rstrip().endswith('"')
    if label == "1" or look(label) is Look.WORD or is_text:
        return True
    is_flush_right = header.text[0] == " " and len(header.text.rstrip()) == len(first.text.rstrip())
    names_axes = {"x", "y"} <= set(map(plain_name, header.cells))
    return shape.spaced and label.isdigit() and (is_flush_right or names_axes)


def _over_times(row: Row, first: Row, shape: Shape) -> Row:
    """Merge the two names over a date and time with a space between, as in "date time value"."""
    parted = [n for n, cell in enumerate(first.cells) if " " in cell and look(cell) is Look.TIME]
    surplus = len(row.cells) - shape.width
    if not shape.spaced or len(parted) != 1 or not 0 < surplus <= first.cells[parted[0]].count(" "):
        return row
    return row._replace(cells=[*row.cells[: parted[0] + 1], *row.cells[parted[0] + 1 + surplus :]])


def _with_units(names: Sequence[str], cells: Sequence[str]) -> Sequence[str]:
    if len(cells) != len(names):
        return names
    pairs = zip(names, (cell.strip("()[] ") for cell in cells), strict=True)
    return [f"{name} ({unit})" if name and unit.strip("-") else name for name, unit in pairs]


def _header_in(rows: Sequence[Row], shape: Shape) -> Header | None:
    if not rows:
        return None
    lower = _names(rows[-1], shape)
    upper = _names(rows[0], shape) if len(rows) == 2 else None
    if upper and _are_units(rows[1].cells, upper):
        return Header(_with_units(upper, rows[1].cells), rows[:1])
    return Header(lower, rows[-1:]) if lower else None


def _names(row: Row, shape: Shape) -> list[str] | None:
    """The row as a name for each column, if it can be that."""
    splits = [list(row.cells)]
    if shape.spaced:
        text = row.text.strip().lstrip("#%/! ") if row.is_comment else row.text.strip()
        for part in (text, text.partition(":")[2].strip()):  # As in "Data:  y  x".
            splits += [_NAME_AND_UNIT.findall(part), re.split(r"\s\s+|\t|,\s*", part)]
    for cells in splits:
        names = [" ".join(cell.split()) for cell in cells]
        if shape.spaced:
            fits = len(names) == shape.width and all(map(_could_be_name, names))
        else:
            fits = len(names) > shape.figures[-1]
        if fits and sum(map(bool, names)) >= min(len(shape.figures) - (not names[0]), 2):
            return names
    return None


def _could_be_name(text: str) -> bool:
    return len(text) <= _LONGEST_SPACED_NAME and look(text) not in VALUES


def _are_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if {"x", "y"} <= set(map(plain_name, filled)):
        return False
    units = sum(bool(UNIT.fullmatch(cell) or unit_named(cell)) for cell in filled)
    return 2 * units >= len(filled) or {"x", "y"} <= set(map(plain_name, names))
