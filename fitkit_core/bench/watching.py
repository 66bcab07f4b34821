"""Stands between a fit and its solver, to time the solver alone and to see that it plays fair."""

import copy
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.convex.problem import OPTIMAL_GAP, Problem, Solution
from fitkit_core.parts.protocols import Accept, Chooser, Decline, Solver, has


@dataclass
class Log:
    """What happened in one fit, which asks for this `accuracy`. `overhead` is the watch's time."""

    accuracy: float
    offer: Accept | Decline | None = None
    was_asked: bool = False
    has_tiebreak: bool = False
    was_changed: bool = False
    seconds: float = 0.0
    overhead: float = 0.0


class Watched:
    """A solver that keeps a log."""

    def __init__(self, solver: Solver, log: Log) -> None:
        self.__wrapped__, self._log = solver, log

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def candidates(self, problem: Problem) -> Sequence[Solver]:
        """The core asks this first, and goes on to `assess` if there are none."""
        solver, form = self.__wrapped__, problem.form
        self._log.has_tiebreak = bool(form and form.tiebreak and not problem.penalty)
        if has(solver, Chooser):
            return [Watched(each, self._log) for each in solver.candidates(problem)]
        return [self] if isinstance(self.assess(problem), Accept) else []

    def assess(self, problem: Problem) -> Accept | Decline:
        """See `Solver`."""
        self._log.was_asked = True
        self._log.offer = self.__wrapped__.assess(problem)
        return self._log.offer

    def solve(self, problem: Problem) -> Solution:
        """See `Solver`. A step of an outer loop keeps the gap that the loop asks for."""
        log, entered = self._log, time.perf_counter()
        if problem.gap == OPTIMAL_GAP != log.accuracy:
            problem = copy.copy(problem)  # Unlike `replace`, this keeps what has been factorised.
            vars(problem)["gap"] = log.accuracy
        before, began = _fingerprint(problem), time.perf_counter()
        try:
            return self.__wrapped__.solve(problem)
        finally:
            spent = time.perf_counter() - began
            log.was_asked = True
            log.was_changed |= _fingerprint(problem) != before
            log.seconds += spent
            log.overhead += time.perf_counter() - entered - spent


def _fingerprint(problem: Problem) -> list[int]:
    arrays = [problem.points, problem.weights, problem.design.values]
    if penalty := problem.penalty:
        arrays += [penalty.design.values, penalty.target]
    if rows := problem.constraints:
        arrays += [rows.lower, rows.upper]
    return [zlib.crc32(np.ravel(each, "K").data) for each in arrays]
