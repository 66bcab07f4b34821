"""l1 by Newton's method on a smoothed norm, with the smoothing mu falling as the steps do.

Where the norm has curvature, in two dimensions and up, this takes a third of the passes of an
interior-point method. See `sweep` for the equations and their source.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Factor
from fitkit_core.linalg.arrays import TINY, inner, lengths, median_high
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.plugin import FloatArray, Problem, Solution
from fitkit_core.progress import report
from fitkit_plugins.solvers.native.barrier import Barrier
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import UNMET, resolution
from fitkit_plugins.solvers.native.sweep import Probe, Sweeper

# The points that give a median.
_SAMPLE = 4000
# Empirical: a step that does not descend is shortened to this share, so many times.
_SHORTENING, _BACKTRACKS = 0.3, 8
# Empirical: the least first mu, and the share of the gap that smoothing may cost in the end.
_LEAST_FIRST_MU, _SMOOTHING_SHARE = 1e-3, 0.3
# Empirical: mu follows the size of the steps at this share, and falls at most by the second.
_MU_PER_STEP, _MU_FALL = 0.01, 0.01
# Empirical: clipping succeeds if the overreach, squared, is within this share of the tolerance.
_SLIGHT = 0.02
# Empirical: the first mu after a warm start, as a share of the usual one.
_WARM = 1e-2
# The share of the gap that is left to the inequalities.
_BARRIER_SHARE = 0.1


class SmoothedNewton:
    """The iteration on a conditioned problem without frames."""

    def __init__(self, problem: Problem, quadratic: Quadratic) -> None:
        self._problem, self._quadratic = problem, quadratic
        self._rows = Rows(problem.constraints)
        self._barrier = None if self._rows.inequalities is None else Barrier(problem, self._rows)
        self._sweeper = Sweeper(problem)
        self._weight = float(problem.weights.sum())
        count = len(problem.points)
        stride = max(count // _SAMPLE, 1)
        self._sample = problem if stride == 1 else problem.take(spread_rows(count, stride))
        self._multipliers: FloatArray | None = None
        self._factor: Factor | None = None
        self.coefficients = np.zeros(problem.shape) if problem.start is None else problem.start
        # The first coefficients need not keep the inequalities.
        limits = self._rows.seen_from(self.coefficients).limits
        self._is_inside = bool(limits.min(initial=0.0) >= -UNMET)
        self.mu = max(self.typical_distance(), _LEAST_FIRST_MU)
        # One coordinate has no curvature but that of mu, which a small one would not spread.
        if problem.start is not None and problem.dimension > 1:
            self.mu *= _WARM
            self._sweeper.align(self.coefficients, self.mu)
        self._totals = self._sweeper.sweep(Probe(self.coefficients, self.mu))
        self.history = [self._totals.objective]
        self.gap = np.inf
        self.step_size = np.inf

    @cached_property
    def _pattern(self) -> BandPattern:
        quadratic = self._quadratic
        return BandPattern.of(quadratic.linear.size, quadratic.cliques, self._rows.equalities)

    def typical_distance(self) -> float:
        """The median distance, from a sample."""
        return median_high(lengths(self._sample.residuals(self.coefficients)))

    def run(self, tolerance: float, limit: int) -> Solution | None:
        """The solution, if the relative gap comes within the tolerance in so many passes."""
        proof, share = None, 1.0
        while len(self.history) <= limit:
            objective = self._totals.objective
            if self.gap > tolerance * objective:
                self._sharpen(tolerance)
            if self.gap <= tolerance * objective:
                share = resolution(self.typical_distance() * self._weight, objective)
                is_resolved = self.gap <= tolerance * objective * share
                # The duals lose digits as mu falls further, so the first proof is the one kept.
                proof = proof or self._proof(in_place=is_resolved)
                if is_resolved:
                    break
            # What smoothing costs the bound falls at least in proportion to mu.
            cost = max(objective - self._totals.aligned, TINY)
            goal = tolerance * objective * share
            if not self.advance(self.mu * min(_SMOOTHING_SHARE * goal / cost, 1.0), goal):
                break
        if proof is None:
            return None
        return replace(
            proof,
            coefficients=self.coefficients,
            iterations=len(self.history) - 1,
            history=tuple(self.history),
        )

    def advance(self, least_mu: float, goal: float) -> bool:
        """One damped step, with mu lowered no further than given. False if none descends.

        `goal` is the gap that is sought in the end.
        """
        report(f"l1 pass {len(self.history)}")
        quadratic, start, before = self._quadratic, self.coefficients, self._totals
        step = self._step(goal)
        whole = start + step
        self.step_size = (inner(step, step) / len(step)) ** 0.5
        mu = min(self.mu, max(_MU_PER_STEP * self.step_size, _MU_FALL * self.mu, least_mu))

        # The smoothed objective lies above the true one, which leaves room to take bold steps.
        ceiling = before.smoothed + quadratic.value(start) if self._is_inside else np.inf
        move, length = Probe(whole, mu, step, self.mu), 1.0
        for _ in range(_BACKTRACKS):
            totals = self._sweeper.sweep(move)
            self.history.append(totals.objective)
            excess = totals.objective + quadratic.value(move.coefficients) - ceiling
            if excess <= 1e-14 * before.objective:
                self.coefficients, self.mu, self._totals = move.coefficients, move.mu, totals
                inexactness = self._barrier.error if self._barrier else 0.0
                self.gap, self._is_inside = (
                    totals.gap + inexactness if length == 1 else np.inf,
                    True,
                )
                return True
            length *= _SHORTENING
            move = Probe(start + length * step, self.mu)
        self.gap = np.inf
        return False

    def _step(self, goal: float) -> FloatArray:
        """The Newton step. It leaves the constraints' multipliers, and the factor if it has one."""
        quadratic, rows, start = self._quadratic, self._rows, self.coefficients
        own, descent = self._totals.linearise()
        model = quadratic.seen_from(start).plus(descent, own)
        if self._barrier:
            found = self._barrier.step(model, start, self.mu, _BARRIER_SHARE * goal)
            self._multipliers = found.multipliers
            return found.coefficients
        self._factor = model.factorised(self._pattern)
        step, multipliers = self._factor.step(model.linear, rows.shortfall(start))
        self._multipliers = rows.multipliers(multipliers)
        return step

    def _sharpen(self, tolerance: float) -> None:
        """If only a slight overreach spoils the proof, clip the duals and make them feasible again.

        Shrinking them all costs the overreach, where this costs about its square.
        """
        totals, sweeper = self._totals, self._sweeper
        is_slight = (totals.reach - 1) ** 2 <= _SLIGHT * tolerance and self.gap < np.inf
        is_near = abs(totals.objective - totals.proven) <= tolerance * totals.objective
        is_plain = self._problem.constraints is None and not self._quadratic.is_curved
        if is_slight and is_near and is_plain and sweeper.keeps_metric and self._factor:
            step = self._factor.step(sweeper.clip(), np.zeros(0))[0]
            self._totals = totals = sweeper.rebalance(step, totals)
            self.gap = totals.gap

    def _proof(self, in_place: bool) -> Solution:
        duals: FloatArray = self._sweeper.duals if in_place else self._sweeper.duals.copy()
        duals *= self._problem.weights / max(self._totals.reach, 1.0)
        return Solution(self.coefficients, duals.T, self._multipliers)
