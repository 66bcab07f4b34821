"""Columns of words that belong to the column beside them: PM, a hemisphere, or a month."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fitkit_core.reading import Column, plain_name
from fitkit_core.reading.geodesy import role_of
from fitkit_plugins.formats.readers.text.date_forms import MERIDIEM, MONTHS

ERROR_BARS = "it holds the errors after ±"

_HALF_DAY = np.timedelta64(12, "h")
_HEMISPHERES = {"latitude": {"N", "S"}, "longitude": {"E", "W"}}
_YEARS = range(1800, 2200)


def qualified(columns: Sequence[Column]) -> list[Column]:
    """The columns, with each such pair made one. The other keeps its place, but is empty.

    Columns of errors go to the end, so that those of the file keep their numbers.
    """
    result = sorted(columns, key=lambda column: column.aside is ERROR_BARS)
    for index, (first, second) in enumerate(pairwise(tuple(result))):
        if joined := _with_word(first, _words(second), second) or _with_year(first, second):
            result[index : index + 2] = joined, Column(second.name, None)
    return result


def _words(column: Column) -> set[str]:
    """The distinct cells of a column of text, if they are few."""
    cells = set(column.labels or ()) if column.values is None else set()
    return {cell.strip() for cell in cells} - {""} if len(cells) <= len(MONTHS) else set()


def _with_word(column: Column, words: set[str], after: Column) -> Column | None:
    if column.values is None or after.labels is None or not words:
        return None
    if column.is_time:
        is_half = all(re.fullmatch(MERIDIEM, word) for word in words)
        return _in_24_hours(column, after.labels) if is_half else None
    if words <= _HEMISPHERES.get(role_of(plain_name(column.name)) or "", set()):
        is_negative = np.array([cell.strip() in ("S", "W") for cell in after.labels])
        values = np.where(is_negative, -np.abs(column.values), column.values)
        return replace(column, values=values, note="the signs come from the next column.")
    return None


def _with_year(months: Column, years: Column) -> Column | None:
    """The dates of "Jan 2024", where a space has split it and no header says otherwise."""
    if years.values is None or years.is_time or years.name or not (words := _words(months)):
        return None
    numbers = {word: MONTHS.get(word.lower().rstrip(".")) for word in words}
    if None in numbers.values() or not np.isin(years.values, _YEARS).all():
        return None
    pairs = zip(years.values.tolist(), map(str.strip, months.labels or ()), strict=True)
    texts = [f"{year:.0f}-{numbers[month]:02}" if month else "NaT" for year, month in pairs]
    note = "the months got their years from the next column."
    return Column(months.name, np.array(texts, "datetime64[D]"), "is empty", note=note)


def _in_24_hours(column: Column, halves: Sequence[str]) -> Column:
    times = np.asarray(column.values)
    clock = times - times.astype("datetime64[D]") if times.dtype.kind == "M" else times
    letters = np.array([half.strip()[:1].upper() for half in halves])
    is_late = clock >= _HALF_DAY
    shift = (~is_late & (letters == "P")).astype(int) - (is_late & (letters == "A"))
    return replace(column, values=times + shift * _HALF_DAY, note=None)
