"""Sorts and picks rows: in the order that the fast paths need, back again, or as a sample."""

from functools import partial
from typing import Any

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray
from fitkit_core.linalg.threads import BATCH_ROWS, by_rows

# Empirical: merging up to so many sorted runs beats sorting from scratch.
_FEW_RUNS = 8


def is_rising(values: FloatArray | IntArray) -> bool:
    """Whether each of (n,) values exceeds the one before."""
    rises = values[1:] > values[:-1]
    return not len(rises) or bool(rises[rises.argmin()])


def distinct(values: FloatArray) -> FloatArray:
    """The distinct values, rising; quick if they are sorted already, or in a few sorted runs."""
    if is_rising(values):
        return values
    rising = values.copy()
    has_few_runs = np.count_nonzero(values[1:] < values[:-1]) < _FEW_RUNS
    rising.sort(kind="stable" if has_few_runs else "quicksort")
    is_new = np.empty(len(rising), bool)
    is_new[:1] = True
    np.greater(rising[1:], rising[:-1], out=is_new[1:])
    return rising if np.count_nonzero(is_new) == len(rising) else rising[is_new]


def ranks_in_groups(counts: IntArray) -> IntArray:
    """Each member's number within its group, for consecutive groups of these sizes."""
    ranks: IntArray = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def rising_order(values: FloatArray) -> IntArray:
    """The order that sorts values which are not all equal, to about 1e-12 of their range.

    Value and place are packed into one integer, as a plain sort is several times faster than
    an indirect one.
    """
    low, place_bits = values.min(), len(values).bit_length()
    keys = ((values - low) / (values.max() - low) * 2.0 ** (62 - place_bits)).astype(np.int64)
    keys <<= place_bits
    keys |= np.arange(len(values))
    keys.sort()
    keys &= (1 << place_bits) - 1
    return np.asarray(keys, np.intp)


def inverse(order: IntArray) -> IntArray:
    """The order that undoes this one."""
    undoing = np.empty_like(order)
    undoing[order] = np.arange(len(order))
    return undoing


def take_rows(values: Any, rows: IntArray) -> Any:
    """values[rows], column-major, for rows that exist."""
    if len(rows) <= BATCH_ROWS and values.flags.f_contiguous:
        return values.T.take(rows, axis=-1).T
    taken = np.empty((len(rows), *values.shape[1:]), values.dtype, order="F")
    # A column at a time has the best chance of finding its entries in the cache.
    for column in np.ndindex(values.shape[1:]):
        source = np.ascontiguousarray(values[:, *column])
        by_rows(partial(_take, source), rows, taken[:, *column])
    return taken


def _take(source: Any, rows: IntArray, out: Any) -> None:
    source.take(rows, out=out, mode="wrap")  # The default mode goes through a buffer.


def spread_out(values: Any, mask: BoolArray | None, filler: float) -> Any:
    """The inverse of `whole[mask]`, with a filler in the other rows. None marks every row."""
    if mask is None:
        return values
    whole = np.full((len(mask), *values.shape[1:]), filler, dtype=values.dtype, order="F")
    # A mask on a whole column is several times quicker than one on rows.
    for column in np.ndindex(values.shape[1:]):
        whole[:, *column][mask] = values[:, *column]
    return whole


def some_rows(count: int, most: int) -> IntArray:
    """A random sample of at most `most` of the rows, rising, and the same on every call."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def spread_rows(count: int, stride: int) -> IntArray:
    """A stratified sample: one row from each block of `stride`, rising.

    The place within the block varies, so that the sample cannot fall in step with the data.
    """
    if stride == 1:
        return np.arange(count)
    blocks = count // stride
    return ((np.arange(blocks) + jitter(blocks)) * stride).astype(np.intp)


def jitter(count: int) -> FloatArray:
    """Random shares of a step, the same every time. Rounding cannot carry one into the next."""
    return np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, count)
