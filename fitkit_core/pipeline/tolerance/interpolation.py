"""The fit under `tol=0`: of a space's models through the points, the one that bends least."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from fitkit_core.convex.constraining import Pin, Sampled
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints, Problem
from fitkit_core.convex.rows import in_cells, room, take, untangled
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import (
    EPSILON,
    TINY,
    BoolArray,
    FloatArray,
    IntArray,
    lengths,
    rounding_error,
)
from fitkit_core.linalg.band import SINGULAR
from fitkit_core.linalg.ordering import inverse, take_rows
from fitkit_core.optimize.surrogate import surrogate
from fitkit_core.optimize.task import Task, Trial, objective_of
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import has
from fitkit_core.pipeline.parameterize import Placement
from fitkit_core.pipeline.start import Start
from fitkit_core.pipeline.tolerance.check import exactness
from fitkit_core.pipeline.tolerance.corridor import sites_of
from fitkit_core.pipeline.tolerance.fitting import measured
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.joins import joins
from fitkit_core.splines.panels import is_declared, panels
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space

# Empirical: the energy's weight against the points in a pass, and the most passes.
_LIGHT, _MOST_PASSES = 1e-7, 60
# The share by which a surface under constraints may bend more than it must. Its cuts close slowly.
_NET_GAP = 1e-3


class _Limiting(Protocol):
    """A constraint on the values of a model."""

    def touched(self, space: Space, points: FloatArray) -> BoolArray:
        """Which coordinates of the (n, d) points lie on a limit."""


def interpolates(task: Task) -> bool:
    """Whether a model is to pass through its points. An automatic smoothing gives way to that."""
    return task.options.tol == 0 and task.options.smooth in (None, 0, "auto")


def interpolant(task: Task, space: Space, is_bound: bool = False) -> Trial | None:
    """Through the mean at each site, under the constraints; None if the space has no such model.

    If it `is_bound` by the constraints, a net's natural one is not tried first.
    """
    try:
        is_free = task.t.ndim == 2 and not is_bound
        trial = measured(task, natural_net(task, space), task.t) if is_free else None
        if trial is None or not trial.outcome.verdict.feasible:
            trial = _least_bent(task, space)
    except FitError:
        return None
    return trial if is_through(task, trial) else None


def is_through(task: Task, trial: Trial) -> bool:
    """Whether a model passes through the mean at each site, and keeps the constraints."""
    is_exact = lengths(sites_of(task).means(trial.residuals)).max() <= exactness(task)
    return bool(is_exact and trial.outcome.verdict.feasible)


def natural_curve(task: Task, space: Space) -> Shape:
    """The interpolant without constraints, in a spline space with a knot for each site.

    Each site settles the coefficient that peaks nearest to it, by one banded system. A few are
    left to spare at the ends, and they are chosen to bend the curve least.
    """
    if not is_declared(space):
        return _least_bent(unconstrained(task), space).shape
    sites, (axis,) = sites_of(task), space.axes
    values, design = sites.means(task.points), space.design(sites.t)
    settled, centre = design.columns[design.cell, axis.degree // 2], values.mean(axis=0)
    if not axis.closed:
        settled[-1] = max(settled[-1], settled[-2] + 1)  # The last site is no knot.
        is_end = sites.t[[0, -1]] == axis.domain
        settled[[0, -1]] = np.where(is_end, [0, axis.size - 1], settled[[0, -1]])
    # Beside the curve without the spare coefficients, a curve through zeros for each of those.
    is_spare = np.bincount(settled, minlength=axis.size) == 0
    curves = np.zeros((axis.size, values.shape[1] + is_spare.sum()), order="F")
    curves[is_spare, values.shape[1] :] = np.eye(is_spare.sum())
    right = -design.apply_once(curves)
    right[:, : values.shape[1]] = values - centre
    curves[settled] = _collocated(design, settled, right, axis.closed)
    found, spare = np.hsplit(curves, [values.shape[1]])
    if spare.size:
        # The cubic that bends least is straight at its ends (Holladay 1957).
        is_cubic = axis.degree == 3 and spare.shape[1] == 2
        rows = space.design(sites.t[[0, -1]], 2) if is_cubic else BENDING.rows(space)
        bends, of_spare = np.hsplit(rows.apply_once(curves), [values.shape[1]])
        sizes = np.abs(of_spare).max(axis=0) + TINY
        found = found - (spare / sizes) @ np.linalg.lstsq(of_spare / sizes, bends, rcond=EPSILON)[0]
    return Shape(space, centre + found)


def _collocated(design: Design, columns: IntArray, right: FloatArray, closed: bool) -> FloatArray:
    """Solve the square system of these columns of a design. A ring is folded flat into a band."""
    ranks, places = np.arange(count := len(design)), np.full(design.size, -1)
    places[columns] = ranks = np.minimum(2 * ranks, 2 * (count - ranks) - 1) if closed else ranks
    targets = places[design.columns.T.take(design.cell, axis=1)]
    is_entry = (targets >= 0) & (design.values.T != 0)
    below = (ranks - targets)[is_entry]
    band = np.zeros((2 * (width := int(np.abs(below).max())) + 1, count))
    band[width + below, targets[is_entry]] = design.values.T[is_entry]
    right = take_rows(right, inverse(ranks))
    try:
        solved = solve_banded((width, width), band, right, check_finite=False)
    except np.linalg.LinAlgError:
        raise FitError(SINGULAR) from None
    return np.asarray(take_rows(solved, ranks))


def unconstrained(task: Task) -> Task:
    """The task without its constraints."""
    return replace(task, options=replace(task.options, constraints=()))


def vanishing_factor(design: Design, space: Space) -> float:
    """A factor of a net's energy that is next to nothing beside the squares at its sites."""
    energy = np.sum(BENDING.rows(space).values ** 2) + TINY**0.5
    return float(_LIGHT * np.sum(design.values**2) / energy)


