"""Constraints on the whole domain: limits on the model, or the sign of a derivative."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray
from fitkit_core.parts.registry import name_of
from fitkit_core.plugin import FloatArray, LinearConstraints, Link, Shape, Space
from fitkit_core.splines.panels import is_declared, panels
from fitkit_plugins.constraints.common import Named, Numbers, jump_rows, on_directions, on_grid
from fitkit_plugins.constraints.extrema import Field, Probes, finite_design, sample_sites

# A singularity within this share of the domain from an end is at that end.
_AT_END = 1e-4


@dataclass(frozen=True, eq=False)
class _Limit:
    """direction . (the derivative of these orders) >= least, everywhere."""

    orders: tuple[int, ...]
    direction: FloatArray
    least: float


@dataclass(frozen=True)
class _Everywhere(Named):
    def _limits(self, space: Space, dimension: int) -> Iterator[_Limit]:
        raise NotImplementedError

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`. These rows are a sample, which `cuts` completes."""
        limits = list(self._limits(space, points.shape[1]))
        sites = sample_sites(space, limits[0].orders)
        parts = [self._rows_at(space, limit, sites) for limit in limits]
        return LinearConstraints.stack(parts) or parts[0]

    def cuts(
        self, space: Space, coefficients: FloatArray, slack: float
    ) -> LinearConstraints | None:
        """See `Pointwise`."""
        parts, limits = [], list(self._limits(space, coefficients.shape[1]))
        probes = Probes(space, limits[0].orders)
        for limit in limits:
            field = Field(probes, coefficients @ limit.direction, limit.least)
            if len(sites := field.dips(slack)):
                parts.append(self._rows_at(space, limit, sites))
        return LinearConstraints.stack(parts)

    def rows_at(self, space: Space, sites: FloatArray, dimension: int) -> LinearConstraints | None:
        """The rows at those of the (k, axes) sites that lie in the domain."""
        for number, axis in enumerate(space.axes):
            low, high = (-np.inf, np.inf) if axis.closed else axis.domain
            sites = sites[(low <= sites[:, number]) & (sites[:, number] <= high)]
        limits = self._limits(space, dimension) if len(sites) else ()
        return LinearConstraints.stack(self._rows_at(space, limit, sites) for limit in limits)

    def _rows_at(self, space: Space, limit: _Limit, sites: FloatArray) -> LinearConstraints:
        design = finite_design(space, sites, limit.orders)
        if not (limit.least or is_declared(space)):  # Near a singularity they span many decades.
            design = design.scaled(1 / (np.abs(design.values).max(axis=1) + TINY))
        # A derivative beyond the degree leaves rows of zeros, which ask for nothing.
        is_asked = design.values.any(axis=1) | (limit.least > 0)
        matrix = design.matrix if is_asked.all() else design.matrix[np.flatnonzero(is_asked)]
        matrix = on_directions(matrix, limit.direction[None, :])
        return LinearConstraints.between(matrix, limit.least, np.inf, str(self))


