"""The bread and meat of an M-estimate (Huber 1967), and the noise, at each row.

With psi the gradient of a point's loss, the bread is the mean of psi' and the meat that of
psi psi'. Where the loss has a kink, psi' stands for the density of the residuals there, so it is
always taken as a difference over a bandwidth (Powell 1991) that follows Hall and Sheather (1988).
The residuals are taken to have one distribution, whose scale may change along a curve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fitkit_core.convex.forms import Form, Total
from fitkit_core.convex.hinges import LinearQuadratic
from fitkit_core.convex.noise import noise_level
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths, rounding_error
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Errors, Reweightable, has, suits
from fitkit_core.uncertainty.evidence import INTERPOLATED, Evidence

Gradient = Callable[[FloatArray, float], FloatArray]

_MOST_ROWS = 20_000
# Empirical: a stretch needs so many rows for a scale of its own, and there are so many at most.
_STRETCH_ROWS, _MOST_STRETCHES = 30, 20
# The variance of the logarithm of the median of k absolute normal values is this over k.
_LOG_MEDIAN_VARIANCE = 1.36


@dataclass(frozen=True, eq=False)
class Influence:
    """Each row's (k, k) `bread`, `meat` and `noise` covariance; and the noise's degrees of freedom.

    `pool` holds (any, k) errors, which times a row's `scales` could be its own.
    """

    bread: FloatArray
    meat: FloatArray
    noise: FloatArray
    spare: float
    pool: FloatArray
    scales: FloatArray


def influence(evidence: Evidence) -> Influence:
    """Raises InputError for a norm whose fit has no such description."""
    form = evidence.problem.form
    if form is not None and form.total is Total.SQUARES:
        return _of_squares(evidence)
    return _of_loss(evidence, _gradient(evidence))


def _spare(evidence: Evidence) -> float:
    if evidence.spare < 0.5:
        raise InputError(
            f"The model all but interpolates its {len(evidence.task.t)} points, so they say "
            "nothing of the noise. Give sigma= with norm=l2, or a smaller size=."
        )
    return evidence.spare


def _of_squares(evidence: Evidence) -> Influence:
    """A weight is an inverse variance, as in Gauss and Markov's theorem."""
    weights, count = evidence.task.weights, evidence.task.freedom
    pool = evidence.components * np.sqrt(weights)[:, None]
    if evidence.task.frames is not None:
        noise, spare = np.eye(count), np.inf
        pool = np.random.default_rng(0).normal(size=(_MOST_ROWS, count))
    else:
        spare = _spare(evidence)
        noise = _pooled(evidence, pool.T @ pool / spare)
        pool = (pool - pool.mean(axis=0)) * (len(pool) / spare) ** 0.5
    each = weights[:, None, None]
    return Influence(
        2 * each * np.eye(count), 4 * each * noise, noise / each, spare, pool, weights**-0.5
    )


