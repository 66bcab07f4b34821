"""Numbers written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from fitkit_core.plugin import FloatArray
from fitkit_plugins.formats.readers.text.cells import PLUS_MINUS, Exact, normalised

# The number of cells that vote on the decimal mark.
_VOTERS = 1000
_BATCH = 1000
_HUNDREDS = re.compile(r"-?[1-9]\d\d?")


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    digits = "*" if mark == "." else "+"
    whole = rf"[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+(?![\d{groupers}])|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{mark}]\d{digits})?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ",' "), ",": _pattern(",", ".' ")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans("dD,", "ee.", ".' ")}


def number(cell: str, mark: str) -> float:
    """The cell's value under this decimal mark, or NaN."""
    if isinstance(cell, Exact):
        return float(cell)
    text = normalised(cell)
    return float(text.translate(_TO_PYTHON[mark])) if _PATTERNS[mark].fullmatch(text) else np.nan


def numbers(cells: Sequence[str], mark: str) -> FloatArray:
    """The values of many cells, by Python's own parser if it is certain to agree."""
    if len(cells) > _BATCH:  # One odd cell then slows only its own batch.
        starts = range(0, len(cells), _BATCH)
        return np.concatenate([numbers(cells[n : n + _BATCH], mark) for n in starts])
    joined = "\n".join(cells)
    if "_" in joined or (mark == "," and re.search(r"\.|,(?!\d)", joined)):
        return np.array([number(cell, mark) for cell in cells])
    values = []
    for cell in cells:
        try:
            values.append(float(cell if mark == "." else cell.replace(",", ".")))
        except ValueError:
            values.append(number(cell, mark))
    return np.array(values)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of most of the cells that have only one reading; None if there are none."""
    texts = (cell for cell in cells if ("," in cell or "." in cell) and type(cell) is not Exact)
    readings = map(_marks, texts)
    votes = list(islice((marks[0] for marks in readings if len(marks) == 1), _VOTERS))
    return max(".,", key=votes.count) if votes else None


def has_two_readings(cell: str, sign: str) -> bool:
    """Whether `sign` could be the cell's decimal mark or could group its thousands."""
    return sign in cell and len(_marks(cell)) == 2


def may_group_thousands(cells: Sequence[str]) -> bool:
    """Whether a column is like 950, 1.200 and 2.400.

    Whoever writes 1.200 for a fraction also writes 950.000.
    """
    texts = [cell.strip() for cell in cells if "." not in cell or not isinstance(cell, Exact)]
    pointed = [text for text in texts if "." in text]
    return (
        any(text.endswith("0") for text in pointed)
        and any(_HUNDREDS.fullmatch(text) for text in texts)
        and all(has_two_readings(text, ".") for text in pointed)
    )


def _marks(cell: str) -> list[str]:
    text = "" if isinstance(cell, Exact) else PLUS_MINUS.split(normalised(cell))[0]
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
