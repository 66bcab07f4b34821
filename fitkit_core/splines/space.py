"""The functions that a model is a combination of: a basis, laid out along one or two axes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from math import comb, prod

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import distinct
from fitkit_core.parts.protocols import Basis, Restricted, Scattered, has

MAX_SIZE = 1_000_000
MAX_DEGREE = 30

Derivative = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Request:
    """What the caller asked of one axis; None leaves the choice to fitkit.

    `degree` may give a number for each coordinate, which the basis must then resolve.
    """

    basis: Basis
    size: int | None = None
    degree: int | tuple[int, ...] | None = None
    knots: str | FloatArray | None = None
    closed: bool = False


@dataclass(frozen=True, eq=False)
class Axis:
    """One parameter's range, in the caller's units, and how the basis is laid out on it.

    `size` counts the free control points. `knots` are the interior ones, rising, with repeats
    for corners; a basis that is not piecewise has none.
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

    @property
    def breaks(self) -> FloatArray:
        """The ends of the domain and the distinct knots between them."""
        return distinct(np.concatenate([self.domain[:1], self.knots, self.domain[1:]]))

    @property
    def knot_vector(self) -> FloatArray:
        """All the knots: the ends repeated, or for a closed axis continued by whole periods."""
        start, stop = self.domain
        if not self.closed:
            ends = np.ones(self.degree + 1)
            return np.concatenate([start * ends, self.knots, stop * ends])
        period, degree = np.concatenate([[start], self.knots]), self.degree
        turns, index = np.divmod(np.arange(-degree, len(period) + degree + 1), len(period))
        knots: FloatArray = period[index] + turns * self.length
        knots[degree + len(period)] = stop
        return knots

    def unit(self, t: FloatArray) -> FloatArray:
        """t with the domain mapped to [0, 1]."""
        return (t - self.domain[0]) / self.length

    def wrap(self, t: FloatArray) -> FloatArray:
        """t brought into the domain by whole periods, if the axis is closed."""
        start, stop = self.domain
        if not self.closed or not len(t) or (t.min() >= start and t.max() < stop):
            return t
        return np.where((t >= start) & (t < stop), t, start + (t - start) % self.length)


@dataclass(frozen=True, eq=False)
class Spline:
    """A B-spline along one axis, by SciPy's convention: len(knots) = m + degree + 1."""

    knots: FloatArray
    degree: int
    coefficients: FloatArray


@dataclass(frozen=True, eq=False)
class Space:
    """A basis on one axis, or its tensor product on two; rational if it has `weights`.

    A `Scattered` basis has (m, 2) `centres` instead. Its axes give the domain, and their sizes
    about how many centres lie along each.
    """

    basis: Basis
    axes: tuple[Axis, ...]
    weights: FloatArray | None = None
    centres: FloatArray | None = None

    def __post_init__(self) -> None:
        if has(self.basis, Restricted):
            self.basis.check_axes(self.axes)

    @property
    def size(self) -> int:
        """The number of free control points."""
        return prod(self.sizes)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of free control points along each axis, or else that of the centres."""
        if self.centres is not None:
            return (len(self.centres),)
        return tuple(axis.size for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of basis functions on each axis, which joins make more than its size."""
        if self.centres is not None:
            return self.sizes
        return tuple(self.basis.design(a, np.array(a.domain[:1]), 0).size for a in self.axes)

    def design(self, t: FloatArray, derivative: Derivative = 0) -> Design:
        """The design at (n,) parameters, or at (n, 2) with a derivative order for each."""
        orders = (derivative,) * len(self.axes) if isinstance(derivative, int) else derivative
        if self.weights is None:
            return self._polynomial(t, orders)
        return self._rational(t, orders, self.weights)

    def _polynomial(self, t: FloatArray, orders: tuple[int, ...]) -> Design:
        sites = t.reshape(len(t), len(self.axes))
        if self.centres is not None and has(self.basis, Scattered):
            return self.basis.scattered_design(
                self.axes, self.centres, sites, (orders[0], orders[1])
            )
        first, *others = (
            self.basis.design(axis, axis.wrap(np.ascontiguousarray(sites[:, number])), order)
            for number, (axis, order) in enumerate(zip(self.axes, orders, strict=True))
        )
        return first.tensor(others[0]) if others else first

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
