"""`fit_formula`: any function of a few parameters, in any norm."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.convex.likelihood import Likelihood, separates
from fitkit_core.convex.links import link_named
from fitkit_core.convex.losses import is_symmetric
from fitkit_core.convex.working import working
from fitkit_core.errors import FitError, InputError
from fitkit_core.events import warning
from fitkit_core.inputs.coercion import names_of
from fitkit_core.inputs.data import Data, check_points, clean
from fitkit_core.inputs.error_bars import error_bars
from fitkit_core.inputs.keywords import Missing
from fitkit_core.inputs.linking import check_likelihood
from fitkit_core.linalg.arrays import EPSILON, TINY, BoolArray, FloatArray, largest, sum_of_squares
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.noise import pseudo_residuals
from fitkit_core.nonlinear import result
from fitkit_core.nonlinear.formula_fit import FormulaFit
from fitkit_core.nonlinear.formula_inputs import Sites, checked_bounds, first_model
from fitkit_core.nonlinear.formula_model import FormulaModel, Function, Scatter
from fitkit_core.nonlinear.minimising import ROUGH_GAIN, concentrated, minimised
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.spread import Spread, spread_of
from fitkit_core.nonlinear.steps import Descent, descend, is_squares
from fitkit_core.parts.family import Named
from fitkit_core.parts.protocols import Errors, Norm, Solver, suits

# Empirical: a fit has missed the data if it leaves over half of their variance, and this many
# times that of their noise. Where the noise is unknown, it must leave this many times all of it.
_MISSED, _WORSE = 25.0, 3.0
# Empirical: a parameter is moved by so many standard errors, to see whether the data object.
_PROBE = 3.0
# A model keeps an uneven noise at so many places.
_GROUPS = 64

_SEPARATED = warning(
    "The outcomes are perfectly separated, so the data set no limit to the function's steepness. "
    "Use a simpler function, or set bounds."
)


class FormulaKeywords(TypedDict, total=False):
    """The keywords of `fit_formula`."""

    norm: str | Norm
    weights: ArrayLike | None
    sigma: ArrayLike | None
    bounds: Any
    solver: str | Solver
    missing: Missing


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
            if (
                values.size != 1
                and np.squeeze(values).shape != np.empty(self.shape).squeeze().shape
            ):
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
        deviances = self.likelihood.deviance(
            points[:, 0], _predictor(self.likelihood, values[:, 0])
        )
        return np.asarray(np.copysign(np.sqrt(deviances.clip(min=0)), (points - values)[:, 0]))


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
    sites, bars = Sites(x, len(values)), error_bars(options.get("sigma"), None, values, None)
    data = clean(values, sites.table, options.get("weights"), parts.drop_missing, bars)
    about = {"columns": names_of(y), **sites.metadata}
    model = replace(model, metadata={key: each for key, each in about.items() if each is not None})
    residuals = _residuals(model, sites, data, values.shape[1:], options.get("bounds"))
    solver = "auto" if options.get("solver") in (None, "auto") else parts.solver
    with result.computing():
        _check_start(residuals, data)
        if isinstance(parts.norm, Likelihood):
            check_likelihood(parts.norm, data)
        fitted = as_one_fit(len(values), lambda: _fitted(residuals, parts.norm, solver))
        fit = _finished(fitted, parts.norm, data, values.ndim == 1, began)
    result.warn_of(fit)
    return fit


@dataclass(frozen=True, eq=False)
class _Fitted:
    residuals: Residuals
    descent: Descent
    norm: Norm
    spread: Spread
    notes: tuple[str, ...] = ()


def _residuals(
    model: FormulaModel, sites: Sites, data: Data, width: tuple[int, ...], bounds: Any
) -> Residuals:
    """The function sees every row that is known, as it may be one like a running sum."""
    x, rows = sites.argument(data.known)
    is_cut = data.known is not None and rows is None
    used = data.used[data.known] if is_cut and data.used is not None else data.used
    formula = _Formula(model, x, used, (len(data.points if used is None else used), *width))
    limits = checked_bounds(bounds, model.parameters)
    held = () if limits is None else tuple(np.flatnonzero(limits[0] == limits[1]).tolist())
    return replace(result.residuals_of(formula, data), bounds=limits, held=held)


def _check_start(residuals: Residuals, data: Data) -> None:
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
        rows = np.flatnonzero(result.spread_out(~is_finite, data.used, False))
        raise InputError(
            f"The function is NaN or too large at the start, {formula.model}, in {len(rows)} of "
            f"{len(data.points)} rows; the first is row {rows[0]} (counting from 0). Give another "
            "start."
        )


def _fitted(residuals: Residuals, norm: Norm, solver: Solver | str) -> _Fitted:
    start: Any = residuals.family.guess(residuals.points)
    if isinstance(norm, Likelihood):
        return _most_likely(residuals, start, norm)
    if is_squares(norm) and solver == "auto":
        descent = _least_squares(residuals, start)
    else:
        starts = [_least_squares(residuals, start, ROUGH_GAIN**2).estimate.parameters]
        if suits(norm) is Errors.OUTLIERS:  # They may have led least squares astray.
            starts.append(concentrated(residuals, start, len(start["numbers"])))
        descent, norm = minimised(residuals, starts, norm, solver)
    known = None if residuals.whitening is None else (1.0, np.inf)
    spread = spread_of(residuals, descent, norm, residuals.points.shape[1], known)
    return _Fitted(residuals, descent, norm, spread)


def _least_squares(residuals: Residuals, start: Named, enough: float = 0.0) -> Descent:
    """The descent from the start or, if that ends badly, from its best linear parameters.

    Where a factor starts far too small, the other parameters make up for it, often across a pole.
    """
    first = descend(residuals, start, enough=enough)
    numbers = first.estimate.parameters["numbers"]
    if (enough or first.status.good) and _share_left(residuals, numbers) <= 1 / 2:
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


def _share_left(residuals: Residuals, numbers: FloatArray) -> float:
    """The squared residuals over those of the mean, which is 1 - R^2."""
    y, weights = residuals.points, residuals.weights
    if residuals.whitening is not None:
        weights = weights * np.abs(residuals.whitening).max(axis=(1, 2)) ** 2
    if not np.ptp(y, axis=0).any():
        return 0.0
    misses = residuals.family.residuals(y, numbers=numbers)
    return sum_of_squares(misses, weights) / sum_of_squares(y - np.average(y, 0, weights), weights)


def _most_likely(residuals: Residuals, start: Named, norm: Likelihood) -> _Fitted:
    """The least deviance. The covariance is that of least squares with Fisher's weights."""
    formula: Any = residuals.family
    deviances = replace(residuals, family=replace(formula, likelihood=norm))
    if deviances.tried(start) is None:
        link = link_named(norm.link)
        raise InputError(
            f"Under this norm the function is a mean, from {link.low:g} to {link.high:g}, and it "
            f"is not at the start, {formula.model}. Give another start."
        )
    descent, y = descend(deviances, start), residuals.points[:, 0]
    found = descent.estimate.parameters
    eta = _predictor(norm, y - residuals.at(found)[:, 0])
    data = working(norm, y, residuals.weights, eta, len(start["numbers"]) - len(residuals.held))
    link = link_named(norm.link)
    variances = 2 * link.mean(eta, 1) ** 2 / norm.curvature(link.mean(eta), eta)
    weighted = replace(residuals, weights=residuals.weights / np.fmax(variances, EPSILON**2))
    scored = descend(weighted, found, most=0)
    spread = spread_of(weighted, scored, None, 1, ((data.dispersion or 1.0) ** 0.5, data.dof))
    descent = replace(
        descent,
        estimate=replace(scored.estimate, total=descent.estimate.total),
        linear=scored.linear,
        status=scored.status if scored.status.good else descent.status,
    )
    is_held = residuals.bounds is not None and (found["numbers"] == residuals.bounds).any()
    is_separated = not is_held and separates(norm, y, eta)
    return _Fitted(weighted, descent, norm, spread, data.notes + (_SEPARATED,) * is_separated)


