"""All that REML needs of the rows: the weighted products of the terms' own functions and of y.

Errors that follow AR(1) become independent in the rows r[i] - rho r[i - 1]. For any rho, the
products of those are a mixture of three sums: over the rows, their differences, and the two ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.additive.design import gram
from fitkit_core.additive.layout import Layout
from fitkit_core.additive.reml import Normal
from fitkit_core.linalg.arrays import TINY, FloatArray, inner, rounding_error

# The normal equations resolve a misfit down to this share of the sum of squares.
_RESOLVED = 1e-13


@dataclass(frozen=True, eq=False)
class Sums:
    """The (1 or 3, M + 1, M + 1) `products`, in which `y` less its `centre` comes last.

    The other fields are those of `Normal`.
    """

    y: FloatArray
    weights: FloatArray
    products: FloatArray
    centre: float
    count: int
    floor: float
    variance: float | None

    @classmethod
    def of(
        cls,
        layout: Layout,
        y: FloatArray,
        weights: FloatArray,
        count: int,
        variance: float | None,
        is_correlated: bool,
    ) -> "Sums":
        """Those of a layout's rows. They serve any other layout of the same spaces."""
        total = float(weights.sum())
        centre, floor = inner(weights, y) / total, rounding_error(y) ** 2 * total + TINY**0.5
        values, known = (
            y - centre,
            layout.products if np.array_equal(weights, layout.weights) else None,
        )
        found = [_bordered(layout.rows, values, weights, known)]
        if is_correlated:
            roots = np.sqrt(weights)
            rows, values = layout.rows.multiply(roots[:, None]).tocsr(), values * roots
            found.append(_bordered(rows[1:] - rows[:-1], np.diff(values), np.ones(len(y) - 1)))
            found.append(_bordered(rows[[0, -1]], values[[0, -1]], np.ones(2)))
        floor += _RESOLVED * found[0][-1, -1]
        return cls(y, weights, np.array(found), centre, count, floor, variance)

    def normal(self, layout: Layout, rho: float = 0.0) -> Normal:
        """The equations in a layout's unknowns. Whitened rows keep the variance of one error."""
        sums, change = self.products[0], layout.change
        if rho:
            shares = np.array([(1 - rho) ** 2, rho, rho * (1 - rho)]) / (1 - rho**2)
            sums = np.tensordot(shares, self.products, 1)
        parts = change.T @ sums[:-1, :-1] @ change, sums[-1, :-1] @ change, float(sums[-1, -1])
        return Normal(*parts, self.count, self.floor, layout.penalties, self.variance)


def _bordered(
    rows: Any, y: FloatArray, weights: FloatArray, known: FloatArray | None = None
) -> FloatArray:
    sums, weighted = np.empty((rows.shape[1] + 1,) * 2), weights * y
    sums[:-1, :-1] = gram(rows, weights) if known is None else known
    sums[-1, :-1] = sums[:-1, -1] = rows.T @ weighted
    sums[-1, -1] = inner(weighted, y)
    return sums
