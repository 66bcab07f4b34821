"""What the user should know about the columns that were chosen, and those that were not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.events import Event, is_warning, warning
from fitkit_core.inputs.units import are_rival_units, stated_length
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.reading.gaps import missing_rows
from fitkit_core.reading.geodesy import role_of
from fitkit_core.reading.table import Column, Table, listed, plain_name, quoted

_CLOCK_NAMES = {
    *("", "time", "clock", "hour", "time of day", "local time", "utc", "gmt", "hh:mm", "hh:mm:ss"),
    *("zeit", "uhrzeit", "heure", "hora", "ora", "tijd", "tid", "czas", "время", "时间", "時刻"),
}
_DURATION_NAMES = {"elapsed", "lap", "run", "total", "finish", "duration", "travel", "response"}
_DATE_NAMES = {"date", "datetime", "date/time", "date time", "timestamp", "when", "datum", "month"}
# What dates become as plain numbers, in the years 1954 to 2064 and 1800 to 2200.
_DATES_AS_NUMBERS = {
    (
        20_000,
        60_000,
    ): "may be a spreadsheet's count of days, and stays so. If so, save it as dates.",
    (1800_00, 2200_00): 'stays a number. If it holds months, pass date_format="%Y%m".',
    (1800_00_00, 2200_00_00): 'stays a number. If it holds dates, pass date_format="%Y%m%d".',
}
# What loggers, well logs, SCPI instruments, netCDF, Surfer and GDAL write for no value.
_MARKERS = np.array(
    [
        *(999.9, 999.25, 999.99, 99.99, 999, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768),
        *(1e20, 1e30, 9.9e37, 9.91e37, 9.96921e36, 1.70141e38, 3.4028235e38),
    ]
)
# Empirical: a marker lies this many times the range of the other values away from them.
_MARKER_DISTANCE = 3
_MOST_UNITS = 8
# Fewer rows add up to the next by chance, as 0, 1, 2 and 3 do.
_FEWEST_SUMMED = 4


def checked(
    table: Table, indices: Sequence[int], missing: str, by_default: bool = False
) -> tuple[Table, BoolArray]:
    """The table as these columns are to be used, with notes on all that this assumes; and the
    rows that are to be dropped.

    A column of days gains the times of day from the column beside it. `by_default` says that the
    user did not choose, and so is told what was left out. Raises InputError for a column whose
    neighbour shows that it is in several units.
    """
    used = list(indices)
    for index in indices:
        _check_units(table, index)
        if (clock := _clock_beside(table, index, used)) is not None:
            table = _with_clock(table, index, clock)
            used.append(clock)
    notes = [note for index in used for note in _on_column(table, index)]
    notes += [*_on_degrees(table, indices), *_on_lengths(table, indices), *_on_sum(table, indices)]
    table = table.noting(*(_on_choice(table, used) if by_default else ()), *notes)
    return table, missing_rows(table, indices, missing)


def _check_units(table: Table, index: int) -> None:
    after = table.columns[index + 1 : index + 2]
    if not after or after[0].values is not None or table.columns[index].is_time:
        return
    cells = set(after[0].labels or ())
    words = sorted({cell.strip() for cell in cells} - {""}) if len(cells) <= _MOST_UNITS else []
    if are_rival_units(words):
        raise InputError(
            f"The numbers in column {table.title(index)} are in different units "
            f"({listed([quoted(word) for word in words])}). Convert them to one, or split the "
            f"rows with group_by={index + 2}."
        )


def _clock_beside(table: Table, index: int, used: Sequence[int]) -> int | None:
    """The unused column that holds the times of day for a column of whole days."""
    days = np.asarray(table.columns[index].values)
    if not table.columns[index].holds_dates or np.any(days > days.astype("datetime64[D]")):
        return None
    others = [index + 1, index - 1]
    if sum(column.holds_dates for column in table.columns) == 1:
        others += [n for n, column in enumerate(table.columns) if column.name]
    free = (n for n in others if 0 <= n < len(table.columns) and n not in used)
    return next((n for n in free if _is_clock(table.columns[n])), None)


def _is_clock(column: Column) -> bool:
    if not column.is_time or column.holds_dates:
        return False
    name = plain_name(column.name)
    words = {name, *name.replace("_", " ").split()}
    is_named = bool(words & _CLOCK_NAMES) and not words & _DURATION_NAMES
    return is_named and not np.any(np.asarray(column.values) > np.timedelta64(1, "D"))


def _with_clock(table: Table, index: int, other: int) -> Table:
    columns = list(table.columns)
    day, clock = columns[index], columns[other]
    values = np.asarray(day.values) + np.asarray(clock.values)
    is_days_fault = table.broken(index)[np.isnat(values).argmax()]
    fault = day.fault if is_days_fault else f"has no time of day in column {table.title(other)}"
    columns[index] = replace(day, values=values, fault=fault, doubt=day.doubt or clock.doubt)
    columns[other] = replace(clock, note=None)  # Beside a date, a clock has one reading.
    note = f"Added the times of day in column {table.title(other)} to the dates."
    return replace(table, columns=tuple(columns)).noting(note)


def _on_choice(table: Table, used: Sequence[int]) -> Iterator[str]:
    """What was left out by default, and a first column that might have been."""
    others = {n: c for n, c in enumerate(table.columns) if n not in used and _holds_something(c)}
    if others:
        names = listed([f"column {table.title(n)}{_reason(c)}" for n, c in others.items()], 6)
        is_guess = any(is_warning(column.aside) for column in others.values())
        yield Event(f"Left out {names}. To choose, use columns=.", is_warning=is_guess)
    first = table.columns[0]
    is_third = len(used) == 3 and used[0] == 0 and plain_name(first.name) not in ("", "x")
    if is_third and not first.is_time and counts_up(np.asarray(first.values)):
        yield warning(
            f"Took column {table.title(0)} for a coordinate. If it only numbers the rows, choose "
            "the others with columns=."
        )


def counts_up(values: FloatArray) -> bool:
    """Whether the values are 0, 1, 2 or 1, 2, 3 and so on, but for gaps."""
    if len(values) < 3 or values[0] not in (0, 1):
        return False
    return bool(np.all((values == values[0] + np.arange(len(values))) | ~np.isfinite(values)))


def _holds_something(column: Column) -> bool:
    if column.values is not None:
        return True
    return column.labels is not None and any(map(str.strip, [column.name, *column.labels[:1000]]))


def _reason(column: Column) -> str:
    if column.aside:
        return f" as {column.aside}"
    if column.values is None:
        return " as it holds no numbers"
    return " as it numbers the rows" if column.counts_rows else ""


def _on_column(table: Table, index: int) -> Iterator[str]:
    column = table.columns[index]
    if column.note:
        text = f"In column {table.title(index)}, {column.note}"
        yield Event(text, is_warning=is_warning(column.note))
    if column.values is None or column.is_time:
        return
    if plain_name(column.name) in _DATE_NAMES:
        for (first, last), remark in _DATES_AS_NUMBERS.items():
            if not np.any((column.values < first) | (column.values > last)):
                yield warning(f"Column {table.title(index)} {remark}")
    for value in _likely_markers(column.values):
        rows, text = np.flatnonzero(column.values == value), repr(value).removesuffix(".0")
        yield warning(
            f"Column {table.title(index)} holds {text} in {len(rows):,} row"
            f"{'s' * (len(rows) > 1)}, first in {table.row_word} {table.line(rows[0])}, and that "
            f'is taken as data. If it marks a gap, pass na={text} and missing="drop".'
        )


def _likely_markers(values: FloatArray) -> Iterator[float]:
    """The lowest and the highest value, if it is a usual marker and far from the rest."""
    extremes = {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
    suspects = [each for each in sorted(extremes) if np.isclose(abs(each), _MARKERS, 1e-6).any()]
    if suspects and len(rest := values[np.isfinite(values) & ~np.isin(values, suspects)]):
        low, high = float(rest.min()), float(rest.max())
        reach = _MARKER_DISTANCE * (high - low)
        yield from (each for each in suspects if not low - reach <= each <= high + reach)


def _on_degrees(table: Table, indices: Sequence[int]) -> Iterator[str]:
    if {"longitude", "latitude"} <= {role_of(plain_name(table.columns[n].name)) for n in indices}:
        yield (
            "Longitude and latitude stay in degrees, and so do all distances and tolerances. "
            "Pass project=True to work in metres."
        )


def _on_lengths(table: Table, indices: Sequence[int]) -> Iterator[str]:
    names = [table.columns[index].name for index in indices]
    units = {stated_length(name) for name in names if plain_name(name) in ("x", "y", "z")}
    if len(lengths := sorted(filter(None, units))) > 1:
        yield f"The coordinates are in different units ({listed(lengths)}), and none is converted."


def _on_sum(table: Table, indices: Sequence[int]) -> Iterator[str]:
    """Note a last row that is the sum of the others. Having no label, it stays as a point."""
    columns = [np.asarray(table.columns[n].values) for n in indices if not table.columns[n].is_time]
    if len(columns) < 2 or table.length <= _FEWEST_SUMMED:
        return
    with np.errstate(all="ignore"):
        if all(0 < abs(v[-1]) * 1e-9 > abs(v[:-1].sum() - v[-1]) for v in columns):
            yield warning(
                f"The last point, in {table.row_word} {table.line(table.length - 1)}, is the sum "
                "of the others. Delete it if it is a total."
            )
