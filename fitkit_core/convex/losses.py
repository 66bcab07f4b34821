"""Base classes for norms that are a sum of w N(d) over the distances d (Aigner and Juettler)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isclose
from typing import Any, ClassVar, Self

import numpy as np

from fitkit_core.convex.forms import Total
from fitkit_core.convex.noise import noise_level
from fitkit_core.convex.pilot import Plain, pilot
from fitkit_core.convex.problem import Problem, with_norm
from fitkit_core.errors import InputError
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import FloatArray, inner, lengths, rounding_error
from fitkit_core.linalg.threads import by_rows
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Errors, Norm, Reweightable, has, suits

# The least scale, as a share of the extent of the data, so that exact data have one too.
_SCALE_FLOOR = 1e-10


class Loss(ABC):
    """A base class for a norm that is the sum of w N(d) over the distances d, with N smooth.

    Define `loss` and `weight`. The norm is then minimised by iteratively reweighted least squares
    (IRLS). If N is convex, fitkit also computes a lower bound on the optimum.

    See Also
    --------
    ScaledLoss : The same with a scale that is estimated from the data.
    StructuredNorm : The base class for a norm with kinks.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Loss
    >>> class Fair(Loss):
    ...     def loss(self, distances):
    ...         return distances - np.log1p(distances)
    ...     def weight(self, distances):
    ...         return 1 / (1 + distances)
    >>> fit = fit_function(range(9), [0, 1, 2, 3, 40, 5, 6, 7, 8], size=2, norm=Fair())
    >>> print(fit.model(4).round(1))
    4.1
    """

    @abstractmethod
    def loss(self, distances: FloatArray) -> FloatArray:
        """Implement `Reweightable.loss`: N(d), which is 0 at 0 and never falls."""

    @abstractmethod
    def weight(self, distances: FloatArray) -> FloatArray:
        """Implement `Reweightable.weight`: N'(d) / d, which is finite at 0."""

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """Implement `Norm.value` as the sum of w N(d)."""
        with np.errstate(over="ignore"):
            return sum(by_rows(lambda r, w: inner(self.loss(lengths(r)), w), residuals, weights))

    @property
    def suits(self) -> Errors:
        """The kind of error that the loss suits: outliers, if far points weigh less than near."""
        with np.errstate(all="ignore"):
            near, far = (self.weight(np.array([distance]))[0] for distance in (1e-30, 1e30))
        if np.isclose(near, far, atol=0):
            return Errors.NOISE
        return Errors.OUTLIERS if far < near else Errors.BOUNDED


def estimate_notes(given: Norm, calibrated: Norm) -> tuple[Event, ...]:
    """A note of the scale that a norm was left to estimate, if it was."""
    scale = getattr(calibrated, "scale", None)
    if scale is None or getattr(given, "scale", None) is not None:
        return ()
    sentence = f"Estimated {registry.name_of(calibrated)}:scale={scale:.6g} from the data."
    return (Event(sentence, Topic.SCALE),)


def floored(given: Norm, calibrated: Norm, least_level: Callable[[], float]) -> Norm:
    """The calibrated norm, with an estimated robust scale raised to that for this level of noise.

    Where most rounded readings agree with the model, the median of the residuals is 0.
    """
    if not (isinstance(calibrated, ScaledLoss) and estimate_notes(given, calibrated)):
        return calibrated
    least = calibrated.tuning * least_level() if is_robust(calibrated) else 0.0
    return replace(calibrated, scale=least) if least > calibrated.unit else calibrated


class _Completed(Loss):
    """An object with `loss` and `weight`, as a norm. Whatever else it has shows through."""

    def __init__(self, part: Reweightable) -> None:
        self.__wrapped__ = part

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.__wrapped__, name)

    def loss(self, distances: FloatArray) -> FloatArray:
        return self.__wrapped__.loss(distances)

    def weight(self, distances: FloatArray) -> FloatArray:
        return self.__wrapped__.weight(distances)

    @property
    def suits(self) -> Errors:
        return getattr(self.__wrapped__, "suits", None) or super().suits


