"""Runs work on all cores, in batches that do not depend on how many there are.

Kernels and NumPy release the GIL and the batches write to separate slots, so a plain thread pool
serves, and unlike OpenMP it is safe to use from several threads and after a fork.
"""

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from fitkit_core.errors import InputError

_Result = TypeVar("_Result")

# Short enough that Ctrl-C is noticed at once, and long enough to hide the cost of a call.
BATCH_ROWS = 1 << 14
# Empirical: few enough that NumPy's temporary arrays stay in the cache, and enough that threads
# seldom wait for the GIL.
CACHED_ROWS = 2 * BATCH_ROWS
_WAIT_SECONDS = 0.1


def setting(name: str, default: int, lowest: int) -> int:
    """The whole number in an environment variable, or else the default."""
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text) >= lowest):
        raise InputError(f"{name}={text} is not allowed. Give a whole number from {lowest} up.")
    return int(text) if text else default


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The number of threads for kernels: FITKIT_THREADS, or one for each core."""
    return setting("FITKIT_THREADS", core_count(), 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(core_count(), thread_count()), thread_name_prefix="fitkit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_batches(work: Callable[[int, int], _Result], bounds: list[int]) -> list[_Result]:
    """work(start, stop) for each pair of neighbouring bounds, on this thread and others."""
    if len(bounds) == 2:
        return [work(*bounds)]
    waiting = deque(enumerate(pairwise(bounds)))
    results: list[Any] = [None] * len(waiting)

    def drain() -> None:
        while True:
            try:
                number, (start, stop) = waiting.popleft()
            except IndexError:
                return
            results[number] = work(start, stop)

    helpers = []
    with suppress(RuntimeError):  # Once the main thread has ended, the pool takes no work.
        for _ in range(min(thread_count(), len(waiting)) - 1):
            # The context holds NumPy's error state.
            helpers.append(_pool().submit(copy_context().run, drain))
    try:
        drain()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


def by_rows(work: Callable[..., _Result], *arrays: Any) -> list[_Result]:
    """work(*arrays) for batches of their rows, on all cores and with no large temporary array."""
    rows = len(arrays[0])
    if rows <= 2 * CACHED_ROWS:
        return [work(*arrays)]
    bounds = [*range(0, rows, CACHED_ROWS), rows]
    return in_batches(lambda start, stop: work(*(each[start:stop] for each in arrays)), bounds)


def run_kernel(work: Callable[[int, int], object], bounds: list[int]) -> None:
    """Call a kernel in batches. Any compiling is done first, on the caller's thread."""
    if len(bounds) > 2:
        work(0, 0)
    in_batches(work, bounds)


def run_rows(work: Callable[[int, int], object], rows: int) -> None:
    """Call a kernel as work(start, stop) for batches of the rows, on all cores."""
    if rows <= CACHED_ROWS:
        work(0, rows)
    else:
        run_kernel(work, [*range(0, rows, CACHED_ROWS), rows])


def interruptibly(work: Callable[[threading.Event], _Result]) -> _Result:
    """Run compiled code on a thread of its own, so that Ctrl-C still reaches the caller.

    An interrupt is raised at once, and sets the event that tells the work to stop.
    """
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        return work(stop)
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work(stop))
        except BaseException as error:  # A panic in Rust is no Exception.
            outcome.set_exception(error)

    threading.Thread(target=run, name="fitkit-solver").start()
    try:
        while not outcome.done():  # On Windows a wait without a timeout ignores Ctrl-C.
            wait([outcome], _WAIT_SECONDS)
        return outcome.result()
    finally:
        stop.set()