def natural_net(task: Task, space: Space) -> Shape:
    """A net's interpolant without constraints, by smoothing what is missed, repeatedly.

    This is the method of multipliers (Hestenes 1969), as the KKT system would be too wide. If the
    net cannot pass through the points, it ends near their least-squares fit.
    """
    sites = sites_of(task)
    values = sites.means(task.points)
    design, centre, ones = space.design(sites.t), values.mean(axis=0), np.ones(len(sites))
    penalty = BENDING.penalty(space, vanishing_factor(design, space), values.shape[1])
    tied = joins(space, values.shape[1])
    system = Problem(design, values, ones, Plain(Total.SQUARES), penalty, tied).least_squares
    coefficients, before = np.tile(centre, (design.size, 1)), np.inf
    for _ in range(_MOST_PASSES):
        left = design.subtract(values, coefficients)
        if not exactness(task) / 100 < (reached := lengths(left).max()) < 0.9 * before:
            break
        coefficients, before = coefficients + system.step(design.adjoint(left)).change, reached
    return Shape(space, coefficients)


def _least_bent(task: Task, space: Space) -> Trial:
    """The quadratic program of the least energy, under the equations and the constraints."""
    sites, bends = sites_of(task), BENDING.rows(space).matrix
    values, at_sites = sites.means(task.points), space.design(sites.t).matrix
    exact = [_equations(at_sites, values), *_level_at_limits(task, space, sites.t, values)]
    rows = LinearConstraints.stack([objective_of(task).rows(space), *exact])
    rows = rows and untangled(rows, rounding_error(values))
    # The energy leaves a line free, which the points settle. Where they are met they cost nothing.
    design, order = in_cells(
        sparse.vstack([bends / np.abs(bends.data).sum() * bends.shape[0], at_sites])
    )
    aims = np.vstack([np.zeros((bends.shape[0], values.shape[1])), values])[order]
    squares, ones = Plain(Total.SQUARES), np.ones(len(aims))
    gap = _NET_GAP if task.t.ndim == 2 else OPTIMAL_GAP
    problem = Problem(design, np.asfortranarray(aims), ones, squares, constraints=rows, gap=gap)
    outcome = objective_of(task).minimum(problem, space, surrogate(task).options.solver)
    trial = measured(
        unconstrained(task), Shape(space, outcome.coefficients), task.t, outcome.solver
    )
    verdict = replace(trial.outcome.verdict, feasible=outcome.verdict.feasible)
    return replace(trial, outcome=replace(trial.outcome, verdict=verdict))


