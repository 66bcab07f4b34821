"""A polyline with equal steps of its parameter, smoothed by a penalty on third differences.

This is the Whittaker smoother (Eilers 2003), with its strength chosen by REML.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray, row_dots
from fitkit_plugins._shared.paths import take, units

# Empirical: the weight of second differences. Without them a wide gap would be bridged by a bulge.
_TENSION = 0.05
_FOLDS = 4
# In links. The penalty grows as the sixth power, and beyond this it swamps the data in rounding.
_WIDEST = 40.0


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The `nodes`, the `bandwidth` in links, and each node's share of REML's penalty.

    `shifts` say how far the polyline moves at each point when that point's fold is left out.
    """

    nodes: FloatArray
    bandwidth: float
    penalties: FloatArray
    shifts: FloatArray


@dataclass(frozen=True, eq=False)
class Smoother:
    """Weighted points at `places` from 0 to `links`, with noise of `sigma` in `across` ways."""

    points: FloatArray
    places: FloatArray
    weights: FloatArray
    links: int
    closed: bool
    sigma: float
    across: int

    def best(self, bandwidths: FloatArray) -> Smoothed:
        """The polyline at the best of these bandwidths."""
        count = self.links if self.closed else self.links + 1
        link = self.places.astype(np.intp).clip(0, self.links - 1)
        share, after = (self.places - link).clip(0, 1), (link + 1) % count
        # Neighbours along the curve go to different folds, so that no fold leaves a gap.
        fold = np.empty(len(link), np.intp)
        fold[np.lexsort((self.places, self.weights > 0.5))] = np.arange(len(link)) % _FOLDS
        first, second = fold * count + link, fold * count + after
        folds = self._normal_equations(first, second, share, count)
        whole, tried = folds.sum(axis=0), []
        for bandwidth in np.unique(np.minimum(bandwidths, _WIDEST)):
            nodes = self._solve(whole, bandwidth)
            away = self.points - _between(nodes, link, after, share)
            along = row_dots(away, units(take(nodes, after) - take(nodes, link)))
            squares = self.weights @ (row_dots(away, away) - along**2) / self.sigma**2
            penalties = self._penalties(nodes, bandwidth)
            tried.append((squares + penalties.sum(), float(bandwidth), nodes, penalties))
        _, chosen, nodes, penalties = min(tried, key=lambda each: each[0])
        moves = np.vstack([self._solve(whole - each, chosen) - nodes for each in folds])
        return Smoothed(nodes, chosen, penalties, _between(moves, first, second, share))

    def _normal_equations(
        self, first: IntArray, second: IntArray, share: FloatArray, count: int
    ) -> FloatArray:
        """For each fold and node: the diagonal, the entry beside it, and the right-hand sides."""
        rest = 1 - share
        terms = [(rest**2, share**2), (rest * share, 0 * share)]
        terms += [(rest * each, share * each) for each in self.points.T]
        sums = [
            np.bincount(first, self.weights * one, _FOLDS * count)
            + np.bincount(second, self.weights * other, _FOLDS * count)
            for one, other in terms
        ]
        return np.column_stack(sums).reshape(_FOLDS, count, -1)

    def _strength(self, bandwidth: float) -> float:
        return float(self.weights.sum() / self.links * bandwidth**6)

    def _solve(self, equations: FloatArray, bandwidth: float) -> FloatArray:
        from scipy.linalg import solveh_banded

        # A ring is the middle one of three laps, which keeps the matrix banded.
        count, laps = len(equations), np.tile(equations, (3 if self.closed else 1, 1))
        bands = self._strength(bandwidth) * _squared((-1, 3, -3, 1), len(laps))
        bands += (
            self._strength(bandwidth) * _TENSION / bandwidth**2 * _squared((1, -2, 1), len(laps))
        )
        bands[:2] += laps[:, :2].T
        nodes: FloatArray = solveh_banded(bands, laps[:, 2:], lower=True, check_finite=False)
        return nodes[count : 2 * count] if self.closed else nodes

    def _penalties(self, nodes: FloatArray, bandwidth: float) -> FloatArray:
        """The roughness, and the log determinant, which the symbol makes 2 for each bandwidth."""
        if self.closed:
            differences = np.diff(np.vstack([nodes[-1:], nodes, nodes[:2]]), 3, axis=0)
        else:
            differences = np.pad(np.diff(nodes, 3, axis=0), ((1, 2), (0, 0)))
        roughness = self._strength(bandwidth) * row_dots(differences, differences)
        return roughness / self.sigma**2 + 2 * self.across / bandwidth


def _between(nodes: FloatArray, first: IntArray, second: IntArray, share: FloatArray) -> FloatArray:
    return take(nodes, first) * (1 - share[:, None]) + take(nodes, second) * share[:, None]


def _squared(stencil: tuple[int, ...], count: int) -> FloatArray:
    """The four lower bands of D'D, where D takes these differences."""
    bands = np.zeros((4, count))
    for i, first in enumerate(stencil):
        for offset, second in enumerate(stencil[i:]):
            bands[offset, i : count - len(stencil) + 1 + i] += first * second
    return bands
