"""A parametric bootstrap (Efron 1979), for fits with an active inequality constraint.

It refits the quadratic model of the objective on which the sandwich rests, under the constraints.
So a refit is least squares in any norm, and where they do not bind the band is the sandwich's.

Each resample also draws the penalty's target from the prior that the penalty stands for. Without
constraints, that would sample the Bayesian posterior exactly (randomize-then-optimize: Bardsley
and others, 2014).
"""

from dataclasses import replace

import numpy as np

from fitkit_core import progress
from fitkit_core.convex.constraining import solve_constrained
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.convex.rows import take
from fitkit_core.convex.solving import solve
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import FloatArray, covariance_roots
from fitkit_core.parts import registry
from fitkit_core.uncertainty.covariance import Resamples
from fitkit_core.uncertainty.influence import Influence
from fitkit_core.uncertainty.linearization import Linearization

RESAMPLES = 199
# A refit gains about edf / n of its objective. It is solved to this share of that, and at most to
# the finest gap.
_OF_GAIN, _FINEST_GAP = 0.02, 1e-4
# Empirical: so many more places to hold a curve at cost little, and spare a small one its cuts.
_PLACES = 500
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
    # A row's pull has the covariance of its meat, and the bread turns that into an error.
    spreads = np.linalg.solve(influence.bread, covariance_roots(inflation * influence.meat))
    spreads = spreads if problem.frames is None else np.linalg.solve(problem.frames, spreads)
    weights = np.trace(influence.bread, axis1=1, axis2=2) / (2 * problem.dimension)
    gap = max(_OF_GAIN * linearized.effective_dof / len(fitted), _FINEST_GAP)
    rows, conditions = problem.constraints, linearized.conditions
    if conditions is not None and len(conditions.space.axes) == 1:
        sites = np.linspace(*conditions.space.axes[0].domain, _PLACES)[:, None]
        rows = LinearConstraints.stack([rows, conditions.rows_at(sites, problem.dimension)])
    problem = replace(
        problem, norm=Plain(Total.SQUARES), weights=weights, constraints=rows, gap=gap
    )
    solver, total = registry.create(registry.Kind.SOLVER, "auto"), values
    for number in range(RESAMPLES):
        done = _BAR_WIDTH * number // RESAMPLES
        progress.report(f"bootstrap [{'#' * done:<{_BAR_WIDTH}}] {number} of {RESAMPLES}")
        errors = np.einsum("nab,nb->na", spreads, rng.normal(size=fitted.shape))
        points, penalty = np.asfortranarray(fitted + errors), problem.penalty
        if penalty is not None:
            noise = rng.normal(size=penalty.target.shape) * np.sqrt(inflation * prior.diagonal())
            # Centre the target on the fit's own D c, so that a refit does not smooth it twice.
            penalty = replace(penalty, target=penalty.design.apply(values) + noise)
        # The refits touch the limits in different places, so their mean has room to spare.
        again = replace(problem, points=points, penalty=penalty, start=total / (number + 1))
        outcome = solve_constrained(again, conditions, solver)
        if not (outcome.verdict.status.good or (outcome.verdict.gap or 1) <= max(gap, 0.01)):
            raise FitError(
                f"Resample {number + 1} of the bootstrap could not be fitted. Lower size=."
            )
        total = total + outcome.coefficients
        changes.append(outcome.coefficients - values)
    return Resamples(np.array(changes))
