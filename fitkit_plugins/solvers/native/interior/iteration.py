"""The primal-dual interior-point iteration, with the predictor and corrector of Mehrotra (1992).

It takes every native problem, however degenerate, and the faster methods fall back on it.
"""

from dataclasses import replace
from math import isfinite

import numpy as np

from fitkit_core.linalg.arrays import TINY
from fitkit_core.plugin import FitError, Solution
from fitkit_plugins.solvers.native.interior.system import NewtonSystem
from fitkit_plugins.solvers.native.interior.terms import Corrector, Iterate, Overshoot
from fitkit_plugins.solvers.native.rules import FINEST_SHARE, REPAIR_COST, UNMET, resolution

# The share of the way to a cone's boundary that a step may go.
TO_BOUNDARY = 0.99
# Iterations without a better iterate, once the gap is within this share, after which rounding is
# taken to have won.
_PATIENCE, _NEARLY_PROVEN = 6, 1e-4


def step_lengths(overshoot: Overshoot, share: float, is_curved: bool) -> tuple[float, float]:
    """The primal and dual lengths, up to 1, that go this share of the way to the boundary."""
    primal, dual = (max(overshoot), max(overshoot)) if is_curved else overshoot
    # In this form the NaN of a breakdown is passed on.
    return 1.0 if primal <= share else share / primal, 1.0 if dual <= share else share / dual


def centring(gap: float, predicted: float, degree: int) -> float:
    """The mu to aim at, if the predictor would bring the gap of so many cones to `predicted`."""
    return gap / degree * min(predicted / gap, 1.0) ** 3


def mehrotra_step(system: NewtonSystem, least_mu: float = 0.0) -> Iterate:
    """The iterate after the one that was measured last, aimed no lower than `least_mu`."""
    here = system.iterate
    system.factorise()
    predictor, overshoot = system.direction(None)
    predicted = here.gap_after(predictor, *step_lengths(overshoot, 1.0, system.is_curved))
    mu = max(centring(here.gap, predicted, here.degree), least_mu)
    step, overshoot = system.direction(Corrector(mu, predictor))
    return here.moved(step, *step_lengths(overshoot, TO_BOUNDARY, system.is_curved))


class InteriorPoint:
    """Iterates until the gap and the residuals are within a `tolerance`, or rounding has won.

    They are measured against `size`, by default that of the norm. Lengths are about 1 here. If
    there is a `trail`, every iterate is added to it.
    """

    def __init__(
        self,
        system: NewtonSystem,
        tolerance: float,
        max_iterations: int,
        size: float | None = None,
        start: Iterate | None = None,
        trail: list[Iterate] | None = None,
    ) -> None:
        self._system, self._tolerance, self._limit = system, tolerance, max_iterations
        self._size, self._trail = size, trail
        self.iterations, self._stalled, self.is_paused = 0, 0, False
        self._history: list[float] = []
        with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
            start = start or system.start()
            # The duals lose digits while the coefficients still gain them, so each has its best.
            self._primal, self._primal_error = start, np.inf
            self._dual, self._dual_error = start, np.inf
            self._is_done = self._arrive(start)

    def run(self, pause_after: float = np.inf) -> Solution:
        """The best solution; or after so many more iterations the latest, and then `is_paused`."""
        last = min(self.iterations + pause_after, self._limit)
        with np.errstate(all="ignore"):
            while not self._is_done and self.iterations < last:
                try:
                    self._is_done = self._arrive(mehrotra_step(self._system))
                    self.iterations += 1
                except (FitError, ArithmeticError):  # The band or its border has become singular.
                    self._is_done = True
        self.is_paused = not self._is_done and self.iterations < self._limit
        return replace(
            self._system.solution(self._dual),
            coefficients=(self._system.iterate if self.is_paused else self._primal).coefficients,
            iterations=self.iterations,
            history=tuple(self._history),
            exhausted=not self._is_done,
        )

    def _arrive(self, iterate: Iterate) -> bool:
        """Measure an iterate, keep it if it is the best, and tell whether to stop."""
        found, size, share = self._system.measure(iterate), self._size, 1.0
        if self._trail is not None:
            self._trail.append(iterate)
        if found.value is not None:
            self._history.append(found.value)
        if size is None:
            size = found.yardstick
            if size is None:
                size = max(self._history[-1], FINEST_SHARE * self._history[0]) or 1.0
            if not size and found.unmet <= UNMET:  # Nothing is better than 0.
                self._primal = self._dual = iterate
                return True
            size = max(size, TINY)
            share = resolution(found.bulk, size)
        gap = (iterate.gap + found.excess) / size
        # A rough tolerance does not excuse a broken constraint.
        unmet = found.unmet * max(self._tolerance / UNMET, 1.0)
        imbalance = REPAIR_COST * found.dual_residual / (size + found.dual_size)
        if not isfinite(iterate.gap + found.dual_residual + unmet):
            return True
        self._stalled += gap < _NEARLY_PROVEN
        if (error := max(gap / share, unmet, found.outside)) < self._primal_error:
            # Once the coefficients are good enough, only a better proof is progress.
            if self._primal_error > self._tolerance:
                self._stalled = 0
            self._primal, self._primal_error = iterate, error
        if (error := max(gap, imbalance)) < self._dual_error:
            self._dual, self._dual_error, self._stalled = iterate, error, 0
        is_within = max(self._primal_error, self._dual_error) <= self._tolerance
        return is_within or self._stalled >= _PATIENCE
