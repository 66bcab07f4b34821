"""Brings the screened outliers back, once knots and feet have been settled without them."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.status import Status
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import BoolArray, FloatArray, extent, lengths, rounding_error
from fitkit_core.optimize.feet import nearest_parameters, slide
from fitkit_core.optimize.task import Task, Trial

# Empirical: the curve is captured where the outliers move it by this many times the noise.
_CAPTURE = 2.0
_NOISE_WINDOW = 51
# An outlier's foot stays between those of the sound points this many rows away.
_ORDER_SLACK = 2


def all_parameters(task: Task, flagged: BoolArray, sound: Trial) -> FloatArray:
    """The sound points' parameters, and feet for the flagged ones that keep them in order.

    Outliers left free would gather at the ends and tips of the curve, and outvote the few
    sound points there.
    """
    if task.distance is Distance.PARAMETRIC:
        return task.t
    t, shape = task.t.copy(), sound.shape
    t[~flagged] = sound.t
    points = task.points[flagged]
    if not task.ordered or t.ndim > 1:
        t[flagged] = nearest_parameters(shape.space, shape.coefficients, points)
        return t
    (axis,) = shape.space.axes
    order = np.argsort(task.t[~flagged], kind="stable")
    first, last = task.t[~flagged][order], sound.t[order]
    if axis.closed:
        last = last + axis.length * np.round((first - last) / axis.length)
    after = np.searchsorted(first, task.t[flagged])
    turns, rows = np.divmod(after[:, None] + np.arange(-_ORDER_SLACK, _ORDER_SLACK), len(last))
    if axis.closed:
        window = last[rows] + turns * axis.length
    else:
        window = np.where(turns == 0, last[rows], np.where(turns < 0, *axis.domain))
    lower, upper = window.min(axis=1, keepdims=True), window.max(axis=1, keepdims=True)
    guess = task.t[flagged] + np.interp(task.t[flagged], first, last - first)
    t[flagged] = axis.wrap(slide(shape, points, guess[:, None], (lower, upper), 1e-6)[0][:, 0])
    return t


def readmit(task: Task, flagged: BoolArray, sound: Trial) -> Trial:
    """The fit of all the points in the space of the `sound` ones.

    A robust norm holds only while the sound points outvote the others under every control
    point. Where they do not, the outliers are denied their pull, and the gap tells the cost.
    """
    t, shape = all_parameters(task, flagged, sound), sound.shape
    whole = task.solve(sound.space, t, shape.coefficients)
    residuals = shape.offsets(t, task.points)
    objective, penalty = task.norm.value(residuals, task.weights), sound.outcome.verdict.penalty
    before = objective + penalty
    is_plain = task.distance is Distance.PARAMETRIC and sound.status is Status.OPTIMAL
    status = whole.status if is_plain or not whole.status.good else sound.status
    whole = replace(whole, status=status, notes=sound.notes)
    if not is_plain:
        history = (before, min(before, whole.total))
        whole = replace(whole, iterations=sound.iterations + 1, history=history)
    if not _is_captured(task, flagged, whole, residuals):
        return whole
    verdict = whole.outcome.verdict.at(residuals, objective, penalty)
    note = (
        f"{flagged.sum()} outliers were given no pull, because in places they would have drawn "
        "the model to them. They still count in the objective."
    )
    return replace(
        whole,
        outcome=replace(whole.outcome, coefficients=shape.coefficients, verdict=verdict),
        status=Status.CONVERGED if sound.status.good else sound.status,
        history=(before,),
        notes=(*whole.notes, note),
    )


def _is_captured(task: Task, flagged: BoolArray, whole: Trial, residuals: FloatArray) -> bool:
    """Whether the outliers have pulled the curve away in some places, and only in some."""
    from scipy.ndimage import median_filter

    above, below = (task.norm.value(sign * residuals, task.weights) for sign in (1, -1))
    if abs(above - below) > 1e-9 * above:
        return False  # A quantile is meant to count every point.
    moved = lengths(whole.residuals - residuals)
    distances, t = lengths(residuals[~flagged]), whole.t
    noise = np.full(len(t), noise_level(distances, task.freedom, whole.space.size))
    if t.ndim == 1:
        order = np.argsort(t[~flagged])
        nearby = median_filter(distances[order], min(_NOISE_WINDOW, len(order)), mode="mirror")
        noise = np.maximum(noise, np.interp(t, t[~flagged][order], nearby) / task.freedom**0.5)
    floor = 1e-6 * extent(task.points[~flagged]) + rounding_error(task.points)
    shares = moved / np.maximum(noise, floor)
    is_local = np.median(shares) < 1 or (t.ndim == 1 and not task.ordered)
    return bool(shares.max() > _CAPTURE and is_local)
