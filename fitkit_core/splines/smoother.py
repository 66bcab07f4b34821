"""Penalised least squares in one space: the fit, its leverages, and the weight that REML picks.

With G = B'WB and S = D'D, whose null space has dimension k, the fit solves (G + f S) c = B'W p.
The restricted likelihood (Wahba 1985; Wood 2011) is greatest at the factor f that minimises

    (n - k) log(sum w |r|^2 + f |D c|^2)  +  log det(G + f S)  -  (m - k) log f,

which takes one banded factorisation for each f. A row's leverage is h = w b'(G + f S)^-1 b, and
without that row the fit would miss it by r / (1 - h).

Errors that follow AR(1) become independent in the rows (r[i] - rho r[i - 1]) / (1 - rho), whose
design is still banded. REML works on those rows, and the fit that it returns is the ordinary one
with as many degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import ceil, exp, inf, log

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property, shallow_copy
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, rounding_error, sum_of_squares
from fitkit_core.linalg.pencil import Pencil, Solved
from fitkit_core.linalg.stencil import LARGE_NET
from fitkit_core.splines.bending import Quadrature, Roughness
from fitkit_core.splines.joins import joins
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# Levels are scanned over this range, in steps of this size. Above it, G would be lost in the
# rounding of f S.
_LEVELS, _STRIDE = (-9.0, 27.0), 3.0
# Levels are rounded to multiples of this, so that rounding errors do not show in the result.
_FINEST_LEVEL = 2.0**-10
# The criterion is a deviance. A difference this small is no evidence, and may be rounding.
_TIE = 1e-3
# Empirical: from a guess, so many steps are made at most, and none as short as this.
_MOST_STEPS, _FLAT = 5, 0.15
# Empirical: at this level a net with more control points than sites as good as interpolates. Below
# it, the norm of the residuals would be lost in the rounding of the penalty.
_INTERPOLATING = -5.0
# Degrees of freedom that are asked for may take a penalty as light as this.
_LEAST_LEVEL = -21.0
# The correlation is scanned at these values of its inverse hyperbolic tangent.
_CORRELATIONS = np.arange(-1.2, 3.3, 0.4)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A penalised least-squares fit, as a `Smoother` returns it.

    Attributes
    ----------
    shape : Shape
        The fitted curve or surface.
    residuals : ndarray of shape (n, d)
        The points minus the fit.
    factor : float
        The smoothing parameter, which multiplies the penalty.
    criterion : float
        The REML criterion. Lower is better.

    Examples
    --------
    Without a penalty, the effective degrees of freedom are the number of control points:

    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import Smoother
    >>> x = np.linspace(0, 1, 50)
    >>> task = make_task(fit_function, x, np.sin(6 * x))
    >>> smoothed = Smoother(task.space(8), task.t, task.points, task.weights).fit()
    >>> print(smoothed.leverages.sum().round(3))
    8.0
    """

    shape: Shape
    residuals: FloatArray
    factor: float
    criterion: float
    _smoother: Smoother
    _solved: Solved

    @property
    def is_lightest(self) -> bool:
        """Whether the penalty is as light as any that is tried, so that REML may want none."""
        return self.factor <= 1.001 * self._smoother.unit * exp(_LEVELS[0])

    @cached_property
    def leverages(self) -> FloatArray:
        """The diagonal of the hat matrix. Its sum is the effective degrees of freedom.

        In a net of more than 16,000 control points, each is an estimate of their mean.
        """
        if (edf := self._solved.edf) is not None:
            return np.full(len(self.residuals), edf / len(self.residuals))
        return self.variances(self._smoother.design) * self._smoother.weights

    def variances(self, design: Design) -> FloatArray:
        """Compute the posterior variance of the fit at some parameters.

        Parameters
        ----------
        design : Design
            The design at those parameters.

        Returns
        -------
        ndarray
            The variance at each row, if the noise of a point of weight w has variance 1 / w.
        """
        return self._solved.forms(design)


