"""Turns whatever holds the caller's numbers into arrays of floats.

Data frames are recognised by what they offer, so neither pandas nor polars is imported.
"""

import sys
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.errors import InputError
from fitkit_core.inputs import times
from fitkit_core.linalg.arrays import FloatArray

_TIMES = (date, timedelta, np.datetime64, np.timedelta64)


def as_floats(name: str, values: Any) -> FloatArray:
    """`values` as float64, without a copy where possible.

    Masked and null entries become NaN, durations seconds, and dates seconds since 1970.
    """
    return _joined([times.seconds(block) for block in _blocks(name, values)])


def as_sites(name: str, values: Any) -> tuple[FloatArray, dict[str, Any] | None]:
    """The parameters of a fit, and how they count time if they are dates or durations."""
    blocks = _blocks(name, values)
    timed = [axis for axis, block in enumerate(blocks) if times.is_time(block)]
    if not timed:
        return _joined(blocks), None
    clock = times.clock_for(blocks[timed[0]])
    sites = _joined([times.seconds(block, clock["epoch"]) for block in blocks])
    return sites, clock | ({"axis": timed[0]} if len(blocks) > 1 else {})


def as_times(values: Any) -> NDArray[Any] | None:
    """Dates or durations, also in text, as datetime64 or timedelta64; None for other values."""
    try:
        array = _array("", values)
    except InputError:
        try:
            texts = np.asarray(values, dtype=str)
            spans = [times.parse_duration(text.strip()) for text in texts.ravel().tolist()]
            array = times.from_objects(spans).reshape(texts.shape)
        except (TypeError, ValueError, OverflowError):
            return None
    return array if times.is_time(array) and array.size else None


def as_parameters(values: Any, metadata: Mapping[str, Any]) -> FloatArray:
    """Where to evaluate a model with this metadata, in the units that it was fitted in."""
    blocks = _blocks("t", values)
    epoch = (metadata.get("time") or {}).get("epoch")
    if epoch is None and any(block.dtype.kind == "M" for block in blocks):
        raise InputError("The model was not fitted to dates. Evaluate it at numbers.")
    if epoch is not None and any(block.dtype.kind == "m" for block in blocks):
        raise InputError("The model was fitted to dates, not durations. Evaluate it at dates.")
    return _joined([times.seconds(block, epoch) for block in blocks])


def names_of(values: Any) -> list[str] | None:
    """The names of a frame's columns, a record array's fields or a series, if all are text."""
    if hasattr(values, "columns"):
        names = list(values.columns)
    else:
        names = list(_fields(values) or [getattr(values, "name", None)])
    return names if all(isinstance(name, str) and name for name in names) else None


def _fields(values: Any) -> tuple[str, ...] | None:
    return getattr(getattr(values, "dtype", None), "names", None)


def _joined(blocks: list[NDArray[Any]]) -> FloatArray:
    return blocks[0] if len(blocks) == 1 else np.concatenate([block.T for block in blocks]).T


def _blocks(name: str, values: Any) -> list[NDArray[Any]]:
    """One array of floats or times, or an (n, 1) array for each column of a frame."""
    if hasattr(values, "columns") and hasattr(values, "dtypes") and hasattr(values, "shape"):
        labels = list(values.columns)
        if hasattr(values, "iloc"):  # By position, because pandas lets names repeat.
            columns = [values.iloc[:, number] for number in range(len(labels))]
        else:
            columns = [values[label] for label in labels]
    else:
        labels = list(_fields(values) or ())
        columns = [values[label] for label in labels]
    if not columns:
        return [_array(name, values)]
    blocks = [
        _array(f"The column {str(label)[:40]!r} of {name}", column)
        for label, column in zip(labels, columns, strict=True)
    ]
    return [block[:, None] if block.ndim == 1 else block for block in blocks]


def _array(name: str, values: Any) -> NDArray[Any]:
    dtype = getattr(values, "dtype", None)
    try:
        if getattr(dtype, "tz", None) is not None:  # pandas gives UTC when asked for plain times.
            values = np.asarray(values, dtype=f"datetime64[{getattr(dtype, 'unit', 'ns')}]")
        elif hasattr(dtype, "freq"):  # A period of pandas stands for its first instant.
            values = getattr(values, "array", values).to_timestamp()
        array = np.asanyarray(values)
        if array.dtype.kind in "OU":
            array = _from_objects(array)
        if times.is_time(array):
            gap: Any = np.array("NaT", array.dtype)
            return np.asarray(np.ma.filled(array, gap))
        if array.dtype.kind != "c":
            return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not a table of numbers. Give rows of equal length, without text."
        ) from None
    raise InputError(f"{name} is complex. Give the real and imaginary parts as columns.")


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    pandas = sys.modules.get("pandas")  # Its nulls can be here only if it has been imported.
    na, nat = getattr(pandas, "NA", None), getattr(pandas, "NaT", None)
    items = [None if item is na or item is nat else item for item in array.ravel().tolist()]
    if not any(isinstance(item, _TIMES) for item in items):
        try:
            return np.array(items, dtype=np.float64).reshape(array.shape)
        except ValueError:
            items = [item and times.parse_iso(item) for item in items]
    return times.from_objects(items).reshape(array.shape)