@dataclass(frozen=True)
class Bounds(_Everywhere):
    """Stay between `lower` and `upper`: one number for all coordinates, or one for each."""

    lower: Numbers = -np.inf
    upper: Numbers = np.inf
    coordinate: int | None = None

    def __post_init__(self) -> None:
        lower, upper = (self._numbers(side, finite=False) for side in ("lower", "upper"))
        if len(lower) > 1 and len(upper) > 1:
            self._numbers("upper", len(lower), finite=False)
        if np.any((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
            raise self._refusal("contradicts itself. Give a lower= that is below upper=.")
        if np.isinf(lower).all() and np.isinf(upper).all():
            raise self._refusal("sets no limit. Give lower=, upper= or both.")

    def linked(self, link: Link) -> Self | None:
        """See `Linkable`."""
        lower, upper = (link(self._numbers(side, finite=False)) for side in ("lower", "upper"))
        if np.any((lower == np.inf) | (upper == -np.inf)):
            raise self._refusal(f"allows no value that a {link.name} link gives. Widen it.")
        is_kept = np.isinf(lower).all() and np.isinf(upper).all()
        return None if is_kept else self._restated(lower=lower, upper=upper)

    def touched(self, space: Space, points: FloatArray) -> BoolArray:
        """Which coordinates of the (n, d) points lie on a limit."""
        is_on = np.zeros(points.shape, bool)
        for limit in self._limits(space, points.shape[1]):
            is_on |= (points * limit.direction == limit.least) & (limit.direction != 0)
        return is_on

    def breach(self, shape: Shape, t: FloatArray, points: FloatArray) -> float:
        """How far the model's values pass a limit."""
        values, limits = on_grid(shape, t)[1], self._limits(shape.space, points.shape[1])
        return max(float(each.least - (values @ each.direction).min()) for each in limits)

    def _limits(self, space: Space, dimension: int) -> Iterator[_Limit]:
        chosen = self._coordinates(self.coordinate, dimension)
        for side, sign in (("lower", 1), ("upper", -1)):
            count = 1 if np.size(getattr(self, side)) == 1 else len(chosen)
            levels = np.broadcast_to(self._numbers(side, count, finite=False), len(chosen))
            for direction, level in zip(np.eye(dimension)[chosen], levels, strict=True):
                if np.isfinite(level):
                    yield _Limit((0,) * len(space.axes), sign * direction, sign * level)


@dataclass(frozen=True)
class _Signed(_Everywhere):
    """The derivative of one order has one sign; on a surface, the one `along` u or v.

    A function of three variables also has w.
    """

    coordinate: int | None = None
    along: Literal["u", "v", "w"] | None = None
    _order: ClassVar[int]
    _sign: ClassVar[int]

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`. Where the model has a step or a corner, that too has a sign."""
        parts = [super().rows(space, t, points)]
        dimension = points.shape[1]
        directions = self._sign * np.eye(dimension)[self._coordinates(self.coordinate, dimension)]
        for order in range(self._order):
            if (jumps := self._jumps(space, order)) is not None:
                upper = np.inf if order == self._order - 1 else 0.0
                matrix = on_directions(jumps, directions)
                parts.append(LinearConstraints.between(matrix, 0.0, upper, str(self)))
        return LinearConstraints.stack(parts) or parts[0]

    def linked(self, link: Link) -> Self:
        """See `Linkable`. A link keeps the sign of a slope."""
        return self

    def breach(self, shape: Shape, t: FloatArray, points: FloatArray) -> float:
        """How far the model's values fall back, or rise above a chord."""
        (lines, values), number = on_grid(shape, t), self._axis_number(shape.space)
        chosen = self._coordinates(self.coordinate, points.shape[1])
        x, y = lines[number], self._sign * np.moveaxis(values[..., chosen], number, -1)
        if self._order == 1:
            return float((np.maximum.accumulate(y, axis=-1) - y).max())
        worst = 0.0
        for step in 2 ** np.arange(int(np.log2(len(x) - 1))):
            first, middle, last = slice(-2 * step), slice(step, -step), slice(2 * step, None)
            share = (x[middle] - x[first]) / (x[last] - x[first])
            chords = y[..., first] + share * (y[..., last] - y[..., first])
            worst = max(worst, float((y[..., middle] - chords).max()))
        return worst

    def _limits(self, space: Space, dimension: int) -> Iterator[_Limit]:
        number = self._axis_number(space)
        orders = tuple(self._order * (each == number) for each in range(len(space.axes)))
        for direction in np.eye(dimension)[self._coordinates(self.coordinate, dimension)]:
            yield _Limit(orders, self._sign * direction, 0.0)

    def _axis_number(self, space: Space) -> int:
        if len(space.axes) == 1 and self.along is not None:
            raise self._refusal("is for a surface. Leave out along=.")
        if len(space.axes) > 1 and self.along not in tuple("uvw"[: len(space.axes)]):
            raise self._refusal("needs an axis on a surface. Add along=u or along=v.")
        number = "uvw".index(self.along or "u")
        if space.axes[number].closed:
            raise self._refusal(
                "contradicts closed=True, as only a constant is both. Leave out one."
            )
        return number

    def _jumps(self, space: Space, order: int) -> Any:
        """Rows for the jumps of a derivative; None if it is continuous."""
        number, basis = self._axis_number(space), name_of(space.basis)
        sites = panels(space, number, self._order).jumps[order]
        if order:
            cusps = space.axes[number].unit(panels(space, number, 1).singular)
            if np.any(np.abs(cusps - 0.5) < 0.5 - _AT_END):
                raise self._refusal(
                    f"needs finite slopes inside the domain, which the basis {basis} lacks. "
                    "Use another basis."
                )
        if len(sites) and len(space.axes) > 1:
            remedy = "Raise degree" if is_declared(space) else f"Use a smoother basis than {basis}"
            raise self._refusal(f"needs a surface without {('steps', 'creases')[order]}. {remedy}.")
        return jump_rows(space, sites, order) if len(sites) else None


@dataclass(frozen=True)
class Increasing(_Signed):
    """Never fall."""

    _order, _sign = 1, 1


@dataclass(frozen=True)
class Decreasing(_Signed):
    """Never rise."""

    _order, _sign = 1, -1


@dataclass(frozen=True)
class _Bent(_Signed):
    """Under a link, only the `predictor` can be held to one side, as for a log-concave model."""

    predictor: bool = False

    def linked(self, link: Link) -> Self:
        """See `Linkable`."""
        if not self.predictor:
            raise self._refusal(
                f"is not linear under a {link.name} link, which bends the model too. Leave it out, "
                f"or add predictor=true to give that shape to the {link.name} of the model."
            )
        return self


@dataclass(frozen=True)
class Convex(_Bent):
    """Have a slope that never falls."""

    _order, _sign = 2, 1


@dataclass(frozen=True)
class Concave(_Bent):
    """Have a slope that never rises."""

    _order, _sign = 2, -1
