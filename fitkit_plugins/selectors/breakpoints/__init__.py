"""The best knots of a function of degree 0 or 1: its steps, or the breakpoints of a broken line."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths
from fitkit_core.optimize.fitting import fit_in
from fitkit_core.optimize.task import Trial
from fitkit_core.parts.protocols import Calibrated, Rational, has
from fitkit_core.pipeline.tolerance.fitting import measured
from fitkit_core.plugin import Errors, FitError, Selection, Shape, Space, Task
from fitkit_core.splines.knots import has_simple_knots, wants_optimal_knots, with_knots
from fitkit_core.splines.support import is_supported
from fitkit_plugins._shared.sizes import space_of
from fitkit_plugins.selectors.breakpoints.broken_line import MOST_PIECES, best_breaks
from fitkit_plugins.selectors.breakpoints.series import Series
from fitkit_plugins.selectors.breakpoints.steps import best_steps, fewest_steps
from fitkit_plugins.selectors.fixed import given_space

# The search for a given number of steps takes time in proportion to its square.
MOST_STEPS = 500
# Empirical, all of these. The runners-up that are tried in the caller's norm: so many, but for no
# more rows in all. The rounds of reweighting, and the most steps that then move the knots.
_RUNNERS_UP, _ROWS, _REWEIGHTINGS, _MOVES = 24, 50_000, 2, 8


def has_breakpoints(task: Task) -> bool:
    """Whether the knots are ours, and are the places at which steps or straight pieces meet."""
    request, basis = task.requests[0], task.requests[0].basis
    is_plain = has_simple_knots(basis, int(request.degree != 0)) and not has(basis, Rational)
    is_ours = request.knots is None or wants_optimal_knots(request)
    is_low = request.degree == 0 or (request.degree == 1 and not request.closed)
    is_series = len(task.requests) == 1 and task.distance is Distance.PARAMETRIC
    if not (is_plain and is_ours and is_low and is_series):
        return False
    return (request.size or 0) <= min(len(task.sites[0]), MOST_STEPS)


def best_breakpoints(task: Task) -> Selection | None:
    """At the given size, or at the one that pays; None if a line has too many pieces for this."""
    series, (request,) = Series(task), task.requests
    plain = replace(task, options=replace(task.options, smooth=None))
    given = given_space(task) if request.size else None
    if request.degree == 0:
        found = [_between(series, best_steps(series, request.size, _quantile(task, series)))]
    elif (count := request.size and request.size - 1) and count > MOST_PIECES:
        return None
    else:
        found = [*best_breaks(series, series.trusted, count)]
        if len(found[0]) >= MOST_PIECES:
            return None
    space = with_knots(given or space_of(task, (1,)), found[0])
    if len(found[0]) and (request.degree or (given and task.options.constraints)):
        space = _in_own_norm(plain, series, space, found + ([given.axes[0].knots] if given else []))
    kind = "breakpoint" if request.degree else "jump"
    note = (
        f"Found {len(found[0])} {kind}{'s' * (len(found[0]) != 1)} that the noise cannot explain."
    )
    return Selection(space, is_local=bool(len(found[0])), notes=() if given else (note,))


def steps_within(task: Task, tol: float) -> Trial:
    """The fewest steps that keep a tolerance, each at the middle of its range."""
    series = Series(task)
    nodes = fewest_steps(series, tol)
    points, firsts = task.points[series.order], series.firsts[nodes[:-1]]
    levels = (np.minimum.reduceat(points, firsts) + np.maximum.reduceat(points, firsts)) / 2
    return measured(
        task, Shape(with_knots(space_of(task, (1,)), _between(series, nodes)), levels), task.t
    )


def _quantile(task: Task, series: Series) -> float:
    """The share of the points that a norm for outliers leaves below the model."""
    if series.errors is not Errors.OUTLIERS or has(task.norm, Calibrated):
        return 0.5
    above, below = (
        task.norm.value(side * np.ones_like(task.points[:1]), np.ones(1)) for side in (1, -1)
    )
    return above / (above + below)


def _between(series: Series, nodes: IntArray) -> FloatArray:
    """The knots of steps, halfway between two sites."""
    before, after = series.sites[nodes[1:-1] - 1], series.sites[nodes[1:-1]]
    return np.maximum((before + after) / 2, np.nextafter(before, np.inf))


def _in_own_norm(task: Task, series: Series, like: Space, found: list[FloatArray]) -> Space:
    """The search is by least squares and without constraints, so the task has the last word."""
    best = fit_in(task, like, task.t)
    task, tried = replace(task, norm=best.outcome.norm), {found[0].tobytes()}

    def solved(knots: FloatArray) -> Trial | None:
        space, (low, high) = with_knots(like, knots), like.axes[0].domain
        with suppress(FitError):
            if low < knots.min() <= knots.max() < high and is_supported(space, task.sites[0]):
                return task.solve(space, task.t)
        return None

    def improves(*options: FloatArray) -> bool:
        nonlocal best
        before = best
        for knots in options:
            is_new = knots.tobytes() not in tried and np.all(np.diff(knots) > 0)
            tried.add(knots.tobytes())
            if is_new and (trial := solved(knots)) and trial.total < (1 - 1e-12) * best.total:
                best = trial
        return best is not before

    is_other = series.errors is not Errors.NOISE or task.options.constraints
    improves(*found[: 1 + min(_RUNNERS_UP, _ROWS // len(task.t)) * bool(is_other)], found[-1])
    if not like.axes[0].degree:
        return best.space
    for _ in range(_REWEIGHTINGS * (series.errors is Errors.OUTLIERS)):
        sizes = lengths(best.residuals)[series.order]
        weights = series.weights / np.maximum(sizes / series.noise, 0.25)
        improves(*best_breaks(series, weights, len(found[0]) + 1)[:3])
    for _ in range(_MOVES):
        # With a jump at each knot the pieces are free, and they cross where the knot belongs
        # (Hudson 1966; Muggeo 2003). If they do not, the best knot may be at a site.
        knots = best.space.axes[0].knots
        after = series.sites.searchsorted(knots, "right")
        options = [series.sites[after - 1], series.sites[after]]
        for cuts in (_between(series, np.r_[0, after - back, 0].clip(1)) for back in (0, 1)):
            if apart := solved(np.repeat(cuts, 2)):
                move = cuts + _to_crossings(apart.shape) - knots
                options += [knots + move, knots + move / 2]
        if not improves(*options):
            break
    return best.space


def _to_crossings(shape: Shape) -> FloatArray:
    """How far beyond each double knot of a broken line its two pieces cross, or come nearest."""
    starts, ends = shape.coefficients[::2], shape.coefficients[1::2]
    turns = np.diff((ends - starts) / np.diff(shape.space.axes[0].breaks)[:, None], axis=0)
    squares = lengths(turns) ** 2
    return np.asarray(
        ((ends[:-1] - starts[1:]) * turns).sum(axis=1) / np.where(squares, squares, np.inf)
    )
