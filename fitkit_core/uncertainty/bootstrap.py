"""A residual bootstrap (Efron 1979), for fits with an active inequality constraint.

Each resample also draws the penalty's target from the prior that the penalty stands for. Without
constraints, that would sample the Bayesian posterior exactly (randomize-then-optimize: Bardsley
and others, 2014).
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.rows import take
from fitkit_core.convex.solving import solve
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.uncertainty.covariance import Resamples
from fitkit_core.uncertainty.influence import Influence
from fitkit_core.uncertainty.linearization import Linearization

RESAMPLES = 199
# The duality gap to which each resample is solved.
_GAP = 1e-4
_BAR_WIDTH = 20
# An inequality is active if the objective falls by this share without it.
_ACTIVE = 1e-5


def has_active_inequality(linearized: Linearization) -> bool:
    """Whether the fit would be better without its inequalities."""
    problem = linearized.problem
    if problem.constraints is None or not problem.has_inequalities:
        return False
    is_equality, values = problem.constraints.is_equality, linearized.coefficients
    equalities = take(problem.constraints, is_equality) if is_equality.any() else None
    free = solve(replace(problem, constraints=equalities, start=values))
    return free.verdict.total < (1 - _ACTIVE) * problem.value(values)


def resampled(
    linearized: Linearization, influence: Influence, prior: FloatArray, inflation: float
) -> Resamples:
    """Refit resampled data in the same space.

    `prior` is the (d, d) variance of each row of the penalty, and `inflation` multiplies every
    variance.
    """
    if linearized.is_orthogonal:
        raise InputError(
            "An inequality constraint is active, so with orthogonal distance no band is valid. "
            'Use distance="parametric", or leave out the constraint.'
        )
    problem, values = linearized.problem, linearized.coefficients
    rng, fitted, changes = np.random.default_rng(0), problem.design.apply(values), []
    unwhitening = None if problem.frames is None else np.linalg.inv(problem.frames)
    for number in range(RESAMPLES):
        done = _BAR_WIDTH * number // RESAMPLES
        progress.report(f"bootstrap [{'#' * done:<{_BAR_WIDTH}}] {number} of {RESAMPLES}")
        scales = influence.scales * np.sqrt(inflation * influence.redundancy)
        errors = rng.choice(influence.pool, len(fitted)) * scales[:, None]
        if unwhitening is not None:
            errors = np.einsum("nab,nb->na", unwhitening, errors)
        points, penalty = np.asfortranarray(fitted + errors), problem.penalty
        if penalty is not None:
            noise = rng.normal(size=penalty.target.shape) * np.sqrt(inflation * prior.diagonal())
            # Centre the target on the fit's own D c, so that a refit does not smooth it twice.
            penalty = replace(penalty, target=penalty.design.apply(values) + noise)
        again = replace(problem, points=points, penalty=penalty, gap=_GAP)
        outcome = linearized.resolve(again)
        if not (outcome.verdict.status.good or (outcome.verdict.gap or 1) <= 100 * _GAP):
            raise FitError(
                f"Resample {number + 1} of the bootstrap could not be fitted. Lower size=."
            )
        changes.append(outcome.coefficients - values)
    return Resamples(np.array(changes))
