"""Assembles small dense blocks into one banded system, and factorises it.

Least squares and every Newton step solve

    [ H  E' ] [ x ]   [ g ]
    [ E  0  ] [ v ] = [ f ],

where H is a sum of blocks, one for each cell of a design, and E holds the equality
constraints. The unknowns are ordered once so that the band is narrow; that is all it takes
to serve closed curves and surfaces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import sparse
from scipy.linalg import lapack

from fitkit_core.caching import cached_property
from fitkit_core.errors import FitError, InputError
from fitkit_core.linalg.arrays import EPSILON, TINY, FloatArray, IntArray, largest
from fitkit_core.linalg.band_order import among_columns, narrow_order

# Relative shifts of the diagonal, tried in turn when rounding has made H indefinite.
SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
SINGULAR = "The linear system is singular. Use fewer control points, or add smooth=."
# Lets equalities repeat each other.
_EQUALITY_SHIFT = 1e-14
# An unknown with less than this share of the usual diagonal is held by its equalities. Scaled by
# its own, it would dwarf the others in those rows, and the shift would then break them.
_LOOSE = 1e-8
# Patterns with up to this many entries are kept, by their contents, for the next such system.
_REMEMBERED_ENTRIES = 100_000
# So are the last two of up to this many, between which the steps of a surface's feet alternate.
_LARGEST_REMEMBERED = 16_000_000


@dataclass(frozen=True, eq=False)
class Clique:
    """The columns that each block of a sparse symmetric matrix couples.

    The blocks that go with a clique have shape (cells, k, k, d, d).

    Parameters
    ----------
    columns : ndarray of int of shape (cells, k)
        The columns of each block, such as `Design.columns`.
    dimension : int, default 1
        The number d of unknowns for each column.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.bands import Clique
    >>> Clique(np.array([[0, 1]]), dimension=2).unknowns()
    array([[[0, 1],
            [2, 3]]])
    """

    columns: IntArray
    dimension: int = 1

    def unknowns(self) -> IntArray:
        """Number the unknowns of each block.

        Returns
        -------
        ndarray of int of shape (cells, k, d)
            Their indices in the flattened (m, d) coefficients.
        """
        return self.columns[:, :, None] * self.dimension + np.arange(self.dimension)


class BandPattern:
    """A plan for assembling small dense blocks into a banded matrix H, and factorising it.

    The unknowns are reordered if that narrows the band, as for a closed curve or a surface. With
    equalities `E x = f`, the system is the KKT system `[[H, E'], [E, 0]]`.

    Parameters
    ----------
    size : int
        The number of unknowns.
    cliques : sequence of Clique
        The columns of each family of blocks.
    equalities : sparse array, optional
        The matrix E.

    Attributes
    ----------
    bandwidth : int
        The number of diagonals below the main one.

    Examples
    --------
    Least squares by the normal equations:

    >>> import numpy as np
    >>> from fitkit_core.plugin import Design
    >>> from fitkit_core.toolkit.bands import BandPattern, Clique
    >>> design = Design.dense(np.array([[1.0, 0], [1, 1], [1, 2]]))
    >>> factor = BandPattern(2, [Clique(design.columns)]).factor([design.blocks(np.ones(3))])
    >>> factor.solve(design.adjoint(np.array([[1.0], [3], [5]]))).round(6)
    array([[1.],
           [2.]])
    """

    def __init__(self, size: int, cliques: Sequence[Clique], equalities: Any = None) -> None:
        if size < 1:
            raise InputError(f"size={size} is not allowed. A system needs an unknown.")
        self.size = self.total = size
        self._unknowns, self._equalities = [clique.unknowns() for clique in cliques], None
        groups = [numbers.reshape(len(numbers), -1) for numbers in self._unknowns if len(numbers)]
        natural = np.arange(size)
        if equalities is not None and equalities.shape[0]:
            self._equalities = entries = sparse.coo_array(equalities)
            self.total += entries.shape[0]
            groups.append(np.column_stack([entries.row + size, entries.col]))
            natural = among_columns(size, entries)
        self.position, self.bandwidth = narrow_order(natural, groups)
        self.order = self.position.argsort()
        self.is_natural = not np.count_nonzero(self.order[1:] < self.order[:-1])

    @staticmethod
    def of(size: int, cliques: Sequence[Clique], equalities: Any = None) -> BandPattern:
        """Make a pattern, or reuse a small one that was made before.

        Parameters
        ----------
        size : int
            The number of unknowns.
        cliques : sequence of Clique
            The columns of each family of blocks.
        equalities : sparse array, optional
            The matrix of the equality constraints.

        Returns
        -------
        BandPattern
            The pattern.
        """
        entries, contents = 0, []
        for clique in cliques:
            columns = np.asarray(clique.columns, np.intp)
            entries += columns.size * columns.shape[1] * clique.dimension**2
            contents.append((columns.tobytes(), columns.shape, clique.dimension))
        if equalities is not None or entries > _LARGEST_REMEMBERED:
            return BandPattern(size, cliques, equalities)
        return (_last_large if entries > _REMEMBERED_ENTRIES else _remembered)(size, *contents)

    def assemble(self, blocks: Sequence[FloatArray | None]) -> FloatArray:
        """Add up blocks into the matrix H.

        Parameters
        ----------
        blocks : sequence of ndarray
            One (cells, k, k, d, d) array for each clique, or None to leave it out.

        Returns
        -------
        ndarray
            H in LAPACK's lower band storage.
        """
        band = np.zeros(self.total * (self.bandwidth + 1))
        for each, (sources, targets) in zip(blocks, self._scatters, strict=True):
            if each is not None:
                band += np.bincount(targets, each.take(sources), len(band))
        return band.reshape(self.total, -1).T

    def factor(self, blocks: Sequence[FloatArray | None]) -> Factor:
        """Assemble and factorise the system.

        Parameters
        ----------
        blocks : sequence of ndarray
            One (cells, k, k, d, d) array for each clique, or None to leave it out.

        Returns
        -------
        Factor
            The factorisation, including any equalities.

        Raises
        ------
        FitError
            The system is singular or not finite.
        """
        return self.factor_band(self.assemble(blocks))

    def factor_band(self, band: FloatArray) -> Factor:
        """Factorise a system that is assembled already.

        Parameters
        ----------
        band : ndarray
            H, as `assemble` gives it. It may be overwritten.

        Returns
        -------
        Factor
            The factorisation, including any equalities.
        """
        if self._equalities is None:
            return self.cholesky(band)
        return _Saddle(self, self._checked(band), self._equalities)

    def cholesky(self, band: FloatArray) -> Cholesky:
        """Factorise an assembled band, for a pattern without equalities.

        If rounding has made the matrix indefinite, its diagonal is raised slightly.

        Parameters
        ----------
        band : ndarray
            The result of `assemble`. Its diagonal may be overwritten.

        Returns
        -------
        Factor
            The Cholesky factorisation.
        """
        diagonal = self._checked(band)[0].copy()
        for number, raised in enumerate(shifted_diagonals(diagonal)):
            band[0] = raised
            triangle, failed = lapack.dpbtrf(band, lower=1)
            if not failed:
                return Cholesky(self, triangle, diagonal, shifted=number > 0)
        raise FitError(SINGULAR)

    def is_definite(self, blocks: Sequence[FloatArray]) -> bool:
        """Tell whether H is positive definite, for a pattern without equalities.

        Parameters
        ----------
        blocks : sequence of ndarray
            One (cells, k, k, d, d) array for each clique.

        Returns
        -------
        bool
            Whether the Cholesky factorisation succeeds without a shift.
        """
        band = self.assemble(blocks)
        return bool(np.isfinite(band).all()) and not lapack.dpbtrf(band, lower=1)[1]

    def _checked(self, band: FloatArray) -> FloatArray:
        if band.shape != (shape := (self.bandwidth + 1, self.total)):
            raise InputError(f"The band has shape {band.shape}, and its pattern needs {shape}.")
        check_finite(band)
        return band

    @cached_property
    def _scatters(self) -> list[tuple[IntArray, IntArray]]:
        """For each clique, the entries of its blocks that lie in the lower band, and where."""
        scatters: list[tuple[IntArray, IntArray]] = []
        for numbers in self._unknowns:
            if scatters and np.array_equal(numbers, self._unknowns[0]):
                scatters.append(scatters[0])
                continue
            cells, width, dimension = numbers.shape
            places = self.position[numbers].reshape(cells, width * dimension)
            i, j, a, b = np.indices((width, width, dimension, dimension)).reshape(4, -1)
            column = places.take(i * dimension + a, axis=1)
            below = places.take(j * dimension + b, axis=1) - column
            sources = np.flatnonzero(below >= 0)
            targets = column.take(sources) * (self.bandwidth + 1) + below.take(sources)
            scatters.append((sources, targets))
        return scatters


def band_index(pattern: BandPattern, rows: IntArray, columns: IntArray) -> tuple[IntArray, ...]:
    """Where these entries of a symmetric matrix lie in LAPACK's lower storage."""
    first, second = pattern.position[rows], pattern.position[columns]
    return np.abs(first - second), np.minimum(first, second)