def completed(part: object) -> object:
    """A norm for an object that has only `loss` and `weight`; any other part as it is."""
    return _Completed(part) if not has(part, Norm) and has(part, Reweightable) else part


def is_symmetric(norm: Norm) -> bool:
    """Tell whether a norm gives a residual and its opposite the same cost."""
    if has(norm, Reweightable):
        return True
    residuals, weights = np.array([[1e-6], [1e-3], [1.0], [1e3], [1e6]]), np.ones(5)
    try:
        above, below = (norm.value(sign * residuals, weights) for sign in (1, -1))
    except InputError:  # It is for another dimension, and says nothing of one.
        return True
    return isclose(above, below, rel_tol=1e-9)


def is_robust(norm: Norm) -> bool:
    """Whether the norm is meant to ignore outliers. A quantile counts them like any point."""
    return suits(norm) is Errors.OUTLIERS and is_symmetric(norm)


@dataclass(frozen=True)
class ScaledLoss(Loss):
    """A base class for a loss `N(d) = s^2 rho(d / s)` that has a scale s.

    Define `unit_loss` and `unit_weight`, such that rho(x) is x^2 near 0.

    Parameters
    ----------
    scale : float, optional
        The scale s, in data units. By default it is `tuning` times the noise level that an l1 fit
        leaves.

    Attributes
    ----------
    tuning : float
        The default scale in standard deviations of the noise. A subclass may override it.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import ScaledLoss
    >>> class PseudoHuber(ScaledLoss):
    ...     def unit_loss(self, x):
    ...         return 2 * x**2 / (np.hypot(1, x) + 1)
    ...     def unit_weight(self, x):
    ...         return 2 / np.hypot(1, x)
    >>> PseudoHuber(scale=3).loss(np.array([4.0])).round(6)
    array([12.])
    """

    scale: float | None = None
    tuning: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        if self.scale is not None and not 0 < self.scale < np.inf:
            raise InputError(
                f"{registry.name_of(self)}:scale={self.scale:g} is not allowed. "
                "Give a distance above 0, or leave it out to have it estimated."
            )

    @abstractmethod
    def unit_loss(self, x: FloatArray) -> FloatArray:
        """Evaluate the loss at scale 1.

        Parameters
        ----------
        x : ndarray
            Distances divided by the scale.

        Returns
        -------
        ndarray
            The values of rho(x).
        """

    @abstractmethod
    def unit_weight(self, x: FloatArray) -> FloatArray:
        """Evaluate the IRLS weight at scale 1.

        Parameters
        ----------
        x : ndarray
            Distances divided by the scale.

        Returns
        -------
        ndarray
            The values of rho'(x) / x, which must be finite at 0.
        """

    @property
    def unit(self) -> float:
        """The scale, or 1 while it is still to be estimated."""
        return self.scale or 1.0

    def loss(self, distances: FloatArray) -> FloatArray:
        """Implement `Reweightable.loss` from `unit_loss`."""
        return self.unit**2 * self.unit_loss(distances / self.unit)

    def weight(self, distances: FloatArray) -> FloatArray:
        """Implement `Reweightable.weight` from `unit_weight`."""
        return self.unit_weight(distances / self.unit)

    def calibrated(self, problem: Problem) -> Self:
        """Implement `Calibrated.calibrated` by estimating the scale, unless it was given."""
        if self.scale is not None:
            return self
        sample = problem.points[:: len(problem.points) // 1000 + 1]
        extent = float(np.median(lengths(sample - sample[len(sample) // 2])))
        floor = max(_SCALE_FLOOR * extent, 100 * rounding_error(sample)) or 1.0
        return replace(self, scale=max(self.estimate_scale(problem), floor))

    def estimate_scale(self, problem: Problem) -> float:
        """Estimate the scale from the residuals of an l1 fit. A subclass may override this.

        Parameters
        ----------
        problem : Problem
            The problem that is about to be solved.

        Returns
        -------
        float
            The scale, in data units.
        """
        # Whatever the scale turns out to be, the loss is d^2 for the points that matter.
        distances = pilot(with_norm(problem, Plain(Total.SQUARES)), Total.SUM).distances
        return self.tuning * noise_level(distances, 1, problem.design.size)
