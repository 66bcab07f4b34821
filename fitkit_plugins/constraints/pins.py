"""Constraints at single parameters."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fitkit_core.inputs.coercion import as_times
from fitkit_core.linalg.arrays import EPSILON, lengths
from fitkit_core.plugin import MAX_DEGREE, FloatArray, LinearConstraints, Link, Space
from fitkit_plugins.constraints.common import Named, Numbers, on_directions, without_rounding

# How far beyond an end a model of several pieces may be pinned, as a share of its domain. Farther
# out, a parameter is most likely in the wrong units.
_REACH = 0.25
# The least speed along a tangent, as a share of the points' radius for the whole domain.
_LEAST_SPEED = 0.05


@dataclass(frozen=True)
class Ends(Named):
    """Start at the first point and end at the last, in the order of their parameters."""

    which: Literal["both", "first", "last"] = "both"

    def __post_init__(self) -> None:
        if self.which not in ("both", "first", "last"):
            raise self._refusal("is not allowed. which= takes both, first or last.")

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`."""
        if len(space.axes) > 1:
            raise self._refusal("is for curves. Pin a surface with value:at=U,V,value=...")
        if space.axes[0].closed and self.which == "both":
            raise self._refusal("is for open curves. To pin the seam, use ends:which=first.")
        sides = {"both": [0, -1], "first": [0], "last": [-1]}[self.which]
        places, dimension = np.array([t.min(), t.max()])[sides], points.shape[1]
        # A function's values at one site have no order, while a curve's points do.
        tied = [points[t == place] for place in places]
        ends = np.ravel(
            [
                each.mean(axis=0) if dimension == 1 else each[side]
                for each, side in zip(tied, sides, strict=True)
            ]
        )
        self._check_linked(ends)
        matrix = on_directions(space.design(places).matrix, np.eye(dimension))
        return LinearConstraints.between(matrix, ends, ends, str(self))

    def linked(self, link: Link) -> Self:
        """See `Linkable`."""
        return self


@dataclass(frozen=True)
class _AtParameter(Named):
    at: Numbers

    def __post_init__(self) -> None:
        places = self.at if isinstance(self.at, list | tuple) else [self.at]
        if all(as_times(place) is None for place in places):  # A fit turns times into numbers.
            self._numbers("at")

    def site(self, space: Space) -> FloatArray:
        """The parameter, as (1, axes)."""
        site = self._numbers("at", len(space.axes))
        for axis, place in zip(space.axes, site, strict=True):
            reach, remedy = _REACH, "Give at= in their units"
            if not len(axis.knots) and space.weights is None and space.centres is None:
                # One polynomial holds everywhere, but a pin should keep half of its digits.
                reach = EPSILON ** (-0.5 / max(axis.degree, 1))
                remedy += ", or lower degree"
            if not axis.closed and not abs(axis.unit(place) - 0.5) <= 0.5 + reach:
                raise self._refusal(
                    f"lies far outside the parameters, which run from {axis.domain[0]:.10g} to "
                    f"{axis.domain[1]:.10g}. {remedy}."
                )
        return site[None, :]

    def _pin(
        self, space: Space, orders: tuple[int, ...], coordinate: int | None, dimension: int
    ) -> LinearConstraints:
        chosen = self._coordinates(coordinate, dimension)
        value = self._numbers("value", len(chosen))
        design = without_rounding(space, space.design(self.site(space), orders), orders)
        matrix = on_directions(design.matrix, np.eye(dimension)[chosen])
        return LinearConstraints.between(matrix, value, value, str(self))


@dataclass(frozen=True)
class Value(_AtParameter):
    """Pass through `value` at the parameter `at`."""

    value: Numbers
    coordinate: int | None = None

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`."""
        return self._pin(space, (0,) * len(space.axes), self.coordinate, points.shape[1])

    def linked(self, link: Link) -> Self:
        """See `Linkable`."""
        if not np.isfinite(value := link(self._numbers("value"))).all():
            raise self._refusal(f"asks for a value that a {link.name} link never gives. Change it.")
        return self._restated(value=value)


@dataclass(frozen=True)
class Derivative(_AtParameter):
    """Have the derivative `value` at the parameter `at`. A surface takes a pair as `order`."""

    value: Numbers
    order: int | tuple[int, ...] = 1
    coordinate: int | None = None

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`."""
        orders = self._numbers("order", len(space.axes))
        if any(order not in range(MAX_DEGREE + 1) for order in orders):
            raise self._refusal(f"is not allowed. order= takes 0 to {MAX_DEGREE}.")
        return self._pin(space, tuple(map(int, orders)), self.coordinate, points.shape[1])

    def linked(self, link: Link) -> Self:
        """See `Linkable`."""
        if self._numbers("order").sum() != 1 or self._numbers("value").any():
            raise self._refusal(f"is not linear under a {link.name} link. Only a slope of 0 is.")
        return self


@dataclass(frozen=True)
class Tangent(_AtParameter):
    """Head in this `direction` at the parameter `at`, at any speed but a standstill."""

    direction: Numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._numbers("direction").any():
            raise self._refusal("has no direction. Give a vector other than zero.")

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`."""
        dimension = points.shape[1]
        if len(space.axes) > 1 or dimension == 1:
            raise self._refusal("is for curves. Fix a slope with derivative:at=...,value=...")
        direction = self._numbers("direction", dimension)
        frame = np.linalg.svd(direction[None, :])[2]
        frame[0] *= np.sign(frame[0] @ direction)
        radius = float(lengths(points - points.mean(axis=0)).mean()) or 1.0
        lower, upper = np.zeros(dimension), np.zeros(dimension)
        lower[0], upper[0] = _LEAST_SPEED * radius / space.axes[0].length, np.inf
        slopes = without_rounding(space, space.design(self.site(space), 1), (1,))
        matrix = on_directions(slopes.matrix, frame)
        return LinearConstraints.between(matrix, lower, upper, str(self))
