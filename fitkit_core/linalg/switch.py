"""Decides whether work goes to NumPy or to compiled kernels, which take a second to load.

Large problems repay that at once. Small ones go to NumPy until the process has spent as much on
them as loading costs, so it never pays more than twice what foresight would (the ski-rental
rule). Work is counted and not timed, so a program gives the same results on every run.

The two ways round differently. So the choice holds for a whole fit, a batch takes its caller's,
and outside a fit the number of rows alone decides.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, Token
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import TypeVar

from fitkit_core.linalg.threads import setting

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

_SETTING = "FITKIT_KERNEL_ROWS"
# Empirical: from this many rows on, or so many fits in a batch, the kernels repay their loading.
_KERNEL_ROWS, _LONG_BATCH = 30_000, 100
# Empirical: what loading costs, in milliseconds.
_LOADING = 1000.0


class _Way(Enum):
    """How a fit does its small work. Only the fits outside a batch add to the account."""

    NUMPY = auto()
    NUMPY_AND_COUNT = auto()
    KERNELS = auto()


@dataclass
class _Account:
    """The milliseconds that kernels would have saved so far, as `spent`.

    The switch is put off for `held` more fits, so that single calls can repeat a batch in NumPy.
    """

    spent: float = 0.0
    held: int = 0

    @property
    def is_due(self) -> bool:
        return self.spent >= _LOADING and self.held <= 0


_account = _Account()
_way: ContextVar[_Way | None] = ContextVar("way", default=None)


def uses_kernels(rows: int) -> bool:
    """Whether work on this many rows goes to compiled kernels.

    Parameters
    ----------
    rows : int
        The number of rows.

    Returns
    -------
    bool
        True from 30,000 rows on, or from as many as ``FITKIT_KERNEL_ROWS`` says.

    Examples
    --------
    >>> from fitkit_core.toolkit.running import uses_kernels
    >>> uses_kernels(10), uses_kernels(10_000_000)
    (False, True)
    """
    return rows >= setting(_SETTING, _KERNEL_ROWS, 0)


def prefers_kernels(rows: int, milliseconds: float) -> bool:
    """Whether to use a kernel that is quicker than NumPy on few rows too.

    Parameters
    ----------
    rows : int
        The number of rows.
    milliseconds : float
        About how much the kernel would save. If the answer is False, this is counted towards the
        switch.

    Returns
    -------
    bool
        True for many rows, as with `uses_kernels`. Inside a fit it is also true if that fit is
        large, or if the process has switched to kernels. If ``FITKIT_KERNEL_ROWS`` is set, only the
        rows count.

    Examples
    --------
    >>> from fitkit_core.toolkit.running import prefers_kernels
    >>> prefers_kernels(10_000_000, 0.1)
    True
    """
    way = _way.get()
    if way is _Way.KERNELS or uses_kernels(rows):
        return True
    if way is _Way.NUMPY_AND_COUNT:
        _account.spent += milliseconds
    return False


@contextmanager
def one_fit(rows: int) -> Iterator[None]:
    """Choose the way for a fit of so many rows. A small first fit therefore compiles nothing."""
    way = _way.get()
    if way is None:
        way = _Way.KERNELS if _account.is_due else _Way.NUMPY_AND_COUNT
        _account.held = max(_account.held - 1, 0)
    token = _take(_Way.KERNELS if rows >= _KERNEL_ROWS else way)
    try:
        yield
    finally:
        _way.reset(token)


def one_batch(
    tasks: Iterable[tuple[_Key, Callable[[], _Value]]], expected: int
) -> Iterator[tuple[_Key, Callable[[], _Value]]]:
    """The tasks, each bound to go this process's way wherever it runs.

    A single call then repeats any of them to the bit. About `expected` tasks are to come.
    """
    for number, (key, task) in enumerate(tasks):
        if max(expected, number) >= _LONG_BATCH:
            _account.spent, _account.held = _LOADING, 0
        if not (is_due := _account.is_due):
            _account.held = max(_account.held, number + 1)
        yield key, partial(_run_in, _Way.KERNELS if is_due else _Way.NUMPY, task)


def _run_in(way: _Way, task: Callable[[], _Value]) -> _Value:
    token = _take(way)
    try:
        return task()
    finally:
        _way.reset(token)


def _take(way: _Way) -> Token[_Way | None]:
    """With the setting, the rows alone decide, as they do for a fit that has not switched."""
    return _way.set(_Way.NUMPY if os.environ.get(_SETTING) else way)