def _predictor(norm: Likelihood, means: FloatArray) -> FloatArray:
    """The link of the means, which is finite at the ends of their range and NaN beyond."""
    link = link_named(norm.link)
    inside = means.clip(link.low + TINY, link.high - EPSILON)
    return np.where((link.low <= means) & (means <= link.high), link(inside), np.nan)


def _finished(
    fitted: _Fitted, asked: Norm, data: Data, is_scalar: bool, began: float
) -> FormulaFit:
    residuals, descent = fitted.residuals, fitted.descent
    formula: Any = residuals.family
    numbers, dimension = descent.estimate.parameters["numbers"], residuals.points.shape[1]
    spread = replace(fitted.spread, undetermined=fitted.spread.undetermined | _unbounded(fitted))
    scatter: Scatter | str = spread.refusal
    if not scatter:
        scatter = Scatter(spread.root, spread.dof, None, spread.idle if spread.idle.size else None)
        if isinstance(asked, Likelihood):
            scatter = replace(scatter, link=asked.link)
        elif is_symmetric(asked):
            scatter = replace(scatter, noise=_noise(data, spread.scale))
    parameters = dict(zip(formula.model.parameters, numbers.tolist(), strict=True))
    values, distances = formula.values(numbers), residuals.distances(descent.estimate.values)
    is_far = distances > result.noise_limit(residuals, distances, len(numbers), dimension)
    if len(values) < len(data.points):
        values = result.spread_out(values, data.known, np.nan)
    notes = [*data.notes, *fitted.notes, *_remarks(fitted, spread, parameters)]
    notes += _misfit(fitted, data)
    coordinates = 0 if is_scalar else slice(None)
    return FormulaFit(
        model=replace(formula.model, parameters=parameters, scatter=scatter),
        points=data.points[:, coordinates],
        weights=data.weights,
        residuals=(data.points - values)[:, coordinates],
        outliers=result.spread_out(is_far & (not isinstance(asked, Likelihood)), data.used, False),
        excluded=np.zeros(len(data.points), bool),
        x=data.t,
        _has_sigma=data.bars is not None,
        _spread=spread,
        **result.reported(descent, asked, fitted.norm, notes, began),
    )


