"""A primal-dual interior-point iteration with Mehrotra's predictor and corrector.

It takes every native problem, however degenerate, and the faster methods fall back on it.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.arrays import FloatArray, inner, largest
from fitkit_core.errors import FitError
from fitkit_core.problem import Solution
from fitkit_plugins.solvers.native.cones import Scaling, centred_dual, tail_lengths
from fitkit_plugins.solvers.native.program import (
    Bounds,
    Defects,
    Family,
    Iterate,
    Members,
    NewtonSystem,
    Program,
)

_TO_BOUNDARY = 0.99
# Iterations without a better iterate, after which rounding is taken to have won.
_PATIENCE = 6
# Next to gross outliers the other residuals are resolved down to this share of the objective.
FINEST_SHARE = 1e-5


class InteriorPoint:
    """The iteration on one program. `run` may be called again with a finer tolerance."""

    def __init__(
        self, program: Program, max_iterations: int, start: FloatArray | None = None
    ) -> None:
        self.program, self._max_iterations = program, max_iterations
        self.iterations = 0
        self.history: list[float] = []
        self._iterate = self._first(start)
        # The duals lose digits while the coefficients still gain them, so each has its own best.
        self._primal, self._primal_error = self._iterate, np.inf
        self._dual, self._dual_error = self._iterate, np.inf
        self._cones = sum(slack.shape[1] for slack in self._iterate.slacks.values())

    def run(self, tolerance: float) -> Solution:
        """Iterate until the relative gap and the defects are within the tolerance, or stall."""
        stalled = 0
        with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
            while True:
                defects = self.program.defects(self._iterate)
                primal_error, dual_error = self._errors(defects)
                stalled += self._dual_error < 1e-4
                if dual_error < self._dual_error:
                    self._dual, self._dual_error, stalled = self._iterate, dual_error, 0
                if primal_error < self._primal_error:
                    self._primal, self._primal_error, stalled = self._iterate, primal_error, 0
                done = max(self._primal_error, self._dual_error) <= tolerance
                done = done or stalled >= _PATIENCE or not np.isfinite(dual_error)
                if done or self.iterations >= self._max_iterations:
                    return self._solution(exhausted=not done)
                try:
                    self._advance(defects)
                except FitError:
                    return self._solution(exhausted=False)

    def _first(self, start: FloatArray | None) -> Iterate:
        """A point on the central path of some nearby program."""
        program = self.program
        coefficients = np.zeros(program.problem.shape) if start is None else start
        slacks = program.slacks(coefficients, np.zeros(1))
        bounds, mu = np.zeros(1), 1.0
        if program.kind is not Bounds.NONE:
            cone = slacks[Family.POINTS]
            sizes = tail_lengths(cone)
            if program.kind in (Bounds.SUM, Bounds.BUDGET):
                mu = float(np.median(sizes) + 0.1 * sizes.mean()) or 1.0
                cone[0] = bounds = mu / 2 + np.hypot(mu / 2, sizes)
            else:
                cone[0] = top = 1.2 * max(float(sizes.max()), program.limit) or 1.0
                mu = 1 / float((top / (top**2 - sizes**2)).sum())
                bounds = np.array([top if program.kind is Bounds.MAX else program.limit])
        if Family.INEQUALITIES in slacks:
            slack = slacks[Family.INEQUALITIES]
            slacks[Family.INEQUALITIES] = np.maximum(np.abs(slack), max(-float(slack.min()), 1.0))
        if Family.BUDGET in slacks:
            slacks[Family.BUDGET][:] = mu
        duals = {family: centred_dual(slack, mu) for family, slack in slacks.items()}
        return Iterate(coefficients, bounds, np.zeros_like(program.rows.levels), slacks, duals)

    def _errors(self, defects: Defects) -> tuple[float, float]:
        """How far the coefficients and the proof are from done. Lengths are about 1 here."""
        program, iterate = self.program, self._iterate
        size = len(program.design) if program.kind is Bounds.NONE else 1.0
        resolution = 1.0
        if program.kind in (Bounds.SUM, Bounds.MAX):
            sizes = tail_lengths(iterate.slacks[Family.POINTS])
            size = float(sizes.sum() if program.kind is Bounds.SUM else sizes.max())
            if len(self.history) <= self.iterations:
                self.history.append(size)
            size = max(size, FINEST_SHARE * self.history[0]) or 1.0
            if program.kind is Bounds.SUM:
                typical = float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
                resolution = min(max(10 * typical * len(sizes) / size, FINEST_SHARE), 1.0)
        forces = size + sum(float(dual[0].sum()) for dual in iterate.duals.values())
        outside = [largest(defect) for defect in (*defects.slacks.values(), defects.equalities)]
        if program.kind is Bounds.BUDGET:
            outside = [defect / program.limit for defect in outside]
        unbalanced = float(np.abs(defects.force).sum() + np.abs(defects.bounds).sum()) / forces
        gap = _gap(iterate.slacks, iterate.duals) / size
        return float(np.max([gap / resolution, *outside])), float(np.max([gap, unbalanced]))

    def _advance(self, defects: Defects) -> None:
        iterate = self._iterate
        scalings = {f: Scaling(slack, iterate.duals[f]) for f, slack in iterate.slacks.items()}
        system = NewtonSystem(self.program, scalings, defects)
        step = system.step({family: -dual for family, dual in iterate.duals.items()})
        primal, dual = self._step_lengths(scalings, step, 1.0)
        gap = _gap(iterate.slacks, iterate.duals)
        predicted = _gap(
            _moved(iterate.slacks, step.slacks, primal), _moved(iterate.duals, step.duals, dual)
        )
        mu = gap / self._cones * min(predicted / gap, 1.0) ** 3
        step = system.step(
            {
                f: each.corrected_target(step.slacks[f], step.duals[f], mu)
                for f, each in scalings.items()
            }
        )
        primal, dual = self._step_lengths(scalings, step, _TO_BOUNDARY)
        self._iterate = Iterate(
            iterate.coefficients + primal * step.coefficients,
            iterate.bounds + primal * step.bounds,
            iterate.multipliers + dual * step.multipliers,
            _moved(iterate.slacks, step.slacks, primal),
            _moved(iterate.duals, step.duals, dual),
        )
        self.iterations += 1

    def _step_lengths(
        self, scalings: dict[Family, Scaling], step: Iterate, share: float
    ) -> tuple[float, float]:
        crowding = [each.crowding(step.slacks[f], step.duals[f]) for f, each in scalings.items()]
        primal, dual = (share / max(*side, share) for side in zip(*crowding, strict=True))
        # A quadratic ties the primal and dual variables together.
        return (min(primal, dual),) * 2 if self.program.quadratic.blocks else (primal, dual)

    def _solution(self, exhausted: bool) -> Solution:
        program, best = self.program, self._dual
        of_limits = best.duals.get(Family.INEQUALITIES, np.zeros((1, 0)))[0]
        solution = Solution(
            self._primal.coefficients,
            multipliers=program.rows.multipliers(best.multipliers, of_limits),
            iterations=self.iterations,
            history=tuple(self.history),
            exhausted=exhausted,
        )
        if program.kind is Bounds.NONE:
            return solution
        return replace(solution, dual=(best.duals[Family.POINTS][1:] * -program.problem.weights).T)


def _gap(slacks: Members, duals: Members) -> float:
    return sum(inner(slack, duals[family]) for family, slack in slacks.items())


def _moved(members: Members, steps: Members, length: float) -> Members:
    return {family: member + length * steps[family] for family, member in members.items()}
