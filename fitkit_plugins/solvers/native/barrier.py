"""Inequalities inside Newton's method: one interior-point path that outlasts the passes.

Each pass gives a quadratic model, whose step under the inequalities is a banded program in the
coefficients alone. That is solved only as closely as the step's own size calls for (an inexact
Newton method). The next program begins where this one ended, since a gap as large as the change
in the program makes a good warm start (Yildirim and Wright, 2002).
"""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import inner
from fitkit_core.plugin import FitError, FloatArray, Problem, Solution
from fitkit_plugins.solvers.native.interior.iteration import mehrotra_step
from fitkit_plugins.solvers.native.interior.system import BandedProgram, NewtonSystem
from fitkit_plugins.solvers.native.interior.terms import Iterate
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import REPAIR_COST, UNMET

# Empirical: the share of a step's energy that its gap may have, and the share of that to aim at.
_FORCING, _AIM = 0.1, 0.3
_ITERATIONS = 60


class Barrier:
    """Steps for a conditioned problem. `error` is what the last one's inexactness costs a proof."""

    def __init__(self, problem: Problem, rows: Rows) -> None:
        self._weight, self._rows = float(problem.weights.sum()), rows
        self._resume: Iterate | None = None
        self.error = np.inf

    def step(self, model: Quadratic, here: FloatArray, unit: float, goal: float) -> Solution:
        """The step from `here`, and its multipliers. An `error` within the `goal` is enough.

        A first step is expected to be about a `unit` long. Raises FitError if none is found.
        """
        rows = self._rows.seen_from(here)
        system = NewtonSystem(BandedProgram(model, rows))
        if self._resume is None:
            unit = max(unit, -float(rows.limits.min()))
            iterate = system.start(mu=unit * self._weight / len(rows.limits), unit=unit)
        else:
            iterate = replace(self._resume, coefficients=self._resume.coefficients - here)
        with np.errstate(all="ignore"):  # A breakdown shows as an error that is not finite.
            for count in range(_ITERATIONS):
                residuals, step = system.measure(iterate), iterate.coefficients
                error = iterate.gap + REPAIR_COST * residuals.dual_residual
                if not error < np.inf:
                    break
                energy = inner(model.linear - system.program.quadratic.descent(step), step)
                allowed = max(_FORCING * energy, goal)
                if count and residuals.unmet <= UNMET / 2 and error <= allowed:
                    self._resume, self.error = replace(iterate, coefficients=here + step), error
                    return system.solution(iterate)
                # Going further down the path would cost digits, and make a poor start for the next.
                iterate = mehrotra_step(system, _AIM * allowed / iterate.degree)
        raise FitError("No step keeps the inequalities.")
