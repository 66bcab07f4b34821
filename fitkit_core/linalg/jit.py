"""Compiles kernels with numba, once, and says so. Importing this module loads numba."""

import logging
import os
import stat
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from fitkit_core import progress

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise. Kernels allocate nothing, so they can do without numba's
# reference counts, which are atomic and would be fought over at every slice.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
}
# An unsigned index spares the test for a negative one, which shows in a short loop.
unsigned = cast(Callable[[int], int], np.uintp)
_MESSAGE = "Compiling fitkit's kernels for this machine. This takes some seconds, once."
_kernels: list[Any] = []


class _Announcer(event.Listener):  # type: ignore[misc]
    """Speaks up the first time that a kernel is compiled rather than loaded from the cache."""

    def __init__(self) -> None:
        self._unspoken = threading.Lock()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _kernels and self._unspoken.acquire(blocking=False):
            progress.report("compiling kernels")
            logging.getLogger("fitkit").warning(_MESSAGE)

    def on_end(self, ended: Any) -> None:
        """Nothing is left to say."""


event.register("numba:compile", _Announcer())


def kernel(function: _Function) -> _Function:
    """Compile a function with numba, without the GIL, and cache the machine code on disk.

    numba keeps its cache beside the source or in the user's cache folder. If it can write to
    neither, a private folder among the temporary files is used.

    Parameters
    ----------
    function : callable
        A function of arrays and numbers that allocates nothing. It must be defined in a file, so
        that it can be cached.

    Returns
    -------
    callable
        The function, which is compiled at its first call.

    Examples
    --------
    In a module, write `@kernel` above the function. Here the module is made first:

    >>> import numpy as np
    >>> from pathlib import Path
    >>> from fitkit_core.toolkit.kernels import kernel
    >>> from runpy import run_path
    >>> _ = Path("doubling.py").write_text("def double(values): values[0] *= 2")
    >>> double = kernel(run_path("doubling.py", run_name="__main__")["double"])
    >>> values = np.array([3.0])
    >>> double(values)
    >>> values
    array([6.])
    """
    return _cached(function, _OPTIONS)


def exact_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that rounds each operation as it is written, just as NumPy does.

    Parameters
    ----------
    function : callable
        As for `kernel`.

    Returns
    -------
    callable
        The compiled function.

    Examples
    --------
    >>> import numpy as np
    >>> from pathlib import Path
    >>> from fitkit_core.toolkit.kernels import exact_kernel
    >>> from runpy import run_path
    >>> _ = Path("adding.py").write_text("def lose(a, b): return (a + b) - a")
    >>> exact_kernel(run_path("adding.py", run_name="__main__")["lose"])(1e20, 1.0)
    0.0
    """
    return _cached(function, _OPTIONS | {"fastmath": False})


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        folder, configured = _private_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder or configured
        try:
            compiled = numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = configured
    _kernels.append(compiled)
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined, and cached as part of them.

    Parameters
    ----------
    function : callable
        A function of arrays and numbers that allocates nothing.

    Returns
    -------
    callable
        The function, for use inside a `kernel`.

    Examples
    --------
    >>> from fitkit_core.toolkit.kernels import helper
    >>> @helper
    ... def square(x):
    ...     return x * x
    >>> square.py_func(3.0)  # The original function, without compiling it.
    9.0
    """
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def _private_folder() -> str | None:
    """A folder that no one else can write to, since the cache holds code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"fitkit-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    return str(folder) if is_private and not found.st_mode & 0o077 else None
