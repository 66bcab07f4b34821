"""Functions of log x that are called with x."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fitkit_core.convex.problem import LinearConstraints
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Constraint
from fitkit_core.splines.space import Axis, Derivative, Space


@dataclass(frozen=True, eq=False)
class _OfLogarithm:
    """A space's functions as a basis in x. They are no polynomials there, and claim nothing."""

    inner: Space

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        logs = logarithm(t)
        designs = [self.inner.design(logs, order) for order in orders_needed(derivative)]
        return chain_rule(designs, t, derivative)


@dataclass(frozen=True, eq=False)
class LogSpace(Space):
    """The functions of the `inner` space at the natural logarithm of x. Its own axis is in x."""

    inner: Space = field(kw_only=True)

    @classmethod
    def of(cls, inner: Space, domain: tuple[float, float] | None = None) -> LogSpace:
        """`domain` gives the ends to the last bit, which their logarithms may not."""
        (axis,) = inner.axes
        low, high = np.exp(axis.domain).tolist()
        if domain is not None:
            low, high = (
                given if np.isclose(given, own, rtol=1e-12, atol=0) else own
                for given, own in zip(domain, (low, high), strict=True)
            )
        outer = replace(axis, domain=(low, high), knots=np.exp(axis.knots))
        return cls(_OfLogarithm(inner), (outer,), inner=inner)


@dataclass(frozen=True, eq=False)
class InX:
    """A constraint whose sites and derivatives speak of x, on a space in log x."""

    constraint: Constraint

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`."""
        # A site at an end of the data must not fall outside the domain by rounding.
        low, high = np.exp(space.axes[0].domain) * [1 - 2e-13, 1 + 2e-13]
        return self.constraint.rows(LogSpace.of(space, (low, high)), np.exp(t), points)


def unlogged(space: Space) -> Space:
    """The space in the variable that it was fitted in."""
    return space.inner if isinstance(space, LogSpace) else space


def logarithm(x: FloatArray, name: str = "x") -> FloatArray:
    """log x. Raises InputError unless x is above 0."""
    if np.any(wrong := x <= 0):
        raise InputError(
            f"{name} must be above 0 on a log axis, and {wrong.sum()} of {x.size} values are not; "
            f'the first is {x[wrong][0]:g}. Leave them out, or use x_scale="linear".'
        )
    return np.log(x)


def orders_needed(derivative: Derivative) -> range:
    """The derivatives in log x that make up this one in x."""
    order = int(np.sum(derivative))
    return range(min(order, 1), order + 1)


def chain_rule(designs: list[Design], x: FloatArray, order: int) -> Design:
    """The design of a derivative in x, from those of the `orders_needed` in log x.

    With D the derivative in log x, the kth in x is D (D - 1) ... (D - k + 1) / x^k.
    """
    if not order:
        return designs[0]
    factors = np.polynomial.polynomial.polyfromroots(np.arange(order))[1:]
    values = sum(factor * each.values for factor, each in zip(factors, designs, strict=True))
    return replace(designs[0], values=np.asfortranarray(values / x.reshape(-1, 1) ** order))
