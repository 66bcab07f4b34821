"""Polynomials (Spaeth), computed as Chebyshev series and shown as powers of t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from fitkit_core.plugin import (
    MAX_DEGREE,
    Axis,
    Design,
    FloatArray,
    InputError,
    LinearConstraints,
    Request,
    Spline,
)


@dataclass(frozen=True)
class Monomial:
    """One polynomial over the whole domain, with coefficients that rise in degree.

    `degrees` gives each coordinate a degree of its own.
    """

    degrees: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.degrees is None:
            return
        degrees = np.ravel(self.degrees).tolist()
        if not degrees or any(degree not in range(MAX_DEGREE + 1) for degree in degrees):
            raise InputError(
                f"monomial:degrees={_listed(degrees)} is not allowed. "
                f"Give whole numbers from 0 to {MAX_DEGREE}."
            )
        object.__setattr__(self, "degrees", tuple(map(int, degrees)))

    def configure(self, request: Request, dimension: int) -> Request:
        """See `Configurable`. The size is the highest degree plus 1."""
        if request.closed:
            raise InputError(
                "A polynomial cannot be closed. Use basis=bspline, or leave out closed=."
            )
        degrees = self._degrees(request.degree, dimension)
        size = request.size if degrees is None else max(degrees) + 1
        if size is None:
            return request
        if request.size not in (None, size):
            raise InputError(
                f"size={request.size} does not match degree {size - 1}, whose polynomials have "
                f"{size} coefficients. Give only one of size and degree."
            )
        if size > MAX_DEGREE + 1:
            raise InputError(
                f"size={size} is a polynomial of degree {size - 1}, and the limit is "
                f"{MAX_DEGREE}. Use basis=bspline, or a smaller size."
            )
        basis = replace(self, degrees=degrees) if len(set(degrees or ())) > 1 else self
        return replace(request, basis=basis, size=size, degree=size - 1)

    def check_axes(self, axes: Sequence[Axis]) -> None:
        """See `Restricted`."""
        if len(axes) > 1 and len(set(self.degrees or ())) > 1:
            raise InputError(
                "monomial:degrees= is for the coordinates of a curve or function. "
                "For a surface give degree=(along u, along v)."
            )

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """See `Basis`."""
        centre, radius = _interval(axis)
        if derivative > axis.degree:
            return Design.dense(np.zeros((len(t), axis.degree + 1)))
        values = chebyshev.chebvander((t - centre) / radius, axis.degree - derivative)
        if derivative:
            values = (
                values
                @ _differentiation(axis.degree, derivative)
                * np.power(radius, -float(derivative))
            )
        return Design.dense(np.asarray(values, np.float64))

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """See `Joined`. A coordinate's terms above its own degree are 0."""
        if self.degrees is None or len(self.degrees) != dimension:
            return None
        absent = np.flatnonzero(self._absent(axis))
        rows = sparse.eye_array((axis.degree + 1) * dimension, format="csr")[absent]
        return LinearConstraints.between(rows, 0, 0, "degrees")

    def present(self, axis: Axis, coefficients: FloatArray) -> FloatArray:
        """See `Presented`. The conversion cancels heavily, so it is done in fractions."""
        if self.degrees is not None and len(self.degrees) == coefficients.shape[1]:
            coefficients = np.where(self._absent(axis), 0.0, coefficients)
        centre, radius = map(Fraction, _interval(axis))
        return _exact_product(_powers(axis.degree, -centre / radius, 1 / radius), coefficients)

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """See `Convertible`. The polynomial is one Bezier piece."""
        centre, radius = map(Fraction, _interval(axis))
        start, stop = map(Fraction, axis.domain)
        powers = _powers(axis.degree, (start - centre) / radius, (stop - start) / radius)
        orders = range(axis.degree + 1)
        bezier = [[Fraction(comb(j, i), comb(axis.degree, i)) for i in orders] for j in orders]
        points = _exact_product(np.array(bezier) @ powers, coefficients)
        return Spline(np.repeat(axis.domain, axis.degree + 1), axis.degree, points)

    def _degrees(self, asked: int | tuple[int, ...] | None, count: int) -> tuple[int, ...] | None:
        """The degree of each coordinate, from the option `degree` and this basis's own."""
        given = (asked,) if isinstance(asked, int) else asked
        if self.degrees and given not in (None, self.degrees, (max(self.degrees),)):
            raise InputError(
                f"degree={asked} contradicts monomial:degrees={_listed(self.degrees)}. "
                "Leave out one."
            )
        degrees = self.degrees or given
        if degrees and len(degrees) not in (1, count):
            raise InputError(
                f"There are {len(degrees)} degrees ({_listed(degrees)}) for values in {count}-D. "
                "Give one degree, or one for each coordinate."
            )
        return degrees

    def _absent(self, axis: Axis) -> Any:
        return np.arange(axis.degree + 1)[:, None] > np.array(self.degrees)


def _listed(degrees: Any) -> str:
    return ",".join(map(str, degrees))[:60]


@cache
def _differentiation(degree: int, derivative: int) -> FloatArray:
    """The matrix that takes a Chebyshev series to that of its derivative."""
    return np.asarray(chebyshev.chebder(np.eye(degree + 1), derivative), np.float64)


def _interval(axis: Axis) -> tuple[float, float]:
    return axis.domain[0] + axis.length / 2, axis.length / 2


def _powers(degree: int, offset: Fraction, slope: Fraction) -> Any:
    """Column k holds the rising coefficients of T_k(offset + slope x), as fractions."""
    table = np.full((degree + 1, degree + 1), Fraction(0))
    table[0, 0] = Fraction(1)
    for k in range(1, degree + 1):
        product = offset * table[:, k - 1] + slope * np.roll(table[:, k - 1], 1)
        table[:, k] = product if k == 1 else 2 * product - table[:, k - 2]
    return table


def _exact_product(fractions: Any, coefficients: FloatArray) -> FloatArray:
    """The matrix product, rounded once."""
    exact = fractions @ np.frompyfunc(Fraction, 1, 1)(coefficients)
    try:
        return np.array(exact, dtype=np.float64)
    except OverflowError:
        raise InputError(
            "The polynomial's coefficients overflow in these units. Rescale the parameters."
        ) from None
