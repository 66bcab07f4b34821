"""The IRLS iteration: plain steps while they are fast, and full ones from then on."""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.pilot import pilot
from fitkit_core.convex.rows import breach
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import EPSILON, inner, largest, lengths, median_high, rounding_error
from fitkit_core.plugin import (
    Errors,
    FloatArray,
    InputError,
    Problem,
    Reweightable,
    Solution,
    Total,
    suits,
)
from fitkit_core.progress import report
from fitkit_plugins.solvers.irls.reweighting import LossModel, LossValue, Reweighter
from fitkit_plugins.solvers.native.limited_step import limited_step
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# Empirical: the plain step is kept while each one gains at most this share of the one before.
_FAST = 0.05
# Armijo's rule: a step must bring this share of the gain that its slope promises.
_SUFFICIENT = 1e-4
_HALVINGS = 40
# Empirical: a step is doubled, up to this length, while that lowers the objective to this share.
_LONGEST, _WORTH_DOUBLING = 1000, 0.9
# The share of the objective below which its rounding hides a gain.
_HIDDEN = 1e-12
# Steps without a lower objective, after which rounding is taken to have won.
_PATIENCE = 8
# The share of the gap that shrinking the dual into its ball may cost.
_OVERREACH = 0.3
# The largest objective whose square is still a float.
_LARGEST = 1e140


