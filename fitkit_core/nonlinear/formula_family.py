"""A formula at its sites, as the family that a descent takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.links import link_named
from fitkit_core.errors import InputError
from fitkit_core.inputs.data import Data
from fitkit_core.linalg.arrays import EPSILON, TINY, BoolArray, FloatArray, sum_of_squares
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.nonlinear.formula_inputs import Argument, checked_bounds
from fitkit_core.nonlinear.formula_model import FormulaModel
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.parts.family import Named


@dataclass(frozen=True, eq=False)
class _Formula:
    """A function at its sites as a family, whose one parameter is the array of all the numbers.

    Only these `rows` of its values count. Under a likelihood the residuals are those of deviance.
    """

    model: FormulaModel
    x: Any
    rows: BoolArray | None
    shape: tuple[int, ...]
    likelihood: Likelihood | None = None

    def guess(self, points: FloatArray) -> Named:
        return {"numbers": np.array([*self.model.parameters.values()])}

    def values(self, numbers: FloatArray) -> FloatArray:
        values = self.model.at(self.x, numbers)
        if values.shape != self.shape:
            lengths = [[n for n in shape if n != 1] for shape in (values.shape, self.shape)]
            if values.size != 1 and lengths[0] != lengths[1]:
                raise InputError(
                    f"The function returned the shape {values.shape}, and y has {self.shape}. "
                    "Return one value for each point."
                )
            values = np.resize(values, self.shape)
        return values.reshape(len(values), -1)

    def residuals(self, points: FloatArray, numbers: FloatArray) -> FloatArray:
        values = self.values(numbers) if self.rows is None else self.values(numbers)[self.rows]
        if self.likelihood is None:
            return points - values
        deviances = self.likelihood.deviance(points[:, 0], predictor(self.likelihood, values[:, 0]))
        return np.asarray(np.copysign(np.sqrt(deviances.clip(min=0)), (points - values)[:, 0]))


def residuals_of(
    model: FormulaModel, sites: Argument, data: Data, width: tuple[int, ...], bounds: Any
) -> Residuals:
    """The function sees every row that is known, as it may be one like a running sum."""
    x, rows = sites.of_rows(data.known)
    is_cut = data.known is not None and rows is None
    used = data.used[data.known] if is_cut and data.used is not None else data.used
    formula = _Formula(model, x, used, (len(data.points if used is None else used), *width))
    limits = checked_bounds(bounds, model.parameters)
    held = () if limits is None else tuple(np.flatnonzero(limits[0] == limits[1]).tolist())
    return replace(Residuals.of(formula, data), bounds=limits, held=held)


def check_start(residuals: Residuals, data: Data) -> None:
    """Raise InputError unless a descent can begin."""
    formula: Any = residuals.family
    if (count := residuals.points.size) < len(formula.model.parameters) - len(residuals.held):
        raise InputError(
            f"{count} values cannot determine {len(formula.model.parameters)} parameters. Give "
            "more points, or hold some parameters with bounds=."
        )
    try:
        values = residuals.at(formula.guess(residuals.points))
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"The function raised {type(error).__name__} at the start, {formula.model}: {error}. "
            "It gets all of x as one array. Mend it, or give another start."
        ) from error
    if not (is_finite := np.isfinite(values**2).all(axis=1)).all():
        rows = np.flatnonzero(spread_out(~is_finite, data.used, False))
        raise InputError(
            f"The function is NaN or too large at the start, {formula.model}, in {len(rows)} of "
            f"{len(data.points)} rows; the first is row {rows[0]} (counting from 0). Give another "
            'start, or for empty cells of x, missing="drop".'
        )


def predictor(norm: Likelihood, means: FloatArray) -> FloatArray:
    """The link of the means, which is finite at the ends of their range and NaN beyond."""
    link = link_named(norm.link)
    inside = means.clip(link.low + TINY, link.high - EPSILON)
    return np.where((link.low <= means) & (means <= link.high), link(inside), np.nan)


def share_left(residuals: Residuals, numbers: FloatArray) -> float:
    """The squared residuals over those of the mean, which is 1 - R^2."""
    y, weights = residuals.points, residuals.weights
    if residuals.whitening is not None:
        weights = weights * np.abs(residuals.whitening).max(axis=(1, 2)) ** 2
    if not np.ptp(y, axis=0).any():
        return 0.0
    misses = residuals.family.residuals(y, numbers=numbers)
    return sum_of_squares(misses, weights) / sum_of_squares(y - np.average(y, 0, weights), weights)
