"""Norms that are described by their structure, so that any solver can model them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths, sum_of_squares
from fitkit_core.linalg.threads import by_rows
from fitkit_core.parts.protocols import Norm, Structured, has

_PIVOT_TOLERANCE = 1e-9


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

    `own_facets` gives each point up to L more facets, as (n, L, d) padded with zeros. Such a
    form belongs to the rows of one problem, in their order.
    """

    total: Total
    facets: FloatArray | None = None
    per_coordinate: bool = False
    tiebreak: bool = False
    own_facets: FloatArray | None = None

    def is_polyhedral(self, dimension: int) -> bool:
        """Whether minimising it is a linear program."""
        is_flat = self.facets is not None or self.per_coordinate or dimension == 1
        return is_flat and self.total is not Total.SQUARES

    def inequalities(self, count: int, dimension: int) -> tuple[Any, IntArray]:
        """For a polyhedral form: a sparse S, and the length that each row of S belongs to.

        Entry i of `lengths(r).ravel()` is the largest S @ r.ravel() among its rows. The
        common facets come first, length by length.
        """
        facets = np.array([[1.0], [-1.0]]) if self.facets is None else self.facets
        width = facets.shape[1]
        terms = count * dimension // width
        normals, owners = np.tile(facets, (terms, 1)), np.repeat(np.arange(terms), len(facets))
        if self.own_facets is not None:
            present = np.nonzero(self.own_facets.any(axis=2))
            normals = np.vstack([normals, self.own_facets[present]])
            owners = np.concatenate([owners, present[0]])
        columns = owners[:, None] * width + np.arange(width)
        entries = (normals.ravel(), columns.ravel(), np.arange(len(owners) + 1) * width)
        return sparse.csr_array(entries, shape=(len(owners), count * dimension)), owners

    def lengths(self, residuals: FloatArray) -> FloatArray:
        """The (n, 1) lengths of the residuals, or the (n, d) ones per coordinate."""
        vectors = self._vectors(residuals)
        sizes = lengths(vectors) if self.facets is None else (vectors @ self.facets.T).max(axis=1)
        if self.own_facets is not None:
            own = np.einsum("jld,jd->jl", self.own_facets, vectors)
            sizes = np.maximum(sizes, own.max(axis=1, initial=0.0))
        return sizes.reshape(len(residuals), -1)

    def value(self, residuals: FloatArray, weights: FloatArray) -> float:
        """The objective."""
        if self.total is Total.SQUARES:
            return sum_of_squares(residuals, weights)
        return float(self.totals(residuals, weights).sum())

    def totals(self, residuals: FloatArray, weights: FloatArray) -> FloatArray:
        """The sum or maximum of the weighted lengths: one, or one for each coordinate."""
        combine = np.add if self.total is Total.SUM else np.maximum
        return self._combined(
            combine, lambda r, w: self.lengths(r) * w[:, None], residuals, weights
        )

    def dual_norm(self, dual: FloatArray, weights: FloatArray) -> float:
        """The largest y . r over all residuals of value 1; 0 for a sum of squares."""
        if self.total is Total.SQUARES:
            return 0.0
        combine = np.maximum if self.total is Total.SUM else np.add
        return float(self._combined(combine, self._dual_terms, dual, weights).max())

    def conjugate(self, dual: FloatArray, weights: FloatArray) -> float:
        """The convex conjugate, where `dual_norm` is at most 1."""
        if self.total is Total.SQUARES:
            return sum(by_rows(lambda y, w: sum_of_squares(y, 0.25 / w), dual, weights))
        return 0.0

    def _dual_terms(self, dual: FloatArray, weights: FloatArray) -> FloatArray:
        vectors = self._vectors(dual)
        if self.facets is None:
            sizes = lengths(vectors)
        elif self.own_facets is None:
            sizes = (vectors @ self._vertices.T).max(axis=1)
        else:
            sizes = _dual_lengths(vectors, self.facets, self.own_facets)
        return sizes.reshape(len(dual), -1) / weights[:, None]

    @cached_property
    def _vertices(self) -> FloatArray:
        assert self.facets is not None
        return _corners(self.facets)[0]

    def _combined(
        self, combine: np.ufunc, terms: Callable[..., FloatArray], *arrays: FloatArray
    ) -> FloatArray:
        """Each column of terms(*arrays), combined over the rows."""

        def part(*rows: FloatArray) -> FloatArray:
            combined: FloatArray = combine.reduce(terms(*rows))
            return combined

        if self.own_facets is not None:  # They belong to all the rows, in their order.
            return part(*arrays)
        return reduce(combine, by_rows(part, *arrays))

    def _vectors(self, rows: FloatArray) -> FloatArray:
        return rows.reshape(-1, 1) if self.per_coordinate else rows


def _corners(facets: FloatArray) -> tuple[FloatArray, IntArray]:
    """The vertices of the unit ball, facets @ r <= 1, and d facets that meet at each."""
    if facets.shape[1] == 1:
        ends = np.array([[facets.argmax()], [facets.argmin()]])
        return 1 / facets[ends, 0], ends
    from scipy.spatial import ConvexHull

    polar = ConvexHull(facets)
    return polar.equations[:, :-1] / -polar.equations[:, -1:], polar.simplices


def _dual_lengths(vectors: FloatArray, facets: FloatArray, own: FloatArray) -> FloatArray:
    """For each y, the least sum of shares s >= 0 that mix its point's facets into y.

    This is the simplex method, for all points at once. Every step keeps a valid mixture, so
    stopping early could only overestimate, which keeps a certificate true.
    """
    cones = facets[_corners(facets)[1]]
    inverses = np.linalg.inv(cones)
    start = np.einsum("jd,kde->jke", vectors, inverses).min(axis=2).argmax(axis=1)
    bases, rows = cones[start], np.arange(len(vectors))
    candidates = np.hstack([np.broadcast_to(facets, (len(own), *facets.shape)), own])
    sizes = np.zeros(len(vectors))
    for _ in range(candidates.shape[1]):
        inverse = np.linalg.inv(bases[rows])
        shares = np.maximum(np.einsum("jd,jde->je", vectors[rows], inverse), 0)
        sizes[rows] = shares.sum(axis=1)
        reach = np.einsum("jkd,jd->jk", candidates[rows], inverse.sum(axis=2))
        cut = reach.max(axis=1) > 1 + _PIVOT_TOLERANCE
        if not cut.any():
            break
        rows = rows[cut]
        entering = candidates[rows, reach[cut].argmax(axis=1)]
        rates = np.einsum("jd,jde->je", entering, inverse[cut])
        ratios = np.full_like(rates, np.inf)
        np.divide(shares[cut], rates, out=ratios, where=rates > _PIVOT_TOLERANCE)
        bases[rows, ratios.argmin(axis=1)] = entering
    return sizes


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
