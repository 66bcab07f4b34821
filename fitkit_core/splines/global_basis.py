"""A base class for a basis without knots, whose functions each span the whole domain."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, FloatArray, largest
from fitkit_core.parts import registry
from fitkit_core.splines.space import Axis, Request

# A closed model's value and two derivatives meet at the seam, as a cubic spline's do.
_SEAM_ORDERS = 3
# A jump at the seam below this share of the functions' size is rounding.
_NO_JUMP = 1e-10
# Both ends, and places between them at which no usual family vanishes all at once.
_PLACES = np.linspace(0, 1, 6) ** 1.37


class GlobalBasis(ABC):
    """A base class for a basis without knots, whose functions each span the whole domain.

    Define `functions` on [0, 1]. The class converts from the caller's units, and makes the basis
    work for surfaces and closed fits. If the functions are not periodic, a closed fit uses up to
    three more of them than its size, and joins its ends by as many equations.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import GlobalBasis
    >>> class Cosines(GlobalBasis):
    ...     def functions(self, u, count, derivative):
    ...         rates = np.pi * np.arange(count)
    ...         return rates**derivative * np.cos(np.outer(u, rates) + derivative * np.pi / 2)
    >>> x = np.linspace(0, np.pi, 20)
    >>> fit_function(x, 1 + 2 * np.cos(x), basis=Cosines(), size=2).model.coefficients.round(6)
    array([1., 2.])
    """

    @abstractmethod
    def functions(self, u: FloatArray, count: int, derivative: int) -> FloatArray:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        u : ndarray of shape (n,)
            The parameters, with the domain mapped to [0, 1]. They lie outside it where a model is
            extrapolated.
        count : int
            The number of functions wanted, from the first on.
        derivative : int
            The order of the derivative with respect to u.

        Returns
        -------
        ndarray of shape (n, count)
            A row for each parameter, and a column for each function.
        """

    def configure(self, request: Request, dimension: int) -> Request:
        """Implement `Configurable.configure` by refusing a degree, and a seam it cannot join."""
        if request.degree is not None:
            raise InputError(
                f"The basis {registry.name_of(self)} takes no degree. Leave out degree=, and "
                "give the number of functions as size=."
            )
        if request.closed:
            self._seam((request.size or 1) + _SEAM_ORDERS)
        return request

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """Implement `Basis.design` from `functions`."""
        values = self._checked(axis.unit(t), self._count(axis), derivative)
        return Design.dense(values / axis.length**derivative)

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """Implement `Joined.joins`: the ends of a closed fit meet, with two derivatives."""
        if not axis.closed or not len(rows := self._seam(self._count(axis))):
            return None
        matrix = sparse.kron(rows, sparse.eye_array(dimension))
        return LinearConstraints.between(matrix, 0, 0, "closed")

    def _count(self, axis: Axis) -> int:
        return axis.size + (len(self._seam(axis.size + _SEAM_ORDERS)) if axis.closed else 0)

    def _seam(self, count: int) -> FloatArray:
        """Independent rows that vanish on the combinations which are smooth across the seam."""
        with np.errstate(all="ignore"):
            samples = [self._checked(_PLACES, count, order) for order in range(_SEAM_ORDERS)]
        if not np.isfinite(samples).all():
            raise InputError(
                f"The basis {registry.name_of(self)} has an infinite derivative at an end, so a "
                "closed model could not be smooth there. Leave out closed=, or use another basis."
            )
        jumps = np.array([(each[-1] - each[0]) / (largest(each) + TINY) for each in samples])
        _, sizes, rows = np.linalg.svd(jumps, full_matrices=False)
        independent: FloatArray = rows[sizes > _NO_JUMP]
        return independent

    def _checked(self, u: FloatArray, count: int, derivative: int) -> FloatArray:
        values = np.asarray(self.functions(u, count, derivative), dtype=np.float64)
        if values.shape != (len(u), count):
            raise InputError(
                f"{type(self).__name__}.functions gave shape {values.shape} for {len(u)} places "
                f"and {count} functions. Return a row for each place."
            )
        return values