def shifted_diagonals(diagonal: FloatArray) -> Iterator[FloatArray]:
    """The diagonal, and then ever larger ones to try if the factorisation fails."""
    yield diagonal
    for shift in SHIFTS[1:]:
        yield diagonal + shift * (diagonal + EPSILON * diagonal.max()) + TINY


def condition_of(solve: Callable[[FloatArray], FloatArray], diagonal: FloatArray) -> float:
    """By two steps of inverse iteration, from a start with no symmetry that could hide a mode."""
    scale = np.sqrt(diagonal)
    vector, growth = np.cos(np.arange(len(scale)) ** 2.0), 1.0
    for _ in range(2):
        vector = scale * solve(scale * vector / growth)
        growth = largest(vector)
    return growth


def check_finite(entries: FloatArray) -> None:
    """Raise FitError if a system has overflowed."""
    if not np.isfinite(entries).all():
        raise FitError("The linear system overflowed. Rescale the data or the weights.")


def _from_contents(size: int, *cliques: tuple[bytes, tuple[int, ...], int]) -> BandPattern:
    return BandPattern(
        size, [Clique(np.frombuffer(data, np.intp).reshape(shape), d) for data, shape, d in cliques]
    )


_remembered = lru_cache(maxsize=64)(_from_contents)
_last_large = lru_cache(maxsize=2)(_from_contents)


