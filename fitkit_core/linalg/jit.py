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
    """Compile a function of arrays and numbers that allocates nothing, and cache the code.

    numba keeps its cache beside the source or in the user's cache folder. If it can write to
    neither, a private folder among the temporary files is used.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        folder, configured = _private_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder or configured
        try:
            compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = configured
    _kernels.append(compiled)
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is cached as part of them."""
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
