"""The covariance of a model's (m, d) coefficients: a sandwich estimate, or bootstrap resamples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray
from fitkit_core.linalg.band import BandPattern, Clique, band_index
from fitkit_core.linalg.inverse import sandwich, selected_inverse
from fitkit_core.linalg.stencil import NetFactor, NetPattern

_ENTRIES_AT_ONCE = 2_000_000
# With so many draws, the width of a simultaneous 95% band is uncertain by about 1%.
_DRAWS = 4000


def mirrored(matrix: Any) -> Any:
    """The symmetric sparse matrix that has the same upper triangle."""
    upper = sparse.triu(sparse.coo_array(matrix))
    return sparse.csr_array(upper + sparse.triu(upper, 1).T)


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance H^-1 M H^-1 of the flattened values, for a sparse `bread` H and `meat` M.

    `columns` are those of the model's design, and `dimension` is d. A known `bias` b of the
    values adds b b'.
    """

    bread: Any
    meat: Any
    columns: IntArray
    dimension: int
    bias: FloatArray | None = None

    @classmethod
    def in_full(cls, covariance: Any) -> "Sandwich":
        """A covariance that is known in full."""
        size = covariance.shape[0]
        identity = sparse.eye_array(size, format="csr")
        return cls(identity, mirrored(covariance), np.arange(size)[None], 1)

    def covariance(self) -> FloatArray:
        """The whole (m d, m d) matrix."""
        scale, system = self._scaled
        whole = system.factor.solve(system.factor.solve(system.meat.toarray()).T)
        whole = (whole + whole.T) / 2 * scale * scale[:, None]
        return np.asarray(whole if self.bias is None else whole + np.outer(self.bias, self.bias))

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
        if self.bias is not None:
            shifts = design.apply(self.bias)
            result += shifts[:, :, None] * shifts[:, None, :]
        return result

    def solve(self, right: FloatArray) -> FloatArray:
        """H^-1 times a flat vector."""
        scale, system = self._scaled
        return np.asarray(scale * system.factor.solve(scale * right))

    def draws(self) -> Iterator[FloatArray]:
        """Batches of (count, m, d) seeded normal changes of the values, with this covariance."""
        scale, system = self._scaled
        size, random, coloured = len(scale), np.random.default_rng(0), system.colouring()
        for batch in np.array_split(range(_DRAWS), _DRAWS * size // _ENTRIES_AT_ONCE + 1):
            changes = (
                system.factor.solve(coloured(random.normal(size=(size, len(batch))))).T * scale
            )
            changes = changes.reshape(len(batch), -1, self.dimension)
            if self.bias is not None:
                changes += random.normal(size=(len(batch), 1, 1)) * self.bias
            yield changes

    def trace_with(self, matrix: Any) -> float:
        """The trace of the covariance times a symmetric matrix within the band of the bread."""
        entries = sparse.coo_array(matrix)
        return float(self._entries(entries.row, entries.col) @ entries.data)

    def _entries(self, rows: IntArray, columns: IntArray) -> FloatArray:
        scale, system = self._scaled
        return np.asarray(system.entries(rows, columns) * scale[rows] * scale[columns])

    @cached_property
    def _scaled(self) -> tuple[FloatArray, "_Banded | _Dissected"]:
        """The scale that gives the bread a unit diagonal, and the system in those units."""
        scale = 1 / np.sqrt(self.bread.diagonal() + TINY)
        scaling = sparse.diags_array(scale)
        bread, meat = scaling @ self.bread @ scaling, scaling @ self.meat @ scaling
        # The shift lets an unknown that nothing determines come out vast, instead of failing.
        bread += EPSILON * sparse.eye_array(len(scale))
        if self.dimension == 1 and (net := NetPattern.of(len(scale), [self.columns])):
            first, second = net.stencil(bread), net.stencil(meat)
            if first is not None and second is not None:
                return scale, _Dissected(net, first, second, meat)
        return scale, _Banded(Clique(self.columns, self.dimension), bread, meat)


class _Banded:
    """A sandwich's `factor` of the bread, its `meat`, and its entries within their band."""

    def __init__(self, cells: Clique, bread: Any, meat: Any) -> None:
        links = np.column_stack(sparse.tril(abs(bread) + abs(meat)).coords)
        self._pattern, self.meat = BandPattern(bread.shape[0], [cells, Clique(links)]), meat
        self.factor = self._pattern.cholesky(_band_of(bread, self._pattern))
        self._is_inverse = abs(bread - meat).max() <= 4 * EPSILON  # Both have a unit diagonal.

    def entries(self, rows: IntArray, columns: IntArray) -> FloatArray:
        return self._band[band_index(self._pattern, rows, columns)]

    def colouring(self) -> Callable[[FloatArray], FloatArray]:
        """What gives columns of white noise the meat as their covariance."""
        pattern = self._pattern
        root = pattern.cholesky(_band_of(self.meat, pattern)).triangle
        lower = sparse.dia_array((root, -np.arange(len(root))), shape=self.meat.shape).tocsr()
        return lambda white: (lower @ white)[pattern.position]

    @cached_property
    def _band(self) -> FloatArray:
        if self._is_inverse:
            return selected_inverse(self.factor.triangle)
        return sandwich(self.factor.triangle, _band_of(self.meat, self._pattern))


class _Dissected:
    """The same on a large net, from the stencils of the bread and the meat."""

    def __init__(self, net: NetPattern, first: FloatArray, second: FloatArray, meat: Any) -> None:
        self._net, self._stencils, self.meat = net, (first, second), meat

    @cached_property
    def factor(self) -> NetFactor:
        return self._net.cholesky(self._stencils[0])

    def entries(self, rows: IntArray, columns: IntArray) -> FloatArray:
        rows, columns = np.broadcast_arrays(rows, columns)
        return np.asarray(self._matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)

    def colouring(self) -> Callable[[FloatArray], FloatArray]:
        return self._net.cholesky(self._stencils[1]).coloured

    @cached_property
    def _matrix(self) -> Any:
        return self._net.matrix(self._net.sandwich(*self._stencils))


def _band_of(matrix: Any, pattern: BandPattern) -> FloatArray:
    lower, band = sparse.tril(matrix), np.zeros((pattern.bandwidth + 1, pattern.size))
    band[band_index(pattern, *lower.coords)] = lower.data
    return band


@dataclass(frozen=True, eq=False)
class Resamples:
    """The (count, m, d) `changes` of the values in the fits of a bootstrap.

    The band of a model that an earlier release saved goes `by_percentiles`.
    """

    changes: FloatArray
    by_percentiles: bool = False

    def covariance(self) -> FloatArray:
        """The mean square of the changes, which includes any bias that the constraints cause."""
        flat = self.changes.reshape(len(self.changes), -1)
        return flat.T @ flat / len(flat)

    def draws(self) -> Iterator[FloatArray]:
        """The changes, as one batch."""
        yield self.changes

    def at(self, design: Design) -> FloatArray:
        """The (n, d, d) mean square of the change of the model at each row of a design."""
        squares = (each.swapaxes(1, 2) @ each for _, each in moves(design, self.changes))
        return np.concatenate([*squares]) / len(self.changes)

    def reach(self, design: Design, shares: list[float], factor: float) -> FloatArray:
        """The (2, n, d) distances down and up to a band's edges: `factor` times the rms change.

        Percentiles lean the way of the constraints' bias, and so count it twice. No edge passes
        every resample, so the band keeps any bound that they all keep.
        """
        sides = np.array([-1.0, 1.0])[:, None, None]
        if self.by_percentiles:
            return np.asarray(sides * self._quantiles(design, shares))
        deviations = np.sqrt(self.at(design).diagonal(axis1=1, axis2=2))
        extremes = sides * self._quantiles(design, [0, 1])
        return np.asarray(np.clip(extremes, 0, factor * deviations))

    def _quantiles(self, design: Design, shares: list[float]) -> FloatArray:
        """The (shares, n, d) quantiles of the change of the model at each row of a design."""
        found = moves(design, self.changes)
        return np.concatenate(
            [np.quantile(each, shares, axis=1, method="weibull") for _, each in found], axis=1
        )


def moves(design: Design, changes: FloatArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """Some rows at a time, and their (rows, count, d) moves under changes of the values."""
    count, size, dimension = changes.shape
    columns = changes.transpose(1, 0, 2).reshape(size, -1)
    parts = len(design) * count * dimension // _ENTRIES_AT_ONCE + 1
    for rows in np.array_split(np.arange(len(design)), parts):
        yield rows, (design.matrix[rows] @ columns).reshape(-1, count, dimension)
