"""numba's cache of machine code, made to notice more changes and to survive damage.

numba's own looks only at a kernel's file, though the code holds the helpers and constants of other
files too. It also raises an error if a file is cut short or the disk is full, and runs whatever it
reads. Here any such trouble costs a compilation.
"""

import os
import pickle
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core import caching, serialize
from numba.extending import is_jitted

# The folder of NUMBA_CACHE_DIR, and that beside the source. Their names differ between versions.
_Configured: Any = caching.CacheImpl._locator_classes[0]
_InTree: Any = caching.CacheImpl._locator_classes[1]


class _Intended(_InTree):  # type: ignore[misc]
    """The folder that numba tries first, even if it can only be read, as in a container."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        if numba.config.CACHE_DIR:
            self._cache_path = _Configured(function, file).get_cache_path()

    def ensure_cache_path(self) -> None:
        """Writing is left to fail."""


class _Private(_InTree):  # type: ignore[misc]
    """A temporary folder that no one else can write to, since the cache holds code."""

    def __init__(self, function: Any, file: str) -> None:
        super().__init__(function, file)
        self._subpath = self.get_suitable_cache_subpath(file)

    def ensure_cache_path(self) -> None:
        if not hasattr(os, "getuid"):
            raise PermissionError
        folder = Path(tempfile.gettempdir()) / f"fitkit-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise PermissionError
        self._cache_path = str(folder / self._subpath)
        super().ensure_cache_path()


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CacheImpl._locator_classes, _Private, _Intended)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Reads the intended folder, and reads and writes the first that can be written.

    `failure` is the last reason for which code could not be saved.
    """

    _impl_class = _Places

    def __init__(self, kernel: Any) -> None:
        super().__init__(function := kernel.py_func)
        self._kernel = kernel
        self.failure: OSError | None = None
        name, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        intended = _Intended(function, function.__code__.co_filename).get_cache_path()
        folders = dict.fromkeys([intended, self.cache_path])
        self._files = [_Files(folder, name, stamp) for folder in folders]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or None."""
        for files in self._files:
            self._cache_file = files
            if (compiled := super().load_overload(signature, context)) is not None:
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save the code if that is possible."""
        self._cache_file = self._files[-1]
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            self.failure = error

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        ingredients = repr([numba.__version__, *_ingredients(self._kernel, set())])
        return *super()._index_key(signature, codegen), sha256(ingredients.encode()).digest()


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file holds a checksum and its own key.

    The index alone cannot be trusted: it is written first, and by processes that race.
    """

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        super().save(key, (sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Damaged pickles raise errors of every kind.
            checksum, content = super().load(key)
            if sha256(content).digest() == checksum:
                own_key, data = pickle.loads(content)
                return data if own_key == key else None
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


def _ingredients(kernel: Any, seen: set[Any]) -> Iterator[object]:
    """The options and code of a kernel, the constants that it names, and those of its helpers."""
    seen.add(kernel)
    options, code = kernel.targetoptions, kernel.py_func.__code__
    yield [(name, sorted(x) if isinstance(x, set) else x) for name, x in sorted(options.items())]
    yield code.co_code, code.co_names, [x for x in code.co_consts if not isinstance(x, CodeType)]
    scope = kernel.py_func.__globals__
    modules = [scope[name] for name in code.co_names if isinstance(scope.get(name), ModuleType)]
    for names in (scope, *map(vars, modules)):
        for value in map(names.get, code.co_names):
            if isinstance(value, int | float | tuple):
                yield value
            elif is_jitted(value) and value not in seen:
                yield from _ingredients(value, seen)
