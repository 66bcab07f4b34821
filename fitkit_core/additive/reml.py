"""Least squares with several diagonal penalties, whose factors maximise the restricted likelihood.

With G = B'WB, and S = sum f[j] diag(s[j]), the fit solves (G + S) c = B'W y. The criterion is that
of `splines.smoother`, where one factor is found by a scan. Here there are several, and Newton's
method finds their logarithms with exact derivatives (Wood 2011). Since S is diagonal, its
determinant is a product, and no spread of the factors harms the Cholesky factorisation.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.linalg import lapack

from fitkit_core.caching import cached_property
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray
from fitkit_core.linalg.band import SHIFTS, SINGULAR

# A penalty ranges from this share of the data's weight on its roughest function, to this multiple
# of it on its smoothest.
_LIGHTEST, _HEAVIEST = 1e-8, 1e6
# The longest step in the logarithm of a factor, and the most steps and halvings.
_LONGEST_STEP, _STEPS, _HALVINGS = 4.0, 60, 8
# The criterion is a deviance. A step that promises less than this is not taken.
_SETTLED = 2e-4
# Empirical: the standard deviation of a level on which the criterion is flat.
_VAGUEST = 7.0
# The degrees of freedom that were asked for are met to this share.
_NEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Normal:
    """The normal equations of `count` rows: G, B'Wy and y'Wy; and the (p, m) penalties s.

    The `variance` of a row of weight 1 is estimated if it is None. A misfit below `floor` is
    rounding.
    """

    gram: FloatArray
    right: FloatArray
    squares: float
    count: float
    floor: float
    penalties: FloatArray
    variance: float | None = None

    @cached_property
    def is_penalised(self) -> BoolArray:
        """Which coefficients some penalty holds."""
        return np.asarray(self.penalties.any(axis=0))

    @cached_property
    def free_rows(self) -> float:
        """The rows that are left after the coefficients without a penalty."""
        return max(self.count - float(np.sum(~self.is_penalised)), 1.0)

    @cached_property
    def levels(self) -> FloatArray:
        """For each penalty the (3, p) least, middling and greatest logarithm of its factor."""
        found, diagonal = [], self.gram.diagonal()
        for each in self.penalties:
            weight, ranked = diagonal[each > 0].mean() + TINY, np.sort(each[each > 0])
            found.append(weight / ranked[[-1, len(ranked) // 2, 0]] * [_LIGHTEST, 1, _HEAVIEST])
        return np.asarray(np.log(np.reshape(found, (-1, 3))).T)

    @cached_property
    def flat_determinant(self) -> float:
        """Without this, the criterion would depend on the scale of the unpenalised functions."""
        return float(np.linalg.slogdet(self.gram[np.ix_(*[~self.is_penalised] * 2)])[1])


class Smoothed:
    """The fit at these logarithms of the factors."""

    def __init__(self, normal: Normal, levels: FloatArray) -> None:
        self.normal, self.levels = normal, levels
        self._weighted = normal.penalties * np.exp(levels)[:, None]
        self.stiffness: FloatArray = self._weighted.sum(axis=0)
        self._triangle = cholesky(normal.gram, self.stiffness)
        self.coefficients: FloatArray = lapack.dpotrs(self._triangle, normal.right, lower=1)[0]
        misfit = max(normal.squares - float(self.coefficients @ normal.right), 0) + normal.floor
        self.misfit = misfit
        self.variance = normal.variance or misfit / normal.free_rows
        self.criterion = float(
            misfit / self.variance
            + normal.free_rows * log(self.variance)
            + 2 * np.log(self._triangle.diagonal()).sum()
            - np.log(self.stiffness[normal.is_penalised]).sum()
        )

    @cached_property
    def inverse(self) -> FloatArray:
        """(G + S)^-1."""
        half = lapack.dpotri(self._triangle, lower=1)[0]
        return np.asarray(half + np.tril(half, -1).T)

    @property
    def edf(self) -> FloatArray:
        """Each coefficient's share of the trace of the hat matrix."""
        return np.asarray(1 - self.inverse.diagonal() * self.stiffness)

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The gradient and the Hessian of the criterion, by the levels."""
        weighted, inverse = self._weighted, self.inverse
        pulls, shares = weighted * self.coefficients, weighted / (self.stiffness + TINY)
        bending = pulls @ self.coefficients / self.variance
        gradient = bending + weighted @ inverse.diagonal() - shares.sum(axis=1)
        hessian = np.diag(gradient) + shares @ shares.T - weighted @ inverse**2 @ weighted.T
        hessian -= 2 * pulls @ inverse @ pulls.T / self.variance
        if self.normal.variance is None:
            hessian -= np.outer(bending, bending) / self.normal.free_rows
        return gradient, hessian

    def from_levels(self, is_free: BoolArray) -> FloatArray:
        """The covariance that the coefficients owe to these levels being estimates.

        It is the first-order term of Kass and Steffey (1989).
        """
        curvatures, directions = np.linalg.eigh(self.derivatives()[1][is_free][:, is_free] / 2)
        moves = self.inverse @ (self._weighted[is_free] * self.coefficients).T @ directions
        return np.asarray(moves / (np.abs(curvatures) + _VAGUEST**-2) @ moves.T)


def reml(normal: Normal, levels: FloatArray, is_free: BoolArray) -> Smoothed:
    """The fit with the least criterion, from these levels, of which only some may change."""
    lowest, _, highest = normal.levels
    best = Smoothed(normal, np.where(is_free, levels.clip(lowest, highest), levels))
    for _ in range(_STEPS if is_free.any() else 0):
        gradient, hessian = best.derivatives()
        moving = is_free & np.where(gradient > 0, best.levels > lowest, best.levels < highest)
        curvatures, directions = np.linalg.eigh(hessian[moving][:, moving])
        slopes = gradient[moving] @ directions
        # Where the criterion is flat or curves down, the step still descends.
        steps = -slopes / np.maximum(np.abs(curvatures), np.abs(slopes) / _LONGEST_STEP + _SETTLED)
        if -slopes @ steps < _SETTLED:
            break
        for share in 0.5 ** np.arange(_HALVINGS):
            levels = best.levels.copy()
            levels[moving] = (levels[moving] + share * directions @ steps).clip(
                lowest[moving], highest[moving]
            )
            if (trial := Smoothed(normal, levels)).criterion < best.criterion:
                best = trial
                break
        else:
            break
    return best


def with_edf(fit: Smoothed, members: BoolArray, wanted: FloatArray) -> Smoothed:
    """The fit in which some groups of coefficients have the `wanted` degrees of freedom.

    `members` is (groups, m). The penalties on a group keep their proportions.
    """
    normal, groups = fit.normal, members.astype(float)
    moves = (normal.penalties @ groups.T > 0).astype(float)
    lowest, _, highest = normal.levels
    for _ in range(_STEPS):
        excess = groups @ fit.edf - wanted
        if np.all(np.abs(excess) <= _NEAR * wanted):
            break
        held = groups * fit.stiffness
        slopes = np.diag(held @ fit.inverse.diagonal()) - held @ fit.inverse**2 @ held.T
        steps = np.linalg.lstsq(slopes, excess)[0].clip(-_LONGEST_STEP / 2, _LONGEST_STEP / 2)
        levels = np.where(
            moves.any(axis=1), (fit.levels + moves @ steps).clip(lowest, highest), fit.levels
        )
        if np.array_equal(levels, fit.levels):
            break
        fit = Smoothed(normal, levels)
    return fit


def cholesky(gram: FloatArray, stiffness: FloatArray) -> FloatArray:
    """The lower factor of G + diag(stiffness), raised slightly if rounding has spoiled it."""
    diagonal = gram.diagonal() + stiffness
    for shift in SHIFTS:
        matrix = gram.copy()
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        triangle, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return np.asarray(triangle)
    raise FitError(SINGULAR)
