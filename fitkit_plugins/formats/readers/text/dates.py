"""Columns of dates and clock times."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from fitkit_core.toolkit.arrays import IntArray
from fitkit_core.toolkit.files import Column, from_objects, parse_iso, quoted
from fitkit_plugins.formats.readers.text import date_forms as forms

_Time = datetime | timedelta
_Parser = Callable[[str], _Time]
_Reading = list[_Time | None]

_SAMPLE = 20
_LAST_YEAR_OF_20XX = 68  # As POSIX has it.
# Empirical: a reading that spreads the days over this many times the span is not the one meant.
_SPREAD = 10
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])\.[0-5]\d\.[0-5]\d")
_SHORT_YEAR = re.compile(r"\d\d?\D\d\d?\D\d\d")
_MONTH_AND_NUMBER = re.compile(rf"{forms.MONTH}[-/ ]?(\d\d)")


def dates(name: str, cells: Sequence[str], date_format: str | None) -> Column:
    """The column of these times, with NaT for a cell that is none."""
    cells = [cell.strip() for cell in cells]
    sample = [cell for cell in cells if cell]
    sample = sample[:: max(len(sample) // _SAMPLE, 1)]
    if date_format and any(matches(cell, date_format) for cell in sample):
        return Column(name, from_objects(_parse_all(partial(_formatted, date_format), cells)))
    if 2 * _parse_all(parse_iso, sample).count(None) <= len(sample):
        return _column(name, cells, _parse_all(_iso_or_spelt, cells))
    if 2 * sum(bool(forms.CLOCK.fullmatch(cell)) for cell in sample) >= len(sample):
        return _clock_column(name, cells)
    readings = {order: _parse_all(_spelt_parser(order), cells) for order in ("dmy", "mdy", "ymd")}
    if any(_is_likelier(readings[order], readings["ymd"]) for order in ("dmy", "mdy")):
        del readings["ymd"]
    fewest = min(reading.count(None) for reading in readings.values())
    if fewest > cells.count("") and all(map(_DOTTED_CLOCK.fullmatch, sample)):
        return _clock_column(name, [cell.replace(".", ":") for cell in cells])
    rivals = {order: each for order, each in readings.items() if each.count(None) == fewest}
    return _column(name, cells, next(iter(rivals.values())), _doubt(cells, rivals))


def matches(cell: str, date_format: str) -> bool:
    """Whether the cell is a date in this format."""
    return _parse_all(partial(_formatted, date_format), [cell.strip()]) != [None]


def _parse_all(parser: _Parser, cells: Sequence[str]) -> _Reading:
    parsed: _Reading = []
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
        return _moment(lambda day: datetime.strptime(day, layout), cell)


def _iso_or_spelt(cell: str) -> datetime:
    try:
        return parse_iso(cell)
    except ValueError:
        return _moment(partial(_day, "iso"), cell)


def _spelt_parser(order: str) -> _Parser:
    return partial(_moment, cache(partial(_day, order)))


def _moment(read_day: Callable[[str], datetime], cell: str) -> datetime:
    if not (match := forms.MOMENT.fullmatch(cell)):
        match = forms.MOMENT.fullmatch(forms.CTIME.sub(r"\2 \1 \4 \3", cell))
    if not match:
        raise ValueError(cell)
    if match["hours"] is None:
        return read_day(match["day"])
    if (clock := _clock(match)) > timedelta(days=1):
        raise ValueError(cell)
    return (read_day(match["day"]) + clock).replace(tzinfo=_zone(match))


def _day(order: str, text: str) -> datetime:
    """The day, if it can be read with day, month and year in this order."""
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d]+", text.lower())
    if months := [str(forms.MONTHS[word]) for word in words if word in forms.MONTHS]:
        numbers = numbers if len(numbers[0]) == 4 else numbers[::-1]
        year, month, day = numbers[0], months[0], [*numbers, "1"][1]
    elif len(numbers[0]) == 4:
        year, month, day = [*numbers, "1"][:3]
    elif len(numbers) == 2:
        (month, year), day = numbers, "1"
    elif order == "iso" or (order == "mdy" and "." in text) or (order == "ymd" and len(text) != 8):
        raise ValueError(text)
    else:
        year, month, day = (numbers[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_YEAR_OF_20XX else 1900
    return datetime(century + int(year), int(month), int(day))


def _clock(match: re.Match[str], in_minutes: bool = False) -> timedelta:
    """The time since midnight. `in_minutes` takes two parts for minutes and seconds."""
    hours, minutes, seconds = (int(match[part] or 0) for part in ("hours", "minutes", "seconds"))
    if max(minutes, seconds) > 59 or (match["meridiem"] and hours > 12):
        raise ValueError(match[0])
    if match["seconds"] is None and in_minutes:
        hours, minutes, seconds = 0, hours, minutes
    elif match["seconds"] is None and match["fraction"]:
        raise ValueError(match[0])
    if match["meridiem"]:
        hours = hours % 12 + 12 * (match["meridiem"][0] in "Pp")
    fraction = float((match["fraction"] or "0").replace(",", "."))
    return timedelta(hours=hours, minutes=minutes, seconds=seconds + fraction)


def _zone(match: re.Match[str]) -> tzinfo:
    name = match["zone"]
    if match["sign"]:
        ahead = timedelta(hours=int(match["ahead"]), minutes=int(match["ahead_minutes"] or 0))
        return timezone(ahead if match["sign"] == "+" else -ahead)
    if name is None:
        return UTC
    if name in forms.ZONES:
        return timezone(timedelta(hours=forms.ZONES[name]))
    try:
        return ZoneInfo(name) if "/" in name else UTC  # `_column` tells of an unknown one.
    except (KeyError, OSError):
        raise ValueError(name) from None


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


def _doubt(cells: Sequence[str], rivals: dict[str, _Reading]) -> str | None:
    """Why the column has two readings, with the layouts that settle it."""
    for cell, *times in zip(cells, *rivals.values(), strict=True):
        if len(set(times)) > 1 and (match := forms.MOMENT.fullmatch(cell)):
            sign = re.findall(r"\D+", match["day"])[0]
            year = "%y" if _SHORT_YEAR.fullmatch(match["day"]) else "%Y"
            layouts = [
                sign.join(f"%{part}" for part in each).replace("%y", year) for each in rivals
            ]
            choices = " or ".join(f'date_format="{layout}"' for layout in layouts)
            return f"the date {quoted(cell)} has two readings. Say which, with {choices}."
    found = [_MONTH_AND_NUMBER.fullmatch(cell) for cell in cells if cell]
    if all(match and 1 <= int(match[1]) <= 31 for match in found) and found[0]:
        month, sign = re.split(r"(?<=[^\W\d])(?=[-/ .\d])", found[0][0][:-2] + "0", maxsplit=1)
        layout = f"{'%b' if len(month) == 3 else '%B'}{sign[:-1]}"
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
        clock, sign = _clock(match, in_minutes), -1 if match["minus"] else 1
        if match["days"]:  # Python and pandas count back whole days, then forward.
            return sign * timedelta(int(match["days"])) + clock
        return sign * clock - (_zone(match).utcoffset(None) or timedelta())

    times = from_objects(_parse_all(parse, cells))
    notes = list(_leap_notes(cells, times))
    if short:
        unit = "minutes and seconds" if in_minutes else "hours and minutes"
        notes.insert(0, f"{quoted(short[0][0])} was read as {unit}.")
    return Column(name, times, note=" Also, ".join(notes) or None)


def _leap_notes(cells: Sequence[str], times: NDArray[Any]) -> Iterator[str]:
    """Tells of a clock that runs forward but for a leap back, as it does at midnight."""
    known = np.flatnonzero(~np.isnat(times))
    leaps = np.flatnonzero(times[known[1:]] < times[known[:-1]])
    if 0 < 2 * len(leaps) < len(known):
        before, after = (quoted(cells[row]) for row in known[leaps[0] :][:2])
        yield f"the time goes back from {before} to {after}. If a new day began, add the dates."
