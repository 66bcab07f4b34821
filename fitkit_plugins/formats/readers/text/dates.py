"""Columns of dates and clock times."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fitkit_core.inputs.times import from_objects, parse_iso
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.reading import Column, quoted
from fitkit_plugins.formats.readers.text import date_forms as forms
from fitkit_plugins.formats.readers.text.moments import clock_of, day_of, moment_of, zone_of

_Parsed = TypeVar("_Parsed")
_Reading = list[datetime | None]

_SAMPLE = 20
# Empirical: a reading that spreads the days over this many times the span is not the one meant.
_SPREAD = 10
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])\.[0-5]\d\.[0-5]\d")
_SHORT_YEAR = re.compile(r"\d\d?\D\d\d?\D\d\d")
_MONTH_AND_NUMBER = re.compile(rf"(?P<month>{forms.MONTH})(?P<sign>[-/ ])(?P<number>\d\d)")


def dates(name: str, cells: Sequence[str], date_format: str | None) -> Column:
    """The column of these times, with NaT for a cell that is not one."""
    cells = [cell.strip() for cell in cells]
    sample = [cell for cell in cells if cell]
    sample = sample[:: max(len(sample) // _SAMPLE, 1)]
    if date_format and any(matches(cell, date_format) for cell in sample):
        return Column(name, from_objects(_parse_all(partial(_formatted, date_format), cells)))
    if 2 * _parse_all(parse_iso, sample).count(None) <= len(sample):
        return _column(name, cells, _parse_all(_iso_or_spelt, cells))
    if 2 * sum(bool(forms.CLOCK.fullmatch(cell)) for cell in sample) >= len(sample):
        return _clock_column(name, cells)
    return _spelt_column(name, cells)


def matches(cell: str, date_format: str) -> bool:
    """Whether the cell is a date in this format."""
    return _parse_all(partial(_formatted, date_format), [cell.strip()]) != [None]


def _parse_all(parser: Callable[[str], _Parsed], cells: Iterable[str]) -> list[_Parsed | None]:
    parsed: list[_Parsed | None] = []
    for cell in cells:
        try:
            parsed.append(parser(cell))
        except (ValueError, OverflowError, re.error):
            parsed.append(None)
    return parsed


def _formatted(layout: str, cell: str) -> datetime:
    """The layout may describe the whole cell, or only its day."""
    try:
        return datetime.strptime(cell, layout)
    except ValueError:
        moment = moment_of(cell)
        return moment.on(datetime.strptime(moment.day, layout))


def _iso_or_spelt(cell: str) -> datetime:
    try:
        return parse_iso(cell)
    except ValueError:
        moment = moment_of(cell)
        return moment.on(day_of("iso", moment.day))


def _spelt_column(name: str, cells: Sequence[str]) -> Column:
    """Dates in the order of day, month and year that reads most of the distinct days."""
    moments = _parse_all(moment_of, cells)
    days = list(dict.fromkeys(moment.day for moment in moments if moment))
    readings = {order: _parse_all(partial(day_of, order), days) for order in ("dmy", "mdy", "ymd")}
    if any(_is_likelier(readings[order], readings["ymd"]) for order in ("dmy", "mdy")):
        del readings["ymd"]
    fewest = min(reading.count(None) for reading in readings.values())
    if fewest and all(map(_DOTTED_CLOCK.fullmatch, days)):
        return _clock_column(name, [cell.replace(".", ":") for cell in cells])
    rivals = {order: each for order, each in readings.items() if each.count(None) == fewest}
    known = dict(zip(days, next(iter(rivals.values())), strict=True))
    times = [each.on(day) if each and (day := known[each.day]) else None for each in moments]
    return _column(name, cells, times, _doubt(days, rivals))


def _is_likelier(reading: _Reading, rival: _Reading) -> bool:
    """Whether the days of a column such as 13/01/24 show that it does not begin with the year."""
    pairs = [(a, b) for a, b in zip(reading, rival, strict=True) if a and b]
    if not pairs or 2 * reading.count(None) > len(reading):
        return False
    ours, theirs = (from_objects(each).astype("datetime64[D]") for each in zip(*pairs, strict=True))
    ours, theirs = np.diff(ours.astype(np.int64)), np.diff(theirs.astype(np.int64))
    if _is_monotonic(ours) != _is_monotonic(theirs):
        return _is_monotonic(ours)
    return bool(_SPREAD * np.abs(ours).sum() <= np.abs(theirs).sum())


def _is_monotonic(steps: IntArray) -> bool:
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _doubt(days: Sequence[str], rivals: dict[str, _Reading]) -> str | None:
    """Why the column has two readings, with the layouts that settle it."""
    for day, *times in zip(days, *rivals.values(), strict=True):
        if len(set(times)) > 1:
            sign, year = re.findall(r"\D+", day)[0], "%y" if _SHORT_YEAR.fullmatch(day) else "%Y"
            layouts = [
                sign.join(f"%{part}" for part in each).replace("%y", year) for each in rivals
            ]
            choices = " or ".join(f'date_format="{layout}"' for layout in layouts)
            return f"the date {quoted(day)} has two readings. Say which, with {choices}."
    found = [match for day in days if (match := _MONTH_AND_NUMBER.fullmatch(day))]
    if days and sum(1 <= int(match["number"]) <= 31 for match in found) == len(days):
        layout = ("%b" if len(found[0]["month"]) == 3 else "%B") + found[0]["sign"]
        return (
            f"the date {quoted(found[0][0])} may end with a year or with a day. Say which, with "
            f'date_format="{layout}%y" or date_format="{layout}%d".'
        )
    return None


def _column(name: str, cells: Sequence[str], times: _Reading, doubt: str | None = None) -> Column:
    notes = []
    cell, time = next(((c, t) for c, t in zip(cells, times, strict=True) if t), ("", None))
    if (match := forms.MOMENT.fullmatch(cell)) and _SHORT_YEAR.fullmatch(match["day"]):
        notes.append(f"{quoted(cell)} was read as {str(time)[:10]}; date_format= can change that.")
    words = {cell.rpartition(" ")[2] for cell in cells if cell[-2:].isalpha()}
    zones = sorted(
        word for word in words if word.isalpha() and word.isupper() and word not in ("AM", "PM")
    )
    unknown = [zone for zone in zones if zone not in forms.ZONES]
    if unknown and len(zones) > 1:
        doubt = f"the zone {unknown[0]} is not known. Write offsets, such as +05:30, instead."
    elif unknown:
        notes.append(f"the zone {unknown[0]} is not known, so its clock times stand for UTC.")
    elif len(zones) == 1 and zones[0] in forms.SHARED_ZONES:
        notes.append(f"the zone {zones[0]} was taken for UTC{forms.ZONES[zones[0]]:+g}.")
    return Column(name, from_objects(times), doubt=doubt, note=" Also, ".join(notes) or None)


def _clock_column(name: str, cells: Sequence[str]) -> Column:
    found = [match for cell in cells if (match := forms.CLOCK.fullmatch(cell))]
    short = [match for match in found if not (match["seconds"] or match["meridiem"])]
    # A stopwatch shows 59:58.5, or goes from 59:58 to 1:00:02.
    in_minutes = any(match["fraction"] for match in short) or (
        len(short) < len(found) and any(int(match["hours"]) > 24 for match in short)
    )

    def parse(cell: str) -> timedelta:
        match = forms.CLOCK.fullmatch(cell)
        if not match or (match["zone"] or "Z") not in forms.ZONES:
            raise ValueError(cell)
        clock, sign = clock_of(match, in_minutes), -1 if match["minus"] else 1
        if match["days"]:  # Python and pandas count back whole days, then forward.
            return sign * timedelta(int(match["days"])) + clock
        return sign * clock - (zone_of(match).utcoffset(None) or timedelta())

    times = from_objects(_parse_all(parse, cells))
    notes = list(_leap_notes(cells, times))
    if short:
        unit = "minutes and seconds" if in_minutes else "hours and minutes"
        notes.insert(0, f"{quoted(short[0][0])} was read as {unit}.")
    return Column(name, times, note=" Also, ".join(notes) or None)


def _leap_notes(cells: Sequence[str], times: NDArray[Any]) -> Iterator[str]:
    """Note a clock that mostly runs forward but jumps back, as it does at midnight."""
    known = np.flatnonzero(~np.isnat(times))
    leaps = np.flatnonzero(times[known[1:]] < times[known[:-1]])
    if 0 < 2 * len(leaps) < len(known):
        before, after = (quoted(cells[row]) for row in known[leaps[0] :][:2])
        yield f"the time goes back from {before} to {after}. If a new day began, add the dates."
