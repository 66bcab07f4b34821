"""What the constraints share: their names, their options, and rows on chosen coordinates."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from fitkit_core.linalg.ordering import distinct
from fitkit_core.plugin import Design, FloatArray, InputError, Shape, Space
from fitkit_core.splines.panels import is_declared, just_before
from fitkit_core.splines.shape import sample_parameters

Numbers = float | tuple[float, ...]

# Empirical: a model is verified at so many places for each control point, along one axis or
# along each of several, and at up to so many of the data's sites.
_DENSITY, _MOST_SITES = (32, 3), 5000
# A derivative is rounding below this share of its largest size at so many places.
_ROUNDING, _TYPICAL_SITES = 1e-12, 8


@dataclass(frozen=True)
class Named:
    """A constraint that prints as its spec string, which is how errors name it."""

    def __str__(self) -> str:
        if given := vars(self).get("_given"):
            return str(given)
        options = [
            f"{field.name}={_text(value)}"
            for field in fields(self)
            if _text(value := getattr(self, field.name)) != _text(field.default)
        ]
        return f"{type(self).__name__.lower()}:{','.join(options)}".removesuffix(":")

    def _restated(self, **numbers: FloatArray) -> Self:
        """The constraint with other numbers, which errors still name as the caller wrote it."""
        changes: dict[str, Any] = {name: tuple(each.tolist()) for name, each in numbers.items()}
        other = replace(self, **changes)
        vars(other)["_given"] = self
        return other

    def _check_linked(self, points: FloatArray) -> None:
        if not np.isfinite(points).all():
            raise self._refusal("cannot follow a count of 0 or a share of 0 or 1. Use bounds.")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f'The constraint "{self}" {reason}')

    def _numbers(self, option: str, count: int | None = None, finite: bool = True) -> FloatArray:
        """An option's numbers, of which there must be `count`."""
        try:
            numbers = np.array(getattr(self, option), dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if numbers.ndim > 1 or np.isnan(numbers).any() or (finite and np.isinf(numbers).any()):
            raise self._refusal(f"has a {option}= that is not allowed. Give finite numbers.")
        if count not in (None, len(numbers)):
            raise self._refusal(f"has {len(numbers)} numbers in {option}=. Give {count}.")
        return numbers

    def _coordinates(self, coordinate: int | None, dimension: int) -> list[int]:
        """The one coordinate, or all."""
        if coordinate is None:
            return list(range(dimension))
        if coordinate not in range(dimension):
            raise self._refusal(
                f"names a coordinate that the points lack. Give 0 to {dimension - 1}."
            )
        return [int(coordinate)]


def on_directions(matrix: Any, directions: FloatArray) -> Any:
    """Rows on the flattened (m, d) coefficients: each of `matrix` along each (k, d) direction."""
    if len(directions) > 1:
        return sparse.kron(matrix, sparse.csr_array(directions), format="csr")
    # For one direction the rows stay as they are, which is much quicker than SciPy's product.
    matrix, (axes,), dimension = sparse.csr_array(matrix), directions[0].nonzero(), directions.size
    values = np.outer(matrix.data, directions[0, axes]).ravel()
    columns = np.add.outer(matrix.indices * dimension, axes).ravel()
    shape = matrix.shape[0], matrix.shape[1] * dimension
    return sparse.csr_array((values, columns, matrix.indptr * len(axes)), shape=shape)


def without_rounding(space: Space, design: Design, orders: tuple[int, ...]) -> Design:
    """The rows, or 0 for one that is only rounding, such as the slope of a cosine at its crest.

    A solver scales each row to 1, and would take that for a condition.
    """
    if is_declared(space) or not any(orders):
        return design
    low, high = np.transpose([axis.domain for axis in space.axes])
    sites = np.random.default_rng(0).uniform(low, high, (_TYPICAL_SITES, len(orders)))
    typical = space.design(sites, orders)
    sizes = np.zeros(design.size)
    np.maximum.at(sizes, typical.columns[typical.cell], np.abs(typical.values))
    is_rounding = np.abs(design.values) <= _ROUNDING * sizes[design.columns[design.cell]]
    return design.scaled(np.where(is_rounding.all(axis=1), 0.0, 1.0))


def jump_rows(space: Space, sites: FloatArray, order: int) -> Any:
    """Rows for the change in a curve's derivative on reaching each site."""
    return space.design(sites, order).matrix - space.design(just_before(sites), order).matrix


def on_grid(shape: Shape, t: FloatArray) -> tuple[list[FloatArray], FloatArray]:
    """Close lines along each axis, and the model's values on their grid. A curve's include t."""
    sites = sample_parameters(shape.space, _DENSITY[len(shape.space.axes) > 1])
    if len(shape.space.axes) == 1:
        own = t[:: len(t) // _MOST_SITES + 1].clip(*sites[[0, -1], 0])
        line = distinct(np.append(sites, own))
        return [line], shape.at(line)
    lines = [np.unique(column) for column in sites.T]
    sites = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
    return lines, shape.at(sites).reshape(*map(len, lines), -1)


def _text(value: Any) -> str:
    items = np.ravel(np.array(value, dtype=object))[:8]
    return ",".join(f"{item:.12g}" if isinstance(item, float) else str(item) for item in items)
