"""What speaks against the minimum of a formula, though its descent has converged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.losses import is_symmetric
from fitkit_core.events import warning
from fitkit_core.inputs.data import Data
from fitkit_core.linalg.arrays import BoolArray, sum_of_squares
from fitkit_core.noise import pseudo_residuals
from fitkit_core.nonlinear.formula_family import share_left
from fitkit_core.nonlinear.result import Minimum

# Empirical: a fit has missed the data if it leaves over half of their variance, and this many
# times that of their noise. Where the noise is unknown, it must leave this many times all of it.
_MISSED, _WORSE = 25.0, 3.0
# Empirical: a parameter is moved by so many standard errors, to see whether the data object.
_PROBE = 3.0


def unbounded(fitted: Minimum) -> BoolArray:
    """The parameters that can move by several standard errors to no effect, as on a plateau."""
    residuals, linear, scale = fitted.residuals, fitted.descent.linear, fitted.spread.scale
    found = np.zeros(len(linear.numbers), bool)
    for index in np.flatnonzero(linear.sizes > 0) if scale > 100 * linear.rounding else ():
        for side in (-_PROBE, _PROBE):
            numbers = linear.numbers.copy()
            numbers[index] += side * scale / linear.sizes[index]
            if (
                residuals.allows(numbers)
                and (there := residuals.tried({"numbers": numbers})) is not None
            ):
                change = sum_of_squares(there - linear.values, residuals.weights)
                found[index] |= change < (scale / _PROBE) ** 2
    return found


def remarks(fitted: Minimum, data: Data) -> Iterator[str]:
    """The notes on a minimum."""
    formula: Any = fitted.residuals.family
    names, undetermined = np.array([*formula.model.parameters]), fitted.spread.undetermined
    if (bounds := fitted.residuals.bounds) is not None:
        for name in names[(fitted.descent.linear.numbers == bounds).sum(axis=0) == 1]:
            yield f"{name} is on its bound, so the standard errors are only a guide."
    if undetermined.any():
        yield warning(
            f"The data do not determine {', '.join(names[undetermined])}: other values fit "
            "as well. Simplify the function, hold a parameter with bounds=, or try another start."
        )
    if _misses_most(fitted, data):
        yield warning(
            "The fit misses most of a pattern in the data. It may be a poor local minimum: try "
            "another start, or another function."
        )


def _misses_most(fitted: Minimum, data: Data) -> bool:
    """Whether the fit misses most of what the data plainly show, as a poor minimum does."""
    residuals, norm, numbers = fitted.residuals, fitted.norm, fitted.descent.linear.numbers
    if not isinstance(norm, Likelihood) and not is_symmetric(norm):
        return False
    if not (share := share_left(residuals, numbers)) > 1 / 2:
        return False
    if data.t is None or data.t.ndim > 1 or len(residuals.points) < 10:  # The noise is unknown.
        return share > _WORSE
    misses, t = residuals.family.residuals(residuals.points, numbers=numbers), data.select(data.t)
    order = np.argsort(t)
    noise = np.mean(pseudo_residuals(misses[order], np.ones(len(t)), t[order]) ** 2)
    return bool(np.mean(misses**2) > _MISSED * noise)
