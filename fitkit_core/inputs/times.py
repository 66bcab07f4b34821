"""Dates and durations as seconds. A date without a time zone is taken to be in UTC."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import EPSILON, FloatArray

UNIX_EPOCH = "1970-01-01T00:00:00"

# Seconds since 1970 may round a time by this share of the data's span, and no more.
_RESOLUTION = 1e-9
_SECOND = np.timedelta64(1, "s")
_MICROSECOND = timedelta(microseconds=1)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_AWARE_EPOCH = _NAIVE_EPOCH.replace(tzinfo=UTC)
_NOT_A_TIME = np.iinfo(np.int64).min
_MONTH = re.compile(r"\d{4}-\d\d")
_SECONDS_IN = {
    "ms|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86400,
    "w|weeks?": 604800,
}
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


def is_time(values: NDArray[Any]) -> bool:
    """Whether the array holds dates or durations."""
    return values.dtype.kind in "Mm"


def seconds(values: NDArray[Any], epoch: str | None = None) -> FloatArray:
    """Durations in seconds, dates in seconds since the epoch, and floats as they are."""
    if not is_time(values):
        return values
    if values.dtype.kind == "M":
        values = values - np.datetime64(epoch or UNIX_EPOCH)
    elif np.datetime_data(values.dtype)[0] in "YM":
        raise InputError("Months and years have no fixed length. Give the duration in days.")
    return np.asarray(values / _SECOND)


def from_seconds(values: FloatArray, epoch: str | None) -> NDArray[Any]:
    """Seconds as dates from the epoch, or as durations if there is none, to the microsecond."""
    spans = np.rint(np.where(np.isinf(values), np.nan, values) * 1e6).astype("timedelta64[us]")
    return spans if epoch is None else np.datetime64(epoch) + spans


def as_cells(values: FloatArray, clock: Mapping[str, Any] | None) -> NDArray[Any]:
    """Numbers as they are, or as the text of dates if this clock has an epoch."""
    if not (epoch := (clock or {}).get("epoch")):
        return values
    return np.datetime_as_string(from_seconds(values, epoch), "auto").astype(object)


def clock_for(values: NDArray[Any]) -> dict[str, Any]:
    """The unit and epoch for these times. The epoch is 1970, unless that would round them."""
    if values.dtype.kind == "m":
        return {"unit": "s", "epoch": None}
    known, epoch = values[~np.isnat(values)], UNIX_EPOCH
    if known.size:
        first, last = seconds(np.array([known.min(), known.max()]))
        if EPSILON * abs(last) > _RESOLUTION * (last - first):
            epoch = str(known.min().astype("datetime64[s]"))
    return {"unit": "s", "epoch": epoch}


def parse_iso(text: str) -> datetime:
    """Parse an ISO 8601 month, day or instant.

    Parameters
    ----------
    text : str
        The date, written with hyphens.

    Returns
    -------
    datetime
        The date and time.

    Raises
    ------
    ValueError
        The text is anything else.

    Examples
    --------
    >>> from fitkit_core.toolkit.files import parse_iso
    >>> print(parse_iso("2024-03"))
    2024-03-01 00:00:00
    """
    if text[4:5] != "-":  # The basic format would turn the number 20240131 into a date.
        raise ValueError(text)
    return datetime.fromisoformat(f"{text}-01" if _MONTH.fullmatch(text) else text)


def parse_duration(text: str) -> timedelta:
    """A duration such as 24h, 1.5 days or 01:30:00. Raises ValueError for anything else."""
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, rest = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return timedelta(hours=hours, minutes=minutes, seconds=rest)
    for units, size in _SECONDS_IN.items():
        if match := re.fullmatch(rf"(\d*\.?\d+) ?(?:{units})", text, re.IGNORECASE):
            return timedelta(seconds=float(match[1]) * size)
    raise ValueError(text)


def from_objects(items: Sequence[Any]) -> NDArray[Any]:
    """Python dates or durations in microseconds. None is NaT, and a naive date is in UTC."""
    present = [item for item in items if item is not None]
    if present and all(isinstance(item, timedelta | np.timedelta64) for item in present):
        return np.array(items, dtype="timedelta64[us]")
    return np.array([_microseconds(item) for item in items], dtype=np.int64).view("datetime64[us]")


def _microseconds(item: object) -> int:
    if isinstance(item, datetime):
        return (item - (_NAIVE_EPOCH if item.utcoffset() is None else _AWARE_EPOCH)) // _MICROSECOND
    if isinstance(item, date | np.datetime64):
        return int(np.array(item, dtype="datetime64[us]").astype(np.int64))
    if item is None:
        return _NOT_A_TIME
    raise TypeError(f"{type(item).__name__} is not a date")
