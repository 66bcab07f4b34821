"""Finds the data among rows that also hold titles, comments and prose.

The commonest arrangement of numbers is the table's shape. The data run from the first row of
that shape to the last, and then outwards over rows that are broken rather than prose, so that
a bad first or last row is reported like any other.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from fitkit_core.reading import quoted
from fitkit_plugins.formats.readers.text.cells import FIGURES, SPREADSHEET_ERROR, VALUES, Look, look
from fitkit_plugins.formats.readers.text.numbers import numbers
from fitkit_plugins.formats.readers.text.summaries import is_summary

SAMPLE_ROWS = 400
COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+|%+|//+|!+)\s*")

_TOUCHING = re.compile(r"[-+]?\d*\.\d+(?:[eEdD][-+]\d+)?(?:[-+]\d*\.\d+(?:[eEdD][-+]\d+)?)+")
_CAPTION = re.compile(r'[\s"]*[^\W\d][\w .()/]*(?<!\d)[:=]')  # "Rate: 100" or "n = 5".
_RULE = re.compile(r"[\s|+:]*[-=_]{3}[-=_\s|+:]*")
_T = TypeVar("_T")


class Row(NamedTuple):
    """A line that is not blank, and its cells. A comment's cells leave out its mark."""

    line: int
    text: str
    cells: Sequence[str]
    is_comment: bool = False


@dataclass(frozen=True)
class Shape:
    """How many cells a row of data has, and which of them hold numbers or dates.

    `spaced` says that only spaces separate the cells, so that a title splits into cells too.
    `has_units` says that every number has a unit in its cell, as in "12 mm".
    """

    width: int
    figures: tuple[int, ...]
    spaced: bool
    has_units: bool = False

    def holds(self, row: Row) -> bool:
        """Whether this is a whole row of data."""
        return (
            not row.is_comment
            and len(row.cells) > self.figures[-1]
            and all(look(row.cells[n]) in FIGURES for n in self.figures)
            and (self.has_units or any(look(row.cells[n]) in VALUES for n in self.figures))
            # "1 2 were lost" is a sentence.
            and [look(cell) for cell in row.cells[self.width :][:2]] != [Look.WORD] * 2
        )


