"""Turns `smooth`, a pure number, into the factor of the bending energy; or chooses it."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.forms import Total, form_of
from fitkit_core.convex.problem import Problem
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error, sum_of_squares
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Calibrated, Errors, Norm, Reweightable, has, suits
from fitkit_core.pipeline.likelihood import Smoothed, likeliest
from fitkit_core.splines.space import Space

# Empirical: enough of Weiszfeld's steps to leave the mean behind, however gross the outliers.
_CENTRING_STEPS = 12
# Empirical: how much stiffer than the data the penalty may be, over one knot span, for the proof
# of optimality to go through. Plain least squares can fall back on QR, which bears the square.
_MOST_STIFFNESS = 1e9
_MOST_STIFFNESS_BY_QR = _MOST_STIFFNESS**2


def settle_smoothing(task: Task, space: Space, t: FloatArray) -> tuple[Task, tuple[str, ...]]:
    """The task with `smoothing` set from its option `smooth`, and notes on what was chosen."""
    smooth = task.options.smooth
    if not smooth:
        return task, ()
    extent = _extent(task.points, task.weights)
    unit = _quadratic_rate(task.norm, extent)
    is_quadratic = unit is not None
    if unit is None:
        unit = _cost(task.norm, extent, task.points.shape[1]) / extent**2
    ceiling = _ceiling(task, space)
    if smooth == "auto":
        smoothed = likeliest(task, space, t, robust=suits(task.norm) is Errors.OUTLIERS)
        exchange = 1.0 if is_quadratic else _stiffness(task, smoothed) / unit
        chosen = min(as_noted(smoothed.factor * exchange), ceiling)
        notes: tuple[str, ...] = (f"Chose smooth={chosen:g} by restricted maximum likelihood.",)
    else:
        chosen = min(smooth, ceiling)
        lowered = f"Lowered smooth to {chosen:g}, at which the fit is all but straight already."
        notes = (lowered,) if chosen < smooth else ()
    return replace(task, smoothing=chosen * unit), notes


def as_noted(value: float) -> float:
    """To the digits that a note shows, so that the note repeats the fit."""
    return float(f"{value:.3g}")


def _ceiling(task: Task, space: Space) -> float:
    """The greatest `smooth` beside which the data survive rounding."""
    form = form_of(task.norm, task.points.shape[1])
    total = form.total if form else Total.SUM
    weight = task.weights.max() if total is Total.MAX else task.weights.sum()
    by_qr = total is Total.SQUARES and not task.options.constraints
    limit = _MOST_STIFFNESS_BY_QR if by_qr else _MOST_STIFFNESS
    return as_noted(weight * max(limit / max(axis.size for axis in space.axes) ** 4, 1.0))


def _extent(points: FloatArray, weights: FloatArray) -> float:
    """The median distance from the geometric median: a length that outliers hardly change."""
    offsets = points - np.average(points, axis=0, weights=weights)
    for _ in range(_CENTRING_STEPS):
        distances = lengths(offsets)
        if not distances.any():
            return 1.0
        pulls = weights / np.maximum(distances, 1e-6 * np.average(distances, weights=weights))
        offsets -= pulls @ offsets / pulls.sum()
    distances = lengths(offsets)
    order = np.argsort(distances)
    shares = np.cumsum(weights[order]) / weights.sum()
    median = distances[order[np.searchsorted(shares, 0.5 + 1e-9)]]
    # If most of the points coincide, the median says nothing of the others.
    return float(max(median, 1e-4 * np.average(distances, weights=weights)))


def _quadratic_rate(norm: Norm, extent: float) -> float | None:
    """N(d) / d^2 for small d, if the norm is a loss that is quadratic up to some scale."""
    points = extent * np.linspace(-1, 1, 8)[:, None]
    sample = Problem(Design.dense(np.ones((8, 1))), points, np.ones(8), norm)
    loss = norm.calibrated(sample) if has(norm, Calibrated) else None
    if not has(loss, Reweightable):
        return None
    near, nearer = loss.weight(extent * np.array([1e-20, 1e-22]))
    return float(near) / 2 if near > 0 and np.isclose(near, nearer, atol=0) else None


def _cost(norm: Norm, length: float, dimension: int) -> float:
    """What one residual of this length costs, on average over the two signs."""
    residual = length * np.eye(1, dimension)
    return (norm.value(residual, np.ones(1)) + norm.value(-residual, np.ones(1))) / 2


def _stiffness(task: Task, smoothed: Smoothed) -> float:
    """How hard the norm resists a shift as large as the noise, relative to least squares."""
    if suits(task.norm) is Errors.BOUNDED:  # A maximum's rises for opposite shifts cancel.
        return exchange_rate(task, smoothed)
    residuals, shift = smoothed.residuals, max(smoothed.noise, rounding_error(task.points)) or 1.0
    rise = -task.norm.value(residuals, task.weights)
    shifts = shift * np.vstack([sign * np.eye(residuals.shape[1]) for sign in (1, -1)])
    rise += float(np.mean([task.norm.value(residuals + each, task.weights) for each in shifts]))
    return abs(rise) / (shift**2 * float(smoothed.weights.sum()))


def exchange_rate(task: Task, smoothed: Smoothed) -> float:
    """How much faster than the sum of squares the norm grows, as all the residuals do."""
    residuals, weights = smoothed.residuals, smoothed.weights
    if lengths(residuals).max() <= smoothed.noise:
        residuals = np.full_like(residuals, smoothed.noise)
    rise = task.norm.value(1.01 * residuals, weights) - task.norm.value(residuals, weights)
    squares = (1.01**2 - 1) * sum_of_squares(residuals, weights)
    return rise / squares
