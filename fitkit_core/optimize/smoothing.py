"""Turns `smooth`, a pure number, into the factor of the bending energy; or chooses it."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.largest import Largest
from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.convex.problem import Problem
from fitkit_core.errors import InputError
from fitkit_core.events import Event, Topic
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import (
    FloatArray,
    largest,
    lengths,
    median_high,
    rounding_error,
    sum_of_squares,
)
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.support import without_copies
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Calibrated, Errors, Norm, Reweightable, has, suits
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.sites import Sites
from fitkit_core.splines.smoother import (
    Smoothed,
    Smoother,
    fit_with_edf,
    likeliest_correlation,
    under_noise,
)
from fitkit_core.splines.space import Request, Space
from fitkit_core.splines.stiffness import adapted_to

# Empirical: enough of Weiszfeld's steps to leave the mean behind, however gross the outliers.
_CENTRING_STEPS = 12
# Empirical: the level of smoothing, and the rounds, of the IRLS that first finds the outliers.
_FIRST_LEVEL, _IRLS_ROUNDS = 1.0, 6
# Empirical: how much stiffer than the data the penalty may be, over one knot span, for the proof
# of optimality to go through. Plain least squares can fall back on QR, which bears the square.
_MOST_STIFFNESS = 1e9
_MOST_STIFFNESS_BY_QR = _MOST_STIFFNESS**2
# No finite penalty leaves the least or the most degrees of freedom. It comes this near.
_NEARLY = 1e-4
# The correlation is estimated from a run of so many rows. With too few sites it is taken to be 0.
_RUN_ROWS, _FEWEST_SITES = 4000, 10
# Empirical: a correlation that does not yet hide the features of a signal.
_MODERATE = 0.7


def settle_smoothing(task: Task, space: Space, t: FloatArray) -> tuple[Task, tuple[str, ...]]:
    """The task with the smoothing parameter that its option `smooth` asks for, and any note."""
    smooth = task.options.smooth
    if not smooth:
        return task, ()
    if task.options.df:
        return replace(task, smoothing=_factor_for_df(task, space, t, task.options.df)), ()
    if smooth == "auto":
        chosen = smooth_by_reml(task, space, t)
        note = f"Chose smooth={chosen:g} by restricted maximum likelihood."
    else:
        chosen = min(smooth, _ceiling(task, space))
        note = f"Lowered smooth to {chosen:g}, at which the fit is all but straight already."
    notes = () if chosen == smooth else (Event(note, Topic.SMOOTHING),)
    return replace(task, smoothing=chosen * smooth_unit(task)), notes


def smoothing_note(task: Task, factor: float, why: str) -> Event:
    """Says which `smooth` stands for this factor of the bending energy."""
    return Event(f"Chose smooth={factor / smooth_unit(task):.3g} {why}.", Topic.SMOOTHING)


def smooth_unit(task: Task | Problem) -> float:
    """The factor of the bending energy that `smooth=1` stands for, in any units and norm."""
    extent = _extent(task.points, task.weights)
    rate = _quadratic_rate(task.norm, extent)
    return rate or _cost(task.norm, extent, task.points.shape[1]) / extent**2


def smooth_by_reml(task: Task, space: Space, t: FloatArray) -> float:
    """The `smooth` that REML picks for least squares, converted to the task's norm."""
    space, rows = unjoined(space), without_copies(replace(task, t=t))
    weights = _inlier_weights(rows, space)
    fit = _informed(rows, space, weights, correlation_of(task)).reml()
    factor = fit.factor * exchange_rate(rows, fit.shape.offsets(rows.t, rows.points), weights)
    return min(_as_noted(factor / smooth_unit(task)), _ceiling(task, space))


