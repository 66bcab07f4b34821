"""Chooses the number of control points, and where the knots go, by an information criterion.

First a ladder of sizes is tried with knots by the caller's rule. If that rule is ours too,
knots are then added where the curve lacks them and dropped where it has no use for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.noise import resolution
from fitkit_core.errors import FitError, InputError
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, inner, lengths, rounding_error, row_dots
from fitkit_core.linalg.ordering import distinct
from fitkit_core.optimize.calm import swings_wide
from fitkit_core.optimize.descent import Descent
from fitkit_core.optimize.sketch import least_squares, sketch_task, space_of_size, subset
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Errors, Piecewise, has, suits
from fitkit_core.pipeline.gaps import wide_gaps
from fitkit_core.splines import knots
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import MAX_DEGREE, Space
from fitkit_core.splines.support import is_supported

# The exponent of the error law that each kind of norm stands for. Gross outliers are gone by now.
_POWERS = {Errors.OUTLIERS: 1.5, Errors.NOISE: 2.0, Errors.BOUNDED: 4.0}
# Clean data are followed to this share of their extent, and no further.
_FINEST = 1e-6
_MOST_CONTROL_POINTS = 5000
_MOST_GLOBAL_FUNCTIONS = 200
# Empirical: the rungs of the ladder, and the rounds of adding and dropping knots.
_GROWTH = 1.25
_ROUNDS = 8
# Empirical: the points that give a local variance, how much lower it must be, and its most weight.
_NOISE_WINDOW, _UNEVEN, _MOST_TRUST = 15, 8.0, 30.0
_HELD_BACK = (
    "More would fit the points better, but swing wide between them. Give size= to allow that, "
    "or use basis=bspline."
)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A sketched fit and its score; lower is better."""

    shape: Shape
    t: FloatArray
    residuals: FloatArray
    score: float


class Criterion:
    """Minus twice the log-likelihood, plus a price for each control point.

    The price lies between Akaike's, which follows noise, and Schwarz's, which rounds off
    detail, and rises as the points run out (Hurvich and Tsai).
    """

    def __init__(self, task: Task) -> None:
        self._weights = task.weights / task.weights.mean()
        self._power, self._count = _POWERS[suits(task.norm)], len(task.points)
        self._freedom = task.freedom
        self.price = (1 + np.log(self._count) / 2) * (task.freedom + task.points.shape[1]) / 2
        self._sites = len(task.sites[0]) if task.t.ndim == 1 else self._count
        # Rounding to a lattice is an error that neighbours share, so it would pass for detail.
        step = resolution(task.points)
        self._floor = max(_FINEST * task.extent, rounding_error(task.points), step / 2, 1e-150)

    def variance(self, residuals: FloatArray) -> float:
        """The squared size of the errors, by the norm's own kind of mean."""
        powers = (lengths(residuals) / self._floor) ** self._power
        mean = (inner(powers, self._weights) / self._count) ** (2 / self._power)
        return float((mean + 1) * self._floor**2)

    def score(self, size: int, residuals: FloatArray) -> float:
        """The criterion."""
        crowding = self._sites / max(self._sites - size - 1, 0.5)
        fit = self._count * self._freedom * float(np.log(self.variance(residuals)))
        return float(fit + self.price * size * crowding)

    def worth(self, residuals: FloatArray, mean_weight: float) -> float:
        """The fall in the weighted sum of squares that pays for one control point."""
        return float(self.price * self.variance(residuals) / self._freedom * mean_weight)


def choose_space(task: Task) -> tuple[Space, FloatArray, tuple[str, ...]]:
    """The curve's space that the data call for, the parameters that go with it, and notes."""
    order = np.argsort(task.t, kind="stable")
    ranked = subset(task, order)
    criterion, sketch = Criterion(ranked), sketch_task(ranked)
    best, wild_score = _climb(sketch, criterion)
    if (trust := _trust(best.residuals)) is not None:
        ranked = replace(ranked, weights=ranked.weights * trust)
        criterion, sketch = Criterion(ranked), sketch_task(ranked)
        best, wild_score = _climb(sketch, criterion)
    if knots.may_move_knots(task.requests[0], best.shape.space):
        best = _adapt(sketch, criterion, best)
    t = np.empty_like(task.t)
    t[order] = best.t
    # A spline gets more knots where the data are, but a global basis has no such way out.
    is_global = not has(best.shape.space.basis, Piecewise)
    is_held_back = is_global and wild_score < best.score - criterion.price
    return best.shape.space, t, (_HELD_BACK,) if is_held_back else ()


def ladder(task: Task) -> Iterator[Space]:
    """The spaces that the data can bear, by rising size; at least one."""
    request, count = task.requests[0], len(task.sites[0])
    degree = request.degree if isinstance(request.degree, int) else DEFAULT_DEGREE
    is_piecewise = has(request.basis, Piecewise)
    most = min(count, _MOST_CONTROL_POINTS if is_piecewise else _MOST_GLOBAL_FUNCTIONS)
    size, wanted, found = min(degree + 1, count) if is_piecewise else 2, 0, False
    misses = 0
    while size <= most and misses <= 2 * MAX_DEGREE:
        space = space_of_size(task, size) if size >= wanted or size == most else None
        misses += size >= wanted and space is None
        if space is not None:
            found, wanted = True, int(size * _GROWTH)
            yield space
        size += 1
    if not found:
        raise InputError(
            f"The data have {count} distinct parameters, too few for degree {degree} in this "
            "basis. Lower the degree or leave it out, or give more points."
        )


