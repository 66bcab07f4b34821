"""Any norm with a form, as a cone program for Clarabel."""

from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.plugin import Accept, Decline, FitError, FloatArray, Form, Problem, Solution, Total
from fitkit_core.toolkit.running import interruptibly
from fitkit_core.toolkit.solving import condition
from fitkit_plugins.solvers.checks import check_iterations, is_exact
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
        conditioned = condition(problem)
        if is_exact(problem, conditioned):
            return Solution(conditioned.base)
        program = _Program(conditioned.problem, self.max_iterations)
        solution = program.minimise()
        if program.form.tiebreak:
            solution = break_tie(conditioned.problem, solution, program.least_l2_within)
        return conditioned.restore(solution)


class _Program:
    """Minimise x'Px / 2 + q.x with b - A x in a cone, where x is the coefficients, then bounds.

    A sum has a bound for each length, and a maximum one for all, or for each coordinate.
    """

    def __init__(self, problem: Problem, max_iterations: int) -> None:
        assert problem.form is not None
        self.problem, self.max_iterations = problem, max_iterations
        self.form: Form = problem.form
        self.design, self.target = problem.flattened()
        self.unknowns = self.design.shape[1]
        self.groups = problem.dimension if self.form.per_coordinate else 1
        self.terms = len(problem.points) * self.groups
        bounds = {Total.SUM: self.terms, Total.MAX: self.groups, Total.SQUARES: 0}
        self.bounds = bounds[self.form.total]

    def minimise(self) -> Solution:
        hessian, gradient = squares(self.problem, with_residuals=self.form.total is Total.SQUARES)
        return self._run(hessian, np.append(gradient, np.ones(self.bounds)), None)

    def least_l2_within(self, limits: FloatArray) -> Solution:
        hessian, gradient = squares(self.problem, with_residuals=True)
        scale = 1 / self.problem.weights.sum()
        return self._run(
            scale * hessian, np.append(scale * gradient, np.zeros(self.bounds)), limits
        )

    def _norm_rows(self) -> tuple[Any, Any, list[Any]]:
        """The maps from the residuals and from the bounds to the cones' slacks, and the cones."""
        import clarabel

        problem = self.problem
        if self.form.facets is None:
            width = problem.dimension // self.groups
            cones = [clarabel.SecondOrderConeT(width + 1)] * self.terms
            rows = sparse.kron(sparse.eye_array(self.terms), np.eye(width + 1)[:, 1:], "csr")
            terms = np.repeat(np.arange(self.terms), width + 1)
            bounded = np.arange(0, len(terms), width + 1)
        else:
            rows, terms = self.form.inequalities(*problem.points.shape)
            rows, bounded = -rows, np.arange(len(terms))
            cones = [clarabel.NonnegativeConeT(len(terms))]
        weights = sparse.diags_array(problem.weights[terms // self.groups])
        entries = (np.ones(len(bounded)), (bounded, terms[bounded] % self.bounds))
        return weights @ rows, sparse.csr_array(entries, shape=(len(terms), self.bounds)), cones

    def _run(self, hessian: Any, gradient: FloatArray, limits: FloatArray | None) -> Solution:
        import clarabel

        total = self.unknowns + self.bounds
        rows, levels = [sparse.csr_array((0, total))], [np.zeros(0)]
        cones: list[Any] = []
        if self.bounds:
            from_residuals, from_bounds, cones = self._norm_rows()
            rows.append(sparse.hstack([from_residuals @ self.design, -from_bounds]))
            levels.append(from_residuals @ self.target)
        first_constraint = sum(map(len, levels))
        signs = self._add_constraints(rows, levels, cones)
        if limits is not None:
            members = np.arange(self.bounds)
            places = (members % self.groups, self.unknowns + members)
            rows.append(sparse.csr_array((np.ones(self.bounds), places)))
            levels.append(limits)
            cones.append(clarabel.NonnegativeConeT(len(limits)))

        result = self._call(hessian, gradient, sparse.vstack(rows), np.concatenate(levels), cones)
        duals = np.array(result.z)
        solution = Solution(
            np.array(result.x)[: self.unknowns].reshape(self.problem.shape),
            iterations=result.iterations,
            exhausted=str(result.status).startswith("Max"),
        )
        if self.bounds:
            dual = -(from_residuals.T @ duals[:first_constraint])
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
        padding = sparse.csr_array((signs.shape[0], self.bounds))
        rows.append(sparse.hstack([signs @ constraints.matrix, padding]))
        levels += [constraints.lower[equal], constraints.upper[below], -constraints.lower[above]]
        cones.append(clarabel.ZeroConeT(int(equal.sum())))
        cones.append(clarabel.NonnegativeConeT(int(below.sum() + above.sum())))
        return signs
