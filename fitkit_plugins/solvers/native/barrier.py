"""Inequalities inside Newton's method: one interior-point path that outlasts the passes.

Each pass gives a quadratic model, whose step under the inequalities is a banded program in the
coefficients alone. That is solved only as closely as the step's own size calls for (an inexact
Newton method). The next program begins where this one ended, since a gap as large as the change
in the program makes a good warm start (Yildirim and Wright, 2002).
"""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import inner, largest
from fitkit_core.plugin import FitError, FloatArray, Problem, Solution
from fitkit_plugins.solvers.native.program import Bounds, Family, Iterate, Program
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import REPAIR_COST, UNMET
from fitkit_plugins.solvers.native.system import steps_of

# Empirical: the share of a step's energy that its gap may have, and the share of that to aim at.
_FORCING, _AIM = 0.1, 0.3
_ITERATIONS = 60


class Barrier:
    """Steps for a conditioned problem. `error` is what the last one's inexactness costs a proof."""

    def __init__(self, problem: Problem, rows: Rows) -> None:
        self._weight, self._rows = float(problem.weights.sum()), rows
        self._frame = problem.take(np.arange(1))  # A program takes only its columns from this.
        self._resume: Iterate | None = None
        self.error = np.inf

    def step(self, model: Quadratic, here: FloatArray, unit: float, goal: float) -> Solution:
        """The step from `here`, and its multipliers. An `error` within the `goal` is enough.

        A first step is expected to be about a `unit` long. Raises FitError if none is found.
        """
        program = Program(self._frame, Bounds.NONE, model, rows=self._rows.seen_from(here))
        if self._resume is not None:
            resumed = replace(self._resume, coefficients=self._resume.coefficients - here)
            if found := self._follow(program, resumed, here, goal):
                return found
        if found := self._follow(program, self._first(program, unit), here, goal):
            return found
        raise FitError("No step keeps the inequalities.")

    def _first(self, program: Program, unit: float) -> Iterate:
        limits = program.rows.limits[None]
        unit = max(unit, -float(limits.min()))
        slacks = np.maximum(np.abs(limits), unit)
        duals = unit * self._weight / limits.size / slacks
        step, multipliers = np.zeros(program.problem.shape), np.zeros_like(program.rows.levels)
        family = Family.INEQUALITIES
        return Iterate(step, np.zeros(1), multipliers, {family: slacks}, {family: duals})

    def _follow(
        self, program: Program, iterate: Iterate, here: FloatArray, goal: float
    ) -> Solution | None:
        steps, model = steps_of(program), program.quadratic
        with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
            for count in range(_ITERATIONS):
                defects, step = steps.defects(iterate), iterate.coefficients
                error = iterate.gap + REPAIR_COST * defects.dual_residual
                if not error < np.inf:
                    return None
                outside = max(map(largest, (*defects.slacks.values(), defects.equalities)))
                energy = inner(model.linear - model.descent(step), step)
                allowed = max(_FORCING * energy, goal)
                if count and outside <= UNMET / 2 and error <= allowed:
                    break
                # Going further down the path would cost digits, and make a poor start for the next.
                least_mu = _AIM * allowed / len(program.rows.limits)
                iterate = steps.advance(iterate, defects, least_mu)
            else:
                return None
        self._resume, self.error = replace(iterate, coefficients=here + step), error
        held = self._rows.multipliers(iterate.multipliers, iterate.duals[Family.INEQUALITIES][0])
        return Solution(step, multipliers=held)
