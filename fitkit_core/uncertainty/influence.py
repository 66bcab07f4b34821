"""Each row's terms in the sandwich covariance of an M-estimate (Huber 1967).

With psi the gradient of a point's loss, the bread is the mean of psi' and the meat that of
psi psi^T. Where the loss has a kink, psi' stands for the density of the residuals there, so it is
always taken as a difference over a bandwidth (Powell 1991) that follows Hall and Sheather (1988).
The residuals are taken to have one distribution, whose scale may change along a curve.
Copies of a row, and neighbours whose errors are correlated, add to the bread but say nothing new.
They multiply the meat by their redundancy: the number of copies, times (1 + rho) / (1 - rho).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from fitkit_core.convex.forms import Form, Total
from fitkit_core.convex.hinges import LinearQuadratic
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.working import Working
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths, rounding_error
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.noise import Noise, autocorrelation, relative_levels
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Errors, Norm, Reweightable, has, suits
from fitkit_core.splines.smoother import long_run
from fitkit_core.uncertainty.linearization import INTERPOLATED, Linearization

Gradient = Callable[[FloatArray, float], FloatArray]

_MOST_ROWS = 20_000
# The terms of a loss are found at so many levels of an uneven noise, and interpolated between.
_LEVELS = 12
# Those who give the model expect the textbook's errors, unless the levels differ by this factor.
_PLAINLY_UNEVEN = 3.0
# Empirical: a model of our choice leaves the noise at least so many degrees of freedom. What its
# residuals lack is made up from the pseudo-residuals.
_FEWEST_DOF = 4.0
# The least weight of the data beside a penalty, which keeps them clear of its rounding.
_LIGHTEST = 1e-10


@dataclass(frozen=True, eq=False)
class Influence:
    """Each row's (k, k) `bread`, `meat` and `noise` covariance.

    `pool` holds standardised residuals with k components. A row's errors are like those times its
    entry in `scales`, which include the relative `levels` of the noise.
    A table `is_short` if the residuals alone could not give the level of the noise. Under a
    likelihood, `noise` is the inverse of a row's weight.
    """

    bread: FloatArray
    meat: FloatArray
    noise: FloatArray
    residual_dof: float
    pool: FloatArray
    scales: FloatArray
    levels: FloatArray
    is_short: bool = False


def influence(linearized: Linearization) -> Influence:
    """The terms for this fit. Raises InputError if its norm gives no valid sandwich estimate."""
    problem, form = linearized.problem, linearized.problem.form
    if linearized.working is not None:
        return _of_likelihood(linearized, linearized.working)
    # Rows without sites are numbered, so that none is taken for a copy.
    t = np.arange(float(len(problem.points))) if linearized.t is None else linearized.t
    noise = Noise(problem.points, problem.weights, t)
    if problem.penalty is None and problem.constraints is None and problem.design.size > len(t):
        raise InputError(
            f"The model interpolates its {len(t)} points with coefficients to spare, so they do "
            "not bound it in between. For a band, leave out tol= or raise it."
        )
    inflation = _long_run_factor(linearized, noise.rows)
    # Under correlation a fit absorbs more of the noise, and what is left of it says less.
    left = len(noise.rows) - linearized.effective_dof * inflation
    left = max(left, linearized.residual_dof / inflation) if inflation > 1 else left
    is_short = left < _FEWEST_DOF and not linearized.is_given and len(noise.rows) > 2
    is_squares = form is not None and form.total is Total.SQUARES
    gradient = None if is_squares else loss_gradient(problem.norm, form)
    if left < 0.5 and not is_short and not (gradient is None and problem.frames is not None):
        if len(noise.rows) - linearized.effective_dof >= 0.5:
            raise InputError(
                f"The errors are so correlated that the {len(t)} points count as about one, which "
                'says nothing of the noise. Give a lower rho, as in noise="ar1:rho=0.8", or sigma= '
                "with norm=l2."
            )
        raise InputError(
            f"The model almost interpolates its {len(t)} points, so they say nothing of the noise. "
            "Give sigma= with norm=l2, or fewer coefficients, as by a smaller size=."
        )
    if gradient is None or is_short:
        terms = _of_squares(linearized, noise, max(left, 0), is_short)
    else:
        terms = _of_loss(linearized, noise, left, gradient)
    redundancy = noise.copies * inflation
    return replace(
        terms,
        meat=terms.meat * redundancy[:, None, None],
        residual_dof=_independent(terms.residual_dof, inflation),
        is_short=is_short,
    )


def _of_likelihood(linearized: Linearization, data: Working) -> Influence:
    """The terms of its working data, whose variance is the dispersion over their weights."""
    assert data.dispersion is not None
    count, t = len(data.weights), linearized.t
    if data.dof < 0.5:
        raise InputError(
            f"The model almost interpolates its {count} points, so they say nothing of the "
            "dispersion. Give whole counts, or a smaller size=."
        )
    rows = np.argsort(t, kind="stable") if t is not None and t.ndim == 1 else np.arange(count)
    inflation, each = _long_run_factor(linearized, rows), data.weights[:, None, None]
    return Influence(
        2 * each,
        4 * data.dispersion * inflation * each,
        1 / linearized.posed.weights[:, None, None],
        _independent(data.dof, inflation),
        np.random.default_rng(0).normal(size=(_MOST_ROWS, 1)),
        np.sqrt(data.dispersion / data.weights),
        np.ones(1),
    )


def _long_run_factor(linearized: Linearization, rows: IntArray) -> float:
    """`long_run` of the fit's rho, or of that which its residuals show."""
    rho = linearized.correlation
    if rho == "auto":
        errors = (linearized.residuals * np.sqrt(linearized.problem.weights)[:, None])[rows]
        rho = autocorrelation(errors, linearized.effective_dof)
    return long_run(rho)