def sample(items: Sequence[_T]) -> Sequence[_T]:
    """A few hundred items, evenly spread. The step is odd, in case rows alternate."""
    return items[:: len(items) // SAMPLE_ROWS | 1]


def used_width(cells: Sequence[str]) -> int:
    """The number of cells, without empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def find_shape(rows: Sequence[Row], spaced: bool = False) -> Shape | None:
    """The arrangement that accounts for most of the numbers; None if there are none."""
    weights: Counter[Shape] = Counter()
    for row in sample([row for row in rows if not row.is_comment]):
        looks = [look(cell) for cell in row.cells]
        figures = tuple(n for n, each in enumerate(looks) if each in FIGURES)
        if values := sum(each in VALUES for each in looks):
            # "Rate, 100" above a table must not outvote it, nor one long row many short ones.
            weight = 1 if is_summary(row.cells[:1]) else min(values, 2) ** 2
            weights[Shape(len(looks), figures, spaced)] += weight
        elif looks.count(Look.QUANTITY) > 1:
            weights[Shape(len(looks), figures, spaced, has_units=True)] += 2
    return max(reversed(weights), key=weights.__getitem__) if weights else None


def first_row(rows: Sequence[Row], shape: Shape, unseen: int = 0) -> int:
    """The index of the row with which the data begin. `unseen` more rows lie amid the data."""
    start = next(n for n, row in enumerate(rows) if shape.holds(row))
    for index in reversed(range(start)):
        row = rows[index]
        if row.is_comment:
            continue
        if not (_is_broken(row, shape) or _is_under_header(rows, index, shape)):
            break
        start = index
    # Some formats begin with the number of rows.
    cells = [cell.strip() for cell in rows[start].cells]
    is_count = shape.width > 1 and cells == [str(len(rows) + unseen - start - 1)]
    return start + (is_count or _is_numeric_header(rows, start, shape))


def last_row(rows: Sequence[Row], shape: Shape) -> int:
    """The index of the row with which the data end."""
    end = next(n for n in reversed(range(len(rows))) if shape.holds(rows[n]))
    for index in range(end + 1, len(rows)):
        row = rows[index]
        follows = row.line == rows[index - 1].line + 1 and index == end + 1
        if row.is_comment or is_summary(row.cells):
            continue
        if _is_broken(row, shape) or (follows and _has_a_figure(row, shape, FIGURES)):
            end = index
    return end


def counts_columns(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, as pandas heads columns that have no names."""
    return len(cells) > 1 and [cell.strip() for cell in cells] == list(map(str, range(len(cells))))


def may_be_from_pandas(rows: Sequence[Row], index: int) -> bool:
    """Whether a row may be the 0, 1, 2 of pandas: with no title above, and floats below."""
    cells = (cell for row in rows[index + 1 : SAMPLE_ROWS // 2] for cell in row.cells)
    is_first = all(row.is_comment for row in rows[:index][-1:])
    are_floats = all("." in cell or "e" in cell or not cell for cell in cells)
    return is_first and counts_columns(rows[index].cells) and are_floats


def is_rule(row: Row) -> bool:
    """Whether the row is a line drawn across the table."""
    return bool(_RULE.fullmatch(row.text) or row.text.startswith("```"))


def skipped_note(rows: Sequence[Row], where: str, word: str) -> list[str]:
    """A note that says which rows were left out, if any were."""
    if not rows:
        return []
    if len(rows) == 1:
        return [f"Skipped {word} {rows[0].line} {where} the data: {quoted(rows[0].text.strip())}."]
    return [
        f"Skipped {len(rows):,} {word}s of text {where} the data, from {word} {rows[0].line} "
        f"({quoted(rows[0].text.strip())}) to {word} {rows[-1].line}."
    ]


def _is_numeric_header(rows: Sequence[Row], index: int, shape: Shape) -> bool:
    """Whether the first row that could be data holds numbers that only head the columns."""
    cells, below = [cell.strip() for cell in rows[index].cells], rows[index + 1 : SAMPLE_ROWS // 2]
    if cells[:1] == [""] and counts_columns(cells[1:]):  # After an index without a name.
        return True
    if shape.spaced and len(cells) == shape.width - 1:  # As pandas prints a frame.
        return counts_columns(cells) and rows[index].text.startswith(" ")
    above = rows[index - 1] if index else None
    if not below or (above and used_width(above.cells) >= shape.width - (not cells[0])):
        return False
    if cells == ["", "0"]:
        return below[0].cells[0].strip() == "0"
    if not shape.spaced and may_be_from_pandas(rows, index):
        # Among floats such as 2.0, the row 0,1 stands out. Among others it may just be short.
        is_plain = len(cells) > 2 or any(c.endswith(".0") for row in below for c in row.cells)
        return is_plain and not _continues(rows[index : index + 6])
    # As in "time,0.5,1.0", where each series is headed by its dose or its wavelength.
    is_headed = len(cells) > 2 and 0 in shape.figures and look(cells[0]) is Look.WORD
    return is_headed and not is_summary(cells) and shape.holds(below[0])


def _continues(rows: Sequence[Row]) -> bool:
    """Whether some columns run one way below the first row, and it is in step with them all."""
    whole = [numbers(row.cells, ".") for row in rows if len(row.cells) == len(rows[0].cells)]
    with np.errstate(all="ignore"):
        steps = np.sign(np.diff(whole, axis=0))
    if len(steps) < 3:
        return False
    steps = steps[:, (steps[1:] > 0).all(axis=0) | (steps[1:] < 0).all(axis=0)]
    return bool(steps.size and (steps[0] * steps[1] > 0).all())


def _is_broken(row: Row, shape: Shape) -> bool:
    """Whether the row is meant as data: it has no words where the numbers belong."""
    if is_rule(row) or _CAPTION.match(row.text):
        return False
    cells = [cell for n, cell in enumerate(row.cells) if n in shape.figures or n >= shape.width]
    looks = {look(cell) for cell in cells} - {Look.EMPTY}
    if Look.WORD in looks:
        # A header hardly ever begins with a number, and a title only with a whole one.
        is_title = shape.spaced and cells[0].isdigit()
        return len(row.cells) == shape.width and look(cells[0]) in VALUES and not is_title
    if Look.NUMBER in looks or any(_TOUCHING.fullmatch(cell.strip()) for cell in cells):
        return True
    placeholders = looks == {Look.MISSING} and any(map(str.isalpha, "".join(cells)))
    return len(row.cells) == shape.width > 1 and (placeholders or _has_a_figure(row, shape))


def _has_a_figure(row: Row, shape: Shape, kinds: Sequence[Look] = VALUES) -> bool:
    """Whether the row is as wide as data and has a value in its place, and is no caption."""
    if len(row.cells) != shape.width:
        return False
    return not _CAPTION.match(row.text) and any(look(row.cells[n]) in kinds for n in shape.figures)


def _is_under_header(rows: Sequence[Row], index: int, shape: Shape) -> bool:
    """Whether a row with words in it is data nonetheless, since it cannot be the header."""
    row = rows[index]
    if not _has_a_figure(row, shape):
        return False
    values = [cell.strip() for cell in row.cells if look(cell) in VALUES]
    if not shape.spaced and not all(map(str.isdigit, values)):
        return True
    while index and rows[index - 1].line == rows[index].line - 1:
        index -= 1
        cells = rows[index].cells
        if not _has_a_figure(rows[index], shape):
            return len(cells) == shape.width and all(
                look(cells[n]) is Look.WORD for n in shape.figures if n or cells[n]
            )
    return False
