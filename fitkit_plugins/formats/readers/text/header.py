"""Finds the names of the columns in the rows above the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fitkit_core.toolkit.files import plain_name
from fitkit_plugins.formats.readers.text.cells import VALUES, Look, look
from fitkit_plugins.formats.readers.text.layout import Row, Shape, is_rule, used_width

# Empirical: without a separator to go by, anything longer is part of a title.
_LONGEST_SPACED_NAME = 32
_UNIT = re.compile(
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
    rows = [row for row in above[-8:] if not is_rule(row) and used_width(row.cells)]
    # Comments may stand between a header and its data, or may be the header themselves.
    for nearest in ([row for row in rows if not row.is_comment][-2:], rows[-2:]):
        if header := _header_in(nearest, shape):
            return header
    if not rows or rows[-1].is_comment or rows[-1].line != first.line - 1:
        return Header()
    names = [cell.strip() for cell in rows[-1].cells[: used_width(rows[-1].cells)]]
    if len(names) < 2 or any(look(name) is not Look.WORD for name in names):
        return Header()
    label = first.cells[0].strip()
    if len(names) == shape.width - 1 and (label == "1" or look(label) is Look.WORD):
        return Header(["", *names], rows[-1:])  # R leaves its row names without a heading.
    if shape.spaced:
        return Header()
    doubt = (
        f"The header has {len(names)} names over {shape.width} fields, so the names are not "
        "used and the columns go by number."
    )
    return Header((), rows[-1:], doubt)


def _header_in(rows: Sequence[Row], shape: Shape) -> Header | None:
    if not rows:
        return None
    lower = _names(rows[-1], shape)
    upper = _names(rows[0], shape) if len(rows) == 2 else None
    if upper and _are_units(rows[1].cells, upper):
        units = [cell.strip("()[] ") for cell in rows[1].cells]
        if len(units) == len(upper):
            upper = [
                f"{name} ({unit})" if name and unit.strip("-") else name
                for name, unit in zip(upper, units, strict=True)
            ]
        return Header(upper, rows[:1])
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
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in filled)
    return 2 * units >= len(filled) or {"x", "y"} <= set(map(plain_name, names))
