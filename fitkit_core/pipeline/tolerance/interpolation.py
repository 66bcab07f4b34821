"""The fit under `tol=0`: of a space's models through the points, the one that bends least."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fitkit_core.convex.constraining import Pin, Sampled
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.convex.rows import room, untangled
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import TINY, FloatArray, lengths, rounding_error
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
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space

# Empirical: the energy's weight against the points in a pass, and the most passes.
_LIGHT, _MOST_PASSES = 1e-7, 60


def interpolates(task: Task) -> bool:
    """Whether a model is to pass through its points. An automatic smoothing gives way to that."""
    return task.options.tol == 0 and task.options.smooth in (None, 0, "auto")


def interpolant(task: Task, space: Space, is_bound: bool = False) -> Trial | None:
    """Through the mean at each site, under the constraints; None if the space has no such model.

    If it `is_bound` by the constraints, the natural one is not tried first.
    """
    sites = sites_of(task)
    values = sites.means(task.points)
    try:
        trial = None if is_bound else measured(task, natural(task, space), task.t)
        if trial is None or not trial.outcome.verdict.feasible:
            trial = _constrained(task, space, sites.t, values)
    except FitError:
        return None
    is_exact = lengths(trial.shape.offsets(sites.t, values)).max() <= exactness(task)
    return trial if is_exact and trial.outcome.verdict.feasible else None


def natural(task: Task, space: Space) -> Shape:
    """The interpolant without constraints, from the KKT system of the energy and the equations."""
    sites = sites_of(task)
    if task.t.ndim == 2:
        return _relaxed(task, space, sites.t, sites.means(task.points))
    values, design, bends = sites.means(task.points), space.design(sites.t), BENDING.rows(space)
    centre, zeros = values.mean(axis=0), np.zeros((design.size, 1))
    energy = bends.blocks(np.ones(len(bends)))
    pattern = BandPattern.of(design.size, [Clique(bends.columns)], design.matrix)
    factor = pattern.factor([energy])
    coefficients = np.tile(centre, (design.size, 1))
    for _ in range(2):  # The second pass wins back the digits that close sites cost.
        misses = design.subtract(values, coefficients)
        coefficients = coefficients + np.hstack([factor.step(zeros, each)[0] for each in misses.T])
    return Shape(space, coefficients)


def vanishing_factor(design: Design, space: Space) -> float:
    """A factor of a net's energy that is next to nothing beside the squares at its sites."""
    energy = np.sum(BENDING.rows(space).values ** 2) + TINY**0.5
    return float(_LIGHT * np.sum(design.values**2) / energy)


def _relaxed(task: Task, space: Space, sites: FloatArray, values: FloatArray) -> Shape:
    """The same for a net, whose KKT system is too wide: by smoothing what is missed, repeatedly.

    This is the method of multipliers (Hestenes 1969). If the net cannot pass through the points,
    it ends near their least-squares fit.
    """
    design, centre, ones = space.design(sites), values.mean(axis=0), np.ones(len(sites))
    penalty = BENDING.penalty(space, vanishing_factor(design, space), values.shape[1])
    system = Problem(design, values, ones, Plain(Total.SQUARES), penalty).least_squares
    coefficients, before = np.tile(centre, (design.size, 1)), np.inf
    for _ in range(_MOST_PASSES):
        left = design.subtract(values, coefficients)
        if not exactness(task) / 100 < (reached := lengths(left).max()) < 0.9 * before:
            break
        coefficients, before = coefficients + system.step(design.adjoint(left)).change, reached
    return Shape(space, coefficients)


def _constrained(task: Task, space: Space, sites: FloatArray, values: FloatArray) -> Trial:
    """The quadratic program of the least energy, under the equations and the constraints."""
    dimension, bends = values.shape[1], BENDING.rows(space).matrix
    at_sites = space.design(sites).matrix
    through = sparse.kron(at_sites, sparse.eye_array(dimension), format="csr")
    exact = LinearConstraints.between(through, values.ravel(), values.ravel(), "tol=0")
    rows = LinearConstraints.stack([objective_of(task).rows(space), exact])
    rows = rows and untangled(rows, rounding_error(values))
    # The energy leaves a line free, which the points settle. Where they are met they cost nothing.
    design = Design.from_sparse(sparse.vstack([bends / abs(bends).mean(axis=0).sum(), at_sites]))
    aims = np.asfortranarray(np.vstack([np.zeros((bends.shape[0], dimension)), values]))
    problem = Problem(design, aims, np.ones(len(aims)), Plain(Total.SQUARES), constraints=rows)
    outcome = objective_of(task).minimum(problem, space, surrogate(task).options.solver)
    trial = measured(task, Shape(space, outcome.coefficients), task.t, outcome.solver)
    verdict = replace(trial.outcome.verdict, feasible=outcome.verdict.feasible)
    return replace(trial, outcome=replace(trial.outcome, verdict=verdict))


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
    if len(sites) < 2:
        return None
    domain = task.domains[0]
    axis = Axis(domain, len(sites), 1, sites.t[1 : None if closed else -1], closed)
    space = Space(registry.create(registry.Kind.BASIS, "bspline"), (axis,))
    polyline, at_sites = natural(task, space).coefficients, space.design(sites.t).matrix
    for each in task.options.constraints:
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
