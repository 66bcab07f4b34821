"""A family together with its data, and its linearisation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, sqrt
from typing import Any

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.errors import InputError
from fitkit_core.inputs.data import Data
from fitkit_core.inputs.error_bars import inverse_roots
from fitkit_core.linalg.arrays import EPSILON, BoolArray, FloatArray, IntArray, lengths, median_high
from fitkit_core.linalg.ordering import some_rows, spread_rows, take_rows
from fitkit_core.noise import Noise
from fitkit_core.nonlinear.differences import Differences
from fitkit_core.parts.family import Differentiable, Family, Manifold, Named
from fitkit_core.parts.protocols import has
from fitkit_core.uncertainty.outliers import EXTENT_SHARE

# The relative error that an exact derivative is allowed, and the margin on any such error.
_EXACT, _MARGIN = 1e-14, 10.0
# A Gram matrix with a smaller ratio of eigenvalues has lost too many digits.
_GRAM_RATIO = 1e-6
_SAMPLE, _MOST_ROWS = 1000, 20_000
# Empirical, after the correction of Rousseeuw and Leroy (1987).
_FEW = 15.0


def few(spare: int) -> float:
    """The factor by which a median of so few spare residuals may understate the noise."""
    return 1 + _FEW / max(spare, 1)


def flattened(parameters: Named) -> FloatArray:
    """All the numbers of the parameters, in order."""
    return np.concatenate([np.ravel(each) for each in parameters.values()], dtype=np.float64)


def shaped(numbers: FloatArray, like: Named) -> dict[str, Any]:
    """The inverse of `flattened`."""
    named, first = {}, 0
    for name, value in like.items():
        shape, count = np.shape(value), np.size(value)
        named[name] = numbers[first : first + count].reshape(shape) if shape else numbers[first]
        first += count
    return named


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of (n, d) points, as a function of a family's parameters.

    `whitening` has a (k, k) or (1, 1) matrix for each point, from its error bars. `bounds` holds
    the limits of the m numbers in two rows, and `held` lists the coordinates of a step that stay 0.
    """

    family: Family
    points: FloatArray
    weights: FloatArray
    whitening: FloatArray | None = None
    bounds: FloatArray | None = None
    held: tuple[int, ...] = ()

    @classmethod
    def of(cls, family: Family, data: Data) -> Residuals:
        """Those of the rows that are used."""
        whitening = None if data.bars is None else inverse_roots(data.select(data.bars.covariances))
        return cls(family, data.select(data.points), data.select(data.weights), whitening)

    def take(self, rows: IntArray) -> Residuals:
        """Those of some of the points."""
        whitening = None if self.whitening is None else self.whitening[rows]
        points = take_rows(self.points, rows)
        return replace(self, points=points, weights=self.weights[rows], whitening=whitening)

    def at(self, parameters: Named) -> FloatArray:
        """The (n, k) whitened residuals. The family's exceptions pass through."""
        values = np.asarray(self.family.residuals(self.points, **parameters))
        if values.shape[:1] != self.points.shape[:1] or values.ndim > 2 or values.dtype.kind != "f":
            raise InputError(
                f"The family gave {values.dtype} residuals of shape {values.shape}. Return one "
                f"real number, or one row, for each of the {len(self.points)} points."
            )
        values = values.astype(np.float64, copy=False).reshape(len(values), -1)
        return self._whitened(values[:, :, None])[:, :, 0]

    def tried(self, parameters: Named) -> FloatArray | None:
        """The residuals, or None if the parameters are not allowed."""
        try:
            values = self.at(parameters)
        except MemoryError:
            raise
        except Exception:  # Any refusal by the caller's own code only shortens the step.
            return None
        return values if isfinite(values.sum()) else None

    def allows(self, numbers: FloatArray) -> bool:
        """Whether flattened parameters are within the bounds."""
        return self.bounds is None or bool((numbers == numbers.clip(*self.bounds)).all())

    def moved(self, parameters: Named, step: FloatArray) -> Named:
        """The parameters after a step. Rounding does not carry one off a bound."""
        if has(self.family, Manifold):
            return self.family.moved(step, **parameters)
        numbers = flattened(parameters) + step
        if self.bounds is not None:
            for bound in self.bounds:
                numbers = np.where(step == bound - flattened(parameters), bound, numbers)
            numbers = numbers.clip(*self.bounds)
        return shaped(numbers, parameters)

    def tangents(self, parameters: Named, step: FloatArray) -> FloatArray:
        """The change of the flattened parameters for each coordinate of a step, as columns.

        The differences are over this `step`.
        """
        if not has(self.family, Manifold):
            return np.eye(len(step))
        ends = [
            np.column_stack([flattened(self.moved(parameters, each)) for each in np.diag(side)])
            for side in (step, -step)
        ]
        return np.asarray((ends[0] - ends[1]) / (2 * step))

    def linearised(self, parameters: Named, values: FloatArray) -> Linearised:
        """The linearisation at these parameters, whose residuals are `values`."""
        numbers, count = flattened(parameters), values.size
        if has(self.family, Differentiable):
            jacobian = np.asarray(self.family.jacobian(self.points, **parameters), np.float64)
            jacobian = self._whitened(jacobian.reshape(*values.shape, -1))
            columns = np.ascontiguousarray(jacobian.reshape(count, -1).T)
            errors = np.zeros(len(columns))
            if self.held:
                columns = columns * ~np.isin(np.arange(len(columns)), self.held)[:, None]
        else:
            flat = values.ravel()
            rounding = EPSILON * (self._plain_size + sqrt(flat @ flat))
            near = Differences(partial(self._flat, parameters), numbers, flat, rounding)
            columns, errors = near.slopes(self.held, self._steps)
        return Linearised(self, numbers, values, columns, errors)

    def distances(self, values: FloatArray) -> FloatArray:
        """The lengths of residuals, as they would be at a weight of 1."""
        return lengths(values) if self.roots is None else lengths(values) * self.roots

    def outliers(self, distances: FloatArray, unknowns: int, freedom: int) -> BoolArray:
        """Which distances are too large for noise, after a fit of so many unknowns."""
        level = noise_level(distances[some_rows(len(distances), _MOST_ROWS)], freedom, unknowns)
        limit = outlier_distance(level * few(len(distances) - unknowns), freedom)
        is_far = distances > max(limit, EXTENT_SHARE * self.reach / len(distances) ** 0.5)
        if is_far.any():  # The floor is costly.
            is_far &= distances > outlier_distance(self.floor, freedom)
        return is_far

    @cached_property
    def floor(self) -> float:
        """The distance that the rounding of readings adds, below which no noise level can be."""
        step = Noise(self.points, self.weights).floor
        return step and step * float(np.median(self._gains * self.weights**0.5))

    @cached_property
    def roots(self) -> FloatArray | None:
        """The square root of each row's weight, unless all are 1."""
        return None if (self.weights == 1).all() else np.sqrt(self.weights)

    @cached_property
    def size(self) -> float:
        """The length of the data as one vector, weighted like the residuals."""
        return sqrt(self._squares @ self.weights)

    @cached_property
    def reach(self) -> float:
        """The like of `size` for the data's spread, were all the points a typical distance out."""
        rows = spread_rows(len(self.points), len(self.points) // _SAMPLE + 1)
        some = self.points[rows]
        typical = median_high(lengths(some - some[len(some) // 2]))
        gains = np.broadcast_to(self._gains, len(self.points))[rows] ** 2 * self.weights[rows]
        return typical * sqrt(len(self.points) * gains.mean()) + 1e-6 * self.size

    @cached_property
    def _plain_size(self) -> float:
        return sqrt(self._squares.sum())

    @cached_property
    def _squares(self) -> FloatArray:
        return np.asarray(np.einsum("nd,nd->n", self.points, self.points) * self._gains**2)

    @property
    def _gains(self) -> FloatArray | float:
        return 1.0 if self.whitening is None else np.abs(self.whitening).max(axis=(1, 2))

    @cached_property
    def _steps(self) -> dict[int, float]:
        return {}

    def _whitened(self, matrices: FloatArray) -> FloatArray:
        if self.whitening is None:
            return matrices
        return (
            self.whitening * matrices if self.whitening.shape[1] == 1 else self.whitening @ matrices
        )

    def _flat(self, like: Named, numbers: FloatArray) -> FloatArray | None:
        found = self.tried(shaped(numbers, like)) if self.allows(numbers) else None
        return None if found is None else found.ravel()


class Linearised:
    """The residuals r + J step, where the m `columns` of J have these relative `errors`.

    `sizes` are the lengths of the weighted columns, and `gradient` is J' W r.
    """

    def __init__(
        self,
        residuals: Residuals,
        numbers: FloatArray,
        values: FloatArray,
        columns: FloatArray,
        errors: FloatArray,
    ) -> None:
        self.numbers, self.values, self.columns, self.errors = numbers, values, columns, errors
        self._roots = residuals.roots
        if self._roots is not None and values.shape[1] > 1:
            self._roots = np.repeat(self._roots, values.shape[1])
        self._weighted = columns if self._roots is None else columns * self._roots
        self._gram = self._weighted @ self._weighted.T
        if not isfinite(self._gram.trace()):
            raise FloatingPointError
        self.sizes = np.sqrt(self._gram.diagonal())
        self.gradient = self.pull(values)
        # The parameters are rounded too, and their terms may be far larger than the data.
        terms = 0.0 if has(residuals.family, Manifold) else float(self.sizes @ np.abs(numbers))
        self.rounding = EPSILON * (residuals.size + terms)

    def pull(self, values: FloatArray) -> FloatArray:
        """J' W times (n, k) values."""
        flat = values.ravel()
        return self._weighted @ (flat if self._roots is None else flat * self._roots)

    def change(self, step: FloatArray) -> FloatArray:
        """That of the linearised residuals in a step."""
        return (step @ self.columns).reshape(self.values.shape)

    @cached_property
    def _factor(self) -> FloatArray:
        """A small matrix R with R'R = J'WJ, for columns of length 1."""
        sizes = np.where(self.sizes > 0, self.sizes, 1.0)
        gram = self._gram / sizes / sizes[:, None]
        np.fill_diagonal(gram, 1.0)
        values, vectors = np.linalg.eigh(gram)
        if values[0] > _GRAM_RATIO:
            return np.asarray((vectors * np.sqrt(values)).T * (self.sizes > 0))
        return np.asarray(np.linalg.qr(self._weighted.T, mode="r") / sizes)

    def decomposed(self, scales: FloatArray, free: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The singular values S of J / scales in the `free` columns, and (m, count) steps V.

        J V has orthogonal columns of lengths S, and scales V has orthonormal ones. A singular
        value that is lost in the errors of J is 0, and those come last.
        """
        factor, errors = self._factor[:, free], _MARGIN * np.maximum(self.errors[free], _EXACT)
        count = rank = len(errors)
        steps, values = np.zeros((len(scales), count)), np.zeros(count)
        if count:
            left, significance, _ = np.linalg.svd(factor / errors, full_matrices=False)
            rank = int(np.sum(significance > 1))
            factor = left[:, :rank].T @ factor * (self.sizes / scales)[free]
            _, values[:rank], right = np.linalg.svd(factor)
            steps[free] = right.T / scales[free, None]
        return values, steps
