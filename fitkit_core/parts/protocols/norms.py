"""What a norm must do, and what it may do."""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

from fitkit_core.parts.protocols.capability import has

if TYPE_CHECKING:
    from fitkit_core.convex.forms import Form
    from fitkit_core.convex.problem import Problem
    from fitkit_core.linalg.arrays import FloatArray


class Norm(Protocol):
    """The protocol of a norm: the measure of the residuals that a fit minimises.

    A solver needs more than the value, so a norm is also `Structured` or `Reweightable`.

    See Also
    --------
    StructuredNorm, Loss : Base classes for those two kinds.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.NORM, "l1").value(np.array([[3.0, 4], [0, 1]]), np.ones(2))
    6.0
    """

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """Evaluate the objective.

        Parameters
        ----------
        residuals : ndarray of shape (n, d)
            The points minus the model.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            The objective, in data units.
        """


class Structured(Protocol):
    """A capability of a norm that a `Form` describes, so that cone and LP solvers can take it.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.NORM, "linf").form(2).total)
    max
    """

    def form(self, dimension: int) -> Form | None:
        """Describe the norm.

        Parameters
        ----------
        dimension : int
            The number of coordinates of a residual.

        Returns
        -------
        Form or None
            Its structure, or None if it has none in this dimension.
        """


class Reweightable(Protocol):
    """A capability of a norm that is the sum of w N(d) over the distances d, with N smooth.

    Such a norm is minimised by iteratively reweighted least squares (IRLS). Both methods must treat
    each distance on its own, because they may be given any part of the distances, from several
    threads at once.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> huber = create(Kind.NORM, "huber:scale=1")
    >>> huber.loss(np.array([0.5, 4])), huber.weight(np.array([0.5, 4]))
    (array([0.25, 7.  ]), array([2. , 0.5]))
    """

    def loss(self, distances: FloatArray) -> FloatArray:
        """Evaluate the loss.

        Parameters
        ----------
        distances : ndarray
            The lengths d of residuals.

        Returns
        -------
        ndarray
            The values of N(d).
        """

    def weight(self, distances: FloatArray) -> FloatArray:
        """Evaluate the IRLS weight.

        Parameters
        ----------
        distances : ndarray
            The lengths d of residuals.

        Returns
        -------
        ndarray
            The values of N'(d) / d, which must be finite at d = 0.
        """


class Convex(Protocol):
    """A capability of a norm that gives its convex conjugate, so that an optimum can be proven.

    The proof rests on Fenchel's inequality, `value(r) >= sum(y * r) - conjugate(y)`. A conjugate
    that is too small would give false proofs, so test it with `check_norm`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.NORM, "l2").conjugate(np.array([[4.0]]), np.ones(1))  # y^2 / 4
    4.0
    """

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """Measure dual vectors against the region in which the conjugate is finite.

        Parameters
        ----------
        dual : ndarray of shape (n, d)
            The dual vectors y.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            A norm of y that is at most 1 in that region, or 0 if the conjugate is always finite.
        """

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """Evaluate the convex conjugate, or an upper bound on it.

        Parameters
        ----------
        dual : ndarray of shape (n, d)
            Dual vectors y whose `dual_norm` is at most 1.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        float
            The maximum of `sum(y * r) - value(r)` over all residuals r, or more.
        """


class Calibrated(Protocol):
    """A capability of a norm that can estimate a setting, such as its scale, from the data.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Design, Problem
    >>> from fitkit_core.registry import Kind, create
    >>> design = Design.dense(np.ones((3, 1)))  # The model is one constant.
    >>> points = np.array([[1.0], [2], [9]])
    >>> problem = Problem(design, points, np.ones(3), create(Kind.NORM, "huber"))
    >>> problem.norm.scale is None, problem.norm.calibrated(problem).scale > 0
    (True, True)
    """

    def calibrated(self, problem: Problem) -> Norm:
        """Estimate whatever setting was left open.

        Parameters
        ----------
        problem : Problem
            The problem that is about to be solved.

        Returns
        -------
        Norm
            The norm with nothing left to estimate, which is this object if that is so already.
        """


class Adaptive(Protocol):
    """A capability of a norm that is minimised through a sequence of approximations.

    Each approximation is more accurate in the directions of the residuals, and may hold something
    for each row. It is used within one solve only, so the norm itself can be used again with any
    rows.

    Examples
    --------
    >>> from fitkit_core.plugin import Adaptive, has
    >>> from fitkit_core.registry import Kind, create
    >>> has(create(Kind.NORM, "l1-linearized:accuracy=0.001"), Adaptive)
    True
    """

    def refined(self, residuals: FloatArray, weights: FloatArray) -> Norm | None:
        """Make the next approximation.

        Parameters
        ----------
        residuals : ndarray of shape (n, d)
            The residuals of a guess on the first call, and of the last solution afterwards.
        weights : ndarray of shape (n,)
            The positive weight of each point.

        Returns
        -------
        Norm or None
            The norm to solve with next, or None when this one is accurate enough.
        """


class Approximate(Protocol):
    """A capability of a norm that approximates the sum or maximum of Euclidean distances.

    References
    ----------
    B. Juettler, "Computational methods for discrete parametric l1 and l-infinity curve fitting",
    International Journal of Shape Modeling 4, 1998, 21-34.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> round(create(Kind.NORM, "l1-linearized:sides=12").accuracy_constant(2), 3)  # cos(pi / 12)
    0.966
    """

    def accuracy_constant(self, dimension: int) -> float:
        """Bound how far a fit in this norm can be from the Euclidean optimum.

        Parameters
        ----------
        dimension : int
            The number of coordinates of a residual.

        Returns
        -------
        float
            A constant C such that the fit's Euclidean objective is at most the optimum divided by
            C.
        """


class Errors(StrEnum):
    """The kinds of error that a norm can be meant for.

    Attributes
    ----------
    OUTLIERS : str
        Some points are far off, and should be ignored, as in l1.
    NOISE : str
        The errors are roughly normal, as l2 assumes.
    BOUNDED : str
        The errors have a hard limit, or the worst one matters, as in linf.

    Examples
    --------
    >>> from fitkit_core.plugin import Errors, suits
    >>> from fitkit_core.registry import Kind, create
    >>> suits(create(Kind.NORM, "huber")) is Errors.OUTLIERS
    True
    """

    OUTLIERS = "outliers"
    NOISE = "noise"
    BOUNDED = "bounded"


class Suited(Protocol):
    """A capability of a norm that says what it is for, which guides the size and the smoothing.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.NORM, "linf").suits)
    bounded
    """

    @property
    def suits(self) -> Errors:
        """The kind of error that the norm is meant for."""


def suits(norm: Norm) -> Errors:
    """Tell what kind of error any norm is meant for.

    Parameters
    ----------
    norm : Norm
        The norm.

    Returns
    -------
    Errors
        What the norm says, or `Errors.NOISE` if it does not say.

    Examples
    --------
    >>> from fitkit_core.plugin import suits
    >>> from fitkit_core.registry import Kind, create
    >>> [str(suits(create(Kind.NORM, name))) for name in ("l1", "l2", "linf")]
    ['outliers', 'noise', 'bounded']
    """
    return norm.suits if has(norm, Suited) else Errors.NOISE
