"""Hinges at many points, by Newton's method for the points where the loss is smooth.

Only the few points near a kink need the interior-point method. The others are folded into their
second-order model, which for scalar hinges is exact until a point changes piece. This extends the
preprocessing of Portnoy and Koenker (1997). To learn which points those are, Newton's method
first runs with the kinks rounded off. A loss without kinks needs nothing else.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from fitkit_core.convex.hinges import Hinge
from fitkit_core.linalg import BandPattern
from fitkit_core.linalg.arrays import TINY, IntArray, inner, lengths, median_high
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.plugin import FloatArray, Solution
from fitkit_core.progress import report
from fitkit_plugins.solvers.native.folding import kept_counts
from fitkit_plugins.solvers.native.hinge_sum import HingeSum, Place
from fitkit_plugins.solvers.native.hinged.taylor import Taylor
from fitkit_plugins.solvers.native.interior.hinges import hinges_of
from fitkit_plugins.solvers.native.interior.iteration import InteriorPoint
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.limited_step import limited_step
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import UNMET, resolution
from fitkit_plugins.solvers.selection import least_in_each_cell

# Empirical, all of these. The points from which folding pays, and those that give a median:
_MANY_POINTS, _SAMPLE = 3000, 4000
# The steps with rounded kinks and with exact ones, after which all the points are the better bet.
_WARM_UP_STEPS, _STEPS = 20, 15
# A kink is rounded widely and then narrowly: over this multiple of the kept points, until a step
# moves the points by less than this share of the rounding's width.
_ROUNDINGS = ((6, 0.3), (2, 0.05))
# The damping, as a share of a typical curvature: with rounded kinks at least, and with exact ones.
_DAMPING, _FINAL_DAMPING = 1e-3, 1e-8
# The tolerance of a step that cannot be the last.
_ROUGH = 1e-5
# The further points kept after each step for having turned, as a share of the others.
_TURNED = 0.25
# The tolerances that shrinking the dual into its ball may cost.
_OVERREACH = 2.5
# The line search's factor, and its trials.
_SHORTENING, _BACKTRACKS = 0.3, 20
_NONE = np.zeros(0, np.intp)


class FoldingNewton:
    """The iteration on one problem. It gives up where it makes no headway."""

    def __init__(
        self, objective: HingeSum, penalty: Quadratic, tolerance: float, limit: int
    ) -> None:
        problem = self._problem = objective.problem
        self._objective, self._penalty = objective, penalty
        self._tolerance, self._limit = tolerance, limit
        self._rows = Rows(problem.constraints)
        self._kinks = [hinge for hinge in objective.hinges if not hinge.compliance]
        self._stride = max(len(problem.points) // _SAMPLE, 1)
        self._sample = spread_rows(len(problem.points), self._stride)
        self._here = objective.place(np.zeros(problem.shape))
        self.iterations = 0

    @staticmethod
    def pays(objective: HingeSum) -> bool:
        """Whether this is likely to be quicker than the interior-point method alone."""
        problem = objective.problem
        count = len(problem.points)
        if all(hinge.compliance for hinge in objective.hinges):
            return count >= _MANY_POINTS or not problem.has_inequalities
        return count >= _MANY_POINTS and _ROUNDINGS[0][0] * kept_counts(problem).sum() < count

    def run(self) -> Solution | None:
        """The solution, if its gap comes within the tolerance."""
        objective, cell, kept = self._objective, self._problem.design.cell, _NONE
        counts, history = kept_counts(self._problem), []
        for multiple, settled in _ROUNDINGS if self._kinks else ():
            self._warm_up(multiple * counts.sum() / len(cell), settled)
        for _ in range(min(_STEPS, self._limit)):
            here = self._here
            history.append(here.value)
            if not here.value and self._is_inside(here) and self._problem.penalty is None:
                return Solution(
                    here.coefficients, history=tuple(history), dual=0 * here.residuals.T
                )
            if self._kinks:
                misses = self._misses(here.arguments, here.threshold)
                kept = np.union1d(kept, least_in_each_cell(cell, misses, counts))
                if 2 * len(kept) > len(cell):
                    return None
            # The model of Euclidean lengths is not exact, so its first step cannot be the last.
            is_rough = len(history) == 1 and len(kept) > 0 and not objective.is_scalar
            if (step := self._exact_step(kept, _ROUGH if is_rough else self._tolerance)) is None:
                return None
            found, there = step
            if not is_rough and self._is_proven(found, there):
                return replace(found, iterations=self.iterations, history=(*history, there.value))
            if self._kinks:
                crossed = np.setdiff1d(self._crossed(there), kept, assume_unique=True)
                nearest = least_in_each_cell(cell[crossed], misses[crossed], counts)
                kept = np.union1d(kept, crossed[nearest])
                counts[np.unique(cell[crossed])] *= 2
            # A step is only as exact as its solve, so it may lose that much.
            slack = self._tolerance * self._yardstick(here) if self._kinks else 0.0
            length = self._search(there, lambda place: place.value, slack)
            if is_rough and length == 1:
                kept, counts = _NONE, kept_counts(self._problem)
            elif not length and not self._kinks:
                return None
            if self._kinks and not objective.is_scalar:
                kept = np.union1d(kept, self._most_turned(here, there, found, counts.sum()))
        return None

    def _warm_up(self, share: float, settled: float) -> None:
        """Newton's method with each kink rounded over this share of the points."""
        objective, sample, damping = self._objective, self._sample, _DAMPING
        for _ in range(min(_WARM_UP_STEPS, self._limit)):
            report(f"Newton's method with rounded kinks, pass {self.iterations + 1}")
            here = self._here
            misses = self._misses(here.arguments[:, sample], here.threshold)
            rank = int(min(share, 0.5) * len(misses))
            if not (width := 2 * float(np.partition(misses, rank)[rank])) > 0:
                return
            hinges = tuple(self._rounded(each, width) for each in objective.shifted(here.threshold))
            typical = max(median_high(np.abs(here.arguments[0, sample])), width)
            model = Taylor(objective, here, hinges, _NONE, damping / typical)
            there = objective.place(self._minimise(model).coefficients)
            rounded = replace(objective, hinges=hinges, budget=None)
            length = self._search(there, partial(_value, rounded))
            moved = lengths((there.residuals[:, sample] - here.residuals[:, sample]).T)
            if not length or (length == 1 and moved.mean() <= settled * width):
                return
            damping = max(damping / length if length < 1 else damping / 3, _DAMPING)

    def _rounded(self, hinge: Hinge, width: float) -> Hinge:
        if hinge.compliance:
            return hinge
        start = hinge.start - width / 2
        start = start if self._objective.is_scalar else max(start, 0.0)
        return hinge._replace(start=start, compliance=width / hinge.cap)

    def _misses(self, arguments: FloatArray, threshold: float) -> FloatArray:
        """How far each point is from its nearest kink."""
        misses = (np.abs(kink.excess(arguments) - threshold) for kink in self._kinks)
        nearest: FloatArray = reduce(np.minimum, misses).min(axis=0)
        return nearest

    def _crossed(self, there: Place) -> IntArray:
        """The points that lie on another side of a kink there than here."""
        here = self._here
        sides = (
            (kink.excess(here.arguments) > here.threshold)
            != (kink.excess(there.arguments) > there.threshold)
            for kink in self._kinks
        )
        return np.flatnonzero(reduce(np.logical_or, sides).any(axis=0))

    def _most_turned(self, here: Place, there: Place, found: Solution, kept: int) -> IntArray:
        """The pulling points whose residuals turned most, which their model follows worst."""
        assert found.dual is not None
        moved = lengths((there.residuals - here.residuals).T)
        turns = lengths(found.dual) * moved / np.maximum(there.arguments[0], TINY**0.25)
        rank = len(turns) - max(min(int(_TURNED * kept), len(turns) // 10), 1)
        return np.argpartition(turns, rank)[rank:]

    def _exact_step(self, kept: IntArray, tolerance: float) -> tuple[Solution, Place] | None:
        """Where the kept points' own terms and the others' model are least, with its dual."""
        report(f"Newton's method, with {len(kept):,} points at a kink")
        objective, here = self._objective, self._here
        model = Taylor(objective, here, objective.shifted(here.threshold), kept, _FINAL_DAMPING)
        if not len(kept):
            found = self._minimise(model)
        else:
            budget = None if objective.budget is None else objective.budget - model.spent
            if budget is not None and not 0 < budget < len(kept):
                return None  # Too many lengths are tied with the threshold.
            whole = self._with_penalty(model).seen_from(-here.coefficients)
            term = hinges_of(objective.take(kept, budget))
            system = NewtonSystem(BandedProgram(whole, self._rows), term)
            size, start = self._yardstick(here) or None, system.start(here.coefficients)
            found = InteriorPoint(system, tolerance / 2, self._limit, size, start).run()
            self.iterations += found.iterations
        there = objective.place(found.coefficients)
        dual = model.dual(there)
        if found.dual is not None:
            dual[:, kept] += found.dual.T
        return None if found.exhausted else (replace(found, dual=dual.T), there)

    def _with_penalty(self, model: Taylor) -> Quadratic:
        """The model and the penalty, as a quadratic in the step."""
        return self._penalty.seen_from(self._here.coefficients).plus(model.descent, model.blocks)

    def _minimise(self, model: Taylor) -> Solution:
        start, rows, whole = self._here.coefficients, self._rows, self._with_penalty(model)
        self.iterations += 1
        if rows.inequalities is not None:
            found = limited_step(whole, start, rows, self._problem.take(self._sample), self._stride)
            return Solution(start + found.coefficients, multipliers=found.multipliers)
        pattern = BandPattern.of(start.size, whole.cliques, rows.equalities)
        step, multipliers = whole.factorised(pattern).step(whole.linear, rows.shortfall(start))
        return Solution(start + step, multipliers=rows.multipliers(multipliers))

    def _yardstick(self, place: Place) -> float:
        size = self._objective.yardstick(place.value, place.coefficients)
        return size and size * resolution(self._objective.bulk(place.arguments), size)

    def _is_proven(self, found: Solution, there: Place) -> bool:
        """Whether the dual, which is balanced, is also a subgradient there."""
        form, weights, dual = self._problem.form, self._problem.weights, found.dual
        assert form is not None
        assert dual is not None
        if form.dual_norm(dual, weights) > 1 + _OVERREACH * self._tolerance or not self._is_inside(
            there
        ):
            return False
        gap = there.value - inner(dual.T, there.residuals) + form.conjugate(dual, weights)
        return gap <= self._tolerance * self._yardstick(there)

    def _is_inside(self, place: Place) -> bool:
        rows = self._problem.constraints
        return rows is None or bool(rows.violations(place.coefficients).max() <= UNMET)

    def _search(self, there: Place, value: Callable[[Place], float], slack: float = 0.0) -> float:
        """Go towards `there` as far as lowers the value, and return that share of the way."""
        start, length, penalty = self._here.coefficients, 1.0, self._penalty
        ceiling = value(self._here) * (1 + 1e-13) + penalty.value(start) + slack
        step = there.coefficients - start
        for _ in range(_BACKTRACKS):
            is_lower = value(there) + penalty.value(there.coefficients) <= ceiling
            if is_lower or not self._is_inside(self._here):
                self._here = there
                return length
            length *= _SHORTENING
            there = self._objective.place(start + length * step)
        return 0.0


def _value(objective: HingeSum, place: Place) -> float:
    return objective.value(place.arguments, 0.0)
