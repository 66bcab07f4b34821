"""`tol=0`: the spline through the points that bends least.

Without constraints that is the natural spline, with a knot at each site (Holladay 1957). Under
constraints it may need more knots: those at the thirds of each step allow any monotone data.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from fitkit_core.convex.certificate import Verdict
from fitkit_core.convex.constraining import Conditions
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.convex.rows import breach
from fitkit_core.convex.solving import Outcome
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, lengths, rounding_error
from fitkit_core.optimize.surrogate import ladder, surrogate
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts.protocols import Calibrated, Rational, has
from fitkit_core.pipeline.tolerance.check import exactness
from fitkit_core.pipeline.tolerance.corridor import site_means
from fitkit_core.splines import knots
from fitkit_core.splines.bending import BENDING
from fitkit_core.splines.layout import DEFAULT_DEGREE
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space


def interpolant(task: Task) -> Trial:
    """Find the spline through all the points that has the least bending energy.

    Points that share a parameter are replaced by their mean.

    Parameters
    ----------
    task : Task
        The data of a curve or function, and its constraints.

    Returns
    -------
    Trial
        The interpolating spline.

    Raises
    ------
    InputError
        No spline through the points meets the constraints.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import interpolant
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x), tol=0)
    >>> print(np.abs(interpolant(task).residuals).max() < 1e-9)
    True
    """
    values, sites, _ = site_means(task)
    space, *finer = _spaces(task, sites)
    centre, design = values.mean(axis=0), space.design(sites).matrix
    natural = centre + _natural(BENDING.rows(space).matrix, design, values - centre)
    if _keeps_constraints(task, space, natural):
        return _measured(task, space, natural, "lstsq")
    for each in finer:
        with suppress(FitError):
            outcome = _least_bent(task, each, sites, values)
            misses = Shape(each, outcome.coefficients).offsets(sites, values)
            if outcome.verdict.feasible and lengths(misses).max() <= exactness(task):
                return _measured(task, each, outcome.coefficients, outcome.solver)
    raise InputError(
        "No spline through these points keeps the constraints. Give a tol above 0, or leave out "
        "the constraint that the points break."
    )


def _spaces(task: Task, sites: FloatArray) -> list[Space]:
    """Spaces with ever more control points. The last holds the polyline itself."""
    least = next(ladder(task))
    (axis,), (request,) = least.axes, task.requests
    degree = request.degree if isinstance(request.degree, int) else DEFAULT_DEGREE
    least = replace(least, axes=(replace(axis, degree=degree),))
    places = np.append(sites, sites[0] + axis.length) if axis.closed else sites

    def divided(parts: int, repeats: int = 1, shift: float = 0.0) -> Space:
        ranks = (np.arange(parts * (len(places) - 1)) + shift) / parts
        inner = axis.wrap(np.interp(ranks, np.arange(len(places)), places))
        inner = inner[(inner > axis.domain[0]) & (inner < axis.domain[1])]
        space = knots.with_knots(least, np.repeat(inner, repeats))
        return with_equal_weights(space) if has(space.basis, Rational) else space

    parts = degree + 1 if axis.closed and len(sites) <= degree else 1
    # Pieces of even degree interpolate well only if they join between the sites.
    first = divided(parts, shift=0.5 * (degree % 2 == 0))
    return [first, divided(3), divided(9), divided(1, max(degree, 1))]


def _keeps_constraints(task: Task, space: Space, coefficients: FloatArray) -> bool:
    rows, slack = task.problem(space, task.t).constraints, 16 * rounding_error(coefficients)
    cuts = Conditions(task.options.constraints, space, None).cuts(coefficients, slack)
    return cuts is None and (rows is None or breach(rows, coefficients) <= slack)


def _least_bent(task: Task, space: Space, sites: FloatArray, values: FloatArray) -> Outcome:
    """The quadratic program of the least energy, under the equations and the constraints."""
    dimension, bends = values.shape[1], BENDING.rows(space)
    through = sparse.kron(space.design(sites).matrix, sparse.eye_array(dimension), format="csr")
    exact = LinearConstraints.between(through, values.ravel(), values.ravel(), "tol=0")
    rows = LinearConstraints.stack([task.problem(space, task.t).constraints, exact])
    # The energy leaves a line free, which the points settle. Where they are met they cost nothing.
    design = Design.from_sparse(
        sparse.vstack(
            [bends.matrix / abs(bends.matrix).mean(axis=0).sum(), space.design(sites).matrix]
        )
    )
    aims = np.asfortranarray(np.vstack([np.zeros((len(bends), dimension)), values]))
    problem = Problem(design, aims, np.ones(len(aims)), Plain(Total.SQUARES), constraints=rows)
    options = replace(task.options, solver=surrogate(task).options.solver)
    return replace(task, options=options).solve_posed(space, task.t, problem).outcome


def _measured(task: Task, space: Space, coefficients: FloatArray, solver: str) -> Trial:
    residuals = Shape(space, coefficients).offsets(task.t, task.points)
    norm = task.norm if residuals.any() and not has(task.norm, Calibrated) else Plain(Total.SQUARES)
    verdict = Verdict(Status.CONVERGED, residuals, norm.value(residuals, task.weights))
    outcome = Outcome(coefficients, verdict, norm, solver, 1, (verdict.objective,), ())
    return Trial(space, task.t, outcome, 1, outcome.history)


def _natural(bends: sparse.csr_array, design: sparse.csr_array, values: FloatArray) -> FloatArray:
    """The coefficients, from the KKT system of the least energy under the equations."""
    from scipy.sparse.linalg import splu

    size = design.shape[1]
    if size == len(values):
        found: FloatArray = splu(sparse.csc_array(design)).solve(values)
        return found
    energy = bends.T @ bends
    system = sparse.block_array([[energy / abs(energy).max(), design.T], [design, None]])
    rights = np.vstack([np.zeros((size, values.shape[1])), values])
    factor = splu(sparse.csc_array(system))
    found = factor.solve(rights)
    found += factor.solve(rights - system @ found)
    return found[:size]
