"""Few lines and circular arcs within a tolerance, as a quadratic NURBS.

The shortest path finds pieces that fit one by one, and which of their joints are corners. A descent
then joins them, with a common tangent at every other joint.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.losses import is_robust
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths, rounding_error
from fitkit_core.linalg.ordering import ranks_in_groups
from fitkit_core.optimize.task import Trial
from fitkit_core.parts import registry
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import new_crossings
from fitkit_core.pipeline.tolerance.fitting import measured
from fitkit_core.plugin import Axis, InputError, Model, Selection, Shape, Space, Task
from fitkit_core.splines.knots import span_of
from fitkit_plugins.selectors.arcs.search import fewest_arcs
from fitkit_plugins.selectors.arcs.targets import Placed, Targets
from fitkit_plugins.selectors.tolerance.simplified import Simplified
from fitkit_plugins.selectors.tolerance.targets import least_allowance, least_reachable

# The search aims this much lower, so that closing the joints cannot break the tolerance.
_MARGIN = 1 - 1e-5


@dataclass(frozen=True)
class Arcs:
    """Few lines and circular arcs within `tol`: tangent where smooth, and sharp at corners."""

    def select(self, task: Task) -> Selection:
        """See `Selector`."""
        tol = max(_checked_tol(task) * _MARGIN, least_reachable(task))
        trial, is_whole = None, False
        if task.options.tol and task.extent > 2 * tol * least_allowance(task):
            trial, is_whole = _arcs(task, tol)
        elif task.options.tol and task.extent and task.options.closed and task.points.shape[1] == 2:
            # A hole stays a circle, even if it is smaller than the tolerance.
            trial = _arcs(task, task.extent / 8 / least_allowance(task))[0]
            is_whole = (
                trial is not None
                and len(Model(trial.space, trial.shape.coefficients).segments()) == 1
            )
        if not is_whole:
            edges = Simplified(task, tol).as_spline(_space(task, np.zeros(0), None))
            trial = min(
                filter(None, (trial, edges)), key=lambda each: each.space.size, default=None
            )
        if trial is None:
            raise InputError("selector=arcs needs two distinct points. Check the data.")
        return Selection(
            trial.space, t=trial.t, fit=trial, is_final=True, metadata={"segments": True}
        )


def _checked_tol(task: Task) -> float:
    options, request = task.options, task.requests[0]
    if len(task.requests) > 1 or task.distance is Distance.PARAMETRIC or task.points.shape[1] < 2:
        raise InputError(
            "selector=arcs is for a curve with orthogonal distances. Give fit_curve the points "
            "(x, y), without t= or distance=."
        )
    if options.tol is None:
        raise InputError("selector=arcs needs the tolerance. Give tol=.")
    is_screened = options.screen is not None and registry.name_of(options.screen) != "none"
    refused = {
        "size=": request.size is not None,
        "knots=": isinstance(request.knots, np.ndarray) or request.knots not in (None, "optimal"),
        "degree=": request.degree not in (None, 2),
        "basis=": registry.name_of(request.basis) not in ("bspline", "nurbs"),
        "smooth=": bool(options.smooth),
        "constraints=": bool(options.constraints),
        "screen=, or give a robust norm": is_screened and not is_robust(task.norm),
    }
    if name := next((name for name, is_given in refused.items() if is_given), None):
        raise InputError(f"selector=arcs shapes the curve by tol alone. Leave out {name}.")
    return options.tol


def _arcs(task: Task, tol: float) -> tuple[Trial | None, bool]:
    """The fit if one is found, and whether it is sure to be better than straight edges."""
    corridor, closed = Corridor.of(task, tol), task.requests[0].closed
    unit = (allowances := tol * corridor.allowances(task)).min()
    centre, axes, heights = _plane(corridor.vertices, allowances)
    flat = (corridor.vertices - centre) @ axes.T @ [1, 1j] / unit
    radii = np.sqrt(corridor.radii**2 - np.maximum(heights[:-1], heights[1:]) ** 2) / unit
    targets = Targets.of(flat, np.sqrt(allowances**2 - heights**2) / unit, radii, closed)
    rows = np.flatnonzero(targets.is_vertex)[corridor.vertex_of_rows(task)]

    def curve(placed: Placed) -> tuple[Shape, FloatArray, IntArray]:
        shape, feet, pieces = _as_nurbs(task, placed)
        return Shape(shape.space, centre + unit * shape.coefficients @ axes), feet[rows], pieces

    def faults(placed: Placed) -> IntArray:
        shape, t, pieces = curve(placed)
        at = np.append(corridor.breaches(shape, t)[0], new_crossings(corridor, shape, t, tol))
        return pieces[span_of(shape.space.axes[0], at)]

    if (found := fewest_arcs(targets, faults)) is None:
        return None, False
    placed, is_whole = found[0], found[1] and len(found[0].chain) <= len(radii)
    counts = {"line": placed.chain.is_line.sum(), "arc": (~placed.chain.is_line).sum()}
    made_of = " and ".join(f"{n} {kind}{'s' * int(n != 1)}" for kind, n in counts.items())
    return measured(task, *curve(placed)[:2], is_final=True).after(f"It has {made_of}."), is_whole


def _plane(points: FloatArray, limits: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The centre and (2, d) axes of the points' plane, and their heights over it."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    axes = np.eye(points.shape[1])[np.sort(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2])]
    heights = lengths((points - centre) @ (np.eye(len(centre)) - axes.T @ axes))
    if heights.max() > rounding_error(points):
        centre = points.mean(axis=0)
        axes = np.linalg.svd(points - centre, full_matrices=False)[2][:2]
        heights = lengths((points - centre) @ (np.eye(len(centre)) - axes.T @ axes))
    if np.any(heights >= limits):
        raise InputError(
            f"selector=arcs needs points in a plane, and these are up to {heights.max():.3g} from "
            "their best one. Raise tol=, project the points, or leave out selector= for a spline."
        )
    return centre, axes, heights


def _as_nurbs(task: Task, placed: Placed) -> tuple[Shape, FloatArray, IntArray]:
    """The curve, the targets' parameters, and the piece of each span: at most a quarter circle."""
    chain, closed, domain = placed.chain, placed.targets.closed, task.domains[0]
    turns = chain.curvatures * chain.lengths
    counts = np.ceil(np.abs(turns) / (np.pi / 2) - 1e-3).clip(min=1).astype(np.intp)
    pieces = np.repeat(np.arange(len(chain)), counts)
    runs, halves = (chain.lengths / counts)[pieces], (turns / counts / 2)[pieces]
    starts = chain.at(runs * ranks_in_groups(counts) - chain.lengths[pieces] / 2, pieces)[0]
    ends = np.append(starts[1:], starts[0] if closed else chain.at(chain.lengths / 2)[0][-1])
    apexes = (starts + ends) / 2 - 0.5j * (ends - starts) * np.tan(halves)
    points, weights = (
        np.c_[starts, apexes].ravel(),
        np.c_[np.ones(len(runs)), np.cos(halves)].ravel(),
    )
    if closed:
        points, weights = np.roll(points, 1), np.roll(weights, 1)
    else:
        points, weights = np.append(points, ends[-1]), np.append(weights, 1)
    breaks = np.interp(np.append(0, runs.cumsum()), [0, runs.cumsum()[-1]], domain)
    # Along a span, the parameter goes with the tangent of half the angle from its middle.
    own = placed.pieces
    ranks = (placed.stations / chain.lengths[own] + 0.5) * counts[own]
    within = np.minimum(ranks.astype(np.intp), counts[own] - 1)
    spans = (counts.cumsum() - counts)[own] + within
    quarters = np.maximum(np.abs(halves[spans]), 1e-9) / 2
    shares = (1 + np.tan((2 * (ranks - within) - 1) * quarters) / np.tan(quarters)) / 2
    feet = np.interp(spans + shares, np.arange(len(breaks)), breaks)
    space = _space(task, np.repeat(breaks[:-1], 2)[2 - closed :], weights)
    return Shape(space, np.c_[points.real, points.imag]), space.axes[0].wrap(feet), pieces


def _space(task: Task, knots: FloatArray, weights: FloatArray | None) -> Space:
    closed = task.requests[0].closed
    axis = Axis(task.domains[0], len(knots) + (1 if closed else 3), 2, knots, closed)
    return Space(task.requests[0].basis, (axis,), weights)