class Factor:
    """A factorisation of the system `[[H, E'], [E, 0]] [x, v] = [g, f]`.

    `BandPattern.factor` makes one. Without equalities, the system is just `H x = g`.

    Parameters
    ----------
    pattern : BandPattern
        The pattern of the system.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.toolkit.bands import BandPattern, Clique
    >>> factor = BandPattern(1, [Clique(np.array([[0]]))]).factor([np.full((1, 1, 1, 1, 1), 4.0)])
    >>> factor.solve(np.array([2.0]))
    array([0.5])
    """

    def __init__(self, pattern: BandPattern) -> None:
        self.pattern = pattern

    def solve(self, right: FloatArray) -> FloatArray:
        """Solve the system.

        Parameters
        ----------
        right : ndarray
            The right side, g followed by f, or several of them as columns.

        Returns
        -------
        ndarray
            The solution, x followed by v, in the same shape.
        """
        if len(right) != self.pattern.total:
            raise InputError(f"The right side has {len(right)} rows, not {self.pattern.total}.")
        if not right.size:
            return np.zeros(right.shape)
        if self.pattern.is_natural:
            return self._solve(right)
        return self._solve(right[self.pattern.order])[self.pattern.position]

    def step(self, right: FloatArray, shortfall: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Solve the system for a Newton step and its multipliers.

        Parameters
        ----------
        right : ndarray
            The right side g, in any shape; usually minus the gradient.
        shortfall : ndarray
            The right side f, which is the residual of the equalities. It may be empty.

        Returns
        -------
        x : ndarray
            The step, in the shape of g.
        v : ndarray
            The multipliers of the equalities.
        """
        whole = np.concatenate([right.ravel(), shortfall]) if len(shortfall) else right.ravel()
        solution = self.solve(whole)
        return solution[: right.size].reshape(right.shape), solution[right.size :]

    def _solve(self, right: FloatArray) -> FloatArray:
        raise NotImplementedError


class Cholesky(Factor):
    """H = L L', with L in lower band storage."""

    def __init__(
        self, pattern: BandPattern, triangle: FloatArray, diagonal: FloatArray, shifted: bool
    ) -> None:
        super().__init__(pattern)
        self.triangle = triangle
        self._diagonal = diagonal
        self._shifted = shifted

    @property
    def log_determinant(self) -> float:
        """That of H."""
        return 2 * float(np.log(self.triangle[0]).sum())

    def condition(self) -> float:
        """An estimate, from below, of the condition number of H scaled to a unit diagonal."""
        return np.inf if self._shifted else condition_of(self._solve, self._diagonal)

    def _solve(self, right: FloatArray) -> FloatArray:
        solution: FloatArray = lapack.dpbtrs(self.triangle, right, lower=1)[0]
        return solution


class _Saddle(Factor):
    """Banded LU with pivoting, since equalities make the system indefinite."""

    def __init__(self, pattern: BandPattern, band: FloatArray, equalities: Any) -> None:
        super().__init__(pattern)
        check_finite(equalities.data)
        rows = pattern.position[equalities.row + pattern.size]
        columns = pattern.position[equalities.col]
        # Pivoting compares entries, so first scale H to a unit diagonal and E to unit rows.
        diagonal = band[0]
        typical = float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0
        scale = 1 / np.sqrt(np.where(diagonal > _LOOSE * typical, diagonal, typical))
        squares = np.bincount(rows, (equalities.data * scale[columns]) ** 2, pattern.total)
        is_equality = pattern.order >= pattern.size
        scale[is_equality] = 1 / np.sqrt(np.where(squares > 0, squares, 1.0)[is_equality])
        np.add.at(band, (np.abs(rows - columns), np.minimum(rows, columns)), equalities.data)

        width, total = pattern.bandwidth, pattern.total
        entries = band * sliding_window_view(np.append(scale, np.zeros(width)), total) * scale
        # LAPACK wants the upper diagonals too, each a row higher and a column further on.
        padded = np.zeros((3 * width + 1, total + width), order="F")
        (down, along), full = padded.strides, padded[:, :total]
        upper = as_strided(padded[2 * width :], entries.shape, (along - down, along))
        full[2 * width :] = upper[:] = entries
        full[2 * width] += np.where(is_equality, -_EQUALITY_SHIFT, 4 * EPSILON)
        self._scale = scale
        self._factors, self._pivots, failed = lapack.dgbtrf(full, width, width, overwrite_ab=1)
        if failed:
            raise FitError("The constrained system is singular. Remove a constraint.")

    def _solve(self, right: FloatArray) -> FloatArray:
        width, scale = self.pattern.bandwidth, self._scale
        scaled = lapack.dgbtrs(self._factors, width, width, (right.T * scale).T, self._pivots)[0]
        solution: FloatArray = (scaled.T * scale).T
        return solution