class IrlsIteration:
    """The iteration on one problem."""

    def __init__(self, problem: Problem, loss: Reweightable) -> None:
        self._problem, self._reweighter = problem, Reweighter(problem, loss)
        self._penalty, self._rows = Quadratic.of_penalty(problem), Rows(problem.constraints)
        self._patterns: dict[int, BandPattern] = {}
        self._grows_fast = suits(problem.norm) is Errors.BOUNDED

    def run(self, limit: int) -> Solution:
        """Descend until a step gains next to nothing, or for so many passes."""
        reweighter, here = self._reweighter, self._start()
        history, gained = [here.value], np.inf
        # A bound loses to first order in the step, where a local minimum loses to second.
        tolerance = self._problem.gap**2 * (0.01 if self._problem.convex is not None else 100)
        rounding = rounding_error(self._problem.points)
        while True:
            report(f"IRLS, pass {len(history)}")
            step, multipliers, gain = self._step(here)
            if gain <= tolerance * reweighter.yardstick(here):
                reweighter.follow(here, step)
                if self._shrink_dual_if_cheap():
                    return self._solution(here, multipliers, history)
            is_stuck = largest(step) <= rounding or _has_stalled(history)
            if is_stuck or len(history) > limit:
                return replace(
                    self._last_solution(here, step, multipliers, history), exhausted=not is_stuck
                )
            if is_full := here.is_full or gain > _FAST * gained:
                reweighter.follow(here, step)
            if (following := self._search(here, step, gain, is_full)) is None:
                return self._last_solution(here, step, multipliers, history)
            here, gained = following, gain
            history.append(here.value)

    def _last_solution(
        self,
        here: LossModel,
        step: FloatArray,
        multipliers: FloatArray | None,
        history: list[float],
    ) -> Solution:
        """The solution where no further step is taken."""
        self._reweighter.follow(here, step)
        if not (here.is_full or self._shrink_dual_if_cheap()):
            # The dual of a full step errs only to second order.
            here = self._reweighter.model_at(here.coefficients, is_full=True)
            step, multipliers, _ = self._step(here)
            self._reweighter.follow(here, step)
        return self._solution(here, multipliers, history)

    def _solution(
        self, here: LossModel, multipliers: FloatArray | None, history: list[float]
    ) -> Solution:
        dual = self._reweighter.dual
        return Solution(here.coefficients, dual, multipliers, len(history), tuple(history))

    def _shrink_dual_if_cheap(self) -> bool:
        """Whether the dual is nearly in its ball. A small step may still push a few far out."""
        problem, dual = self._problem, self._reweighter.dual
        if dual is None or problem.convex is None:
            return True
        reach = problem.convex.dual_norm(dual, problem.weights)
        is_cheap = reach <= 1 + _OVERREACH * problem.gap
        # Otherwise the core shrinks a copy, along with the duals of constraints and penalty.
        if reach > 1 and is_cheap and problem.penalty is None and problem.constraints is None:
            dual *= (1 - 8 * EPSILON) / reach
        return is_cheap

    def _start(self) -> LossModel:
        problem = self._problem
        if (start := self._feasible_guess()) is None:
            is_robust = suits(problem.norm) is Errors.OUTLIERS
            start = pilot(problem, Total.SUM if is_robust else Total.SQUARES).coefficients
        here = self._reweighter.model_at(start, self._grows_fast)
        if not here.value < _LARGEST:
            here = self._reweighter.model_at(
                pilot(problem, Total.MAX).coefficients, self._grows_fast
            )
        if not here.value < _LARGEST:
            worst = lengths(problem.residuals(here.coefficients)).max()
            raise InputError(
                f"The loss overflows at a distance of {worst:.3g}, the least "
                "that any fit reaches. Raise its scale, or leave the scale out."
            )
        return here

    def _feasible_guess(self) -> FloatArray | None:
        """Any guess, if it is so near the constraints that one step onto them keeps its basin."""
        problem, guess = self._problem, self._problem.start
        if guess is None or problem.constraints is None:
            return guess
        if not problem.has_inequalities or self._grows_fast:
            return None
        if breach(problem.constraints, guess) >= median_high(lengths(problem.residuals(guess))):
            return None
        step, multipliers, _ = self._step(self._reweighter.model_at(guess, False))
        return None if multipliers is None else guess + step

    def _step(self, here: LossModel) -> tuple[FloatArray, FloatArray | None, float]:
        """The step, the constraints' multipliers, and how fast the objective falls along it."""
        problem, rows = self._problem, self._rows
        descent, own = here.descent + self._penalty.descent(here.coefficients), here.blocks
        if not descent.any():
            return descent, None, 0.0
        if own.shape[-1] < problem.dimension:
            if problem.penalty is None and problem.constraints is None:
                step = self._pattern(1).factor([own]).solve(descent)
                return step, None, inner(step, descent)
            own = own * np.eye(problem.dimension)
        model = replace(self._penalty.plus(descent, own), linear=descent)
        if problem.has_inequalities:
            found = limited_step(
                model, here.coefficients, rows, *self._reweighter.weighted_sample(here)
            )
            return found.coefficients, found.multipliers, inner(found.coefficients, descent)
        factor = model.factorised(self._pattern(problem.dimension))
        step, multipliers = factor.step(descent, np.zeros_like(rows.levels))
        if rows.equalities is not None:
            # Where the loss has let go of a stretch, rounding would add up to a breach.
            step += factor.step(0 * descent, rows.shortfall(here.coefficients + step))[0]
            descent -= rows.reaction(multipliers).reshape(descent.shape)
        return step, rows.multipliers(multipliers), inner(step, descent)

    def _pattern(self, dimension: int) -> BandPattern:
        if dimension not in self._patterns:
            cliques = [Clique(each.columns, dimension) for each in self._penalty.cliques]
            size = self._problem.design.size * dimension
            self._patterns[dimension] = BandPattern.of(size, cliques, self._rows.equalities)
        return self._patterns[dimension]

    def _search(
        self, here: LossModel, step: FloatArray, gain: float, is_full: bool
    ) -> LossModel | None:
        """A lower place along the step, or None if rounding hides any."""
        reweighter = self._reweighter
        # The whole step is nearly always taken, so its trial is the next pass too.
        whole = reweighter.model_at(here.coefficients + step, is_full)
        if gain <= _HIDDEN * here.value:
            # The values can no longer tell, but the step is still good for the gradient.
            is_level = abs(whole.value - here.value) <= 10 * _HIDDEN * here.value
            return replace(whole, value=min(whole.value, here.value)) if is_level else None
        length = 1.0
        found: LossValue = whole
        for _ in range(_HALVINGS):
            if found.value <= here.value - _SUFFICIENT * length * gain:
                break
            length /= 2
            found = reweighter.value_at(here.coefficients + length * step)
        else:
            return None
        # From afar, Newton's steps on a fast-growing loss are much too short.
        while self._grows_fast and 1 <= length < _LONGEST and not self._problem.has_inequalities:
            length *= 2
            farther = reweighter.value_at(here.coefficients + length * step)
            if not farther.value < _WORTH_DOUBLING * found.value:
                break
            found = farther
        return whole if found is whole else reweighter.model_at(found.coefficients, is_full)


def _has_stalled(history: list[float]) -> bool:
    return len(history) > _PATIENCE and history[-1] >= history[-_PATIENCE] * (1 - _HIDDEN / 10)
