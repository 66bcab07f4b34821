"""Columns of dates and clock times."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from numpy.typing import NDArray

from fitkit_core.toolkit.files import from_objects, parse_iso, quoted

Parser = Callable[[str], datetime | timedelta]

_SAMPLE = 20
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DAYS = (
    *(f"%d{s}%m{s}{year}" for s in "/-." for year in ("%Y", "%y")),
    *(f"%m{s}%d{s}{year}" for s in "/-" for year in ("%Y", "%y")),
    *(f"%Y{s}%m{s}%d" for s in "/-."),
    *("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%b %d %Y", "%B %d, %Y"),
)
_HOURS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def dates(cells: Sequence[str], date_format: str | None) -> tuple[NDArray[Any], str | None]:
    """The times, with NaT for a cell that is none, and why they are in doubt if they are."""
    cells = [cell.strip() for cell in cells]
    sample = cells[:: max(len(cells) // _SAMPLE, 1)]
    parsers = _parsers(sample, date_format)
    readings = [_parse_all(parser, cells) for parser in parsers]
    readings.sort(key=lambda reading: reading.count(None))
    best, doubt = readings[0], None
    for other in readings[1:]:
        if other.count(None) == best.count(None) and other != best:
            cell = next(cell for cell, a, b in zip(cells, best, other, strict=True) if a != b)
            doubt = (
                f"the date {quoted(cell)} may have its day or its month first. "
                'Say which, as in date_format="%d/%m/%Y".'
            )
    return from_objects(best), doubt


def matches(cell: str, date_format: str) -> bool:
    """Whether the cell is a date in this format."""
    return _parse_all(partial(_strptime, date_format), [cell.strip()]) != [None]


def _parsers(sample: Sequence[str], date_format: str | None) -> list[Parser]:
    """The ways of reading that suit some of the sample."""
    if date_format and any(matches(cell, date_format) for cell in sample):
        return [partial(_strptime, date_format)]
    standard: list[Parser] = [parse_iso, _clock]
    for parser in standard:
        if 2 * _parse_all(parser, sample).count(None) <= len(sample):
            return [parser]
    layouts = (day + hour for day in _DAYS for hour in _HOURS)
    fitting = [each for each in layouts if any(matches(cell, each) for cell in sample)]
    return [partial(_strptime, layout) for layout in fitting] or standard[:1]


def _parse_all(parser: Parser, cells: Sequence[str]) -> list[datetime | timedelta | None]:
    parsed: list[datetime | timedelta | None] = []
    for cell in cells:
        try:
            parsed.append(parser(cell))
        except (ValueError, OverflowError, re.error):
            parsed.append(None)
    return parsed


def _strptime(layout: str, cell: str) -> datetime:
    return datetime.strptime(cell, layout)


def _clock(cell: str) -> timedelta:
    if not (match := _CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)
