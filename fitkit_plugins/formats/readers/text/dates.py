"""Columns of dates and clock times."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fitkit_core.events import Event, is_warning, warning
from fitkit_core.inputs.times import from_objects, parse_iso
from fitkit_core.linalg.arrays import IntArray
from fitkit_core.reading import Column, quoted
from fitkit_plugins.formats.readers.text import date_forms as forms
from fitkit_plugins.formats.readers.text.moments import clock_of, day_of, moment_of, zone_of

_Parsed = TypeVar("_Parsed")
_Reading = list[datetime | None]

_SAMPLE = 20
_DAY = np.timedelta64(86_400, "s")
# Empirical: a reading that spreads the days over this many times the span is not the one meant.
_SPREAD = 10
# Days without a year fall in that of strptime, or in a leap year if they need one.
_YEARS = (1900, 1904)
_YEAR_CODE = re.compile(r"%[YyGcx]")
_IN_HOURS = re.compile(
    r"\b(?:hh?[:. ]?mm?(?!:)|h(?:ours?|rs?)?(?:[:. ]min\w*)|hours?|hrs?|clock|time of day|uhrzeit"
    r"|utc|gmt)\b|[(\[]h[)\]]"
)
# A bare "min" may be a minimum.
_IN_MINUTES = re.compile(
    r"(?<![:.\w])(?<!h )(?:mm?[:. ]?ss|m:s|min(?:ute)?s?[:. ]s\w*|minutes|pace|in min)\b"
    r"|[(\[]mins?[)\]/]"
)
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])\.[0-5]\d\.[0-5]\d")
_SHORT_YEAR = re.compile(r"\d\d?\D\d\d?\D\d\d")
_MONTH_AND_NUMBER = re.compile(rf"(?P<month>{forms.MONTH})(?P<sign>[-/ ])(?P<number>\d\d)")


def dates(name: str, cells: Sequence[str], date_format: str | None) -> Column:
    """The column of these times, with NaT for a cell that is not one."""
    cells = [cell.strip() for cell in cells]
    sample = [cell for cell in cells if cell]
    sample = sample[:: max(len(sample) // _SAMPLE, 1)]
    if date_format and any(matches(cell, date_format) for cell in sample):
        return _formatted_column(name, cells, date_format)
    if 2 * _parse_all(parse_iso, sample).count(None) <= len(sample):
        return _column(name, cells, _parse_all(_iso_or_spelt, cells))
    if 2 * sum(bool(forms.CLOCK.fullmatch(cell)) for cell in sample) >= len(sample):
        return _clock_column(name, cells, date_format)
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


def _formatted_column(name: str, cells: Sequence[str], layout: str) -> Column:
    readings = (_parse_all(partial(_formatted, layout, year=year), cells) for year in _YEARS)
    first = next(readings)
    if _YEAR_CODE.search(layout):
        return Column(name, from_objects(first))
    if None in first:
        first = min(first, *readings, key=lambda each: each.count(None))
    times = from_objects(first)
    return Column(name, times, note=_as_one(list(_leap_notes(cells, times))))


def _formatted(layout: str, cell: str, year: int = _YEARS[-1]) -> datetime:
    """The layout may describe the whole cell, or only its day. If it has no year, this is it."""
    given = "" if _YEAR_CODE.search(layout) else f"{year} "
    layout = "%Y " * bool(given) + layout
    try:
        return datetime.strptime(given + cell, layout)
    except ValueError:
        moment = moment_of(cell)
        return moment.on(datetime.strptime(given + moment.day, layout))


def _as_one(notes: Sequence[str]) -> str | None:
    return Event(" Also, ".join(notes), is_warning=any(map(is_warning, notes))) if notes else None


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
    is_guess = False
    if any(_is_likelier(readings[order], readings["ymd"]) for order in ("dmy", "mdy")):
        is_guess = None not in readings.pop("ymd")
    fewest = min(reading.count(None) for reading in readings.values())
    if fewest and all(map(_DOTTED_CLOCK.fullmatch, days)):
        return _clock_column(name, [cell.replace(".", ":") for cell in cells])
    rivals = {order: each for order, each in readings.items() if each.count(None) == fewest}
    known = dict(zip(days, next(iter(rivals.values())), strict=True))
    times = [each.on(day) if each and (day := known[each.day]) else None for each in moments]
    return _column(name, cells, times, _doubt(days, rivals), is_guess)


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


def _column(
    name: str,
    cells: Sequence[str],
    times: _Reading,
    doubt: str | None = None,
    is_guess: bool = False,
) -> Column:
    """`is_guess` says that the days could be read in another order."""
    notes = []
    cell, time = next(((c, t) for c, t in zip(cells, times, strict=True) if t), ("", None))
    if (match := forms.MOMENT.fullmatch(cell)) and _SHORT_YEAR.fullmatch(match["day"]):
        # A measurement in the future shows that the century is wrong.
        is_guess |= max(each.year for each in times if each) > datetime.now().year
        text = f"{quoted(cell)} was read as {str(time)[:10]}; date_format= can change that."
        notes.append(Event(text, is_warning=is_guess))
    words = {cell.rpartition(" ")[2] for cell in cells if cell[-2:].isalpha()}
    zones = sorted(
        word for word in words if word.isalpha() and word.isupper() and word not in ("AM", "PM")
    )
    unknown = [zone for zone in zones if zone not in forms.ZONES]
    if unknown and len(zones) > 1:
        doubt = f"the zone {unknown[0]} is not known. Write offsets, such as +05:30, instead."
    elif unknown:
        notes.append(warning(f"the zone {unknown[0]} is not known, so its times stand for UTC."))
    elif len(zones) == 1 and zones[0] in forms.SHARED_ZONES:
        notes.append(warning(f"the zone {zones[0]} was taken for UTC{forms.ZONES[zones[0]]:+g}."))
    return Column(name, from_objects(times), doubt=doubt, note=_as_one(notes))


def _clock_column(name: str, cells: Sequence[str], date_format: str | None = None) -> Column:
    found = [match for cell in cells if (match := forms.CLOCK.fullmatch(cell))]
    short = [match for match in found if not (match["seconds"] or match["meridiem"])]
    # A stopwatch shows 59:58.5, or goes from 59:58 to 1:00:02.
    is_stopwatch = any(match["fraction"] for match in short) or (
        len(short) < len(found) and any(int(match["hours"]) > 24 for match in short)
    )
    stated = _stated_minutes(date_format or "")
    stated = _stated_minutes(name) if stated is None else stated
    in_minutes = is_stopwatch if stated is None else stated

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
    if short and stated is None:
        unit = "minutes and seconds" if in_minutes else "hours and minutes"
        text = f"{quoted(short[0][0])} was read as {unit}."
        remedy = 'Say which it is with date_format="hh:mm" or date_format="mm:ss".'
        is_sure = is_stopwatch or any(match["zone"] or match["sign"] for match in short)
        notes.insert(0, text if is_sure else warning(f"{text} {remedy}"))
    return Column(name, times, note=_as_one(notes))


def _stated_minutes(text: str) -> bool | None:
    """Whether a name says that 05:30 is minutes and seconds, or hours and minutes; else None."""
    words = text.lower().replace("_", " ")
    if _IN_MINUTES.search(words):
        return True
    return False if _IN_HOURS.search(words) else None


def _leap_notes(cells: Sequence[str], times: NDArray[Any]) -> Iterator[str]:
    """Note a clock that mostly runs forward but jumps back, as it does at midnight."""
    known = np.flatnonzero(~np.isnat(times))
    leaps = np.flatnonzero(times[known[1:]] < times[known[:-1]])
    if 0 < 2 * len(leaps) < len(known):
        before, after = (quoted(cells[row]) for row in known[leaps[0] :][:2])
        text = f"the time goes back from {before} to {after}. If a new day or year began, add it."
        # A clock wraps round by most of a day, and days without a year by most of a year.
        cycle = _DAY if np.ptp(times[known]) <= _DAY else 366 * _DAY * (times.dtype.kind == "M")
        yield Event(text, is_warning=bool(cycle / 2 < -np.diff(times[known]).min() <= cycle))
