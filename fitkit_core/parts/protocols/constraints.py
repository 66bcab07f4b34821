"""What a constraint must do, and what it may do."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from fitkit_core.convex.links import Link
    from fitkit_core.convex.problem import LinearConstraints
    from fitkit_core.linalg.arrays import FloatArray
    from fitkit_core.splines.space import Space


class Constraint(Protocol):
    """The protocol of a constraint: a hard condition on the model.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import LinearConstraints
    >>> class ThroughOrigin:
    ...     def rows(self, space, t, points):
    ...         return LinearConstraints.between(space.design(np.zeros(1)).matrix, 0, 0, "origin")
    >>> fit = fit_function([0, 1, 2], [1, 2, 4], size=2, constraints=ThroughOrigin())
    >>> print(fit.model(1).round(6))
    2.0
    """

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """Write the condition as linear constraints on the coefficients.

        Rows that are built from `space.design` are right for every basis.

        Parameters
        ----------
        space : Space
            The basis functions.
        t : ndarray of shape (n,) or (n, 2)
            The first parameters of the points.
        points : ndarray of shape (n, d)
            The points.

        Returns
        -------
        LinearConstraints
            The rows, on the flattened (m, d) coefficients.
        """


class Pointwise(Protocol):
    """A capability of a constraint on the whole domain, which is enforced by cutting planes.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.registry import Kind, create
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> create(Kind.CONSTRAINT, "convex").cuts(model.space, model.values, 1e-6) is None
    True
    >>> create(Kind.CONSTRAINT, "increasing").cuts(model.space, model.values, 1e-6) is None
    False
    """

    def cuts(
        self, space: Space, coefficients: FloatArray, slack: float
    ) -> LinearConstraints | None:
        """Find more rows at the places where a model breaks the condition.

        Parameters
        ----------
        space : Space
            The basis functions.
        coefficients : ndarray of shape (m, d)
            The coefficients of the model.
        slack : float
            The violation to tolerate, in data units.

        Returns
        -------
        LinearConstraints or None
            The rows, or None if the model meets the condition everywhere.
        """


class Linkable(Protocol):
    """A capability of a constraint that can hold under a link, as with `norm="poisson"`.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.registry import Kind, create
    >>> print(create(Kind.CONSTRAINT, "value:at=2,value=1").linked(np.log).value)
    (0.0,)
    """

    def linked(self, link: Link) -> Constraint | None:
        """Restate the constraint for the spline, which is the link of the model's values.

        Parameters
        ----------
        link : Link
            The rising map from values to the spline. The `points` that `rows` gets are mapped too.

        Returns
        -------
        Constraint or None
            The constraint on the spline, or None if the link keeps it by itself.
        """
