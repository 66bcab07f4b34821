"""Keeps BLAS to one thread while any fit runs.

Its products and factorisations change in the last digits with its thread count, and its threads
would compete with the kernels'. The setting belongs to the process, so the first fit to begin
makes it and the last to end undoes it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Users:
    """The fits that are running, and how to give BLAS its threads back."""

    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.limiter: Any = None


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


_users = _Users()


def _forget_other_threads() -> None:
    global _users
    _users = _Users()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Within this, NumPy's and SciPy's BLAS use one thread."""
    users = _users
    with users.lock:
        if not users.count:
            users.limiter = _libraries().limit(limits=1)
        users.count += 1
    try:
        yield
    finally:
        with users.lock:
            users.count -= 1
            if not users.count:
                users.limiter.restore_original_limits()
