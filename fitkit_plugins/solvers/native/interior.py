"""A primal-dual interior-point iteration with Mehrotra's predictor and corrector.

See Mehrotra (1992), and for the cones Nesterov and Todd (1998).

It takes every native problem, however degenerate, and the faster methods fall back on it.
"""

from dataclasses import replace
from math import isfinite, isnan, nan

import numpy as np

from fitkit_core.convex.problem import OPTIMAL_GAP
from fitkit_core.linalg.arrays import largest, middle
from fitkit_core.plugin import FitError, FloatArray, Solution
from fitkit_plugins.solvers.native.cones import centred_dual, tail_lengths
from fitkit_plugins.solvers.native.program import (
    Bounds,
    Defects,
    Family,
    Iterate,
    Program,
)
from fitkit_plugins.solvers.native.rules import (
    FINEST_SHARE,
    NEARLY_PROVEN,
    PATIENCE,
    REPAIR_COST,
    UNMET,
    first_bounds,
    resolution,
)
from fitkit_plugins.solvers.native.system import steps_of

# Empirical: a shared bound starts at this multiple of the largest length.
_HEADROOM = 1.2


class InteriorPoint:
    """The iteration on one program. `run` may be called again after a pause.

    `start` is a guess at the coefficients, or a whole iterate. If there is a `trail`, every
    iterate is added to it.
    """

    def __init__(
        self,
        program: Program,
        max_iterations: int,
        start: Iterate | FloatArray | None = None,
        trail: list[Iterate] | None = None,
    ) -> None:
        self.program, self._max_iterations = program, max_iterations
        self._steps = steps_of(program)
        self.iterations, self._stalled, self.is_paused = 0, 0, False
        self.history: list[float] = []
        self._iterate = start if isinstance(start, Iterate) else self._first(start)
        self._trail = trail
        if trail is not None:
            trail.append(self._iterate)
        # The duals lose digits while the coefficients still gain them, so each has its own best.
        self._primal, self._primal_error = self._iterate, np.inf
        self._dual, self._dual_error = self._iterate, np.inf

    def run(self, tolerance: float, pause_after: float = np.inf) -> Solution:
        """Iterate until the relative gap and the defects are within the tolerance, or stall.

        After `pause_after` iterations it returns the latest iterate instead, and `is_paused`.
        """
        last, self.is_paused = self.iterations + pause_after, False
        with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
            while True:
                if self.iterations >= last:
                    self.is_paused = True
                    return replace(self._solution(True), coefficients=self._iterate.coefficients)
                defects = self._steps.defects(self._iterate)
                primal_error, dual_error = self._errors(defects)
                self._stalled += self._dual_error < NEARLY_PROVEN
                if dual_error < self._dual_error:
                    self._dual, self._dual_error, self._stalled = self._iterate, dual_error, 0
                if primal_error < self._primal_error:
                    self._primal, self._primal_error, self._stalled = self._iterate, primal_error, 0
                done = max(self._primal_error, self._dual_error) <= tolerance
                done = done or self._stalled >= PATIENCE or not isfinite(dual_error)
                if done or self.iterations >= self._max_iterations:
                    return self._solution(exhausted=not done)
                try:
                    self._iterate = self._steps.advance(self._iterate, defects)
                except FitError:
                    return self._solution(exhausted=False)
                self.iterations += 1
                if self._trail is not None:
                    self._trail.append(self._iterate)

    def _first(self, start: FloatArray | None) -> Iterate:
        """A point on or near the central path of some nearby program."""
        program = self.program
        coefficients = np.zeros(program.problem.shape) if start is None else start
        slacks = program.slacks(coefficients, np.zeros(1))
        bounds, mu = np.zeros(1), 1.0
        if program.kind is not Bounds.NONE:
            cone = slacks[Family.POINTS]
            sizes = tail_lengths(cone)
            if program.kind in (Bounds.SUM, Bounds.BUDGET):
                bounds, mu = first_bounds(sizes)
                cone[0] = bounds
            else:
                cone[0] = top = _HEADROOM * max(float(sizes.max()), program.limit) or 1.0
                mu = 1 / float((top / (top**2 - sizes**2)).sum())
                bounds = np.array([top if program.kind is Bounds.MAX else program.limit])
        if Family.INEQUALITIES in slacks:
            slack = slacks[Family.INEQUALITIES]
            slacks[Family.INEQUALITIES] = np.maximum(np.abs(slack), max(-float(slack.min()), 1.0))
            if program.kind is Bounds.NONE:  # The rows may have to hold back all the points.
                mu = max(len(program.design) / slack.size, 1.0)
        if Family.BUDGET in slacks:
            slacks[Family.BUDGET][:] = mu
        duals = {family: centred_dual(slack, mu) for family, slack in slacks.items()}
        if program.kind is Bounds.SUM:
            # Feasible duals save a third of the iterations over centred ones.
            duals[Family.POINTS][1:] = 0
        return Iterate(coefficients, bounds, np.zeros_like(program.rows.levels), slacks, duals)

    def _errors(self, defects: Defects) -> tuple[float, float]:
        """How far the coefficients and the proof are from done. Lengths are about 1 here."""
        program, iterate = self.program, self._iterate
        size = len(program.design) if program.kind is Bounds.NONE else 1.0
        share = 1.0
        if program.kind in (Bounds.SUM, Bounds.MAX):
            sizes = tail_lengths(iterate.slacks[Family.POINTS])
            size = float(sizes.sum() if program.kind is Bounds.SUM else sizes[sizes.argmax()])
            if len(self.history) <= self.iterations:
                self.history.append(size)
            size = max(size, FINEST_SHARE * self.history[0]) or 1.0
            if program.kind is Bounds.SUM:
                share = resolution(middle(sizes), len(sizes), size)
        scale = size + sum(float(np.add.reduce(dual[0])) for dual in iterate.duals.values())
        outside = [largest(defect) for defect in defects.slacks.values()]
        outside += [largest(defects.equalities)] if len(defects.equalities) else []
        if program.kind is Bounds.BUDGET:
            outside = [defect / program.limit for defect in outside]
        elif program.kind in (Bounds.SUM, Bounds.MAX) and program.problem.gap > OPTIMAL_GAP:
            # A rough objective does not excuse a broken constraint.
            outside = [defect * program.problem.gap / UNMET for defect in outside]
        gap = iterate.gap / size
        return _worst(gap / share, *outside), _worst(
            gap, REPAIR_COST * defects.dual_residual / scale
        )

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


def _worst(*errors: float) -> float:
    return nan if isnan(sum(errors)) else max(errors)
