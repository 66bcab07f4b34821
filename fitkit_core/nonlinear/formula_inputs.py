"""Checks the arguments of `fit_formula`: the names of the parameters, their bounds, and x."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fitkit_core.additive.columns import columns_of
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.events import warning
from fitkit_core.inputs.coercion import as_floats, as_sites, names_of
from fitkit_core.inputs.times import UNIX_EPOCH
from fitkit_core.linalg.arrays import BoolArray, FloatArray, read_only
from fitkit_core.nonlinear.formula_model import FormulaModel, Function, is_table

# Seconds since 1970 round a time by over a millionth of a span that is shorter than this.
_SHORTEST = 0.25
_ROUNDED = "The dates span {:.2g} s, which seconds since 1970 blur. Give the time since the first."
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def first_model(function: Function, start: Any) -> FormulaModel:
    """The function at its start, with the parameters in the order of its signature."""
    if not callable(function):
        raise InputError(
            f"function is a {type(function).__name__}, and no text is ever evaluated. Give a "
            "callable, such as lambda x, a, b: a * np.exp(-b * x)."
        )
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # A compiled function may not tell.
        signature = inspect.signature(lambda x, *p: None)
    listed = [*signature.parameters.values()]
    names = [each.name for each in listed if each.kind in _POSITIONAL][1:]
    rest = next((each.name for each in listed if each.kind is each.VAR_POSITIONAL), None)
    start = getattr(start, "parameters", start)
    given = dict(start) if isinstance(start, Mapping) else None
    numbers = np.atleast_1d(as_floats("start", start if given is None else [*given.values()]))
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError("start must hold one finite number for each parameter. Give a guess.")
    if given is None:
        extra = [f"{rest}{n}" for n in range(len(numbers) - len(names))] if rest else []
        if len(numbers) > len(names + extra):
            raise InputError(
                f"start has {len(numbers)} numbers, and the function takes {len(names)} after x"
                f" ({', '.join(names)}). Write it as function(x, a, b, ...)."
            )
        found = dict(zip(names + extra, numbers.tolist(), strict=False))
    else:
        known = [each.name for each in listed[1:]]
        is_open = rest or any(each.kind is each.VAR_KEYWORD for each in listed)
        if not is_open and (unknown := [key for key in given if key not in known]):
            raise unknown_name("parameter in start:", str(unknown[0]), known)
        found = dict(zip(map(str, given), numbers.tolist(), strict=True))
        found = {key: found[key] for key in known if key in found} | found
    by_keyword = given is not None and not rest and [*found] != names[: len(found)]
    try:
        signature.bind(None, **found) if by_keyword else signature.bind(None, *found)
    except TypeError as error:
        raise InputError(
            f"start does not suit function(x, {', '.join(names)}): {error}. Give a number for each "
            "parameter after x."
        ) from None
    name = str(getattr(function, "__name__", "formula")).replace("<lambda>", "formula")
    return FormulaModel(name, found, function, by_keyword)


def checked_bounds(bounds: Any, start: Mapping[str, float]) -> FloatArray | None:
    """The (2, m) lower and upper limits, from a pair for each name or from SciPy's forms."""
    if bounds is None:
        return None
    if isinstance(bounds, Mapping) and (unknown := [key for key in bounds if key not in start]):
        raise unknown_name("parameter in bounds:", str(unknown[0]), start)
    try:
        if isinstance(bounds, Mapping):
            bounds = [*zip(*(bounds.get(name, (None, None)) for name in start), strict=True)]
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        limits = np.array([np.broadcast_to(np.array(e, float), len(start)) for e in (lower, upper)])
    except (TypeError, ValueError):
        raise InputError(
            'bounds is not understood. Give a pair for a name, as in {"rate": (0, None)}, or '
            f"(lower, upper) with one number or {len(start)} in each."
        ) from None
    limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)
    for (name, value), low, high in zip(start.items(), *limits, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"{name} starts at {value:g}, outside its bounds of {low:g} to {high:g}. Change "
                "the start or the bounds."
            )
    return limits if np.isfinite(limits).any() else None


class Argument:
    """x, with what is known of its rows. As for SciPy's `curve_fit`, they may be its columns.

    `table` has one row for each point, unless x is laid out in some other way.
    """

    def __init__(self, x: Any, count: int) -> None:
        self.metadata: dict[str, Any] = {"parameters": names_of(x)}
        self.table: FloatArray | None = None
        self._x, self._is_transposed, self.notes = x, False, list[str]()
        if is_table(x):
            return
        numbers, clock = as_sites("x", x)
        if clock and clock["epoch"] not in (None, UNIX_EPOCH):
            # A spline may count from the first date, but the caller's function must know its zero.
            numbers, clock = as_floats("x", x), clock | {"epoch": UNIX_EPOCH}
            if 0 < (span := np.nanmax(numbers) - np.nanmin(numbers)) < _SHORTEST:
                self.notes.append(warning(_ROUNDED.format(span)))
        self.metadata["time"] = clock
        self._x = numbers = read_only(numbers.copy())
        if numbers.ndim in (1, 2) and count in numbers.shape:
            self._is_transposed = len(numbers) != count
            self.table = numbers.T if self._is_transposed else numbers

    def of_rows(self, rows: BoolArray | None) -> tuple[Any, BoolArray | None]:
        """What the function gets for some rows, and which of its values are then theirs."""
        if rows is None or self.table is None:
            return self._x, rows
        return read_only(self._x[:, rows] if self._is_transposed else self._x[rows]), None

    def with_gaps(self, y: FloatArray, start: FormulaModel) -> FloatArray:
        """y, with NaN where x is a table and the function has met one of its empty cells."""
        if not is_table(self._x):
            return y
        is_empty = np.zeros(len(y), bool)
        for cells in columns_of(self._x).values():
            with suppress(InputError, ValueError):  # It may hold text, or be no column at all.
                is_empty |= ~np.isfinite(as_floats("x", cells))
        with suppress(Exception), np.errstate(all="ignore"):  # The start is checked later.
            is_empty &= ~np.isfinite(start(self._x)).reshape(len(y), -1).all(axis=1)
            return np.where(is_empty, np.nan, y.T).T
        return y
