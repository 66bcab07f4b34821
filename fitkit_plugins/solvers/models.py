"""What the general solvers share when they write a problem out as sparse matrices."""

from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.plugin import Decline, FloatArray, Problem

MAX_INEQUALITIES = 5_000_000


def refusal_of_size(problem: Problem) -> Decline | None:
    """A refusal, if the facets of all the points would take many gigabytes."""
    form = problem.form
    if form is None or form.facets is None:
        return None
    count = problem.points.size // form.facets.shape[1] * len(form.facets)
    if count <= MAX_INEQUALITIES:
        return None
    return Decline(
        f"it needs {count:,} inequalities and the limit is {MAX_INEQUALITIES:,}, "
        "whereas l1 and linf have no limit"
    )


def squares(problem: Problem, with_residuals: bool) -> tuple[Any, FloatArray]:
    """The Hessian and the gradient at 0 of the penalty, and if asked of sum w |r|^2 too."""
    unknowns = problem.design.size * problem.dimension
    hessian, gradient = sparse.csr_array((unknowns, unknowns)), np.zeros(unknowns)
    if with_residuals:
        design, target = problem.flattened()
        weighted = design.T.multiply(2 * np.repeat(problem.weights, problem.dimension))
        hessian, gradient = weighted @ design, -(weighted @ target)
    if problem.penalty:
        rows = sparse.kron(problem.penalty.design.matrix, sparse.eye_array(problem.dimension))
        hessian = hessian + 2 * rows.T @ rows
        gradient = gradient - 2 * rows.T @ problem.penalty.target.ravel()
    return hessian, gradient
