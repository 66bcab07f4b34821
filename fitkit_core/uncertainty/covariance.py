"""The covariance of a model's (m, d) coefficients: a sandwich estimate, or bootstrap resamples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray
from fitkit_core.linalg.band import BandPattern, Cholesky, Clique, band_index
from fitkit_core.linalg.inverse import sandwich

_ENTRIES_AT_ONCE = 2_000_000


def mirrored(matrix: Any) -> Any:
    """The symmetric sparse matrix that has the same upper triangle."""
    return sparse.csr_array(sparse.triu(matrix) + sparse.triu(matrix, 1).T)


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance H^-1 M H^-1 of the flattened values, for a sparse `bread` H and `meat` M.

    `columns` are those of the model's design, and `dimension` is d.
    """

    bread: Any
    meat: Any
    columns: IntArray
    dimension: int

    def covariance(self) -> FloatArray:
        """The whole (m d, m d) matrix."""
        scale, factor, meat = self._scaled
        whole = factor.solve(factor.solve(meat.toarray()).T)
        return np.asarray((whole + whole.T) / 2 * scale * scale[:, None])

    def at(self, design: Design) -> FloatArray:
        """The (n, d, d) covariance of the model at each row of a design."""
        result = np.empty((len(design), self.dimension, self.dimension))
        step = _ENTRIES_AT_ONCE // (design.width * self.dimension) ** 2 + 1
        for start in range(0, len(design), step):
            rows = slice(start, start + step)
            cells, cell_of = np.unique(design.cell[rows], return_inverse=True)
            unknowns = Clique(design.columns[cells], self.dimension).unknowns()
            values = design.values[rows]
            blocks = self._entries(unknowns[..., None, None], unknowns[:, None, None])
            result[rows] = np.einsum("nk,nkalb,nl->nab", values, blocks[cell_of], values)
        return result

    def trace_with(self, matrix: Any) -> float:
        """The trace of the covariance times a symmetric matrix within the band of the bread."""
        entries = sparse.coo_array(matrix)
        return float(self._entries(entries.row, entries.col) @ entries.data)

    def _entries(self, rows: IntArray, columns: IntArray) -> FloatArray:
        scale, factor, _ = self._scaled
        entries = self._band[band_index(factor.pattern, rows, columns)]
        return np.asarray(entries * scale[rows] * scale[columns])

    @cached_property
    def _scaled(self) -> tuple[FloatArray, Cholesky, Any]:
        """The scale that gives the bread a unit diagonal, and then its factor and the meat."""
        scale = 1 / np.sqrt(self.bread.diagonal() + TINY)
        scaling = sparse.diags_array(scale)
        bread, meat = scaling @ self.bread @ scaling, scaling @ self.meat @ scaling
        # The shift lets an unknown that nothing determines come out vast, instead of failing.
        bread += EPSILON * sparse.eye_array(len(scale))
        links = np.column_stack(sparse.tril(abs(bread) + abs(meat)).coords)
        pattern = BandPattern(len(scale), [Clique(self.columns, self.dimension), Clique(links)])
        return scale, pattern.cholesky(_band_of(bread, pattern)), meat

    @cached_property
    def _band(self) -> FloatArray:
        _, factor, meat = self._scaled
        return sandwich(factor.triangle, _band_of(meat, factor.pattern))


def _band_of(matrix: Any, pattern: BandPattern) -> FloatArray:
    lower, band = sparse.tril(matrix), np.zeros((pattern.bandwidth + 1, pattern.size))
    band[band_index(pattern, *lower.coords)] = lower.data
    return band


@dataclass(frozen=True, eq=False)
class Resamples:
    """The (count, m, d) `changes` of the values in the fits of a bootstrap."""

    changes: FloatArray

    def covariance(self) -> FloatArray:
        """The mean square of the changes, which includes any bias that the constraints cause."""
        flat = self.changes.reshape(len(self.changes), -1)
        return flat.T @ flat / len(flat)

    def quantiles(self, design: Design, shares: list[float]) -> FloatArray:
        """The (shares, n, d) quantiles of the change of the model at each row of a design."""
        count, size, dimension = self.changes.shape
        columns = self.changes.transpose(1, 0, 2).reshape(size, -1)
        parts = np.array_split(
            np.arange(len(design)), len(design) * count * dimension // _ENTRIES_AT_ONCE + 1
        )
        moves = ((design.matrix[rows] @ columns).reshape(-1, count, dimension) for rows in parts)
        result = [np.quantile(each, shares, axis=1, method="weibull") for each in moves]
        return np.concatenate(result, axis=1)