def _equations(matrix: Any, values: FloatArray) -> LinearConstraints:
    """Rows on each coordinate, which are to have these (n, d) values."""
    if values.shape[1] > 1:
        matrix = sparse.kron(matrix, sparse.eye_array(values.shape[1]))
    return LinearConstraints.between(matrix, values.ravel(), values.ravel(), "tol=0")


def _level_at_limits(
    task: Task, space: Space, sites: FloatArray, values: FloatArray
) -> Iterator[LinearConstraints]:
    """Where a smooth model touches a limit, it is level. Cuts would only ever approach that."""
    for part in task.options.constraints:
        if not (has(part, _Limiting) and (is_on := part.touched(space, values)).any()):
            continue
        for number, along in enumerate(sites.reshape(len(sites), -1).T):
            ends, creases = space.axes[number].domain, panels(space, number).jumps[1]
            is_smooth = ~np.isin(along, [*ends, *creases])[:, None]
            slopes = space.design(sites, tuple(int(k == number) for k in range(len(space.axes))))
            yield take(_equations(slopes.matrix, 0 * values), (is_on & is_smooth).ravel())


def check_interpolable(start: Start, placement: Placement) -> None:
    """Raise InputError, naming a row, if `tol=0` is asked of points that break a constraint."""
    task, screening = placement.task, placement.screening
    if task.options.tol != 0 or not task.options.constraints or task.t.ndim > 1:
        return
    kept = np.arange(len(task.t)) if screening is None else np.flatnonzero(~screening.outliers)
    if broken := _broken_by_points(task.take(kept)):
        used = np.ones(len(start.weights)) if start.data.used is None else start.data.used
        rows = np.flatnonzero(used)[slice(None) if start.order is None else start.order]
        raise InputError(
            f'No spline through these points keeps "{broken[0]}", which they break at row '
            f"{rows[kept[broken[1]]]} (counting from 0). Give a tol above 0, or leave out the "
            "constraint."
        )


def _broken_by_points(task: Task) -> tuple[str, int] | None:
    """A constraint that no interpolant keeps, and the row that breaks it most.

    By the mean value theorem, points break a limit on the shape if their polyline does. They
    break a pin only if it is at one of their sites.
    """
    sites, closed = sites_of(task), task.requests[0].closed
    parts = task.options.constraints
    if len(sites) < 2 or not any(has(each, Sampled) or has(each, Pin) for each in parts):
        return None
    domain = task.domains[0] if closed else (sites.t[0], sites.t[-1])
    axis = Axis(domain, len(sites), 1, sites.t[1 : None if closed else -1], closed)
    space = Space(registry.create(registry.Kind.BASIS, "bspline"), (axis,))
    at_sites = space.design(sites.t).matrix
    polyline = natural_curve(task, space).coefficients
    for each in parts:
        is_limit = has(each, Sampled)
        if not is_limit and not (has(each, Pin) and each.site(space).item() in sites.t):
            continue
        rows = each.rows(space, task.t, task.points)
        if (rooms := room(rows, polyline)).min(initial=0) < -exactness(task):
            row = np.abs(rows.matrix[[rooms.argmin()]].toarray()).reshape(polyline.shape)
            shares = at_sites @ row.sum(axis=1)
            compared = np.flatnonzero(shares > 0.99 * shares.max())
            if is_limit or len(compared) == 1:
                return rows.names[0], int(sites.first_rows[compared[-1]])
    return None
