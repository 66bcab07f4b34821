"""Any norm with a form, as a cone program for Clarabel."""

from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.convex.conditioning import condition
from fitkit_core.linalg.threads import interruptibly
from fitkit_core.plugin import Accept, Decline, FitError, FloatArray, Form, Problem, Solution, Total
from fitkit_plugins.solvers.checks import check_accepted, check_iterations, is_exact
from fitkit_plugins.solvers.epigraph import epigraph
from fitkit_plugins.solvers.models import refusal_of_size, squares
from fitkit_plugins.solvers.ties import break_tie

_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Clarabel:
    """The general cone program, by the Clarabel interior-point solver; also the fallback."""

    max_iterations: int = 200

    def __post_init__(self) -> None:
        check_iterations("clarabel", self.max_iterations)

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        if problem.form is None:
            return Decline("the norm has no form as a cone program")
        return refusal_of_size(problem) or Accept(30)

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`."""
        check_accepted(self, problem)
        conditioned = condition(problem)
        if is_exact(problem, conditioned):
            return Solution(conditioned.base)
        program = _Program(conditioned.problem, self.max_iterations)
        solution = program.minimise()
        if program.form.tiebreak:
            solution = break_tie(conditioned.problem, solution, program.least_l2_within)
        return conditioned.restore(solution)


class _Program:
    """Minimise x'Px / 2 + q.x with b - A x in a cone, where x is the coefficients, then extras."""

    def __init__(self, problem: Problem, max_iterations: int) -> None:
        assert problem.form is not None
        self.problem, self.max_iterations = problem, max_iterations
        self.form: Form = problem.form
        self.design, self.target = problem.flattened()
        self.unknowns = self.design.shape[1]
        self.groups = problem.dimension if self.form.per_coordinate else 1
        self.norm = None if self.form.total is Total.SQUARES else epigraph(problem)
        self.extras = 0 if self.norm is None else len(self.norm.costs)

    def minimise(self) -> Solution:
        hessian, gradient = squares(self.problem, with_residuals=self.norm is None)
        if self.norm is not None:
            hessian = sparse.block_diag([hessian, sparse.diags_array(self.norm.curvatures)], "csr")
            hessian.eliminate_zeros()
            gradient = np.append(gradient, self.norm.costs)
        return self._run(hessian, gradient, None)

    def least_l2_within(self, limits: FloatArray) -> Solution:
        hessian, gradient = squares(self.problem, with_residuals=True)
        scale = 1 / self.problem.weights.sum()
        return self._run(
            scale * hessian, np.append(scale * gradient, np.zeros(self.extras)), limits
        )

    def _run(self, hessian: Any, gradient: FloatArray, limits: FloatArray | None) -> Solution:
        import clarabel

        total = self.unknowns + self.extras
        rows, levels = [sparse.csr_array((0, total))], [np.zeros(0)]
        cones: list[Any] = []
        if (norm := self.norm) is not None:
            rows.append(sparse.hstack([norm.from_residuals @ self.design, -norm.from_extras]))
            levels.append(norm.from_residuals @ self.target + norm.offsets)
            cones = [clarabel.SecondOrderConeT(norm.width)] * norm.cones
            cones.append(clarabel.NonnegativeConeT(len(norm.offsets) - norm.cones * norm.width))
        first_constraint = sum(map(len, levels))
        signs = self._add_constraints(rows, levels, cones)
        if limits is not None:
            members = np.arange(self.extras)
            places = (members % self.groups, self.unknowns + members)
            rows.append(sparse.csr_array((np.ones(self.extras), places)))
            levels.append(limits)
            cones.append(clarabel.NonnegativeConeT(len(limits)))

        result = self._call(hessian, gradient, sparse.vstack(rows), np.concatenate(levels), cones)
        duals = np.array(result.z)
        solution = Solution(
            np.array(result.x)[: self.unknowns].reshape(self.problem.shape),
            iterations=result.iterations,
            exhausted=str(result.status).startswith("Max"),
        )
        if norm is not None:
            dual = -(norm.from_residuals.T @ duals[:first_constraint])
            solution = replace(solution, dual=dual.reshape(self.problem.points.shape))
        if signs is not None:
            multipliers = signs.T @ duals[first_constraint : first_constraint + signs.shape[0]]
            solution = replace(solution, multipliers=multipliers)
        return solution

    def _call(
        self, hessian: Any, gradient: FloatArray, matrix: Any, levels: FloatArray, cones: list[Any]
    ) -> Any:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, self.max_iterations
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
        quadratic = sparse.csc_matrix(sparse.triu(hessian))
        quadratic.resize(len(gradient), len(gradient))

        def run(stop: Event) -> Any:
            rows = sparse.csc_matrix(matrix)
            solver = clarabel.DefaultSolver(quadratic, gradient, rows, levels, cones, settings)
            solver.set_termination_callback(lambda _: stop.is_set())
            return solver.solve()

        result = interruptibly(run)
        if "Infeasible" in str(result.status):
            raise FitError(f"Clarabel reports {result.status}.")
        return result

    def _add_constraints(self, rows: list[Any], levels: list[FloatArray], cones: list[Any]) -> Any:
        """Append the constraints, and return the map from their rows to Clarabel's."""
        import clarabel

        constraints = self.problem.constraints
        if constraints is None:
            return None
        equal, identity = constraints.is_equality, sparse.eye_array(len(constraints.lower)).tocsr()
        below, above = (
            ~equal & np.isfinite(limit) for limit in (constraints.upper, constraints.lower)
        )
        signs = sparse.vstack([identity[equal], identity[below], -identity[above]])
        padding = sparse.csr_array((signs.shape[0], self.extras))
        rows.append(sparse.hstack([signs @ constraints.matrix, padding]))
        levels += [constraints.lower[equal], constraints.upper[below], -constraints.lower[above]]
        cones.append(clarabel.ZeroConeT(int(equal.sum())))
        cones.append(clarabel.NonnegativeConeT(int(below.sum() + above.sum())))
        return signs
