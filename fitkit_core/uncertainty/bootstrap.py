"""A residual bootstrap (Efron 1979), for fits that an inequality holds back.

Each resample also draws the penalty's target from the prior that the penalty stands for. Without
constraints, that would sample the Bayesian posterior exactly (Bardsley and others, 2014).
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.rows import take
from fitkit_core.convex.solving import solve
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.uncertainty.evidence import Evidence
from fitkit_core.uncertainty.influence import Influence
from fitkit_core.uncertainty.spread import Resamples

RESAMPLES = 199
_GAP, _BAR = 1e-4, 20
# An inequality is active if the objective falls by this share without it.
_ACTIVE = 1e-5


def is_held_back(evidence: Evidence) -> bool:
    """Whether the fit would be better without its inequalities."""
    problem = evidence.problem
    if problem.constraints is None or not problem.has_inequalities:
        return False
    is_equality, values = problem.constraints.is_equality, evidence.shape.coefficients
    equalities = take(problem.constraints, is_equality) if is_equality.any() else None
    free = solve(replace(problem, constraints=equalities, start=values))
    return free.verdict.total < (1 - _ACTIVE) * problem.value(values)


def resampled(
    evidence: Evidence, found: Influence, prior: FloatArray, inflation: float
) -> Resamples:
    """Refits in the same space. `prior` is the (d, d) variance of each row of the penalty."""
    if evidence.is_across:
        raise InputError(
            "An inequality holds this fit back, and with orthogonal distance no band is valid "
            'then. Use distance="parametric", or leave out the constraint.'
        )
    task, problem, shape = evidence.at_fixed_feet(), evidence.problem, evidence.shape
    rng, fitted, changes = np.random.default_rng(0), problem.design.apply(shape.coefficients), []
    colouring = None if task.frames is None else np.linalg.inv(task.frames)
    for number in range(RESAMPLES):
        done = _BAR * number // RESAMPLES
        progress.report(f"bootstrap [{'#' * done:<{_BAR}}] {number} of {RESAMPLES}")
        errors = rng.choice(found.pool, len(fitted)) * found.scales[:, None] * inflation**0.5
        if colouring is not None:
            errors = np.einsum("nab,nb->na", colouring, errors)
        points, penalty = np.asfortranarray(fitted + errors), problem.penalty
        if penalty is not None:
            noise = rng.normal(size=penalty.target.shape) * np.sqrt(inflation * prior.diagonal())
            # Centred on the fit's own bends, so that a refit does not smooth it a second time.
            penalty = replace(penalty, target=penalty.design.apply(shape.coefficients) + noise)
        again = replace(problem, points=points, penalty=penalty, gap=_GAP)
        outcome = task.solve_posed(shape.space, task.t, again).outcome
        if not (outcome.verdict.status.good or (outcome.verdict.gap or 1) <= 100 * _GAP):
            raise FitError(
                f"Resample {number + 1} of the bootstrap could not be fitted. Lower size=."
            )
        changes.append(outcome.coefficients - shape.coefficients)
    return Resamples(np.array(changes))
