"""The sandwich estimate of the covariance of a fit.

Near the optimum the objective has the Hessian H = B'AB + 2S, for the bread A and the penalty's
matrix S, and noise gives its gradient the covariance B'CB, for the meat C. A penalty also biases
the fit. Read as a prior (Wahba 1983; Nychka 1988), it adds 2S C/A to that covariance, and the
sandwich of the two is the mean square error. For least squares it is the familiar
sigma^2 (B'WB + S)^-1 of mgcv (Wood 2017).
"""

from functools import partial

import numpy as np

from fitkit_core.convex.losses import is_symmetric
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.splines.knots import is_fixed, wants_optimal_knots
from fitkit_core.uncertainty import bootstrap
from fitkit_core.uncertainty.bands import Noise, Uncertainty
from fitkit_core.uncertainty.covariance import Resamples, Sandwich
from fitkit_core.uncertainty.influence import Influence, influence
from fitkit_core.uncertainty.linearization import Linearization

MAX_DIMENSION = 16
_NOISE_SITES = 1000
# Empirical: the factor by which model selection raises the mean square error. A space that is
# chosen from the data is slightly too small, and follows some of their noise.
_SELECTION_INFLATION = 1.25


def estimate(linearized: Linearization) -> Uncertainty:
    """Estimate the uncertainty. Raises InputError, with the reason, if no estimate is valid."""
    task, dimension = linearized.task, linearized.problem.dimension
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"The model has {dimension} coordinates, and bands are for up to {MAX_DIMENSION}. "
            "Fit fewer at a time."
        )
    terms = influence(linearized)
    prior = _prior(linearized, terms)
    curvature = terms.bread[:, 0, 0].sum() / task.weights.sum()
    bread = linearized.regularised(
        linearized.gram(terms.bread) + linearized.penalty(2 * np.eye(dimension)), curvature
    )
    meat = linearized.gram(terms.meat) + linearized.penalty(4 * prior)
    factor = _inflation(linearized)
    spread: Sandwich | Resamples
    if bootstrap.has_active_inequality(linearized):
        resample = partial(bootstrap.resampled, linearized, terms, prior, factor)
        spread = as_one_fit(len(task.points), resample)
    else:
        spread = linearized.sandwich(bread, factor * meat)
    noise = _noise(linearized, terms) if is_symmetric(task.norm) else None
    return Uncertainty(spread, noise, terms.residual_dof, linearized.is_orthogonal)


def reduced_chi_square(linearized: Linearization) -> float | None:
    """The weighted sum of squares over its degrees of freedom; None if there are none."""
    task = linearized.task
    squares = float(task.weights @ (linearized.residuals**2).sum(axis=1))
    return (
        squares / (linearized.residual_dof * task.freedom)
        if linearized.residual_dof >= 0.5
        else None
    )


def _inflation(linearized: Linearization) -> float:
    """The factor on the covariance that allows for a size or knots chosen from the data."""
    requests, space = linearized.task.requests, linearized.shape.space
    factor = 1.0 if all(map(is_fixed, requests)) else _SELECTION_INFLATION
    if wants_optimal_knots(requests[0]):  # Each knot is one more fitted parameter.
        factor *= 1 + len(space.axes[0].knots) / (space.size * linearized.task.freedom)
    return factor


def _prior(linearized: Linearization, terms: Influence) -> FloatArray:
    """The (d, d) prior variance C / 2A of each row of the penalty."""
    ratio = np.linalg.solve(terms.bread.sum(axis=0), terms.meat.sum(axis=0)) / 2
    dimension = linearized.problem.dimension
    if linearized.is_orthogonal or linearized.task.frames is not None:
        return np.asarray(np.trace(ratio) / len(ratio) * np.eye(dimension))
    variances, directions = np.linalg.eigh((ratio + ratio.T) / 2)
    return np.asarray(directions * variances.clip(0) @ directions.T)


def _noise(linearized: Linearization, terms: Influence) -> Noise:
    """The covariance of a new point at a sample of the sites, in data units."""
    task = linearized.task
    rows = some_rows(len(task.t), _NOISE_SITES)
    covariances = terms.noise[rows]
    if linearized.is_orthogonal:
        covariances = covariances[:, :1, :1] * np.eye(linearized.problem.dimension)
    if task.frames is not None:
        unwhitening = np.linalg.inv(task.frames[rows])
        covariances = unwhitening @ covariances @ unwhitening
    kept = 1 if np.all(covariances == covariances[0]) else len(rows)
    return Noise(task.t[rows].reshape(len(rows), -1)[:kept], covariances[:kept])
