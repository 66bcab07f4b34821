"""Foot points: the parameters at which a curve or surface is nearest to given points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import (
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    rounding_error,
    row_dots,
)
from fitkit_core.linalg.frames import apply_frames
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.linalg.threads import BATCH_ROWS, thread_count
from fitkit_core.optimize.driver import UNRESOLVED
from fitkit_core.splines.shape import (
    Shape,
    domain_limits,
    first_two_derivatives,
    is_spline_curve,
    sample_parameters,
)
from fitkit_core.splines.space import Space

# Empirical: samples for each control point that let the nearest one find the right branch.
_CURVE_SAMPLES = 16
_SURFACE_SAMPLES = 4
# Empirical: the nearest samples from which a point may slide.
_CURVE_STARTS, _SURFACE_STARTS = 6, 3
# Empirical: from afar many samples are about as near, which large leaves of the tree suit.
_LEAF = 48
# A point whose steps fail down to this share of their length stays where it is.
_SHORTEST_SHARE = 1e-4
MOST_STEPS = 40

# The least and the greatest parameters, which broadcast to (n, axes).
Limits = tuple[FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Metric:
    """How far a point p is from the place c(t): |F (p - c(t))|^2 + sum of k (site - t)^2.

    F is the point's entry in the (n, d, d) `frames`, or I. The second term is for a function
    whose (n, axes) `sites` have errors, and the `precisions` k are their inverse variances.
    """

    frames: FloatArray | None = None
    sites: FloatArray | None = None
    precisions: FloatArray | None = None

    def take(self, rows: IntArray | slice) -> Metric:
        """The metric of some points."""
        return Metric(*(None if each is None else each[rows] for each in vars(self).values()))

    def squares(self, residuals: FloatArray, t: FloatArray) -> FloatArray:
        """The squared distances, given the residuals in their frames."""
        squares = row_dots(residuals, residuals)
        if self.sites is None or self.precisions is None:
            return squares
        return squares + row_dots(self.precisions, (self.sites - t) ** 2)


EUCLIDEAN = Metric()


def slide(
    shape: Shape,
    points: FloatArray,
    t: FloatArray,
    limits: Limits,
    precision: float = 1e-9,
    iterations: int = MOST_STEPS,
    metric: Metric = EUCLIDEAN,
) -> tuple[FloatArray, FloatArray]:
    """Move each parameter downhill, within its limits, to the foot point on its own branch.

    t is (n, axes). No distance rises by more than its rounding. A point stops when the part of
    its residual that lies along the shape is below `precision` of the whole. Returns the
    parameters, and the residuals in the metric's frames.
    """
    lower, upper = (np.broadcast_to(limit, t.shape) for limit in limits)
    floor, stride = least_gain(shape.coefficients), longest_steps(shape.space)
    if metric.frames is None and is_spline_curve(shape.space) and prefers_kernels(len(t)):
        from fitkit_core.optimize.feet_kernel import slide_on_pieces

        taylor, (axis,) = shape.taylor(), shape.space.axes
        assert taylor is not None
        ends = transposed(lower[:, 0]), transposed(upper[:, 0])
        rule = (axis.length * axis.closed, float(stride[0]), precision, floor, float(iterations))
        given = transposed(points), transposed(t[:, 0])
        return slide_on_pieces(axis.breaks, taylor, *given, ends, rule)
    t = np.clip(t, lower, upper)
    settings = (stride, precision, floor, iterations)
    return t, _slide_rows(shape, points, t, (lower, upper), metric, settings)


def least_gain(coefficients: FloatArray) -> float:
    """The fall in a squared distance that is lost in rounding."""
    return rounding_error(coefficients) ** 2


def longest_steps(space: Space) -> FloatArray:
    """About a span of each axis. A longer step could land on a branch that happens to be nearer."""
    return np.array([axis.length / max(axis.size - axis.degree, 4) for axis in space.axes])


def _slide_rows(
    shape: Shape,
    points: FloatArray,
    t: FloatArray,
    limits: Limits,
    metric: Metric,
    settings: tuple[FloatArray, float, float, int],
) -> FloatArray:
    """Move t in place by damped Newton steps, and return the residuals. Settled rows drop out."""
    (lower, upper), (stride, precision, floor, iterations) = limits, settings
    residuals = apply_frames(metric.frames, shape.offsets(t, points))
    squares, shares = metric.squares(residuals, t), np.ones(len(t))
    floors = floor * (shares if metric.frames is None else (metric.frames**2).max(axis=(1, 2)))
    rows: IntArray | slice = slice(None)
    for _ in range(iterations):
        here, limits = t[rows], (lower[rows], upper[rows])
        step, gain = _newton_step(shape, here, residuals[rows], limits, metric.take(rows))
        overshoot = np.abs(step / stride).max(axis=1)
        step *= (shares[rows] / np.maximum(overshoot, 1.0))[:, None]
        moving = np.flatnonzero(gain * shares[rows] > precision**2 * squares[rows] + floors[rows])
        if not len(moving):
            break
        rows = moving if isinstance(rows, slice) else rows[moving]
        trial, own = (
            np.clip(here[moving] + step[moving], lower[rows], upper[rows]),
            metric.take(rows),
        )
        offsets = apply_frames(own.frames, shape.offsets(trial, points.T.take(rows, axis=1).T))
        reached = own.squares(offsets, trial)
        is_better = reached <= squares[rows] * (1 + UNRESOLVED)
        better = rows[is_better]
        t[better], squares[better] = trial[is_better], reached[is_better]
        residuals[better] = offsets[is_better]
        shares[rows] = np.where(is_better, np.minimum(2 * shares[rows], 1.0), shares[rows] / 4)
        is_settled = is_better & (gain[moving] <= precision * squares[rows])
        rows = rows[~is_settled & (shares[rows] > _SHORTEST_SHARE)]
        if not len(rows):
            break
    return residuals


def _newton_step(
    shape: Shape, t: FloatArray, residuals: FloatArray, limits: Limits, metric: Metric
) -> tuple[FloatArray, FloatArray]:
    """The step in the parameters, and the fall in squared distance that it promises."""
    known = first_two_derivatives(shape, t)
    tangents = [apply_frames(metric.frames, known[axis,]) for axis in range(t.shape[1])]
    slopes = np.stack([row_dots(tangent, residuals) for tangent in tangents]).T
    if metric.sites is not None and metric.precisions is not None:
        slopes += metric.precisions * (metric.sites - t)
    is_free = ~(((t <= limits[0]) & (slopes < 0)) | ((t >= limits[1]) & (slopes > 0)))
    slopes *= is_free

    def curvature(a: int, b: int) -> tuple[FloatArray, FloatArray]:
        plain = row_dots(tangents[a], tangents[b])
        if a == b and metric.precisions is not None:
            plain = plain + metric.precisions[:, a]
        return plain, plain - row_dots(apply_frames(metric.frames, known[a, b]), residuals)

    # Near the centre of curvature the true second derivative vanishes or turns negative.
    plain, full = curvature(0, 0)
    first = np.maximum(full, 0.1 * plain) + TINY
    if t.shape[1] == 1:
        step = slopes / first[:, None]
    else:
        plain, full = curvature(1, 1)
        second = np.maximum(full, 0.1 * plain) + TINY
        most = 0.999 * np.sqrt(first) * np.sqrt(second)
        mixed = np.clip(curvature(0, 1)[1], -most, most) * is_free.all(axis=1)
        along_u = (slopes[:, 0] - mixed / second * slopes[:, 1]) / (first - mixed**2 / second)
        step = np.column_stack([along_u, (slopes[:, 1] - mixed * along_u) / second])
    return step, row_dots(step, slopes)


def nearest_parameters(
    space: Space,
    coefficients: FloatArray,
    points: FloatArray,
    may_start: Callable[[FloatArray], BoolArray] | None = None,
) -> FloatArray:
    """The parameter of the nearest place to each of the (n, d) points: (n,), or (n, 2).

    Each point slides from the nearest of a dense set of samples, and from the nearest on
    other branches that could be nearer between their samples. `may_start` picks among the samples.
    """
    from scipy.spatial import KDTree

    shape, is_curve = Shape(space, coefficients), len(space.axes) == 1
    sites = sample_parameters(space, _CURVE_SAMPLES if is_curve else _SURFACE_SAMPLES)
    if may_start is not None and (chosen := may_start(sites)).any():
        sites = sites[chosen]
    places, limits = shape.at(sites), domain_limits(space)
    count = min(_CURVE_STARTS if is_curve else _SURFACE_STARTS, len(places))
    tree = KDTree(places, _LEAF, balanced_tree=False)
    workers = thread_count() if len(points) > BATCH_ROWS else 1
    neighbours = tree.query(points, count, workers=workers)[1].reshape(len(points), count)
    neighbours = np.asfortranarray(neighbours)
    best, offsets = slide(shape, points, sites[neighbours[:, 0]], limits)
    squares = row_dots(offsets, offsets)
    for rank in range(1, count):
        # On a curve, a neighbour next to one already tried leads to the same foot point.
        gaps = np.abs(neighbours[:, :rank] - neighbours[:, rank, None]).min(axis=1)
        rows = np.flatnonzero(gaps > 1) if is_curve else np.arange(len(points))
        if len(rows):
            found, offsets = slide(shape, points[rows], sites[neighbours[rows, rank]], limits)
            reached = row_dots(offsets, offsets)
            is_nearer = reached < squares[rows]
            best[rows[is_nearer]], squares[rows[is_nearer]] = found[is_nearer], reached[is_nearer]
    return wrapped(space, best)


def wrapped(space: Space, t: FloatArray) -> FloatArray:
    """(n, axes) parameters within the domain, and as a task takes them."""
    return flat(np.stack([axis.wrap(c) for axis, c in zip(space.axes, t.T, strict=True)]).T)


def flat(t: FloatArray) -> FloatArray:
    """(n, axes) parameters as a task takes them: (n,) on a curve."""
    return t[:, 0] if t.shape[1] == 1 else t