def _noise(data: Data, scale: float) -> float | FloatArray | None:
    """See `Scatter`. A new point has the weight and the error bars of those near it."""
    deviations = scale / np.sqrt(data.select(data.weights))[:, None]
    if data.bars is not None:
        deviations = deviations * data.select(data.bars.deviations)
    if not np.ptp(deviations):
        return float(deviations[0, 0])
    if data.t is None or data.t.ndim > 1:
        return None
    t = data.select(data.t)
    groups = np.array_split(np.column_stack([t, deviations])[np.argsort(t)], min(len(t), _GROUPS))
    return np.array([np.median(each, axis=0) for each in groups])


def _unbounded(fitted: _Fitted) -> BoolArray:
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


def _remarks(fitted: _Fitted, spread: Spread, parameters: Mapping[str, float]) -> Iterator[str]:
    names, numbers = np.array([*parameters]), np.array([*parameters.values()])
    if (bounds := fitted.residuals.bounds) is not None:
        for name in names[(numbers == bounds).sum(axis=0) == 1]:
            yield f"{name} is on its bound, so the standard errors are only a guide."
    if spread.undetermined.any():
        yield warning(
            f"The data do not determine {', '.join(names[spread.undetermined])}: other values fit "
            "as well. Simplify the function, hold a parameter with bounds=, or try another start."
        )


def _misfit(fitted: _Fitted, data: Data) -> list[str]:
    """A warning if the fit misses most of what the data plainly show, as a poor minimum does."""
    residuals, norm = fitted.residuals, fitted.norm
    if not isinstance(norm, Likelihood) and not is_symmetric(norm):
        return []
    numbers = fitted.descent.linear.numbers
    if not (share := _share_left(residuals, numbers)) > 1 / 2:
        return []
    if data.t is None or data.t.ndim > 1 or len(residuals.points) < 10:  # The noise is unknown.
        if share <= _WORSE:
            return []
    else:
        misses, t = (
            residuals.family.residuals(residuals.points, numbers=numbers),
            data.select(data.t),
        )
        order = np.argsort(t)
        noise = np.mean(pseudo_residuals(misses[order], np.ones(len(t)), t[order]) ** 2)
        if np.mean(misses**2) <= _MISSED * noise:
            return []
    return [
        warning(
            "The fit misses most of a pattern in the data. It may be a poor local minimum: try "
            "another start, or another function."
        )
    ]
