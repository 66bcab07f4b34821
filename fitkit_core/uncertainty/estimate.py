"""The sandwich estimate of the covariance of a fit.

Near the optimum the objective has the Hessian H = B'AB + 2S, for the bread A and the penalty's
matrix S, and noise gives its gradient the covariance B'CB, for the meat C. A penalty also biases
the fit. Read as a prior (Wahba 1983; Nychka 1988), it adds 2S C/A to that covariance, and the
sandwich of the two is the mean square error. For least squares it is the familiar
sigma^2 (B'WB + S)^-1 of mgcv (Wood 2017).
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.losses import is_symmetric
from fitkit_core.convex.working import are_counts
from fitkit_core.errors import FitWarning, InputError
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.linalg.switch import as_one_fit
from fitkit_core.uncertainty import bootstrap
from fitkit_core.uncertainty.bands import Scatter, Uncertainty
from fitkit_core.uncertainty.covariance import Resamples, Sandwich
from fitkit_core.uncertainty.influence import Influence, influence
from fitkit_core.uncertainty.linearization import Linearization
from fitkit_core.uncertainty.new_values import NewValues

MAX_DIMENSION = 16
_NOISE_SITES = 1000
# Errors count as normal above this p-value of Shapiro and Wilk's test, which takes so many.
_NORMAL, _FEWEST_TESTED, _MOST_TESTED = 0.01, 40, 5000
_SCORES = 33
# Empirical: the share by which the choice of a space raises the mean square error, if the fit uses
# all of that space. It is then slightly too small, and no penalty stands for what it lacks.
_SELECTION_BIAS = 0.55


def estimate(linearized: Linearization) -> Uncertainty:
    """Estimate the uncertainty. Raises InputError, with the reason, if no estimate is valid."""
    problem, dimension = linearized.problem, linearized.problem.dimension
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"The model has {dimension} coordinates, and bands are for up to {MAX_DIMENSION}. "
            "Fit fewer at a time."
        )
    if linearized.has_fitted_basis:
        warnings.warn(
            "The selector fitted the basis's own parameters, which a band takes as known, so it "
            "is too narrow. Use fit_formula, whose bands allow for every parameter.",
            FitWarning,
            stacklevel=2,
        )
    terms, fitted = influence(linearized), linearized
    if fitted.belief is not None:
        linearized = replace(fitted, posed=replace(fitted.posed, penalty=fitted.belief))
    prior = _prior(linearized, terms)
    curvature = terms.bread[:, 0, 0].sum() / problem.weights.sum()
    bread = linearized.regularised(
        linearized.gram(terms.bread) + linearized.penalty(2 * np.eye(dimension)), curvature
    )
    meat = linearized.gram(terms.meat) + linearized.penalty(4 * prior)
    factor = _inflation(fitted, terms)
    spread: Sandwich | Resamples
    if bootstrap.has_active_inequality(linearized):
        resample = partial(bootstrap.resampled, fitted, terms, prior, factor)
        spread = as_one_fit(len(problem.points), resample)
    else:
        spread = linearized.sandwich(bread, factor * meat)
        if linearized is not fitted:
            pull = fitted.penalty(2 * np.eye(dimension)) - linearized.penalty(2 * np.eye(dimension))
            values = fitted.coefficients
            spread = replace(spread, bias=spread.solve(pull @ values.ravel()).reshape(values.shape))
    scatter = _scatter(fitted, terms) if is_symmetric(problem.norm) else None
    return Uncertainty(
        spread, scatter, terms.residual_dof, fitted.is_orthogonal, new_values(fitted)
    )


def new_values(linearized: Linearization) -> NewValues | None:
    """How values scatter under the fit's likelihood, if it has one."""
    posed, data = linearized.posed, linearized.working
    if not isinstance(posed.norm, Likelihood) or data is None or data.dispersion is None:
        return None
    is_whole = are_counts(posed.norm, posed.points[:, 0], posed.weights)
    return NewValues(posed.norm, data.dispersion, is_whole)