def _climb(sketch: Task, criterion: Criterion) -> tuple[_Candidate, float]:
    """The best calm rung of the ladder, and the best score of any that swings."""
    best, wild_score = None, np.inf
    for space in ladder(sketch):
        progress.report(f"trying {space.size} control points")
        try:
            shape, residuals = least_squares(sketch, space, sketch.t)
        except FitError:
            if best is None:
                raise
            break
        score = criterion.score(space.size, residuals)
        if best is None or (score < best.score and not _swings(sketch, shape, sketch.t)):
            best = _Candidate(shape, sketch.t, residuals, score)
            continue
        if score < best.score:
            wild_score = min(wild_score, score)
        # A score can stand still for long and then drop, as when a seasonal cycle comes within
        # reach. So stop early only if the residuals have nothing left to tell.
        if space.size > 2 * best.shape.space.size + 4 and _is_white(residuals, criterion):
            break
    assert best is not None
    return best, wild_score


def _swings(sketch: Task, shape: Shape, t: FloatArray) -> bool:
    return swings_wide(shape, t, sketch.extent, wide_gaps(sketch))


def _trust(residuals: FloatArray) -> FloatArray | None:
    """Extra weight for stretches with much less noise than the rest, or None if it is even.

    A wiggle that is lost in the noise elsewhere is plain to see there.
    """
    from scipy.ndimage import uniform_filter1d

    steps = np.diff(residuals, axis=0, append=residuals[-2:-1])
    squares, window = row_dots(steps, steps), max(_NOISE_WINDOW, len(steps) // 20)
    # Unless neighbours' residuals are independent, they are misfit rather than noise.
    if len(steps) < 4 * window or squares.sum() <= inner(residuals, residuals):
        return None
    ratios = squares.mean() / np.maximum(
        uniform_filter1d(squares, window), squares.mean() / _MOST_TRUST
    )
    return np.maximum(ratios, 1.0) if np.quantile(ratios, 0.9) > _UNEVEN else None


def _is_white(residuals: FloatArray, criterion: Criterion) -> bool:
    squares = inner(residuals, residuals)
    if squares < 0.1 * criterion.variance(residuals) * len(residuals):
        return True
    return bool(inner(residuals[1:], residuals[:-1]) < (0.01 + 2 / len(residuals) ** 0.5) * squares)


def _adapt(sketch: Task, criterion: Criterion, first: _Candidate) -> _Candidate:
    def refit(space: Space, t: FloatArray, steps: int = 2) -> _Candidate | None:
        if space.size <= space.axes[0].degree or not is_supported(space, distinct(t)):
            return None
        try:
            shape, residuals = least_squares(sketch, space, t)
        except FitError:
            return None
        if space is not first.shape.space and _swings(sketch, shape, t):
            return None
        if sketch.distance is not Distance.PARAMETRIC:
            descent = Descent(sketch, shape, t, precision=1e-2)
            descent.run(steps, 1e-3)
            shape, residuals = descent.footing.shape, descent.footing.residuals
            t = space.axes[0].wrap(descent.footing.t[:, 0])
        return _Candidate(shape, t, residuals, criterion.score(space.size, residuals))

    best = refit(first.shape.space, first.t) or first
    for _ in range(_ROUNDS):
        before = best
        progress.report(f"placing the knots of {best.shape.space.size} control points")
        for edit in (_split, _prune):
            worth = criterion.worth(best.residuals, float(sketch.weights.mean()))
            space = edit(sketch, best, worth)
            found = refit(space, best.t) if space is not None else None
            if found is not None and found.score < best.score:
                best = found
        if best.score > before.score - criterion.price:
            break
    return best


def _split(sketch: Task, here: _Candidate, worth: float) -> Space | None:
    """Halve the spans in which halving all would gain more than a control point is worth."""
    space, sites = here.shape.space, distinct(here.t)
    (axis,) = space.axes
    middles = knots.splitting_knots(axis, sites, fewest=4)
    finer = knots.with_knots(space, np.append(axis.knots, middles[np.isfinite(middles)]))
    if not space.size < finer.size < len(sites) - 1 or not is_supported(finer, sites):
        return None
    try:
        change = here.residuals - least_squares(sketch, finer, here.t)[1]
    except FitError:
        return None
    spans = knots.span_of(axis, here.t)
    gains = np.bincount(spans, row_dots(change, change) * sketch.weights, len(middles))
    chosen = np.isfinite(middles) & (gains > 1.5 * worth)
    return knots.with_knots(space, np.append(axis.knots, middles[chosen])) if chosen.any() else None


def _prune(sketch: Task, here: _Candidate, worth: float) -> Space | None:
    """Drop knots that cost less than they are worth, but not two that stand in for each other."""
    space = here.shape.space
    if not len(space.axes[0].knots):
        return None
    is_across = sketch.distance is not Distance.PARAMETRIC
    costs = knots.removal_costs(here.shape, here.t, sketch.weights, is_across)
    chosen = knots.spread_out(np.where(costs < 0.5 * worth, costs, np.inf), 2, len(costs))
    return knots.without_knots(space, chosen) if len(chosen) else None
