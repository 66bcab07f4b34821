"""Decides whether work goes to NumPy or to compiled kernels.

Kernels take a second to load, and many to compile if they are not in the cache. Large problems
repay that at once. Small ones go to NumPy until that has cost the process about as much, so it
never pays much more than twice what foresight would (the ski-rental rule).

On few rows NumPy costs much the same for any job, since the cost is Python's for each call. So the
measure is one count: the times that NumPy has stood in for a kernel.

The two ways round differently. So the choice holds for a whole fit, a batch takes its caller's,
and outside a fit the number of rows alone decides.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import TypeVar

from fitkit_core.linalg.threads import setting

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

SETTING = "FITKIT_KERNEL_ROWS"
# Empirical: from this many rows on, or so many fits in a batch, the kernels repay their loading.
KERNEL_ROWS, _LONG_BATCH = 30_000, 100
# Empirical: the counts that cost as much as loading a fit's kernels, and as compiling them.
LOADING, COMPILING = 5000, 150_000


class _Way(Enum):
    """How a fit does its small work."""

    NUMPY = auto()
    COUNTED_NUMPY = auto()
    CACHED_KERNELS = auto()
    KERNELS = auto()


@dataclass
class Account:
    """The process's `count`. The next `postponed` fits stay on NumPy, to repeat a batch's bits."""

    count: int = 0
    postponed: int = 0

    def way(self) -> _Way:
        """The way that the count has earned."""
        if self.count < LOADING or self.postponed:
            return _Way.COUNTED_NUMPY
        return _Way.CACHED_KERNELS if self.count < COMPILING else _Way.KERNELS


class _NotCompiled(BaseException):
    """Ends an attempt at a fit. As with an interrupt, no handler of errors may take it."""


account = Account()
_fit_way: ContextVar[_Way | None] = ContextVar("fit_way", default=None)
_batch_way: ContextVar[_Way | None] = ContextVar("batch_way", default=None)


def uses_kernels(rows: int) -> bool:
    """Whether work on this many rows goes to kernels, whatever the process has done before.

    A fit of few points does not load them for the many rows of a fine net's penalty.
    """
    way = _fit_way.get()
    if way is not None and way is not _Way.NUMPY:  # A fit that began with the setting has no other.
        return rows >= KERNEL_ROWS and way is not _Way.COUNTED_NUMPY
    return rows >= setting(SETTING, KERNEL_ROWS, 0) and (way is None or SETTING in os.environ)


def prefers_kernels(rows: int) -> bool:
    """Whether to use a kernel that is quicker than NumPy on few rows too. A refusal is counted."""
    way = _fit_way.get()
    if way is _Way.KERNELS or way is _Way.CACHED_KERNELS or uses_kernels(rows):
        return True
    account.count += way is _Way.COUNTED_NUMPY
    return False


def check_compiling() -> None:
    """End the current attempt at a fit, if it may only load kernels."""
    if _fit_way.get() is _Way.CACHED_KERNELS:
        raise _NotCompiled


def as_one_fit(rows: int, work: Callable[[], _Value]) -> _Value:
    """Do the work of a fit of so many rows, all in one way.

    Only an attempt tells which kernels a fit needs. So if one of them is not in the cache, and is
    not yet worth compiling, the work begins again on NumPy.
    """
    if os.environ.get(SETTING):
        return _run(_fit_way, _Way.NUMPY, work)
    if rows >= KERNEL_ROWS:
        return _run(_fit_way, _Way.KERNELS, work)
    if _fit_way.get() is not None:
        return work()
    if (way := _batch_way.get()) is None:
        way, account.postponed = account.way(), max(account.postponed - 1, 0)
    elif way is _Way.CACHED_KERNELS and account.count >= COMPILING:
        way = _Way.KERNELS  # A batch's worker has spent that much on fits that it could not load.
    with suppress(_NotCompiled):
        return _run(_fit_way, way, work)
    return _run(_fit_way, _Way.COUNTED_NUMPY, work)


def one_batch(
    tasks: Iterable[tuple[_Key, Callable[[], _Value]]], expected: int
) -> Iterator[tuple[_Key, Callable[[], _Value]]]:
    """The tasks, each bound to go this process's way wherever it runs.

    A single call then repeats any of them to the bit. About `expected` tasks are to come.
    """
    for number, (key, task) in enumerate(tasks):
        if max(expected, number) >= _LONG_BATCH:
            account.count, account.postponed = max(account.count, LOADING), 0
        if (way := account.way()) is _Way.COUNTED_NUMPY:
            way, account.postponed = _Way.NUMPY, max(account.postponed, number + 1)
        yield key, partial(_in_batch, way, task)


def _in_batch(way: _Way, task: Callable[[], _Value]) -> _Value:
    """A function of its own, since a task may be pickled and a context variable cannot."""
    return _run(_batch_way, way, task)


def _run(variable: ContextVar[_Way | None], way: _Way, work: Callable[[], _Value]) -> _Value:
    token = variable.set(way)
    try:
        return work()
    finally:
        variable.reset(token)