def _independent(dof: float, inflation: float) -> float:
    """What correlation leaves of the degrees of freedom. Equal errors still count as one."""
    return max(dof / max(inflation, 1), min(dof, 1.0))


def _of_squares(linearized: Linearization, noise: Noise, dof: float, is_short: bool) -> Influence:
    """The terms of weighted least squares, in which a weight is an inverse variance."""
    problem, count, rows = linearized.problem, linearized.freedom, noise.rows
    pool, levels = (linearized.components * np.sqrt(problem.weights)[:, None])[rows], np.ones(1)
    if problem.frames is not None:
        covariance, dof = np.eye(count), np.inf
        pool = np.random.default_rng(0).normal(size=(_MOST_ROWS, count))
    elif is_short:
        lent = noise.least_variances
        lent = np.full(count, lent.sum() / count) if linearized.is_orthogonal else lent
        covariance = (pool.T @ pool + (_FEWEST_DOF - dof) * np.diag(lent)) / _FEWEST_DOF
        covariance, dof = _pooled(linearized, covariance), _FEWEST_DOF
        pool = (
            np.random.default_rng(0).normal(size=(_MOST_ROWS, count)) * covariance.diagonal() ** 0.5
        )
    else:
        levels = _levels(linearized, noise, rows, lengths(pool / (pool.std(axis=0) + TINY**0.5)))
        pool = pool / levels[rows, None]
        covariance = _pooled(linearized, pool.T @ pool / dof)
        pool = (pool - pool.mean(axis=0)) * (len(pool) / dof) ** 0.5
    each, scales = problem.weights[:, None, None], levels * problem.weights**-0.5
    if is_short and (penalty := problem.penalty) is not None:
        # The penalty was weighed against another noise, or norm. Weigh it against this one, so
        # that it stands for a prior in which the model's own roughness is typical.
        roughness = penalty.value(linearized.coefficients) / linearized.effective_dof
        least = _LIGHTEST * np.sum(penalty.design.values**2) / problem.weights.sum()
        each = each * max(roughness / (np.trace(covariance) + TINY**0.5), least)
    covariances = covariance * scales[:, None, None] ** 2
    bread, meat = 2 * each * np.eye(count), 4 * each**2 * covariances
    return Influence(bread, meat, covariances, dof, pool, scales, levels)


