"""Keeps BLAS to one thread while a fit runs.

Its products and factorisations change in the last digits with its thread count, and its threads
would compete with the kernels'. The OpenBLAS of NumPy's and SciPy's wheels has one setting for
the process, so the first fit to begin lowers it and the last to end restores it. Other libraries
may have a setting for each thread, so there every fit sees to its own.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_Counts = list[tuple[Any, int]]

_lock = threading.Lock()
_running: set[object] = set()
_shared_counts: _Counts = []


@contextmanager
def single_threaded() -> Iterator[None]:
    """Within this, NumPy's and SciPy's BLAS use one thread."""
    fit, own_counts = object(), []
    try:
        with _lock:
            _running.add(fit)
            shared, own = _libraries()
            _shared_counts.extend(_lower(shared))
            own_counts = _lower(own)
        yield
    finally:
        with _lock:
            _running.discard(fit)
            _restore(own_counts)
            if not _running:
                _restore(_shared_counts)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those with one setting for the process, and the others."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    shared = [each for each in found if getattr(each, "threading_layer", None) == "pthreads"]
    return shared, [each for each in found if each not in shared]


def _lower(libraries: list[Any]) -> _Counts:
    counts = [(each, count) for each in libraries if (count := each.num_threads or 1) > 1]
    for library, _ in counts:
        _set(library, 1)
    return counts


def _restore(counts: _Counts) -> None:
    while counts:
        _set(*counts.pop())


def _set(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From version 3.8 threadpoolctl ignores all threads but the first, until that one lets go.
    if let_go := getattr(library, "clear_controlling_thread", None):
        let_go()


def _forget_other_threads() -> None:
    _running.clear()
    _restore(_shared_counts)
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )
