"""Compiles kernels with numba, once, and says so. Importing this module loads numba.

A kernel is a function of arrays and numbers that allocates nothing and checks no bounds.
"""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from fitkit_core import progress
from fitkit_core.linalg import switch
from fitkit_core.linalg.collector import without_collection
from fitkit_core.linalg.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise. Kernels allocate nothing, so they can do without numba's
# reference counts, which are atomic and would be fought over at every slice.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# An unsigned index spares the test for a negative one, which shows in a short loop.
unsigned = cast(Callable[[int], int], np.uintp)
_MESSAGE = "Compiling fitkit's kernels for this machine. This takes some seconds, once."
_kernels: list[Any] = []
_unannounced = threading.Lock()


def kernel(function: _Function) -> _Function:
    """Compile a function at its first call, without the GIL, and cache the machine code on disk."""
    return _cached(function, _OPTIONS)


def exact_kernel(function: _Function) -> _Function:
    """A `kernel` that rounds each operation as it is written, just as NumPy does."""
    return _cached(function, _OPTIONS | {"fastmath": False})


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined, and cached as part of them."""
    # The wrapper that Python would call it through takes as long to compile as the function.
    return inlined(function, no_cpython_wrapper=True)


def inlined(function: _Function, **options: bool) -> _Function:
    """A `helper` that Python may call too."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS, **options)(function))


def pasted(function: _Function) -> _Function:
    """A function whose code is pasted into a kernel before that is compiled.

    It suits long loops with one caller, which as a `helper` would be vectorised twice.
    """
    plain = getattr(function, "py_func", function)
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(plain))


def cache_failure() -> OSError | None:
    """Why some kernel that this process compiled could not be saved, if there is one."""
    return next(filter(None, (getattr(each._cache, "failure", None) for each in _kernels)), None)


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        with suppress(RuntimeError):  # A function that is in no file cannot be cached.
            compiled._cache = KernelCache(compiled)
        # Sweeps of the compiler's millions of objects would take a tenth of its time.
        compiled.compile = _interrupts_between_passes()(without_collection()(compiled.compile))
        _kernels.append(compiled)
    return cast(_Function, compiled)


class _OnStart(event.Listener):  # type: ignore[misc]
    """Calls a function with the details of each event of numba's that begins."""

    def __init__(self, react: Callable[[Any], None]) -> None:
        self._react = react

    def on_start(self, started: Any) -> None:
        self._react(started.data)

    def on_end(self, ended: Any) -> None:
        """Nothing is left to do."""


def _before_compiling(details: Any) -> None:
    """numba has not found a function in the cache."""
    if details["dispatcher"] in _kernels:
        switch.check_compiling()
        if _unannounced.acquire(blocking=False):
            progress.report("compiling kernels")
            logging.getLogger("fitkit").warning(_MESSAGE)


event.register("numba:compile", _OnStart(_before_compiling))


@contextmanager
def _interrupts_between_passes() -> Iterator[None]:
    """Put off Ctrl-C until the compiler's next pass.

    Python would otherwise raise it in one of LLVM's callbacks, where ctypes drops it.
    """
    handler, main = signal.getsignal(signal.SIGINT), threading.main_thread()
    if not callable(handler) or threading.current_thread() is not main:
        yield
        return
    pending: list[Any] = []

    def deliver(_: object = None) -> None:
        if pending and threading.current_thread() is main:
            handler(*pending.pop())

    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        with event.install_listener("numba:run_pass", _OnStart(deliver)):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()
