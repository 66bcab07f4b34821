"""Norms that are described by their structure, so that any solver can model them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fitkit_core.arrays import FloatArray, inner, lengths, row_dots
from fitkit_core.protocols import Norm, Structured, has


class Total(StrEnum):
    """How the points' lengths are combined."""

    SUM = "sum"
    MAX = "max"
    SQUARES = "squares"


@dataclass(frozen=True, eq=False)
class Form:
    """A norm as a `total` of the weighted lengths of the residuals.

    The length is Euclidean, or with (K, d) `facets` the largest of facets @ r. With
    `per_coordinate`, each coordinate is measured and totalled on its own, facets are (K, 1),
    and the totals are added. `tiebreak` asks for the optimum with the least l2 error.
    """

    total: Total
    facets: FloatArray | None = None
    per_coordinate: bool = False
    tiebreak: bool = False

    def lengths(self, residuals: FloatArray) -> FloatArray:
        """The (n, 1) lengths of the residuals, or the (n, d) ones per coordinate."""
        vectors = self._vectors(residuals)
        sizes = lengths(vectors) if self.facets is None else (vectors @ self.facets.T).max(axis=1)
        return sizes.reshape(len(residuals), -1)

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """The objective."""
        if self.total is Total.SQUARES:
            return inner(row_dots(residuals, residuals), weights)
        terms = self.lengths(residuals)
        terms *= weights[:, None]
        return float(terms.sum() if self.total is Total.SUM else terms.max(axis=0).sum())

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """The largest y . r over all residuals of value 1; 0 for a sum of squares."""
        if self.total is Total.SQUARES:
            return 0.0
        vectors = self._vectors(dual)
        if self.facets is None:
            sizes = lengths(vectors)
        else:
            sizes = (vectors @ _corners(self.facets).T).max(axis=1)
        terms = sizes.reshape(len(dual), -1)
        terms /= weights[:, None]
        return float(terms.max() if self.total is Total.SUM else terms.sum(axis=0).max())

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """The convex conjugate, where `dual_norm` is at most 1."""
        if self.total is Total.SQUARES:
            return float((row_dots(dual, dual) / weights).sum() / 4)
        return 0.0

    def _vectors(self, rows: FloatArray) -> FloatArray:
        return rows.reshape(-1, 1) if self.per_coordinate else rows


def _corners(facets: FloatArray) -> FloatArray:
    """The vertices of the unit ball, facets @ r <= 1, which are the facets of its polar."""
    if facets.shape[1] == 1:
        return np.array([[1 / facets.max()], [1 / facets.min()]])
    from scipy.spatial import ConvexHull

    planes: FloatArray = ConvexHull(facets).equations
    return planes[:, :-1] / -planes[:, -1:]


class StructuredNorm(ABC):
    """A base class that derives a norm's value and its proof of optimality from its form."""

    @abstractmethod
    def form(self, dimension: int) -> Form:
        """The norm's structure, for residuals of this dimension."""

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """See `Norm`."""
        return self.form(residuals.shape[1]).value(residuals, weights)

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return self.form(dual.shape[1]).dual_norm(dual, weights)

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """See `Convex`."""
        return self.form(dual.shape[1]).conjugate(dual, weights)


def form_of(norm: Norm, dimension: int) -> Form | None:
    """The form of any norm, if it has one."""
    return norm.form(dimension) if has(norm, Structured) else None
