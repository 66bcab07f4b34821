"""Runs kernels on all cores, in batches that do not depend on how many there are.

The kernels release the GIL and write to separate slots, so a plain thread pool serves, and
unlike OpenMP it is safe to use from several threads and after a fork.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

from fitkit_core.errors import InputError

# Empirical: from this many rows on, the kernels repay the second that it takes to load numba
# within a few fits.
_KERNEL_ROWS = 30_000
# Short enough that Ctrl-C is noticed at once, and long enough to hide the cost of a call.
BATCH_ROWS = 1 << 14


def _setting(name: str, default: int, lowest: int) -> int:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text) >= lowest):
        raise InputError(f"{name}={text} is not allowed. Give a whole number from {lowest} up.")
    return int(text) if text else default


def uses_kernels(rows: int) -> bool:
    """Whether work on this many rows goes to compiled kernels: FITKIT_KERNEL_ROWS or more."""
    return rows >= _setting("FITKIT_KERNEL_ROWS", _KERNEL_ROWS, 0)


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The number of threads for kernels: FITKIT_THREADS, or one for each core."""
    return _setting("FITKIT_THREADS", core_count(), 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(core_count(), thread_count()), thread_name_prefix="fitkit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_batches(work: Callable[[int, int], object], bounds: list[int]) -> None:
    """Call work(start, stop) for each pair of neighbouring bounds, on this thread and others."""
    if len(bounds) == 2:
        work(*bounds)
        return
    waiting = deque(pairwise(bounds))

    def drain() -> None:
        while True:
            try:
                start, stop = waiting.popleft()
            except IndexError:
                return
            work(start, stop)

    work(0, 0)  # Any compiling happens here, on the caller's thread, where it can be reported.
    helpers = [_pool().submit(drain) for _ in range(min(thread_count(), len(waiting)) - 1)]
    try:
        drain()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def run_rows(work: Callable[[int, int], object], rows: int) -> None:
    """Call work(start, stop) on batches of rows."""
    run_batches(work, [*range(0, rows, BATCH_ROWS * 2), rows])
