"""Writes a problem as a program in sparse matrices, and reads the answer back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.plugin import Decline, FloatArray, LinearConstraints, Problem, Solution, Total
from fitkit_plugins._shared.programs import Answer, Program
from fitkit_plugins.solvers.general.epigraph import epigraph

MAX_INEQUALITIES = 5_000_000


@dataclass(frozen=True, eq=False)
class ConicProgram(Program):
    """A program whose first rows hold `upper - matrix @ x` in so many cones of `width` rows."""

    cones: int = 0
    width: int = 0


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


class Translation:
    """A conditioned problem as a `program`.

    The unknowns are the `size` coefficients and then the extras of the norm's `epigraph`. The rows
    are the epigraph's and then the constraints'.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.form is not None
        self.problem, self.form = problem, problem.form
        self.epigraph = norm = epigraph(problem)
        self._design, self._target = problem.flattened()
        self.size = size = self._design.shape[1]
        none = LinearConstraints.between(sparse.csr_array((0, size)), 0, 0, "")
        given = problem.constraints or none
        hessian, gradient = self._squares(with_residuals=self.form.total is Total.SQUARES)
        hessian = sparse.block_diag([hessian, sparse.diags_array(norm.curvatures)], "csr")
        hessian.eliminate_zeros()
        rows = [[norm.from_residuals @ self._design, -norm.from_extras], [given.matrix, None]]
        self.program = ConicProgram(
            np.append(gradient, norm.costs),
            sparse.block_array(rows, format="csr"),
            np.append(np.full(len(norm.offsets), -np.inf), given.lower),
            np.append(norm.from_residuals @ self._target + norm.offsets, given.upper),
            np.append(np.full(size, -np.inf), norm.floors),
            hessian if hessian.nnz else None,
            cones=norm.cones,
            width=norm.width,
        )

    def solution(self, answer: Answer) -> Solution:
        """The solution that an answer to the `program` gives, with its proof."""
        of_norm, of_constraints = np.split(answer.multipliers, [len(self.epigraph.offsets)])
        dual = -(self.epigraph.from_residuals.T @ of_norm).reshape(self.problem.points.shape)
        found = self.unproven(answer)
        return replace(found, dual=dual if len(of_norm) else None, multipliers=of_constraints)

    def unproven(self, answer: Answer) -> Solution:
        """The coefficients of an answer to any program that begins with them."""
        coefficients = answer.values[: self.size].reshape(self.problem.shape)
        return Solution(coefficients, iterations=answer.iterations, exhausted=answer.exhausted)

    def least_l2(self, program: ConicProgram, extras: FloatArray) -> ConicProgram:
        """The least l2 error under the rows of a program, with its extras fixed at these values."""
        hessian, gradient = self._squares(with_residuals=True)
        levels = program.matrix[:, self.size :] @ extras
        return replace(
            program,
            cost=gradient,
            matrix=program.matrix[:, : self.size],
            lower=program.lower - levels,
            upper=program.upper - levels,
            floor=None,
            hessian=hessian,
        )

    def least_l2_within(self, limits: FloatArray) -> ConicProgram:
        """The tie-break: the least l2 error, with each total of a sum or maximum in its limit."""
        program = self.program
        if self.form.total is Total.MAX:
            return self.least_l2(program, limits)
        hessian, gradient = self._squares(with_residuals=True)
        extras = np.arange(len(self.epigraph.costs))
        totals = sparse.csr_array((self.epigraph.costs, (extras % len(limits), self.size + extras)))
        return replace(
            program,
            cost=np.append(gradient, np.zeros(len(extras))),
            matrix=sparse.vstack([program.matrix, totals], format="csr"),
            lower=np.append(program.lower, limits - np.inf),
            upper=np.append(program.upper, limits),
            hessian=sparse.block_diag([hessian, sparse.csr_array((len(extras),) * 2)]),
        )

    def _squares(self, with_residuals: bool) -> tuple[Any, FloatArray]:
        """The Hessian and the gradient at 0 of the penalty, and if asked of sum w |r|^2 too."""
        problem, penalty = self.problem, self.problem.penalty
        hessian, gradient = sparse.csr_array((self.size, self.size)), np.zeros(self.size)
        if with_residuals:
            weighted = self._design.T.multiply(2 * np.repeat(problem.weights, problem.dimension))
            hessian, gradient = weighted @ self._design, -(weighted @ self._target)
        if penalty:
            rows = sparse.kron(penalty.design.matrix, sparse.eye_array(problem.dimension))
            hessian = hessian + 2 * rows.T @ rows
            gradient = gradient - 2 * rows.T @ penalty.target.ravel()
        return hessian, gradient
