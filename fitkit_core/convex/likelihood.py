"""The base class for a loss that sees the data and has a link, and what follows from it alone."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from fitkit_core.convex.links import link_named
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import TINY, FloatArray, inner, largest, rounding_error
from fitkit_core.parts import registry

# A proof covers the models whose predictors are this near, which is beyond what exp can hold.
_REACH = 1e3


class Likelihood(ABC):
    """A base class for a norm that is the sum of w D(y, eta), a deviance with a link.

    The predictor eta is the spline or the linear model, and the mean is the inverse link of it.
    Define `link`, `deviance`, `slope` and `curvature`. D must be convex in eta. The solver, the
    proof, the smoothness, the constraints and the bands then follow.

    Attributes
    ----------
    link : {"identity", "log", "logit", "probit"}
        The link. Values outside the range of its means are refused.
    is_discrete : bool, default False
        Whether the data are counts, or counts divided by their weights. The dispersion is then 1
        unless they plainly scatter more. Otherwise it is estimated.

    References
    ----------
    J. A. Nelder and R. W. M. Wedderburn, "Generalized linear models", Journal of the Royal
    Statistical Society A 135, 1972, 370-384.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import solve
    >>> from fitkit_core.plugin import Likelihood
    >>> class Gamma(Likelihood):
    ...     link = "log"
    ...     def deviance(self, y, eta):
    ...         return 2 * (y * np.exp(-eta) - 1 - np.log(y) + eta)
    ...     def slope(self, y, eta):
    ...         return 2 - 2 * y * np.exp(-eta)
    ...     def curvature(self, y, eta):
    ...         return 2 * y * np.exp(-eta)
    >>> fit = solve([[1], [1], [1]], [1, 2, 9], norm=Gamma())
    >>> print(np.exp(fit.coefficients).round(6), fit.status)
    [4.] optimal
    """

    link: str
    is_discrete: ClassVar[bool] = False

    @abstractmethod
    def deviance(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """Evaluate the unit deviance: twice the log-likelihood that is lost against a perfect fit.

        Parameters
        ----------
        y, eta : ndarray of shape (n,)
            The data and the predictor.

        Returns
        -------
        ndarray of shape (n,)
            D, which is 0 where the mean is y.
        """

    @abstractmethod
    def slope(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """Evaluate the first derivative of the deviance.

        Parameters
        ----------
        y, eta : ndarray of shape (n,)
            The data and the predictor.

        Returns
        -------
        ndarray of shape (n,)
            The derivative of D with respect to eta.
        """

    @abstractmethod
    def curvature(self, y: FloatArray, eta: FloatArray) -> FloatArray:
        """Evaluate the second derivative of the deviance.

        Parameters
        ----------
        y, eta : ndarray of shape (n,)
            The data and the predictor. With the mean as y, the result must be the expected one.

        Returns
        -------
        ndarray of shape (n,)
            The second derivative of D with respect to eta.
        """

    def check(self, y: FloatArray) -> None:
        """Refuse data that this likelihood cannot have.

        Parameters
        ----------
        y : ndarray of shape (n,) or (n, d)
            The data. Rows that are not finite are passed over.

        Raises
        ------
        InputError
            There are several columns, or a value is outside the range of the likelihood.
        """
        name, link = registry.name_of(self), link_named(self.link)
        if y.size != len(y):
            raise InputError(
                f"The norm {name} takes one value in each row, and there are {y.size // len(y)}. "
                "Fit each column on its own."
            )
        y = y.ravel()
        with np.errstate(all="ignore"):
            is_possible = np.isfinite(self.deviance(y, np.zeros(len(y))))
        is_possible &= (link.low <= y) & (y <= link.high)
        if len(rows := np.flatnonzero(np.isfinite(y) & ~is_possible)):
            remedy = "Correct them, or use another norm"
            if y[rows[0]] > link.high:
                remedy = "Give shares from 0 to 1, with the numbers of trials as weights="
            elif y[rows[0]] < link.low:
                remedy = f"Give values of {link.low:g} or more, or use another norm"
            raise InputError(
                f"The norm {name} cannot take {len(rows)} of the {len(y)} values; the first is "
                f"{y[rows[0]]:g}, in row {rows[0]} (counting from 0). {remedy}."
            )

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """Implement `Norm.value` by a refusal, since residuals alone do not give a deviance."""
        raise InputError(
            f"The norm {registry.name_of(self)} needs the data and a link, and this measures "
            "residuals alone. Use it with fit_function, fit_additive or solve, or take another."
        )


def total_deviance(norm: Likelihood, y: FloatArray, weights: FloatArray, eta: FloatArray) -> float:
    """The sum of w D, which is infinite if it overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        total = inner(norm.deviance(y, eta), weights)
    return max(total, 0.0) if np.isfinite(total) else np.inf


def predictor_unit(norm: Likelihood, y: FloatArray) -> float:
    """The unit of the limits on a predictor: 1, unless it is in that of the data."""
    return float(np.ptp(y) or largest(y) or 1.0) if norm.link == "identity" else 1.0


def least_count(norm: Likelihood, y: FloatArray, weights: FloatArray) -> float:
    """The least step of a value from an end of its range, times its weight: 1 for small counts."""
    link = link_named(norm.link)
    steps = weights * np.minimum(y - link.low, link.high - y)
    least = float(steps.min(initial=np.inf, where=steps > 0))
    return least if least < np.inf else float(weights.min())


def first_predictor(norm: Likelihood, y: FloatArray, weights: FloatArray) -> FloatArray:
    """The link of the data. A value at an end of the range is first moved in by half a count."""
    link = link_named(norm.link)
    room = np.minimum(least_count(norm, y, weights) / weights, link.high - link.low) / 2
    room = np.minimum(room, np.max(y - link.low) or 1.0)
    inside = np.where(y <= link.low, link.low + room, y)
    return link(np.where(y >= link.high, link.high - np.maximum(room, 1e-15), inside))


def separates(norm: Likelihood, y: FloatArray, eta: FloatArray) -> bool:
    """Whether the values below some predictor are all the least possible, and above it the most.

    This is the complete or quasi-complete separation of Albert and Anderson (1984).
    """
    link = link_named(norm.link)
    below, above = eta[y < link.high], eta[y > link.low]
    is_level = np.ptp(eta) <= 1e-6 * (1 + np.abs(eta).max())
    return bool(len(below) and len(above) and below.max() <= above.min() and not is_level)


def tilt_costs(norm: Likelihood, y: FloatArray, eta: FloatArray, tilts: FloatArray) -> FloatArray:
    """How far each D(y, eta + x) + tilt x can fall below its value at 0.

    A convex function lies above its tangent at 0, and is least before its slope changes sign.
    """
    slopes, reach = norm.slope(y, eta) + tilts, _REACH * predictor_unit(norm, y)
    steps = -slopes / (np.maximum(norm.curvature(y, eta), np.abs(slopes) / reach) + TINY)
    spans, rows = np.abs(steps) + rounding_error(eta) + 1e-18 * reach, np.flatnonzero(slopes)
    with np.errstate(over="ignore", invalid="ignore"):
        while len(rows):
            spans[rows] = np.minimum(2 * spans[rows], reach)
            signs = np.sign(slopes[rows])
            there = norm.slope(y[rows], eta[rows] - signs * spans[rows]) + tilts[rows]
            rows = rows[~(signs * there <= 0) & (spans[rows] < reach)]
    return np.asarray(np.abs(slopes) * spans)
