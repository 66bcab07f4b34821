"""What pandas keeps in a Parquet file's metadata, read without pandas."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.reading import Column

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS_IN = {"Y": 12, "A": 12, "Q": 3}
_UNITS = {"H": "h", "min": "m", "T": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def index_names(schema: Any) -> list[str]:
    """The stored columns that were a frame's index."""
    return [each for each in _indices(schema) if isinstance(each, str)]


def range_indices(schema: Any, length: int) -> Iterator[Column]:
    """An evenly spaced index, of which only the ends and the step are stored."""
    for index in _indices(schema):
        if isinstance(index, dict) and index.get("kind") == "range":
            values, name = range(index["start"], index["stop"], index["step"]), index["name"]
            if len(values) == length and (name is not None or values != range(length)):
                name = "__index_level_0__" if name is None else str(name)
                yield Column(name, np.array(values, float), is_index=True)


def period_starts(ordinals: IntArray, frequency: str) -> NDArray[Any]:
    """The first instant of each period, which pandas counts from 1970 in units such as Q-MAR."""
    unit, _, end = re.sub(r"^\d+", "", frequency).partition("-")
    if unit in _MONTHS_IN:
        ordinals, unit = _MONTHS_IN[unit] * ordinals + _MONTHS.index(end or "DEC") - 11, "M"
    elif unit == "W":
        ordinals, unit = 7 * ordinals - 10 + _DAYS.index(end or "SUN"), "D"
    elif unit == "B":
        ordinals, unit = (ordinals + 3) // 5 * 7 + (ordinals + 3) % 5 - 3, "D"
    starts = ordinals.astype(f"datetime64[{_UNITS.get(unit, unit)}]")
    return starts.astype("datetime64[D]") if unit == "M" else starts


def _indices(schema: Any) -> list[Any]:
    return list((schema.pandas_metadata or {}).get("index_columns", ()))
