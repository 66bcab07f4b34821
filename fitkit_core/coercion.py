"""Turns whatever holds the caller's numbers into arrays of floats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitkit_core.arrays import FloatArray
from fitkit_core.errors import InputError


def as_floats(name: str, values: Any) -> FloatArray:
    """`values` as float64, without a copy where possible. Masked entries become NaN."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "c":
            raise InputError(f"{name} is complex. Give the real and imaginary parts as columns.")
        floats: FloatArray = np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not a table of numbers. Give rows of equal length, without text."
        ) from None
    return np.asarray(floats)


def as_parameters(values: Any, metadata: Mapping[str, Any]) -> FloatArray:
    """Where to evaluate a model with this metadata, in the units that it was fitted in."""
    return as_floats("t", values)