def _of_loss(evidence: Evidence, gradient: Gradient) -> Influence:
    task, spare, is_free = evidence.task, _spare(evidence), evidence.is_free
    sizes = lengths(evidence.components)
    floor = max(rounding_error(evidence.problem.framed(task.points)), 1e-150)
    places, levels, scales = _scales(evidence, sizes, is_free)
    rows = np.flatnonzero(is_free)[some_rows(int(is_free.sum()), _MOST_ROWS)]
    pool, normals = evidence.components[rows] / scales[rows, None], evidence.normals[rows]
    # The fit has taken up some of the noise, unless it did so in the rows that are left out.
    pool *= max(is_free.sum() / spare, 1.0) ** 0.5
    found = [_moments(gradient, level * pool, normals, len(sizes), floor) for level in levels]
    bread, meat = (
        _interpolated(task.t, places, np.array([_pooled(evidence, each) for each in column]))
        for column in zip(*found, strict=True)
    )
    if np.linalg.eigvalsh(bread[:: len(bread) // 100 + 1]).min() <= 0:
        raise InputError(
            f"The loss {registry.name_of(task.norm)} is flat at these residuals, so they do not "
            "pin the model down. Change its scale or width, or use norm=huber."
        )
    deviations = np.array([noise_level(np.abs(column), 1) for column in pool.T])
    noise = _pooled(evidence, np.diag(deviations**2)) * scales[:, None, None] ** 2
    each = task.weights[:, None, None]
    return Influence(each * bread, each**2 * meat, noise, spare, pool, scales)


def _moments(
    gradient: Gradient, errors: FloatArray, normals: FloatArray, count: int, floor: float
) -> tuple[FloatArray, FloatArray]:
    """The means of psi' and of psi psi' over these (any, k) errors of `count` rows."""

    def pull(components: FloatArray, step: float) -> FloatArray:
        slopes = gradient(np.einsum("nak,nk->na", normals, components), step)
        return np.asarray(np.einsum("nak,na->nk", normals, slopes))

    widths = [max(_bandwidth(column, count), floor) for column in errors.T]
    step = 1e-4 * min(widths)
    bread = np.array(
        [
            (pull(errors + shift, step) - pull(errors - shift, step)).mean(axis=0) / (2 * width)
            for shift, width in zip(np.diag(widths), widths, strict=True)
        ]
    )
    pulls = pull(errors, step)
    return (bread + bread.T) / 2, pulls.T @ pulls / len(pulls)


def _bandwidth(errors: FloatArray, count: int) -> float:
    """The distance from zero that holds Hall and Sheather's share of the errors."""
    normal = NormalDist()
    z = normal.inv_cdf((np.sum(errors < 0) + 0.5) / (len(errors) + 1))
    share = 2 * (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / count) ** (1 / 3)
    sizes = np.abs(errors)
    sizes = sizes[sizes >= INTERPOLATED * np.median(sizes)]
    return float(np.quantile(sizes, min(max(share, 5 / len(sizes)), 0.8)))


def _scales(
    evidence: Evidence, sizes: FloatArray, is_free: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Places along a curve, the relative scale of the residuals at each, and that of each row.

    The scales are shrunk towards 1 by as much as chance explains (James and Stein 1961).
    """
    t, count = evidence.task.t, min(int(is_free.sum()) // _STRETCH_ROWS, _MOST_STRETCHES)
    if t.ndim == 1 and count > 1:
        rows = np.flatnonzero(is_free)
        stretches = np.array_split(rows[np.argsort(t[rows], kind="stable")], count)
        medians = np.array([np.median(sizes[each]) for each in stretches])
        if medians.min() > 0:
            logs = np.log(medians) - np.log(medians).mean()
            # Twice what chance gives on average, so that it seldom passes for a trend.
            chance = 2 * (count - 1) * _LOG_MEDIAN_VARIANCE * count / len(rows)
            if logs @ logs > chance:
                levels = np.exp(logs * (1 - chance / (logs @ logs)))
                places = np.array([np.median(t[each]) for each in stretches])
                return places, levels, np.interp(t, places, levels)
    return np.zeros(1), np.ones(1), np.ones(len(t))


def _interpolated(t: FloatArray, places: FloatArray, matrices: FloatArray) -> FloatArray:
    if len(places) == 1:
        return np.broadcast_to(matrices, (len(t), *matrices.shape[1:]))
    entries = [np.interp(t, places, each) for each in matrices.reshape(len(places), -1).T]
    return np.stack(entries, axis=-1).reshape(len(t), *matrices.shape[1:])


def _pooled(evidence: Evidence, matrix: FloatArray) -> FloatArray:
    """Normals turn at will about a curve in space, so none of them has a variance of its own."""
    return np.trace(matrix) / len(matrix) * np.eye(len(matrix)) if evidence.is_across else matrix


def _gradient(evidence: Evidence) -> Gradient:
    norm, form = evidence.task.norm, evidence.problem.form
    is_bounded = suits(norm) is Errors.BOUNDED
    if not is_bounded and has(norm, Reweightable):
        return lambda residuals, _: norm.weight(lengths(residuals))[:, None] * residuals
    if (
        is_bounded
        or form is None
        or not (form.total is Total.SUM or isinstance(form.total, LinearQuadratic))
    ):
        raise InputError(
            f"A fit in the norm {registry.name_of(norm)} rests on its few worst points, for which "
            "neither a formula nor the bootstrap gives a valid band. Use l2, huber or l1."
        )
    return lambda residuals, step: _differenced(form, residuals, step)


def _differenced(form: Form, residuals: FloatArray, step: float) -> FloatArray:
    def losses(vectors: FloatArray) -> FloatArray:
        sizes = form.lengths(vectors)
        terms = form.total(sizes) if isinstance(form.total, LinearQuadratic) else sizes
        return np.asarray(terms.sum(axis=1))

    # A step must survive the rounding of a gross outlier.
    steps = np.maximum(step, 1e-8 * lengths(residuals))[:, None]
    shifts = [steps * unit for unit in np.eye(residuals.shape[1])]
    rises = [losses(residuals + shift) - losses(residuals - shift) for shift in shifts]
    return np.asarray(np.stack(rises, axis=1) / (2 * steps))
