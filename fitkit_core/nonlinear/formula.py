"""`fit_formula`: any function of a few parameters, in any norm."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.losses import is_symmetric
from fitkit_core.errors import FitError
from fitkit_core.inputs.coercion import names_of
from fitkit_core.inputs.data import Data, check_points, clean
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.linking import check_likelihood
from fitkit_core.linalg.arrays import EPSILON, FloatArray, largest
from fitkit_core.linalg.ordering import spread_out
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.nonlinear import result
from fitkit_core.nonlinear.formula_doubts import remarks, unbounded
from fitkit_core.nonlinear.formula_family import check_start, predictor, residuals_of, share_left
from fitkit_core.nonlinear.formula_fit import FormulaFit
from fitkit_core.nonlinear.formula_inputs import Argument, first_model
from fitkit_core.nonlinear.formula_likelihood import most_likely
from fitkit_core.nonlinear.formula_model import Covariance, Function
from fitkit_core.nonlinear.minimising import ROUGH_GAIN, concentrated, minimised
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.result import Minimum
from fitkit_core.nonlinear.spread import spread_of
from fitkit_core.nonlinear.steps import Descent, descend, is_squares
from fitkit_core.parts.family import Named
from fitkit_core.parts.protocols import Errors, Norm, Solver, suits
from fitkit_core.uncertainty.outliers import far_by_deviance

# A model keeps an uneven noise at so many places.
_GROUPS = 64


class FormulaKeywords(TypedDict, total=False):
    """The keywords of `fit_formula`."""

    norm: str | Norm
    weights: ArrayLike | None
    sigma: ArrayLike | None
    bounds: Any
    solver: str | Solver
    missing: Missing


def fit_formula(
    function: Function,
    x: Any,
    y: ArrayLike,
    start: Sequence[float] | Mapping[str, float] | FloatArray | float | FormulaFit,
    **options: Unpack[FormulaKeywords],
) -> FormulaFit:
    """Fit the parameters of your own function, in any norm.

    Derivatives are taken by differences. If the function raises an exception or returns NaN at a
    trial point, the step is shortened. The minimum is local, so a poor start may find a poor one.

    Parameters
    ----------
    function : callable
        `function(x, a, b, ...)` returns the values at x, as for SciPy's `curve_fit`.
    x : array_like, data frame or mapping
        The sites: (n,), or (n, k) or (k, n) for several variables. The function gets an array of
        floats, in which dates are seconds since 1970, or a frame or mapping as it is.
    y : array_like of shape (n,) or (n, d)
        The values. With d columns, each residual is a vector.
    start : sequence or dict of float, or an earlier fit
        The first guess of each parameter. One that is left out keeps the function's default.
    **options
        The keywords under Other Parameters.

    Returns
    -------
    FormulaFit
        `parameters` and `standard_errors` are dictionaries in the function's order. It also has
        `covariance`, `residuals`, `outliers`, `band`, `plot` and `save`, and a `model` to call.

    Other Parameters
    ----------------
    norm : str or Norm, default "l2"
        The measure of the residuals. Under "poisson" or "binomial" the function is the mean.
    weights : array_like of shape (n,), optional
        A factor for each point's term. 0 leaves the point out.
    sigma : float or array_like, optional
        The standard errors of y. In l2 they are believed, as with `absolute_sigma=True`.
    bounds : dict or (lower, upper), optional
        Limits such as `{"rate": (0, None)}`. Equal limits hold a parameter fixed.
    solver : str or Solver, default "auto"
        The solver of each linearised problem.
    missing : {"error", "drop"}, default "error"
        What to do with rows that hold NaN or infinity.

    Raises
    ------
    InputError
        The arguments are wrong, or the function fails at the start.

    References
    ----------
    M. R. Osborne and G. A. Watson, "On an algorithm for discrete nonlinear L1 approximation", The
    Computer Journal 14, 1971, 184-188.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_formula
    >>> def decay(x, height, rate):
    ...     return height * np.exp(-rate * x)
    >>> x = np.arange(10.0)
    >>> y = np.where(x == 3, 40, decay(x, 5, 0.3))
    >>> fit = fit_formula(decay, x, y, [1, 1], norm="l1")
    >>> {name: round(value, 4) for name, value in fit.parameters.items()}
    {'height': 5.0, 'rate': 0.3}
    """
    began, parts = time.perf_counter(), result.checked(options, FormulaKeywords.__optional_keys__)
    model, values = first_model(function, start), check_points("y", y, has_parameters=True)
    sites, bars = Argument(x, len(values)), error_bars(options.get("sigma"), None, values, None)
    values = sites.with_gaps(values, model) if parts.drop_missing else values
    data = clean(values, sites.table, options.get("weights"), parts.drop_missing, bars)
    data = replace(data, notes=(*data.notes, *sites.notes))
    about = {"columns": names_of(y), **sites.metadata}
    model = replace(model, metadata={key: each for key, each in about.items() if each is not None})
    residuals = residuals_of(model, sites, data, values.shape[1:], options.get("bounds"))
    is_scalar = values.ndim == 1

    def fitted() -> FormulaFit:
        check_start(residuals, data)
        return _finished(
            _minimum(residuals, data, parts.norm, parts.solver), parts.norm, data, is_scalar, began
        )

    return result.computed(lambda: as_one_fit(len(data.points), fitted))


def _minimum(residuals: Residuals, data: Data, norm: Norm, solver: Solver | str) -> Minimum:
    start: Any = residuals.family.guess(residuals.points)
    if isinstance(norm, Likelihood):
        check_likelihood(norm, data)
        return most_likely(residuals, start, norm)
    if is_squares(norm) and solver == "auto":
        descent = _least_squares(residuals, start)
    else:
        starts = [_least_squares(residuals, start, ROUGH_GAIN**2).estimate.parameters]
        if suits(norm) is Errors.OUTLIERS:  # They may have led least squares astray.
            starts.append(concentrated(residuals, start, len(start["numbers"])))
        descent, norm = minimised(residuals, starts, norm, solver)
    spread = spread_of(residuals, descent, norm, residuals.points.shape[1])
    return Minimum(residuals, descent, norm, spread)


def _least_squares(residuals: Residuals, start: Named, enough: float = 0.0) -> Descent:
    """The descent from the start or, if that ends badly, from its best linear parameters.

    Where a factor starts far too small, the other parameters make up for it, often across a pole.
    """
    first = descend(residuals, start, enough=enough)
    numbers = first.estimate.parameters["numbers"]
    if (enough or first.status.good) and share_left(residuals, numbers) <= 1 / 2:
        return first
    held = {*residuals.held, *_nonlinear(residuals, start["numbers"])}
    if len(held) in (len(numbers), len(residuals.held)):
        return first
    nearer = descend(replace(residuals, held=tuple(held)), start, enough=ROUGH_GAIN)
    try:
        second = descend(residuals, nearer.estimate.parameters, enough=enough)
    except FitError:
        return first
    return second if second.estimate.total < (1 - ROUGH_GAIN) * first.estimate.total else first


def _nonlinear(residuals: Residuals, numbers: FloatArray) -> Iterator[int]:
    """The parameters in which the function has a second difference."""
    here = residuals.at({"numbers": numbers})
    for index, step in enumerate(np.diag(np.where(numbers == 0, 1.0, numbers / 4))):
        near, far = (
            residuals.tried({"numbers": place}) if residuals.allows(place) else None
            for place in (numbers + step, numbers + 2 * step)
        )
        if (
            near is None
            or far is None
            or not largest(far - 2 * near + here) < EPSILON**0.25 * largest(far - here)
        ):
            yield index


def _finished(
    fitted: Minimum, asked: Norm, data: Data, is_scalar: bool, began: float
) -> FormulaFit:
    residuals, descent = fitted.residuals, fitted.descent
    formula: Any = residuals.family
    numbers, dimension = descent.estimate.parameters["numbers"], residuals.points.shape[1]
    spread = replace(fitted.spread, undetermined=fitted.spread.undetermined | unbounded(fitted))
    scatter: Covariance | str = spread.refusal
    if not scatter:
        scatter = Covariance(
            spread.root, spread.dof, None, spread.idle if spread.idle.size else None
        )
        if isinstance(asked, Likelihood):
            scatter = replace(scatter, link=asked.link)
        elif is_symmetric(asked):
            scatter = replace(scatter, noise=_noise(data, spread.deviations))
    parameters = dict(zip(formula.model.parameters, numbers.tolist(), strict=True))
    values, meaning = formula.values(numbers), "residual standard deviation"
    if isinstance(asked, Likelihood):
        y, meaning = residuals.points[:, 0], "root of the dispersion"
        eta = predictor(asked, y - descent.estimate.values[:, 0])
        is_far = far_by_deviance(asked, y, eta, data.select(data.weights), spread.scale**2)
    else:
        distances = residuals.distances(descent.estimate.values)
        is_far = residuals.outliers(distances, len(numbers), dimension)
    if len(values) < len(data.points):
        values = spread_out(values, data.known, np.nan)
    fitted = replace(fitted, spread=spread)
    fitted = replace(fitted, notes=(*fitted.notes, *remarks(fitted, data)))
    coordinates = 0 if is_scalar else slice(None)
    return FormulaFit(
        model=replace(formula.model, parameters=parameters, scatter=scatter),
        points=data.points[:, coordinates],
        residuals=(data.points - values)[:, coordinates],
        excluded=np.zeros(len(data.points), bool),
        x=data.t,
        _scale_meaning=meaning if data.bars is None else "in standard errors",
        **fitted.fields(asked, data, is_far, began),
    )


def _noise(data: Data, scale: FloatArray | float) -> float | FloatArray | None:
    """See `Covariance`. A new point has the weight and the error bars of those near it."""
    deviations = scale / np.sqrt(data.select(data.weights))[:, None]
    if data.bars is not None:
        deviations = deviations * data.select(data.bars.deviations)
    if not np.ptp(deviations):
        return float(deviations[0, 0])
    if not np.ptp(deviations, axis=0).any():
        return np.append(0, deviations[0])[None]
    if data.t is None or data.t.ndim > 1:
        return None
    t = data.select(data.t)
    groups = np.array_split(np.column_stack([t, deviations])[np.argsort(t)], min(len(t), _GROUPS))
    return np.array([np.median(each, axis=0) for each in groups])
