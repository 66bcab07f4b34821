"""The least-squares problem that stands for a likelihood near a predictor eta.

To second order, w D(y, eta') is W (z - eta')^2 plus a constant, with the working weight
W = w D'' / 2 and the working response z = eta - D' / D''. The variance of z is the dispersion over
W. So whatever is known for weighted least squares serves a likelihood: a step, a choice of
smoothness, a covariance (Nelder and Wedderburn 1972).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.likelihood import Likelihood, first_predictor, least_count, predictor_unit
from fitkit_core.convex.links import link_named
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import TINY, FloatArray, inner, largest

# A working response is at most this far from the predictor. A weight is at least this share of the
# largest in a step, and of one count otherwise. The gradient is kept, so no optimum moves.
_FARTHEST, _LIGHTEST_IN_STEP, _LIGHTEST = 1e4, 1e-30, 1e-10
# Counts are overdispersed if chance would scatter them so much this rarely.
_RARELY = 0.01
# Counts that were written as shares are whole to this much.
_WHOLE = 0.02
# Empirical: the most rounds, and the longest move of a predictor in one.
_ROUNDS, _LONGEST_MOVE = 25, 3.0
# The predictor has settled if its move, in standard errors, has a smaller sum of squares.
_SETTLED = 0.01


@dataclass(frozen=True, eq=False)
class Working:
    """The (n, 1) working response and its weights.

    The `dispersion` is the variance at weight 1, or None if it is still unknown. Its estimate has
    `dof` degrees of freedom, which are infinite if the likelihood fixes it.
    """

    points: FloatArray
    weights: FloatArray
    dispersion: float | None = None
    dof: float = np.inf
    notes: tuple[Event, ...] = ()


def newton(norm: Likelihood, y: FloatArray, weights: FloatArray, eta: FloatArray) -> Working:
    """With the curvature at the data, which gives Newton's step."""
    curvatures = weights * norm.curvature(y, eta)
    least = _LIGHTEST_IN_STEP * curvatures.max()
    return _expanded(norm, y, weights, eta, np.maximum(curvatures, least))


def working(
    norm: Likelihood,
    y: FloatArray,
    weights: FloatArray,
    eta: FloatArray | None = None,
    edf: float | None = None,
) -> Working:
    """With the expected curvature, at `eta` or a first guess. A fit's `edf` gives a dispersion."""
    eta = first_predictor(norm, y, weights) if eta is None else eta
    curvatures = weights * norm.curvature(link_named(norm.link).mean(eta), eta)
    count = least_count(norm, y, weights)
    least = _LIGHTEST * min(count, curvatures.max())
    found = _expanded(norm, y, weights, eta, np.maximum(curvatures, least))
    if edf is None:
        return found
    squares = found.weights * (found.points[:, 0] - eta) ** 2
    dispersion, dof, chance = _pearson(squares, found.weights / count, edf)
    if not are_counts(norm, y, weights):
        note = f"Estimated a dispersion of {dispersion:.3g} from the data."
    elif dof >= 1 and chance < _RARELY:
        note = (
            f"The counts have {dispersion:.3g} times the variance that the norm expects, or the "
            "model misses a pattern. The smoothing and the band allow for that dispersion."
        )
    else:
        return replace(found, dispersion=1.0)
    return replace(found, dispersion=dispersion, dof=dof, notes=(Event(note, Topic.SCALE),))


def reweighted(
    norm: Likelihood,
    y: FloatArray,
    weights: FloatArray,
    smooth: Callable[[Working], tuple[FloatArray, float]],
) -> Working:
    """Smooth the working data until the predictor settles (Gu's performance iteration, 1992).

    `smooth` chooses a penalty for them, and returns the (n,) fit and its degrees of freedom.
    """
    eta, unit = first_predictor(norm, y, weights), predictor_unit(norm, y)
    here = working(norm, y, weights, eta)
    for _ in range(_ROUNDS):
        fitted, edf = smooth(here)
        # The penalty changes from round to round, so there is no objective for a line search.
        move = np.clip(fitted - eta, -_LONGEST_MOVE * unit, _LONGEST_MOVE * unit)
        before, here = here, working(norm, y, weights, eta := eta + move, edf)
        size = inner(np.maximum(before.weights, here.weights), move**2)
        is_still = size <= _SETTLED * (here.dispersion or 0.0) or largest(move) < 1e-6 * unit
        if is_still and before.dispersion is not None:
            break
    return here


def are_counts(norm: Likelihood, y: FloatArray, weights: FloatArray) -> bool:
    """Whether the data are the whole numbers that a discrete likelihood expects."""
    counts = y * weights
    whole = np.round(counts)
    is_whole = largest(counts - whole) <= _WHOLE and bool(np.all((whole > 0) | (y == 0)))
    return norm.is_discrete and is_whole


def _expanded(
    norm: Likelihood, y: FloatArray, weights: FloatArray, eta: FloatArray, curvatures: FloatArray
) -> Working:
    slopes, farthest = weights * norm.slope(y, eta), _FARTHEST * predictor_unit(norm, y)
    curvatures = np.maximum(curvatures, np.abs(slopes) / farthest + TINY**0.5)
    return Working((eta - slopes / curvatures)[:, None], curvatures / 2)


def _pearson(squares: FloatArray, counts: FloatArray, edf: float) -> tuple[float, float, float]:
    """The dispersion, its degrees of freedom, and the chance of one so large if it is really 1.

    A squared Pearson residual has a variance of 2 + 1 / count, for the count that is expected. So
    rows weigh by the inverse of that, or one event in a quiet stretch would decide.
    """
    from scipy.special import chdtrc

    shares = counts / (counts + 0.5)
    total = float(shares.sum())
    rows = total**2 / inner(shares, shares)
    dof = max(rows - edf, 0.0)
    dispersion = inner(shares, squares) / total * rows / max(dof, 0.5)
    # Satterthwaite's chi-square has the variance of this mean, which is 2 / total.
    equivalent = max(total * dof / rows, 0.5)
    return dispersion, dof, float(chdtrc(equivalent, equivalent * dispersion))
