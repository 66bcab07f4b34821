"""The data sets of a pandas or polars group-by. Neither library is imported."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from fitkit_core.errors import InputError, unknown_name

# The arguments that have an entry for each row, and so may name columns.
BY_ROW = ("x", "y", "t", "uv", "points", "weights", "sigma", "sigma_x")


class GroupBy(Protocol):
    """What `groupby` returns in pandas, and `group_by` in polars."""

    def agg(self, *arguments: Any, **options: Any) -> Any:
        """Aggregate each group."""

    def __iter__(self) -> Iterator[tuple[Any, Any]]: ...


def is_grouped(datasets: object) -> bool:
    """Whether this is a group-by, or a grouping by time."""
    return type(datasets).__name__.endswith(("GroupBy", "Resampler"))


def named_columns(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that are a column's name, or a list of names."""
    return {
        name: value
        for name, value in options.items()
        if name in BY_ROW and all(isinstance(each, str) for each in _listed(value) or [None])
    }


def data_sets(groups: Any, options: Mapping[str, Any]) -> Iterator[tuple[Hashable, dict[str, Any]]]:
    """The key of each group, and the arguments that are taken from its rows."""
    if not hasattr(groups, "__iter__"):
        raise InputError("datasets is a lazy group-by. Collect the frame, and then group it.")
    named = named_columns(options)
    by = getattr(groups, "keys", None) if hasattr(groups, "obj") else getattr(groups, "by", None)
    used = [key for key in _listed(by) if isinstance(key, str)]
    used += [column for columns in named.values() for column in _listed(columns)]
    groups = list(groups)
    used += [] if named.keys() & {"y", "points"} else _key_columns(groups)
    for key, frame in groups:
        if hasattr(frame, "columns"):
            arguments = {name: _taken(frame, columns) for name, columns in named.items()}
            if not named.keys() & {"y", "points"}:
                arguments |= _rest(frame, used, options)
        elif named:
            raise InputError("A grouped series has no columns to name. Group the whole frame.")
        else:
            keys = [name for name in frame.index.names[:-1] if name in used]
            arguments = {"x": frame.index.droplevel(keys), "y": frame}
        yield key[0] if isinstance(key, tuple) and len(key) == 1 else key, arguments


def _key_columns(groups: list[tuple[Any, Any]]) -> list[str]:
    """The columns that only repeat each group's key. A key need not be given by its name."""
    names = list(getattr(groups[0][1], "columns", ())) if groups else []
    for key, frame in groups:
        columns = ((name, np.asarray(frame[name])) for name in names)
        names = [name for name, own in columns if any(np.all(own == k) for k in _listed(key))]
    return names


def _rest(frame: Any, used: list[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """The values or the points, if they are not named: every column that has no other use."""
    wanted = "y" if "x" in options else "points"
    names = [name for name in frame.columns if name not in used]
    if not names or any(np.asarray(frame[name]).dtype.kind not in "biuf" for name in names):
        raise InputError(
            f"The groups have the columns {list(frame.columns)!r:.200}. Say which to fit, as in "
            'x="day", y="level" or points=["east", "north"].'
        )
    return {wanted: frame[names[0] if len(names) == 1 and wanted == "y" else names]}


def _taken(frame: Any, columns: Any) -> Any:
    names = _listed(columns)
    levels = getattr(getattr(frame, "index", None), "names", ())
    if any(name in levels and name not in frame.columns for name in names):
        frame = frame.reset_index()
    for name in names:
        if name not in frame.columns:
            raise unknown_name("column", name, map(str, frame.columns))
    return frame[columns if isinstance(columns, str) else names]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
