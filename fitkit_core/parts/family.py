"""What a family of shapes must do, and what it may do.

Shapes: n points of dimension d, and m numbers in all the parameters together.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from fitkit_core.linalg.arrays import FloatArray

# Each parameter by its name: a number, or an array of them.
Named = Mapping[str, Any]


class Family(Protocol):
    """The protocol of a family: shapes with a few named parameters, for `fit_element`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_element
    >>> class Level:
    ...     def guess(self, points):
    ...         return {"height": points[:, 1].mean()}
    ...     def residuals(self, points, height):
    ...         return points[:, 1] - height
    >>> fit = fit_element([[0, 1], [1, 2], [2, 7]], Level(), norm="linf")
    >>> round(fit.parameters["height"], 6), round(fit.form_error, 6)
    (4.0, 6.0)
    """

    def guess(self, points: FloatArray) -> Named | Sequence[Named]:
        """Name the parameters, and guess them from the points.

        To get past outliers, fitkit also asks for the guesses of small samples.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points, in no order.

        Returns
        -------
        dict or sequence of dict
            A number or an array for each name. Of several guesses, the one that leads to the best
            fit is taken.

        Raises
        ------
        InputError
            These points cannot determine a shape.
        """

    def residuals(self, points: FloatArray, *_: Any, **parameters: Any) -> FloatArray:
        """Measure each point against one shape.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points.
        **parameters
            The shape, by the names of the guess.

        Returns
        -------
        ndarray of shape (n,) or (n, k)
            Signed distances, or else vectors whose lengths are the distances. NaN, like any
            exception, says that the parameters are not allowed.
        """


class Differentiable(Protocol):
    """A capability of a family that gives its derivatives, which are otherwise differenced.

    Examples
    --------
    >>> from fitkit_core.plugin import Differentiable, has
    >>> from fitkit_core.registry import Kind, create
    >>> has(create(Kind.FAMILY, "sphere"), Differentiable)
    True
    """

    def jacobian(self, points: FloatArray, *_: Any, **parameters: Any) -> FloatArray:
        """Differentiate the residuals.

        Parameters
        ----------
        points : ndarray of shape (n, d)
            The points.
        **parameters
            The shape, by the names of the guess.

        Returns
        -------
        ndarray of shape (n, m) or (n, k, m)
            The derivatives with respect to each number, in the order of the guess.
        """


class Manifold(Protocol):
    """A family with fewer degrees of freedom than numbers, as one with a unit vector has.

    Its `jacobian` is with respect to the step, as for a manifold in Ceres Solver.
    """

    def moved(self, step: FloatArray, *_: Any, **parameters: Any) -> Named:
        """The parameters after a step, which has a number for each degree of freedom."""


class Inspected(Protocol):
    """A family of geometric elements, which a report and a drawing can say more of."""

    @property
    def form(self) -> str:
        """The name of its form error, such as "flatness"."""

    def chart(self, points: FloatArray, *_: Any, **parameters: Any) -> dict[str, FloatArray]:
        """One or two named coordinates of each point along the element."""


class Placed(Protocol):
    """A family in which many parameters describe one shape, as any point of a line does."""

    def placed(self, points: FloatArray, *_: Any, **parameters: Any) -> Named:
        """The same element in its standard form, which is centred on the points."""
