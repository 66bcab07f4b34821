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


def cache_for(kernel: Any) -> Any:
    """A cache in one of numba's usual places, or else in a private folder, or else none."""
    with suppress(RuntimeError):
        return _Cache(kernel)
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder() or configured
        return _Cache(kernel)
    except RuntimeError:
        return caching.NullCache()
    finally:
        numba.config.CACHE_DIR = configured


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel, impl = kernel, self._impl
        stamp = impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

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
