"""The functions that a model is a combination of: a basis, laid out along one or two axes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import comb, prod
from operator import attrgetter

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import distinct
from fitkit_core.parts.protocols import Basis, Restricted, Scattered, has

MAX_SIZE = 1_000_000
MAX_DEGREE = 30
_SIZE = attrgetter("size")

Derivative = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """What the caller asked for along one axis. None leaves a choice to fitkit.

    Parameters
    ----------
    basis : Basis
        The basis.
    size : int, optional
        The number of free control points.
    degree : int or tuple of int, optional
        The degree. It may be one number for each coordinate, which the basis must then resolve.
    knots : str or ndarray, optional
        The name of a rule, or the values of the knots.
    closed : bool, default False
        Whether the model is periodic along this axis.

    Examples
    --------
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.testing import make_task
    >>> (request,) = make_task(fit_function, range(9), range(9), degree=2).requests
    >>> request.size, request.degree
    (None, 2)
    """

    basis: Basis
    size: int | None = None
    degree: int | tuple[int, ...] | None = None
    knots: str | FloatArray | None = None
    closed: bool = False


@dataclass(frozen=True, eq=False)
class Axis:
    """The range of one parameter, and how a basis is laid out along it.

    Parameters
    ----------
    domain : (float, float)
        The first and last parameter, in the caller's units.
    size : int
        The number of free control points.
    degree : int
        The polynomial degree.
    knots : ndarray
        The interior knots in rising order, repeated at corners. It is empty for a basis that is not
        piecewise.
    closed : bool, default False
        Whether the axis is periodic, with the domain as one period.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> axis.knot_vector
    array([0., 0., 1., 2., 2.])
    """

    domain: tuple[float, float]
    size: int
    degree: int
    knots: FloatArray
    closed: bool = False

    @property
    def length(self) -> float:
        """The width of the domain, which is the period if the axis is closed."""
        return self.domain[1] - self.domain[0]

    @cached_property
    def breaks(self) -> FloatArray:
        """The ends of the domain and the distinct knots between them."""
        return distinct(np.concatenate([self.domain[:1], self.knots, self.domain[1:]]))

    @cached_property
    def knot_vector(self) -> FloatArray:
        """All the knots: the ends repeated, or for a closed axis continued by whole periods."""
        start, stop = self.domain
        if not self.closed:
            ends = self.degree + 1
            clamped = np.empty(len(self.knots) + 2 * ends)
            clamped[:ends], clamped[ends:-ends], clamped[-ends:] = start, self.knots, stop
            return clamped
        period, degree = np.concatenate([[start], self.knots]), self.degree
        turns, index = np.divmod(np.arange(-degree, len(period) + degree + 1), len(period))
        knots: FloatArray = period[index] + turns * self.length
        knots[degree + len(period)] = stop
        return knots

    def unit(self, t: FloatArray) -> FloatArray:
        """Map parameters linearly so that the domain becomes [0, 1].

        Parameters
        ----------
        t : ndarray
            Parameters in the caller's units.

        Returns
        -------
        ndarray
            The mapped parameters.
        """
        return (t - self.domain[0]) / self.length

    def wrap(self, t: FloatArray) -> FloatArray:
        """Bring parameters into the domain of a closed axis, by whole periods.

        Parameters
        ----------
        t : ndarray
            Parameters in the caller's units.

        Returns
        -------
        ndarray
            The wrapped parameters, or t itself if the axis is open.
        """
        start, stop = self.domain
        if not self.closed or not len(t) or (t.min() >= start and t.max() < stop):
            return t
        return np.where((t >= start) & (t < stop), t, start + (t - start) % self.length)


@dataclass(frozen=True, eq=False)
class Spline:
    """A B-spline along one axis, in SciPy's convention.

    Parameters
    ----------
    knots : ndarray of shape (m + degree + 1,)
        The whole knot vector.
    degree : int
        The polynomial degree.
    coefficients : ndarray of shape (m, d)
        The control points.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Spline
    >>> from scipy.interpolate import BSpline
    >>> line = Spline(np.array([0.0, 0, 1, 1]), 1, np.array([[2.0], [4]]))
    >>> BSpline(line.knots, line.coefficients, line.degree)(0.5)
    array([3.])
    """

    knots: FloatArray
    degree: int
    coefficients: FloatArray


@dataclass(frozen=True, eq=False)
class Space:
    """The functions that a model combines: a basis on one axis, or its tensor product on two.

    Parameters
    ----------
    basis : Basis
        The family of functions.
    axes : tuple of Axis
        One axis for a curve or function, or two for a surface.
    weights : ndarray of shape (m,), optional
        The positive weight of each function, which makes the space rational, as NURBS are.
    centres : ndarray of shape (m, 2), optional
        The centres of a `Scattered` basis. The axes then give only the domain, and their sizes say
        about how many centres lie along each.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Space
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> space.design(np.array([0.5, 2.0])).matrix.toarray()
    array([[0.5, 0.5, 0. ],
           [0. , 0. , 1. ]])
    """

    basis: Basis
    axes: tuple[Axis, ...]
    weights: FloatArray | None = None
    centres: FloatArray | None = None

    def __post_init__(self) -> None:
        if has(self.basis, Restricted):
            self.basis.check_axes(self.axes)

    @cached_property
    def size(self) -> int:
        """The number of free control points."""
        return prod(self.sizes)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of free control points along each axis, or else that of the centres."""
        if self.centres is not None:
            return (len(self.centres),)
        return tuple(map(_SIZE, self.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis functions along each axis. With joins, it exceeds the size."""
        if self.centres is not None:
            return self.sizes
        return tuple(self.basis.design(a, np.array(a.domain[:1]), 0).size for a in self.axes)

    def design(self, t: FloatArray, derivative: Derivative = 0) -> Design:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        t : ndarray of shape (n,) or (n, 2)
            The parameters, in the caller's units.
        derivative : int or (int, int), default 0
            The order of the derivative along each axis.

        Returns
        -------
        Design
            The (n, m) design matrix.
        """
        orders = (derivative,) * len(self.axes) if isinstance(derivative, int) else derivative
        if self.weights is None:
            return self._polynomial(t, orders)
        return self._rational(t, orders, self.weights)

    def _polynomial(self, t: FloatArray, orders: tuple[int, ...]) -> Design:
        if len(self.axes) == 1:
            (axis,), (order,) = self.axes, orders
            return self.basis.design(axis, axis.wrap(t.reshape(len(t)).ravel()), order)
        sites = t.reshape(len(t), len(self.axes))
        if self.centres is not None and has(self.basis, Scattered):
            return self.basis.scattered_design(
                self.axes, self.centres, sites, (orders[0], orders[1])
            )
        designs = (
            self.basis.design(axis, axis.wrap(np.ascontiguousarray(sites[:, number])), order)
            for number, (axis, order) in enumerate(zip(self.axes, orders, strict=True))
        )
        return reduce(Design.tensor, designs)

    def _rational(self, t: FloatArray, orders: tuple[int, ...], weights: FloatArray) -> Design:
        """Differentiates R W = w B by Leibniz's rule, where W is the sum of the w B."""
        sums: dict[tuple[int, ...], FloatArray] = {}
        ratios: dict[tuple[int, ...], FloatArray] = {}
        for order in product(*(range(highest + 1) for highest in orders)):
            design = self._polynomial(t, order)
            values = design.values * weights[design.columns][design.cell]
            sums[order] = values.sum(axis=1, keepdims=True)
            for lower, ratio in ratios.items():
                rest = tuple(whole - part for whole, part in zip(order, lower, strict=True))
                if min(rest) >= 0:
                    values -= prod(map(comb, order, lower)) * sums[rest] * ratio
            ratios[order] = values / sums[(0,) * len(orders)]
        return replace(design, values=np.asfortranarray(ratios[orders]))
