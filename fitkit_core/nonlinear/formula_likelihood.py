"""The least deviance of a formula that is the mean of a likelihood.

It is the least sum of squares of the deviance residuals. Fisher's scoring checks that, and gives
the covariance.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fitkit_core.convex.likelihood import Likelihood, separates
from fitkit_core.convex.links import link_named
from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.convex.working import working
from fitkit_core.errors import FitError, InputError
from fitkit_core.events import warning
from fitkit_core.linalg.arrays import EPSILON, FloatArray
from fitkit_core.nonlinear.formula_family import predictor
from fitkit_core.nonlinear.residuals import Linearised, Residuals
from fitkit_core.nonlinear.result import Minimum
from fitkit_core.nonlinear.spread import spread_of
from fitkit_core.nonlinear.steps import Descent, Estimate, SquaresStep, descend, descend_by
from fitkit_core.parts.family import Named

# The shares of the way to their mean by which the values are moved in turn, as a barrier.
_BARRIERS = 10.0 ** -np.arange(1, 9)
# A row's curvature is at least this share of that which is expected of it.
_FLATTEST = 1e-8
# Empirical: a mean is at the edge of its range if its variance is below this share of the usual.
_EDGE = 1e-4

_SEPARATED = warning(
    "The outcomes are perfectly separated, so the data set no limit to the function's steepness. "
    "Use a simpler function, or set bounds."
)
_ON_EDGE = "The mean reaches the edge of its range, so the standard errors are only a guide."


def most_likely(residuals: Residuals, start: Named, norm: Likelihood) -> Minimum:
    """The minimum, whose residuals have Fisher's weights."""
    formula: Any = residuals.family
    deviances = replace(residuals, family=replace(formula, likelihood=norm))
    if deviances.tried(start) is None:
        link = link_named(norm.link)
        raise InputError(
            f"Under this norm the function is a mean, from {link.low:g} to {link.high:g}, and it "
            f"is not at the start, {formula.model}. Give another start."
        )
    descent, y = descend(deviances, start), residuals.points[:, 0]
    weighted, scored, eta = _scored(residuals, norm, descent)
    status = scored.status if scored.status.good else descent.status
    if not scored.status.good or _is_on_edge(residuals, weighted, scored):
        with suppress(FitError):
            inner = _from_inside(residuals, start, norm)
            slack = OPTIMAL_GAP if inner.status.good else -OPTIMAL_GAP  # For a tie.
            if inner.estimate.total < (1 + slack) * descent.estimate.total:
                weighted, scored, eta = _scored(residuals, norm, descent := inner)
                status = inner.status
    numbers = descent.estimate.parameters["numbers"]
    data = working(norm, y, residuals.weights, eta, len(numbers) - len(residuals.held))
    spread = spread_of(weighted, scored, None, 1, ((data.dispersion or 1.0) ** 0.5, data.dof))
    notes: tuple[str, ...] = data.notes
    is_held = residuals.bounds is not None and (numbers == residuals.bounds).any()
    if not is_held and separates(norm, y, eta):
        notes += (_SEPARATED,)
    elif _is_on_edge(residuals, weighted, scored):
        notes += (_ON_EDGE,)
    descent = replace(
        descent,
        estimate=replace(scored.estimate, total=descent.estimate.total),
        linear=scored.linear,
        status=status,
    )
    return Minimum(weighted, descent, norm, spread, notes)


def _scored(
    residuals: Residuals, norm: Likelihood, descent: Descent
) -> tuple[Residuals, Descent, FloatArray]:
    """The residuals with Fisher's weights, the check of those, and the predictor."""
    found, link = descent.estimate.parameters, link_named(norm.link)
    eta = predictor(norm, (residuals.points - residuals.at(found))[:, 0])
    variances = 2 * link.mean(eta, 1) ** 2 / norm.curvature(link.mean(eta), eta)
    weighted = replace(residuals, weights=residuals.weights / np.fmax(variances, EPSILON**2))
    return weighted, descend(weighted, found, most=0), eta


def _is_on_edge(residuals: Residuals, weighted: Residuals, scored: Descent) -> bool:
    """Whether the fit rests on means at the edge. Those in a fading tail have no leverage."""
    variances, linear = residuals.weights / weighted.weights, scored.linear
    rows = variances < _EDGE * variances.mean()
    singular, steps = linear.decomposed(linear.sizes, linear.sizes > 0)
    pulls = (steps[:, singular > 0] / singular[singular > 0]).T @ linear.columns[:, rows]
    return bool(np.sum(pulls**2 * weighted.weights[rows]) > 1 / 2)


def _from_inside(residuals: Residuals, start: Named, norm: Likelihood) -> Descent:
    """A descent that keeps the mean off the edge of its range, on which a plain one sticks.

    The deviance of a value that is just inside the range is a logarithmic barrier.
    """
    y, steps = residuals.points, 0
    for share in _BARRIERS:
        moved = replace(residuals, points=y + share * (y.mean() - y))
        descent = descend_by(_NewtonStep(moved, norm), start)
        start, steps = descent.estimate.parameters, steps + descent.steps
    total = _NewtonStep(residuals, norm).value(residuals.at(start))
    return replace(descent, estimate=replace(descent.estimate, total=total), steps=steps)


class _NewtonStep(SquaresStep):
    """Least squares with the deviance's own curvature in the mean, which a barrier needs."""

    def __init__(self, residuals: Residuals, norm: Likelihood) -> None:
        super().__init__(residuals, 0.0)
        self._norm, self._y = norm, residuals.points[:, 0]

    def value(self, values: FloatArray) -> float:
        eta = predictor(self._norm, self._y - values[:, 0])
        return float(self.residuals.weights @ self._norm.deviance(self._y, eta))

    def linearised(self, here: Estimate) -> Linearised:
        norm, link, plain = self._norm, link_named(self._norm.link), super().linearised(here)
        eta = predictor(norm, self._y - here.values[:, 0])
        rates, curvatures = link.mean(eta, 1), norm.curvature(self._y, eta)
        slopes = norm.slope(self._y, eta) / rates
        curvatures = np.fmax(curvatures - slopes * link.mean(eta, 2), _FLATTEST * curvatures)
        curvatures /= rates**2
        weighted = replace(self.residuals, weights=self.residuals.weights * curvatures / 2)
        values = (-slopes / curvatures)[:, None]
        return Linearised(weighted, plain.numbers, values, plain.columns, plain.errors)
