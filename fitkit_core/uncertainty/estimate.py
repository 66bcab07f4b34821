"""The uncertainty of a fit.

Near the optimum the objective has the Hessian H = B'AB + 2S, for the bread A and the penalty's
matrix S, and noise gives its gradient the covariance B'CB, for the meat C. A penalty also biases
the fit. Read as a prior (Wahba 1983; Nychka 1988), it adds 2S C/A to that covariance, and the
sandwich of the two is the mean square error. For least squares it is the familiar
sigma^2 (B'WB + S)^-1 of mgcv (Wood 2017).
"""

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.uncertainty import bootstrap
from fitkit_core.uncertainty.bands import Noise, Uncertainty
from fitkit_core.uncertainty.evidence import Evidence
from fitkit_core.uncertainty.influence import Influence, influence
from fitkit_core.uncertainty.spread import Resamples, Sandwich

MAX_DIMENSION = 16
_NOISE_SITES = 1000
# Empirical: a space that is chosen from the data is lean, and follows some of their noise. That
# raises the mean square error by this factor over what the space itself accounts for.
_CHOSEN = 1.25


def estimate(evidence: Evidence) -> Uncertainty:
    """Raises InputError, with the reason, where no estimate is valid."""
    task, dimension = evidence.task, evidence.problem.dimension
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"The model has {dimension} coordinates, and bands are for up to {MAX_DIMENSION}. "
            "Fit fewer at a time."
        )
    found = influence(evidence)
    prior = _prior(evidence, found)
    stiffness = found.bread[:, 0, 0].sum() / task.weights.sum()
    bread = evidence.held(
        evidence.gram(found.bread) + evidence.penalty(2 * np.eye(dimension)), stiffness
    )
    meat = evidence.gram(found.meat) + evidence.penalty(4 * prior)
    factor = _inflation(evidence)
    spread: Sandwich | Resamples = (
        bootstrap.resampled(evidence, found, prior, factor)
        if bootstrap.is_held_back(evidence)
        else evidence.sandwich(bread, factor * meat)
    )
    noise = _noise(evidence, found) if is_symmetric(task.norm) else None
    return Uncertainty(spread, noise, found.spare, evidence.is_across)


def reduced_chi_square(evidence: Evidence) -> float | None:
    """The weighted sum of squares over its degrees of freedom; None if there are none."""
    task = evidence.task
    squares = float(task.weights @ (evidence.residuals**2).sum(axis=1))
    return squares / (evidence.spare * task.freedom) if evidence.spare >= 0.5 else None


def _inflation(evidence: Evidence) -> float:
    """The allowance for what the data decided besides the coefficients."""
    requests, space = evidence.task.requests, evidence.shape.space
    factor = 1.0 if all(map(is_fixed, requests)) else _CHOSEN
    if wants_optimal_knots(requests[0]):  # Each knot is one more fitted parameter.
        factor *= 1 + len(space.axes[0].knots) / (space.size * evidence.task.freedom)
    return factor


def _prior(evidence: Evidence, found: Influence) -> FloatArray:
    """C / 2A: the (d, d) variance that the penalty allows each of its rows."""
    ratio = np.linalg.solve(found.bread.sum(axis=0), found.meat.sum(axis=0)) / 2
    dimension = evidence.problem.dimension
    if evidence.is_across or evidence.task.frames is not None:
        return np.asarray(np.trace(ratio) / len(ratio) * np.eye(dimension))
    variances, directions = np.linalg.eigh((ratio + ratio.T) / 2)
    return np.asarray(directions * variances.clip(0) @ directions.T)


def _noise(evidence: Evidence, found: Influence) -> Noise:
    task = evidence.task
    rows = some_rows(len(task.t), _NOISE_SITES)
    covariances = found.noise[rows]
    if evidence.is_across:
        covariances = covariances[:, :1, :1] * np.eye(evidence.problem.dimension)
    if task.frames is not None:
        colouring = np.linalg.inv(task.frames[rows])
        covariances = colouring @ covariances @ colouring
    kept = 1 if np.all(covariances == covariances[0]) else len(rows)
    return Noise(task.t[rows].reshape(len(rows), -1)[:kept], covariances[:kept])