def reduced_chi_square(linearized: Linearization) -> float | None:
    """The weighted sum of squares over its degrees of freedom; None if there are none."""
    squares = float(linearized.problem.weights @ (linearized.residuals**2).sum(axis=1))
    return (
        squares / (linearized.residual_dof * linearized.freedom)
        if linearized.residual_dof >= 0.5
        else None
    )


def _inflation(linearized: Linearization, terms: Influence) -> float:
    """The factor on the covariance that allows for a size or knots chosen from the data."""
    size = linearized.size or len(linearized.coefficients)
    # The fewer degrees of freedom are left, the more a choice can flatter its own residuals.
    is_estimated = np.isfinite(terms.residual_dof) and not terms.is_short
    spent = linearized.effective_dof / linearized.residual_dof if is_estimated else 0.0
    used = linearized.effective_dof / size
    factor = 1.0 if linearized.is_given else (1 + _SELECTION_BIAS * used**2) * (1 + spent)
    # Each free knot is one more fitted parameter.
    return factor * (1 + linearized.free_knots / (size * linearized.freedom))


def _prior(linearized: Linearization, terms: Influence) -> FloatArray:
    """The (d, d) prior variance C / 2A of each row of the penalty."""
    ratio = np.linalg.solve(terms.bread.sum(axis=0), terms.meat.sum(axis=0)) / 2
    # A penalty is weighed against the typical level of an uneven noise, not its mean square.
    ratio /= np.mean(terms.levels**2)
    dimension = linearized.problem.dimension
    if linearized.is_orthogonal or linearized.problem.frames is not None:
        return np.asarray(np.trace(ratio) / len(ratio) * np.eye(dimension))
    variances, directions = np.linalg.eigh((ratio + ratio.T) / 2)
    return np.asarray(directions * variances.clip(0) @ directions.T)


def _scatter(linearized: Linearization, terms: Influence) -> Scatter:
    """The covariance of a new point at a sample of the sites, in data units."""
    problem = linearized.problem
    rows = some_rows(len(problem.points), _NOISE_SITES)
    covariances = terms.noise[rows]
    if linearized.is_orthogonal:
        covariances = covariances[:, :1, :1] * np.eye(linearized.problem.dimension)
    if problem.frames is not None:
        unwhitening = np.linalg.inv(problem.frames[rows])
        covariances = unwhitening @ covariances @ unwhitening
    kept = 1 if np.all(covariances == covariances[0]) else len(rows)
    sites = (rows.astype(np.float64) if linearized.t is None else linearized.t[rows]).reshape(
        len(rows), -1
    )
    shape = _shape(linearized, terms) if linearized.working is None else None
    return Scatter(sites[:kept], covariances[:kept], shape)


def _shape(linearized: Linearization, terms: Influence) -> FloatArray | None:
    """The quantiles of the standardised residuals, unless they could well be normal."""
    from scipy.special import ndtr, ndtri
    from scipy.stats import shapiro

    errors = terms.pool / (np.sqrt(terms.noise[0].diagonal()) / terms.scales[0] + TINY**0.5)
    if linearized.is_orthogonal and errors.shape[1] > 1:  # Such normals point anywhere.
        errors = np.vstack([errors, -errors]).reshape(-1, 1)
    tested = errors[some_rows(len(errors), _MOST_TESTED)].T
    if len(errors) < _FEWEST_TESTED or all(
        np.ptp(each) == 0 or shapiro(each / np.ptp(each)).pvalue > _NORMAL for each in tested
    ):
        return None
    scores = np.linspace(-1, 1, _SCORES) * -ndtri(1 / (len(errors) + 1))
    quantiles = np.quantile(errors, ndtr(scores), axis=0, method="weibull")
    return np.column_stack(
        [scores, np.broadcast_to(quantiles, (_SCORES, linearized.problem.dimension))]
    )