def _factor_for_df(task: Task, space: Space, t: FloatArray, df: float) -> float:
    """That which leaves least squares these degrees of freedom, converted to the task's norm."""
    space = unjoined(space)
    least, sites = task.roughness.nullity(space), len(Sites(t))
    if not least <= df <= min(space.size, sites):
        remedy = "Give a df in that range" + (", or a larger size=" * (space.size < df <= sites))
        raise InputError(
            f"df={df:g} is not possible. With {space.size} control points and {sites} distinct "
            f"sites, a penalty leaves from {least} to {min(space.size, sites)}. {remedy}."
        )
    smoother = Smoother(space, t, task.points, task.weights).penalised(task.roughness)
    fit = fit_with_edf(smoother, min(max(df, least + _NEARLY), min(space.size, sites) - _NEARLY))
    factor = fit.factor * exchange_rate(task, fit.residuals, task.weights)
    return min(factor, _ceiling(task, space) * smooth_unit(task))


def correlation_of(task: Task) -> float:
    """The correlation of neighbouring errors that the caller gave, or else that which REML picks.

    It is picked with a spline that has room for any signal, whatever model was asked for.
    """
    if task.options.correlation != "auto":
        return task.options.correlation
    task, found = without_copies(task), []
    splines = registry.create(registry.Kind.BASIS, "bspline")
    for t in task.starts or (task.t,):
        first = max(len(t) - _RUN_ROWS, 0) // 2
        run = replace(task, t=t).take(np.argsort(t, kind="stable")[first : first + _RUN_ROWS])
        if len(sites := Sites(run.t).t) >= _FEWEST_SITES:
            # The criteria of two starts can be compared only if their penalties are the same.
            rule = "uniform" if len(task.starts) > 1 else "quantile"
            request = Request(splines, len(sites) // 2, 3, rule, False)
            space = Space(splines, (lay_out(request, (sites[0], sites[-1]), sites),))
            smoother = _informed(run, space, _inlier_weights(run, space), _MODERATE)
            found.append((*likeliest_correlation(smoother), smoother, sites))
    if not found:
        return 0.0
    _, rho, smoother, sites = min(found, key=lambda each: each[0])
    if rho > _MODERATE:
        # Under an even penalty, one sharp feature is cheaper as noise with a rho near 1.
        pilot = smoother.reml()
        uneven = adapted_to(pilot.shape, float(pilot.leverages.sum()), sites)
        _, rho = likeliest_correlation(smoother.penalised(uneven))
    return round(rho, 3)


def _informed(task: Task, space: Space, weights: FloatArray, rho: float) -> Smoother:
    """A penalised smoother that knows the errors. Correlated ones are those of the sites' means."""
    t, points = task.t, task.points
    if rho:
        sites = Sites(t)
        t, points, weights = sites.t, sites.means(points, weights), sites.sums(weights)
    smoother = Smoother(space, t, points, weights).penalised(BENDING)
    return under_noise(smoother, rho, task.freedom * task.options.variance)


def _inlier_weights(task: Task, space: Space) -> FloatArray:
    """Under a robust norm, those of outliers are near 0: Huber's start a redescending IRLS."""
    if suits(task.norm) is not Errors.OUTLIERS:
        return task.weights
    t, dimension, floor = task.t, task.points.shape[1], rounding_error(task.points)

    def smoother(shares: FloatArray) -> Smoother:
        return Smoother(space, t, task.points, task.weights * shares).penalised(BENDING)

    def standardised(fit: Smoothed) -> FloatArray:
        distances = lengths(fit.residuals)
        level = noise_level(distances, dimension, BENDING.nullity(space))
        return distances / (max(level, floor) or 1.0)

    def trimmed(errors: FloatArray) -> FloatArray:
        return np.asarray(1 / (1 + np.minimum(errors / outlier_distance(1, dimension), 1e6) ** 6))

    errors = np.zeros(len(t))
    for _ in range(_IRLS_ROUNDS):
        errors = standardised(smoother(1 / np.maximum(errors, 1)).fit(_FIRST_LEVEL))
    return task.weights * trimmed(standardised(smoother(trimmed(errors)).reml()))


def _as_noted(value: float) -> float:
    """To the digits that a note shows, so that the note repeats the fit."""
    return float(f"{value:.3g}")


def _ceiling(task: Task, space: Space) -> float:
    """The greatest `smooth` beside which the data survive rounding."""
    form = form_of(task.norm, task.points.shape[1])
    total = form.total if form else Total.SUM
    weight = task.weights.max() if total is Total.MAX else task.weights.sum()
    by_qr = total is Total.SQUARES and not task.options.constraints
    limit = _MOST_STIFFNESS_BY_QR if by_qr else _MOST_STIFFNESS
    return _as_noted(weight * max(limit / max(axis.size for axis in space.axes) ** 4, 1.0))


def _extent(points: FloatArray, weights: FloatArray) -> float:
    """The median distance from the geometric median: a length that outliers hardly change."""
    offsets = points - np.average(points, axis=0, weights=weights)
    for _ in range(_CENTRING_STEPS):
        distances = lengths(offsets)
        if distances.max() <= rounding_error(points):
            return 1.0
        shares = weights / np.maximum(distances, 1e-6 * np.average(distances, weights=weights))
        offsets -= shares @ offsets / shares.sum()
    distances = lengths(offsets)
    order = np.argsort(distances)
    shares = np.cumsum(weights[order]) / weights.sum()
    median = distances[order[np.searchsorted(shares, 0.5 + 1e-9)]]
    # If most of the points coincide, the median says nothing of the others.
    return float(max(median, 1e-4 * np.average(distances, weights=weights)))


def _quadratic_rate(norm: Norm, extent: float) -> float | None:
    """N(d) / d^2 for small d, if the norm is a loss that is quadratic up to some scale."""
    part: object = norm
    if not has(part, Calibrated):
        return None
    points = extent * np.linspace(-1, 1, 8)[:, None]
    loss = part.calibrated(Problem(Design.dense(np.ones((8, 1))), points, np.ones(8), norm))
    if not has(loss, Reweightable):
        return None
    near, nearer = loss.weight(extent * np.array([1e-20, 1e-22]))
    return float(near) / 2 if near > 0 and np.isclose(near, nearer, atol=0) else None


def _cost(norm: Norm, length: float, dimension: int) -> float:
    """What one residual of this length costs beyond any dead zone, on average over the signs."""
    form = form_of(norm, dimension)
    residual = (length + (form.dead_zone if form else 0.0)) * np.eye(1, dimension)
    return (norm.value(residual, np.ones(1)) + norm.value(-residual, np.ones(1))) / 2


def exchange_rate(
    task: Task | Problem, residuals: FloatArray, weights: FloatArray, least_noise: float = 0.0
) -> float:
    """The factor that gives a least-squares penalty the same effect under the task's norm.

    It is how strongly the norm resists a shift of these (n, d) residuals by their noise, relative
    to l2.
    """
    norm, dimension = task.norm, residuals.shape[1]
    form = form_of(norm, dimension)
    if form and form.total is Total.SQUARES:
        return 1.0
    noise = noise_level(lengths(residuals), dimension)
    shift = max(noise, least_noise, rounding_error(task.points)) or 1.0
    if rate := _quadratic_rate(norm, shift):
        return rate
    if lengths(residuals).max() <= shift:
        residuals = np.full_like(residuals, shift)
    value = norm.value(residuals, weights)
    zone = form.dead_zone if form else 0.0
    # A maximum's rises for opposite shifts cancel, and so do those of the largest few.
    is_largest = form is not None and isinstance(form.total, Largest)
    if is_largest or (suits(norm) is Errors.BOUNDED and not zone):
        rise = norm.value(1.01 * residuals, weights) - value
        return rise / ((1.01**2 - 1) * sum_of_squares(residuals, weights))
    if zone:  # A shift that stays inside a dead zone meets no resistance.
        shift = max(shift, 2 * zone - median_high(lengths(residuals)))
    axes = np.eye(dimension)
    if dimension > 1 and not (form and form.per_coordinate):  # A rotation must change nothing.
        units = residuals / largest(residuals)
        axes = np.linalg.eigh(np.einsum("ni,nj->ij", units, units))[1].T
    shifts = shift * np.vstack([axes, -axes])
    rise = float(np.mean([norm.value(residuals + each, weights) for each in shifts])) - value
    return max(abs(rise), 1e-9 * value) / (shift**2 * float(weights.sum()))
