"""What a benchmark was asked to do, and on what it ran, as plain values that a file can hold."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from importlib import metadata
from math import inf, isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.errors import InputError
from fitkit_core.linalg.threads import core_count, thread_count
from fitkit_core.parts import registry
from fitkit_core.parts.cases import Case

ACCURACIES = (1e-3, OPTIMAL_GAP, 1e-9)

_LIBRARIES = ("numpy", "scipy", "numba", "clarabel", "highspy", "pyomo")
_VARIABLES = re.compile(r"FITKIT_.*(ROWS|THREADS)|(OMP|OPENBLAS|MKL|NUMBA)_NUM_THREADS")
# A longer array is data rather than an option, and only its checksum is kept.
_LONGEST = 100


@dataclass(frozen=True, eq=False)
class Setup:
    """The arguments of `benchmark`. Raises InputError for one that is not allowed."""

    problems: Sequence[Any] = ("standard",)
    solvers: Sequence[Any] = ("all",)
    norms: Sequence[Any] = ()
    bases: Sequence[Any] = ()
    seeds: Sequence[int] = (0,)
    accuracies: Sequence[float] = ACCURACIES
    repeats: int = 3
    time_limit: float = 30.0
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("problems", "solvers", "norms", "bases", "seeds", "accuracies"):
            if not isinstance(getattr(self, name), list | tuple):
                raise InputError(f"{name} is not a list. Give one.")
        if not (isinstance(self.repeats, Integral) and self.repeats >= 1):
            raise InputError(f"repeats={self.repeats} is not allowed. Give 1 or more.")
        if not (isinstance(self.time_limit, Real) and 0 < self.time_limit < inf):
            raise InputError(
                f"time_limit={self.time_limit} is not allowed. Give seconds, more than 0."
            )
        for seed in self.seeds:
            if not (isinstance(seed, Integral) and seed >= 0):
                raise InputError(f"The seed {seed} is not allowed. Give a whole number from 0.")
        for accuracy in self.accuracies:
            if not (isinstance(accuracy, Real) and 0 < accuracy < 1):
                raise InputError(
                    f"The accuracy {accuracy} is not allowed. Give one between 0 and 1."
                )

    def saved(self) -> dict[str, Any]:
        """As plain values. An object is only described."""
        return {each.name: plain(getattr(self, each.name)) for each in fields(self)}


def plain(value: Any, longest: int = _LONGEST) -> Any:
    """A value as JSON can hold it, or else {"object": its description}, as for a long array."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > min(max(longest, 1), _LONGEST) or value.dtype.kind not in "biuf":
            return {"object": f"an array of shape {value.shape}"}
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Case):
        return {"object": value.name, "source": plain(value.source)}
    if isinstance(value, float) and not isfinite(value):
        return str(value)
    is_plain = value is None or isinstance(value, str | int | float)
    return value if is_plain else {"object": title(value)}


def is_described(value: Any) -> bool:
    """Whether a saved value holds the description of an object in place of the object."""
    if isinstance(value, list):
        return any(map(is_described, value))
    return isinstance(value, dict)


def title(part: object) -> str:
    """What the results call a part: its spec string, or its name and its plain attributes."""
    if isinstance(part, str):
        return part
    own = getattr(part, "__dict__", {}).items()
    options = (f"{k}={v}" for k, v in own if isinstance(v, str | int | float) and k[0] != "_")
    return f"{registry.name_of(part)}:{','.join(options)}".removesuffix(":")


def machine() -> dict[str, Any]:
    """The date, and all else that may change a time or an answer."""
    known = registry.installed()
    origins = {entry.origin for kind in registry.Kind for entry in known.entries(kind)}
    versions = {"python": platform.python_version()}
    for package in (registry.DISTRIBUTION, *_LIBRARIES, *sorted(origins)):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    pools = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "system": platform.platform(),
        "processor": _processor(),
        "cores": core_count(),
        "threads": thread_count(),
        "blas": sorted(
            {
                f"{each['internal_api']} {each['version']} for {each.get('architecture', 'any')}, "
                f"threads: {each['num_threads']}"
                for each in pools
            }
        ),
        "variables": {k: v for k, v in sorted(os.environ.items()) if _VARIABLES.fullmatch(k)},
    }


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()