class Smoother:
    """Penalised least squares in one space, with the smoothing parameter chosen by REML.

    It has no penalty until `penalised` gives it one.

    Parameters
    ----------
    space : Space
        The basis functions.
    t : ndarray of shape (n,) or (n, 2)
        The parameters.
    points : ndarray of shape (n, d)
        The points.
    weights : ndarray of shape (n,)
        The weight of each point.
    scatter : (int, float), optional
        If the points are the means of more rows: the number of further rows, and their weighted sum
        of squares about the means.

    Attributes
    ----------
    unit : float
        The smoothing parameter that smooths over about one knot span.

    References
    ----------
    S. N. Wood, "Fast stable restricted maximum likelihood and marginal likelihood estimation of
    semiparametric generalized linear models", Journal of the Royal Statistical Society B 73, 2011,
    3-36.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Roughness
    >>> from fitkit_core.testing import make_task
    >>> from fitkit_core.toolkit.selecting import Smoother
    >>> x = np.linspace(0, 1, 200)
    >>> task = make_task(fit_function, x, np.random.default_rng(0).normal(np.sin(6 * x), 0.1))
    >>> smoother = Smoother(task.space(40), task.t, task.points, task.weights)
    >>> print(5 < smoother.penalised(Roughness()).reml().leverages.sum() < 20)
    True
    """

    def __init__(
        self,
        space: Space,
        t: FloatArray,
        points: FloatArray,
        weights: FloatArray,
        scatter: tuple[int, float] = (0, 0.0),
    ) -> None:
        self._t, self._points, self.weights = t, points, weights
        self._mean = np.add.reduce(points) * (1 / len(t))
        self._centred = np.asfortranarray(points - self._mean)
        self._count = len(t) + scatter[0]
        self._total_weight = float(np.add.reduce(weights))
        # The normal equations keep half the digits. A misfit below that must not steer REML.
        rounding = EPSILON * sum_of_squares(self._centred, weights)
        rounding += rounding_error(points) ** 2 * self._total_weight + TINY
        self._rounding, self._least_misfit = rounding, scatter[1] + rounding
        self._correlation, self._variances = 0.0, (0.0, inf)
        self._enter(space)

    def _enter(self, space: Space) -> None:
        self.space, self.design, self.unit = space, space.design(self._t), 1.0
        self._size = self._unpenalised = space.size
        self._quadrature = Quadrature(space)
        self._bends: Design | None = None
        # Where the functions sum to 1, the origin can be moved out of the rounding's way.
        sums = list(map(sum, self.design.values[:: len(self._t) // 4 + 1].tolist()))
        is_affine = 1 - 1e-12 < min(sums) <= max(sums) < 1 + 1e-12
        self._centre: FloatArray | float = self._mean if is_affine else 0.0
        points = self._centred if is_affine else self._points
        self._pencil = Pencil(self.design, points, self.weights, _join_rows(space))

    def in_space(self, space: Space) -> Smoother:
        """Fit the same points in another space, without a penalty.

        Parameters
        ----------
        space : Space
            The basis functions.

        Returns
        -------
        Smoother
            A new smoother of the same points.
        """
        other = shallow_copy(self)
        other._enter(space)
        return other

    def penalised(self, roughness: Roughness) -> Smoother:
        """Add a penalty.

        Parameters
        ----------
        roughness : Roughness
            The penalty.

        Returns
        -------
        Smoother
            A new smoother of the same points.
        """
        other = shallow_copy(self)
        is_ours = type(roughness) is Roughness
        other._bends = self._quadrature.rows(roughness) if is_ours else roughness.rows(self.space)
        other._pencil = self._pencil.penalised(other._bends)
        other._unpenalised, other.unit = roughness.nullity(self.space), other._pencil.unit
        return other

    def fit(self, level: float = 0.0) -> Smoothed:
        """Fit the points with a given smoothing parameter.

        Parameters
        ----------
        level : float, default 0.0
            The natural logarithm of the smoothing parameter divided by `unit`. Without a penalty it
            has no effect.

        Returns
        -------
        Smoothed
            The fit.
        """
        solved = self._pencil.solve(level)
        (criterion,) = self._criteria([level], [solved.misfit], [solved.log_determinant])
        shape = Shape(self.space, solved.coefficients + self._centre)
        factor = self._pencil.unit * exp(level)
        return Smoothed(shape, solved.residuals, factor, criterion, self, solved)

    def reml(self) -> Smoothed:
        """Fit the points with the smoothing parameter that maximises the restricted likelihood.

        Returns
        -------
        Smoothed
            The fit with the lowest REML criterion.
        """
        if self._correlation and self._bends is not None:
            edf = float(self._whitened(self._correlation).reml().leverages.sum())
            return fit_with_edf(self, edf, _LEVELS[0], _FINEST_LEVEL)
        # With a factor as large as the total weight, nothing is left that bends.
        highest = min(max(log(self._total_weight / self.unit), 0), _LEVELS[1])
        # The whole range is scanned, since there can be several minima.
        count = ceil((highest - _LEVELS[0]) / _STRIDE) + 1
        levels = [_LEVELS[0] + number * _STRIDE for number in range(count)]
        criteria = self._scan(levels)
        enough = min(criteria) + _TIE
        level = levels[best := [each <= enough for each in criteria].index(True)]
        if 0 < best < len(levels) - 1:
            level += _STRIDE * _vertex(*criteria[best - 1 : best + 2])
        step = _STRIDE / 4
        level += step * _vertex(*self._scan([level - step, level, level + step]))
        level = min(max(level, _LEVELS[0]), highest)
        return self.fit(round(level / _FINEST_LEVEL) * _FINEST_LEVEL)

    def _scan(self, levels: list[float]) -> list[float]:
        return self._criteria(levels, *self._pencil.scan(np.array(levels)).tolist())

    def _criteria(
        self, levels: list[float], misfits: list[float], log_determinants: list[float]
    ) -> list[float]:
        rows, criteria = max(self._count - self._unpenalised, 1), []
        least, most = rows * self._variances[0], rows * self._variances[1]
        penalised = max(self._size - self._unpenalised, 0)
        for level, own, log_determinant in zip(levels, misfits, log_determinants, strict=True):
            misfit = own + self._least_misfit
            expected = least if misfit < least else most if misfit > most else misfit
            likelihood = rows * (log(expected) + (misfit / expected - 1))
            criteria.append(likelihood + log_determinant - penalised * level)
        return criteria

    def _whitened(self, rho: float) -> Smoother:
        """The smoother of the rows whose errors are independent. It must have a penalty."""
        assert self._bends is not None
        count, other = len(self._t), shallow_copy(self)
        diagonal = np.append((1 - rho**2) ** 0.5, np.ones(count - 1))
        bands = [diagonal / (1 - rho), np.full(count - 1, -rho / (1 - rho))]
        whitening = sparse.diags_array(bands, offsets=[0, -1], format="csr")
        rows = whitening @ self.design.matrix
        is_dense = len(self.design.columns) == 1
        other.design = Design.dense(rows.toarray()) if is_dense else Design.from_sparse(rows)
        # A row has the errors of two points, so that an outlier's small weight must reach both.
        other.weights = 2 / (1 / self.weights + 1 / np.append(self.weights[0], self.weights[:-1]))
        points = np.asfortranarray(whitening @ (self._points - self._centre))
        pencil = Pencil(other.design, points, other.weights, _join_rows(self.space))
        other._pencil = pencil.penalised(self._bends)
        other.unit, other._count, other._least_misfit = other._pencil.unit, count, self._rounding
        least, most = self._variances
        return under_noise(other, 0.0, least * long_run(rho), most * long_run(rho))


def under_noise(
    smoother: Smoother, correlation: float, least: float, most: float = inf
) -> Smoother:
    """The smoother whose REML knows this much of the errors.

    The `correlation` is that of consecutive rows. The variance at weight 1, summed over the
    coordinates, is from `least` to `most`.
    """
    other = shallow_copy(smoother)
    other._correlation, other._variances = correlation, (least, most)
    return other


def bends_of(fit: Smoothed) -> FloatArray:
    """The rows D c of a penalised fit, whose squares add up to its roughness."""
    assert fit._smoother._bends is not None
    return fit._smoother._bends.apply_once(fit.shape.coefficients)


def likeliest_correlation(smoother: Smoother) -> tuple[float, float]:
    """The least REML criterion over the penalty's factor and the correlation, and that rho."""

    def criterion(rho: float) -> float:
        white = smoother._whitened(rho)
        jacobian = 2 * len(white.weights) * log(1 - rho) - log(1 - rho**2)
        prior = (white._size - white._unpenalised) * log(white.unit)
        return white.reml().criterion + jacobian - prior

    return least_over_correlations(criterion)


def least_over_correlations(criterion: Callable[[float], float]) -> tuple[float, float]:
    """The least value of a criterion of rho, and that rho."""

    def at(place: float) -> float:
        return criterion(float(np.tanh(place)))

    # There is often one minimum with a rough fit, and one with a smooth fit and a high rho.
    step, place = float(np.diff(_CORRELATIONS)[0]) / 2, float(min(_CORRELATIONS, key=at))
    near = [at(place + each) for each in (-step, 0, step)]
    return min(near), float(np.tanh(place + step * _vertex(*near)))


def long_run(rho: float) -> float:
    """What AR(1) errors multiply the variance of a long mean by."""
    return (1 + rho) / (1 - rho)


def fit_with_edf(
    smoother: Smoother, edf: float, least_level: float = _LEAST_LEVEL, precision: float = 1e-8
) -> Smoothed:
    """The fit with these effective degrees of freedom, or the nearest that rounding allows."""
    from scipy.optimize import brentq

    @cache
    def excess(level: float) -> float:
        return log(max(smoother.fit(level).leverages.sum(), TINY) / edf)

    # The ends of the range may be singular, so they are approached from the middle.
    way = 1 if excess(level := 0.0) > 0 else -1
    while (further := min(max(level + way * _STRIDE, least_level), _LEVELS[1])) != level:
        if way * excess(further) <= 0:
            return smoother.fit(brentq(excess, level, further, xtol=precision))
        level = further
    return smoother.fit(level)


def reml_near(smoother: Smoother, factor: float | None) -> Smoothed:
    """REML's fit, nearly, from a guess at its factor. A large net is too dear to scan.

    At the optimum the residuals and the penalty give the same variance for each degree of freedom.
    Their ratio is the first step (Fellner 1986; Schall 1991), and the secant method makes the rest.
    """
    least_level = _INTERPOLATING if smoother.space.size > len(smoother.weights) else _LEVELS[0]
    if smoother.space.size < LARGE_NET:
        fit = smoother.reml()
        return fit if fit.factor >= smoother.unit * exp(least_level) else smoother.fit(least_level)
    level, last = 0.0 if factor is None else log(factor / smoother.unit), None
    for _ in range(_MOST_STEPS):
        fit = smoother.fit(level := min(max(round(4 * level) / 4, least_level), _LEVELS[1]))
        squares, edf = sum_of_squares(fit.residuals, smoother.weights), fit.leverages.sum()
        spare, (least, most) = max(smoother._count - edf, 1), smoother._variances
        variance = min(max((squares + smoother._least_misfit) / spare, least), most)
        bending = max(fit._solved.misfit - squares, smoother._rounding)
        step = log(variance * max(edf - smoother._unpenalised, _TIE) / bending)
        # Where nearly all the freedom is used, or next to none, the factor hardly matters.
        is_free = edf > smoother._unpenalised + 1 or step < 0
        if abs(step) * spare / smoother._count < _FLAT or not is_free:
            break
        if level == (_LEVELS[1] if step > 0 else least_level):
            break
        rate = (last[1] - step) / (level - last[0]) if last and level != last[0] else 0.75
        level, last = (
            level + min(max(step / max(rate, 0.2), -2 * _STRIDE), 2 * _STRIDE),
            (level, step),
        )
    return fit


def fit_at(smoother: Smoother, factor: float) -> Smoothed:
    """The fit with this smoothing parameter, or with the heaviest that rounding allows."""
    return smoother.fit(min(log(factor / smoother.unit), _LEVELS[1]))


def _join_rows(space: Space) -> tuple[Design, int] | None:
    """The rows that must vanish where pieces meet, and how many of them are independent."""
    if (tied := joins(space, 1)) is None:
        return None
    rows = Design.from_sparse(tied.matrix).scaled(1 / tied.row_sizes)
    return rows, rows.size - space.size


def _vertex(before: float, middle: float, after: float) -> float:
    """Where the parabola through values at -1, 0 and 1 is least, within -2 to 2."""
    curvature = max(before - 2 * middle + after, abs(before - after) / 4, _TIE)
    return (before - after) / (2 * curvature)