def _of_loss(linearized: Linearization, noise: Noise, dof: float, gradient: Gradient) -> Influence:
    problem, rows = linearized.problem, noise.rows[linearized.is_informative[noise.rows]]
    floor = max(rounding_error(problem.framed(problem.points)), 1e-150)
    scales = _levels(linearized, noise, rows, lengths(linearized.components[rows]))
    some = rows[some_rows(len(rows), _MOST_ROWS)]
    pool, normals = linearized.components[some] / scales[some, None], linearized.normals[some]
    # Correct for the degrees of freedom that the fit used, beyond the rows that it interpolates.
    pool *= max(len(rows) / dof, 1.0) ** 0.5
    levels = np.unique(np.geomspace(scales.min(), scales.max(), _LEVELS))
    found = [moments(gradient, each * pool, normals, len(noise.rows), floor) for each in levels]
    bread, meat = (
        _interpolated(
            np.log(scales), np.log(levels), np.array([_pooled(linearized, each) for each in column])
        )
        for column in zip(*found, strict=True)
    )
    if np.linalg.eigvalsh(bread[:: len(bread) // 100 + 1]).min() <= 0:
        raise InputError(
            f"The loss {registry.name_of(problem.norm)} is flat at these residuals, so they do not "
            "determine the model. Change its scale or width, or use norm=huber."
        )
    deviations = np.array([noise_level(np.abs(column), 1) for column in pool.T])
    covariances = _pooled(linearized, np.diag(deviations**2)) * scales[:, None, None] ** 2
    each = problem.weights[:, None, None]
    return Influence(each * bread, each**2 * meat, covariances, dof, pool, scales, scales)


def moments(
    gradient: Gradient, errors: FloatArray, normals: FloatArray, count: int, floor: float
) -> tuple[FloatArray, FloatArray]:
    """The means of psi' and of psi psi^T over a sample of the errors of `count` rows."""

    def psi(components: FloatArray, step: float) -> FloatArray:
        slopes = gradient(np.einsum("nak,nk->na", normals, components), step)
        return np.asarray(np.einsum("nak,na->nk", normals, slopes))

    widths = [max(_bandwidth(column, count), floor) for column in errors.T]
    step = 1e-4 * min(widths)
    bread = np.array(
        [
            (psi(errors + shift, step) - psi(errors - shift, step)).mean(axis=0) / (2 * width)
            for shift, width in zip(np.diag(widths), widths, strict=True)
        ]
    )
    gradients = psi(errors, step)
    return (bread + bread.T) / 2, gradients.T @ gradients / len(gradients)


def _bandwidth(errors: FloatArray, count: int) -> float:
    """The Hall-Sheather bandwidth, converted from a probability to a distance from zero."""
    normal = NormalDist()
    z = normal.inv_cdf((np.sum(errors < 0) + 0.5) / (len(errors) + 1))
    share = 2 * (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / count) ** (1 / 3)
    sizes = np.abs(errors)
    sizes = sizes[sizes >= INTERPOLATED * np.median(sizes)]
    return float(np.quantile(sizes, min(max(share, 5 / len(sizes)), 0.8)))


def _levels(
    linearized: Linearization, noise: Noise, rows: IntArray, sizes: FloatArray
) -> FloatArray:
    """The relative level of the noise at every row, from the sizes of the residuals at some."""
    t, even = linearized.t, np.ones(len(noise.points))
    if t is None or t.ndim > 1:
        return even
    rho = abs(autocorrelation(sizes[:, None] - sizes.mean(), 0)) if linearized.correlation else 0
    levels = noise.at_rows(rows, relative_levels(sizes, overlap=long_run(rho)))
    if not linearized.is_given or np.ptp(levels) == 0:
        return levels
    # A given model's residuals may be mostly misfit, so their pseudo-residuals must agree.
    shown = levels, Noise(linearized.residuals, noise.weights, t).relative
    return levels if all(each.max() >= _PLAINLY_UNEVEN * each.min() for each in shown) else even


def _interpolated(t: FloatArray, places: FloatArray, matrices: FloatArray) -> FloatArray:
    if len(places) == 1:
        return np.broadcast_to(matrices, (len(t), *matrices.shape[1:]))
    entries = [np.interp(t, places, each) for each in matrices.reshape(len(places), -1).T]
    return np.stack(entries, axis=-1).reshape(len(t), *matrices.shape[1:])


def _pooled(linearized: Linearization, matrix: FloatArray) -> FloatArray:
    """Pool the variances of the normal components, whose orientation about a curve is arbitrary."""
    return (
        np.trace(matrix) / len(matrix) * np.eye(len(matrix)) if linearized.is_orthogonal else matrix
    )


def loss_gradient(norm: Norm, form: Form | None) -> Gradient:
    """The function psi, which takes residuals and a step for any finite differences."""
    is_bounded = suits(norm) is Errors.BOUNDED
    if not is_bounded and has(norm, Reweightable):
        return lambda residuals, _: norm.weight(lengths(residuals))[:, None] * residuals
    if (
        is_bounded
        or form is None
        or not (form.total is Total.SUM or isinstance(form.total, LinearQuadratic))
    ):
        fit, remedy = f"in the norm {registry.name_of(norm)}", "Use l2, huber or l1"
        if isinstance(norm, Plain):
            fit, remedy = "that only just keeps its tolerance", "Raise tol=, or leave it out"
        raise InputError(
            f"A fit {fit} rests on its few worst points, for which neither a formula nor the "
            f"bootstrap gives a valid band. {remedy}."
        )
    return lambda residuals, step: _differenced(form, residuals, step)


def _differenced(form: Form, residuals: FloatArray, step: float) -> FloatArray:
    """The gradient of each point's loss, by central differences."""
    # A step must survive the rounding of a gross outlier.
    steps = np.maximum(step, 1e-8 * lengths(residuals))[:, None]
    shifts = [steps * unit for unit in np.eye(residuals.shape[1])]
    rises = [
        (form.terms(residuals + shift) - form.terms(residuals - shift)).sum(axis=1)
        for shift in shifts
    ]
    return np.asarray(np.stack(rises, axis=1) / (2 * steps))
