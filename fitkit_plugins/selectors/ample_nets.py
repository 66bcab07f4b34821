"""Nets with control points to spare, in which a surface meets its points and bends least.

A lean net can pass through rough heights too, but only by swinging between them. In an ample one
the surface is close to the thin-plate spline (Duchon 1977).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from math import exp, log
from typing import TypeVar

import numpy as np

from fitkit_core.linalg.arrays import TINY, lengths
from fitkit_core.optimize.nets import unjoined
from fitkit_core.optimize.support import sampled
from fitkit_core.pipeline.tolerance.check import misses
from fitkit_core.plugin import Axis, Convertible, Piecewise, Space, Task, Trial, has
from fitkit_core.progress import report
from fitkit_core.splines import knots
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.layout import DEFAULT_DEGREE, lay_out
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.smoother import Smoothed, Smoother
from fitkit_core.splines.steering import elongation
from fitkit_plugins._shared.sizes import AMPLE_NET, axis_of, is_lined, space_of

# Empirical: an ample net has so many control points for each site. Close sites may need so many.
PER_SITE, _MOST_PER_SITE = 6, 200
# Empirical: the sides of the domain are in one unit unless the bends deny that by this factor.
_DENIED = 3.0
# Empirical: the levels of smoothing that are tried, and the least that still shapes a surface.
_LEVELS, _SHAPING = (0.0, -3.0, -6.0, -9.0, -15.0), -6.0
# Empirical: a change by this share of the extent is slight, and worth no net beyond this size.
_SETTLED, _MOST_FOR_CALM = 0.03, 40_000

_Fit = TypeVar("_Fit", Smoothed, Trial)
# A fit, and whether it will do.
Attempt = tuple[_Fit, bool]


def may_be_ample(task: Task) -> bool:
    """Whether the task is a surface of splines whose knots are ours to place."""
    basis = task.requests[0].basis
    is_spline = has(basis, Piecewise) and has(basis, Convertible)
    return is_spline and task.t.ndim == 2 and not any(map(knots.is_fixed, task.requests))


def ample_nets(task: Task, first: float, most: int) -> Iterator[Space]:
    """Nets that double from about the first size. Where sites lie in lines, knots end on those."""
    ratio, reached = _proportion(task), 0
    most = min(most, max(_MOST_PER_SITE * len(task.t), AMPLE_NET))
    lines = [len(task.sites[k]) if is_lined(task, k) else np.inf for k in range(2)]
    total = min(max(first, AMPLE_NET), most)
    while True:
        along = min((total * ratio) ** 0.5, lines[0])
        across = min(total / along, lines[1])
        sizes = min(total / across, lines[0]), across
        axes = tuple(_axis(task, k, size, size == lines[k]) for k, size in enumerate(sizes))
        if (space := Space(task.requests[0].basis, axes)).size <= reached:
            return
        report(f"trying {space.size} control points")
        yield space
        reached, total = space.size, min(2 * total, most)


def settled(
    task: Task, nets: Iterable[Space], fit: Callable[[Space], Attempt[_Fit]]
) -> tuple[Space, _Fit]:
    """The first net whose fit will do, and is hardly changed by a finer one; or else the last.

    Close sites with unlike values ask for a steep slope, which a coarse net carries too far.
    A net that is finer along one axis alone does not help there, and has another bending energy.
    """
    found: tuple[Space, _Fit] | None = None
    has_done = False
    for space in nets:
        is_finer = found and np.greater(space.sizes, found[0].sizes).all()
        if has_done and (space.size > _MOST_FOR_CALM or not is_finer):
            break
        finer, will_do = fit(space)
        if found and has_done:
            places = sample_parameters(found[1].shape.space, 1)
            change = lengths(finer.shape.offsets(places, found[1].shape.at(places))).max()
            if not will_do or change <= _SETTLED * task.extent + 2 * (task.options.tol or 0):
                break
        found, has_done = (space, finer), will_do
    assert found is not None
    return found


def fairest(task: Task, goal: float, first: int, most: int) -> tuple[Space, Smoothed]:
    """An ample net, and the most smoothed fit in it that is within the goal."""
    count, last = len(task.t), np.inf
    weights = np.ones(count) if task.allowances is None else task.allowances**-2.0

    def smoothed(space: Space) -> Attempt[Smoothed]:
        nonlocal last
        smoother = Smoother(unjoined(space), task.t, task.points, weights).penalised(BENDING)
        has_room, before = not count / 2 < space.size < PER_SITE * count / 2, np.inf
        # A finer net bears little more of a penalty than the last one did.
        levels = [each for each in _LEVELS if each >= _SHAPING or has_room]
        levels = [each for each in levels if smoother.unit * exp(each - 4.5) < last] or levels[-1:]
        for level in levels:
            reached = misses((fit := smoother.fit(level)).residuals, task).max()
            if not goal < reached < 0.8 * before:  # If it stalls, the net is at fault.
                break
            before = reached
        last = fit.factor if reached <= goal else np.inf
        return fit, reached <= goal

    return settled(task, ample_nets(task, min(PER_SITE * count, first), most), smoothed)


def _axis(task: Task, number: int, size: float, is_on_lines: bool) -> Axis:
    request, domain, sites = task.requests[number], task.domains[number], task.sites[number]
    if not is_on_lines or request.knots is not None or len(sites) <= DEFAULT_DEGREE:
        return axis_of(task, number, max(round(size), 2 if is_on_lines else DEFAULT_DEGREE + 1))
    inner = sites[(sites > domain[0]) & (sites < domain[1])]
    return lay_out(replace(request, knots=inner), domain, sites)


def _proportion(task: Task) -> float:
    """The ratio of a net's sizes with which bending counts alike in all directions."""
    few, sizes = sampled(task, 2000), (12, 12)
    if any(each.degree in (0, 1) for each in task.requests):
        return 1.0
    space = unjoined(space_of(task, sizes))
    shape = Smoother(space, few.t, few.points, few.weights).penalised(BENDING).reml().shape
    first, second = (axis.length for axis in space.axes)
    if not task.is_function:
        along, across = (lengths(shape.at(few.t, axis)).mean() + TINY**0.5 for axis in range(2))
        return float(np.clip(first * along / (second * across), 1e-2, 1e2))
    felt = float(np.clip(elongation(shape, few.t), 1 / _DENIED, _DENIED))
    return first / second if abs(log(first / second / felt)) <= log(_DENIED) else felt
