"""Links: the rising maps from a mean to the predictor, which is linear in the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from fitkit_core.errors import InputError, unknown_name
from fitkit_core.linalg.arrays import FloatArray


@dataclass(frozen=True)
class Link:
    """The rising map from a model's values to its spline, as `Linkable.linked` receives it.

    Attributes
    ----------
    name : str
        Such as "log" or "logit".
    low, high : float
        The ends of the range of the values.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import LinearConstraints
    >>> class TwoAtZero:
    ...     level = 2.0
    ...     def rows(self, space, t, points):
    ...         matrix = space.design(t[:1]).matrix
    ...         return LinearConstraints.between(matrix, self.level, self.level, "two")
    ...     def linked(self, link):
    ...         other = TwoAtZero()
    ...         other.level = link(self.level)
    ...         return other
    >>> fit = fit_function(range(4), [1, 4, 3, 8], norm="poisson", size=2, constraints=TwoAtZero())
    >>> print(fit.model(0).round(6))
    2.0
    """

    name: str
    low: float
    high: float
    _forward: Callable[[FloatArray], FloatArray]
    _inverse: Callable[[FloatArray, int], FloatArray]

    def __call__(self, mean: ArrayLike) -> FloatArray:
        """Map values to the predictor.

        Parameters
        ----------
        mean : array_like
            The values.

        Returns
        -------
        ndarray
            The predictor, which is infinite at the ends of the range and beyond them.
        """
        with np.errstate(divide="ignore"):
            return self._forward(np.clip(np.asarray(mean, np.float64), self.low, self.high))

    def mean(self, predictor: FloatArray, derivative: int = 0) -> FloatArray:
        """Map the predictor to values.

        Parameters
        ----------
        predictor : ndarray
            The spline's values.
        derivative : int, default 0
            The order of a derivative with respect to them.

        Returns
        -------
        ndarray
            The mean, or that derivative.
        """
        with np.errstate(over="ignore"):
            return self._inverse(predictor, derivative)


def link_named(name: object) -> Link:
    """The link of this name, or an InputError."""
    if not isinstance(name, str) or name not in LINKS:
        raise unknown_name("link", str(name), LINKS)
    return LINKS[name]


def transformed(y: FloatArray) -> FloatArray:
    """log y, for `y_scale="log"`. Raises InputError unless y is above 0."""
    if np.any(wrong := y <= 0):
        raise InputError(
            f'y must be above 0 for y_scale="log", and {wrong.sum()} of {y.size} values are not; '
            f'the first is {y[wrong][0]:g}. Leave them out, or for counts use norm="poisson".'
        )
    return np.log(y)


def _same(predictor: FloatArray, derivative: int = 0) -> FloatArray:
    return np.full_like(predictor, derivative == 1) if derivative else predictor


def _exponential(predictor: FloatArray, derivative: int) -> FloatArray:
    return np.exp(predictor)


def _logit(mean: FloatArray) -> FloatArray:
    return np.asarray(np.log(mean) - np.log1p(-mean))


def _logistic(predictor: FloatArray, derivative: int) -> FloatArray:
    """Each derivative is p (1 - p) times a polynomial in p."""
    share = 1 / (1 + np.exp(-predictor))
    if not derivative:
        return np.asarray(share)
    factor, slope = Polynomial([1]), Polynomial([0, 1, -1])
    for _ in range(derivative - 1):
        factor = (factor * slope).deriv()
    return np.asarray(factor(share) * share / (1 + np.exp(predictor)))


def _probit(mean: FloatArray) -> FloatArray:
    from scipy.special import ndtri

    return np.asarray(ndtri(mean))


def _normal(predictor: FloatArray, derivative: int) -> FloatArray:
    from scipy.special import eval_hermitenorm, ndtr

    if not derivative:
        return np.asarray(ndtr(predictor))
    density = np.exp(-(predictor**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(eval_hermitenorm(derivative - 1, -predictor) * density)


LINKS = {
    link.name: link
    for link in (
        Link("identity", -np.inf, np.inf, _same, _same),
        Link("log", 0.0, np.inf, np.log, _exponential),
        Link("logit", 0.0, 1.0, _logit, _logistic),
        Link("probit", 0.0, 1.0, _probit, _normal),
    )
}
