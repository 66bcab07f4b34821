"""Chooses the size of a surface's control net by the criterion that curves use.

Both axes first grow together, since the score can stand still for long and then drop. Then
each is moved on its own, in ever smaller steps.
"""

from math import ceil, prod

import numpy as np

from fitkit_core import progress
from fitkit_core.optimize.task import Task
from fitkit_core.parts.protocols import Piecewise, Rational, has
from fitkit_core.pipeline.sizing import Criterion
from fitkit_core.pipeline.surface_layout import axis_of, is_gridded, space_of
from fitkit_core.pipeline.surface_sketch import Sketch, sampled
from fitkit_core.splines.knots import is_fixed
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.space import Space

Sizes = tuple[int, ...]

# Beyond these, a size must be asked for. A band's cost grows with the square of the size and
# the cube of the coordinates that it couples, and the weights of a rational basis are dense.
_MOST_CONTROL_POINTS = 3600
_MOST_COUPLED = 1600
_MOST_WEIGHTS = 225
_MOST_ALONG_AXIS = 400
_MOST_GLOBAL_FUNCTIONS = 16
# Empirical: the rungs of the ladder, the steps after it, and the fits that they may take in all.
_GROWTH = 1.4
_STEPS = (2.0, 1.4, 1.15)
_MOST_FITS = 40
# Empirical: a smoothed surface gets this much more along each axis, and this size at least.
_SPARE = 1.2
_GENEROUS_SIZE = 144


class Limits:
    """The sizes that the basis, the sites and the cost allow."""

    def __init__(self, task: Task) -> None:
        basis = task.requests[0].basis
        self.total = _MOST_CONTROL_POINTS if task.points.shape[1] == 1 else _MOST_COUPLED
        if has(basis, Rational):
            self.total = _MOST_WEIGHTS
        self.least, self.most = zip(*(_size_range(task, number) for number in (0, 1)), strict=True)

    def scaled(self, sizes: Sizes, factors: tuple[float, ...]) -> Sizes:
        """The sizes times the factors, within each axis's range; any factor but 1 moves one."""
        return tuple(
            int(np.clip(ceil(size * factor) if factor > 1 else size * factor, least, most))
            for size, factor, least, most in zip(sizes, factors, self.least, self.most, strict=True)
        )

    def grown(self, sizes: Sizes, factor: float) -> Sizes:
        """Both sizes times the factor, or as near to that as the total allows."""
        for share in np.linspace(1, 0, 8, endpoint=False):
            if prod(larger := self.scaled(sizes, (factor**share,) * 2)) <= self.total:
                return larger
        return sizes


def _size_range(task: Task, number: int) -> tuple[int, int]:
    request, count = task.requests[number], len(task.sites[number])
    if is_fixed(request):
        return (axis_of(task, number, 0).size,) * 2
    if not has(request.basis, Piecewise):
        least = 2 if request.degree is None else axis_of(task, number, 2).size
        return least, max(min(count, _MOST_GLOBAL_FUNCTIONS), least)
    least = axis_of(task, number, min(DEFAULT_DEGREE + 1, count)).size
    if request.degree is not None:
        least = axis_of(task, number, 1).size
    elif len(task.t) < (DEFAULT_DEGREE + 1) ** 2 and not is_gridded(task):
        least = axis_of(task, number, min(DEFAULT_DEGREE, count)).size
    return least, max(min(count, _MOST_ALONG_AXIS), least)


def choose_net(task: Task) -> Space:
    """The space that the data call for."""
    sample, limits = sampled(task), Limits(task)
    criterion, scores = Criterion(sample), dict[Sizes, float]()

    def score(sizes: Sizes) -> float:
        if sizes not in scores:
            if len(scores) >= _MOST_FITS or (scores and prod(sizes) > most):
                return np.inf
            progress.report(f"trying {sizes[0]} x {sizes[1]} control points")
            sketch = Sketch(sample, space_of(task, sizes))
            scores[sizes] = criterion.score(sketch.freedom(), sketch.residuals())
        return scores[sizes]

    most, sizes = min(limits.total, len(sample.t)), limits.least
    while sizes not in scores and np.isfinite(score(sizes)):
        sizes = limits.grown(sizes, _GROWTH)
    best = min(scores, key=score)
    for step in _STEPS:
        moves = [(1 / step, 1.0), (1.0, 1 / step), (step, 1.0), (1.0, step)]
        while True:
            near = [limits.scaled(best, move) for move in moves]
            if any(prod(sizes) > most for sizes in near):
                near += [limits.scaled(best, (each, 1 / each)) for each in (step, 1 / step)]
            better = next((sizes for sizes in near if score(sizes) < score(best)), None)
            if better is None:
                break
            best = better
    if sample is not task and best != limits.least:
        # A cubic's bias falls as size^-4 along each axis, so the best size grows as n^(1/10).
        best = limits.grown(best, (len(task.t) / len(sample.t)) ** 0.1)
    return space_of(task, best)


def generous_net(task: Task, space: Space) -> Space:
    """A finer net than the chosen one, so that a penalty rather than the size decides."""
    if not has(space.basis, Piecewise):
        return space
    sizes = tuple(axis.size for axis in space.axes)
    factor = max(_SPARE, (min(_GENEROUS_SIZE, 2 * len(task.t)) / space.size) ** 0.5)
    return space_of(task, Limits(task).grown(sizes, factor))
