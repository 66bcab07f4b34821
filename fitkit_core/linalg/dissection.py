"""Cholesky's factorisation on a rectangular net of unknowns, by nested dissection (George 1973).

Some lines of the net separate it into two halves that do not touch, and so on within each half.
If the halves are eliminated before their separator, the factor of m unknowns has about m log m
entries, where a band has m^1.5. Each separator is a dense front with the ring of unknowns round its
box, and hands the Schur complement on that ring to its parent (Duff and Reid 1983).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import FloatArray, IntArray

# Empirical: a box of so many unknowns is not divided, since calls would cost more than they save.
_LEAF = 110

# A block of a front's Schur complement: its rows and columns, which of the parent's three arrays
# it belongs to, and its rows and columns there.
_Block = tuple[tuple[slice, slice], int, tuple[slice, slice]]


@dataclass(eq=False)
class _Front:
    """The positions that it eliminates, the later ones in its `ring`, and where it is stored."""

    own: slice
    ring: IntArray
    offset: int
    children: list[list[_Block]]

    def panels(self, storage: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Its square on the diagonal, and the rows of the ring below that."""
        size = self.own.stop - self.own.start
        middle = self.offset + size * size
        square, below = storage[self.offset : middle], storage[middle:][: size * len(self.ring)]
        return square.reshape(size, size).T, below.reshape(size, -1).T


class Dissection:
    """The plan for a net of this `shape`, whose unknowns touch those within `reach` on each axis.

    A matrix is a flat array of the length `entries`, which holds its lower triangle and room for
    the fill. The first axis may be `closed`.
    """

    def __init__(self, shape: tuple[int, int], reach: tuple[int, int], closed: bool) -> None:
        self._reach, self._closed = reach, closed
        self._grid = np.full(shape, shape[0] * shape[1])
        self._boxes: list[tuple[slice, list[range], int]] = []
        whole, seam = [range(shape[0]), range(shape[1])], range(reach[0] * closed)
        self._dissect([range(len(seam), shape[0]), whole[1]])
        if closed:
            self._number([seam, whole[1]], whole, 1)
        self.position = self._grid.ravel()
        self._fronts, self.entries, orphans = list[_Front](), 0, list[_Front]()
        for own, box, count in self._boxes:
            ring, size = self._ring(box, own.stop), own.stop - own.start
            children = [_blocks(orphans.pop().ring, own, ring) for _ in range(count)]
            orphans.append(_Front(own, ring, self.entries, children))
            self._fronts.append(orphans[-1])
            self.entries += size * (size + len(ring))

    def _dissect(self, box: list[range]) -> None:
        """Cut where the separator is smallest. Its unknowns are numbered after both halves'."""
        spare = [(len(side) - reach) / reach for side, reach in zip(box, self._reach, strict=True)]
        axis = int(spare[1] > spare[0])
        side, reach = box[axis], self._reach[axis]
        if len(box[0]) * len(box[1]) <= _LEAF or len(side) < reach + 2:
            return self._number(box, box, 0)
        cut = (len(side) - reach) // 2
        before, separator, after = (
            [part, box[1]] if axis == 0 else [box[0], part]
            for part in (side[:cut], side[cut : cut + reach], side[cut + reach :])
        )
        self._dissect(before)
        self._dissect(after)
        return self._number(separator, box, 2)

    def _number(self, part: list[range], box: list[range], children: int) -> None:
        """Along the longer side, so that the share of any ring is one run of positions."""
        start, (rows, columns) = self._boxes[-1][0].stop if self._boxes else 0, part
        numbers = np.arange(start, start + len(rows) * len(columns))
        self._grid[rows.start : rows.stop, columns.start : columns.stop] = numbers.reshape(
            (len(rows), -1), order="C" if len(rows) > len(columns) else "F"
        )
        self._boxes.append((slice(start, start + len(numbers)), box, children))

    def _ring(self, box: list[range], least: int) -> IntArray:
        (rows, columns), (down, across) = box, self._reach
        near = self._grid[:, max(columns.start - across, 0) : columns.stop + across]
        if self._closed and rows.stop + down > len(near):
            near = np.vstack([near[:down], near[max(rows.start - down, down) :]])
        else:
            near = near[max(rows.start - down, 0) : rows.stop + down]
        return np.sort(near[near >= least])

    def places(self, rows: IntArray, columns: IntArray) -> IntArray:
        """Where a symmetric matrix keeps these entries, which must be within reach."""
        owners, keys, (stop, size, square, ring, below) = self._tables
        first, second = self.position[rows], self.position[columns]
        row, column = np.maximum(first, second), np.minimum(first, second)
        owner = owners[column]
        places: IntArray = square[owner] + column * size[owner] + row
        outer = np.flatnonzero(row >= stop[owner])
        owner = owner[outer]
        ranks = keys.searchsorted(owner * len(owners) + row[outer])
        places[outer] = below[owner] + column[outer] * ring[owner] + ranks
        return places

    @cached_property
    def _tables(self) -> tuple[IntArray, IntArray, tuple[IntArray, ...]]:
        """Each position's front; all the rings as one rising list; and the fronts' strides."""
        fronts, total = self._fronts, len(self.position)
        table = [(each.own.start, each.own.stop, len(each.ring), each.offset) for each in fronts]
        start, stop, ring, offset = np.array(table).T
        size = stop - start
        keys = np.concatenate([number * total + each.ring for number, each in enumerate(fronts)])
        below = offset + size**2 - start * ring - (np.cumsum(ring) - ring)
        strides = stop, size, offset - start * (size + 1), ring, below
        return np.arange(len(fronts)).repeat(size), keys, strides

    def factorise(self, matrix: FloatArray) -> bool:
        """Overwrite a matrix with its Cholesky factor; False if it is not positive definite."""
        complements: list[FloatArray] = []
        for front in self._fronts:
            square, below = front.panels(matrix)
            arrays = square, below, np.zeros((len(below),) * 2, order="F")
            for blocks in front.children:
                complement = complements.pop()
                for source, number, target in blocks:
                    part = arrays[number][target]
                    part += complement[source]
            if lapack.dpotrf(square, lower=1, clean=0, overwrite_a=1)[1]:
                return False
            if len(below):
                blas.dtrsm(1.0, square, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, below, 1.0, arrays[2], lower=1, overwrite_c=1)
            complements.append(arrays[2])
        return True

    def solve(self, factor: FloatArray, right: FloatArray) -> FloatArray:
        """H^-1 times (m, k) columns."""
        x = np.empty(right.shape)
        x[self.position] = right
        steps = [(each.own, each.ring, *each.panels(factor)) for each in self._fronts]
        for own, ring, square, below in steps:
            x[own] = part = blas.dtrsm(1.0, square, x[own], lower=1)
            x[ring] -= below @ part
        for own, ring, square, below in reversed(steps):
            x[own] = blas.dtrsm(1.0, square, x[own] - below.T @ x[ring], lower=1, trans_a=1)
        return x.take(self.position, axis=0)

    def coloured(self, factor: FloatArray, white: FloatArray) -> FloatArray:
        """The factor times (m, k) columns, which turns white noise into that of covariance H."""
        x = np.zeros(white.shape)
        for front in self._fronts:
            square, below = front.panels(factor)
            x[front.own] += blas.dtrmm(1.0, square, white[front.own], lower=1)
            x[front.ring] += below @ white[front.own]
        return x.take(self.position, axis=0)

    def invert(self, factor: FloatArray) -> None:
        """Overwrite a factor with the same entries of H^-1, by the recurrence of `inverse`."""
        corners = [np.zeros((0, 0))]
        for front in reversed(self._fronts):
            square, below = front.panels(factor)
            arrays = square, below, corners.pop()
            lapack.dtrtri(square, lower=1, overwrite_c=1)
            coupling = blas.dtrmm(1.0, square, below, side=1, lower=1) if len(below) else below
            lapack.dlauum(square, lower=1, overwrite_c=1)
            if len(below):
                blas.dsymm(-1.0, arrays[2], coupling, 0.0, below, lower=1, overwrite_c=1)
                blas.dgemm(-1.0, coupling, below, 1.0, square, trans_a=1, overwrite_c=1)
            for blocks in reversed(front.children):
                corner = np.empty((blocks[-1][0][0].stop,) * 2, order="F")
                for target, number, source in blocks:
                    corner[target] = arrays[number][source]
                corners.append(corner)


def _blocks(child: IntArray, own: slice, ring: IntArray) -> list[_Block]:
    """The lower triangle of a child's complement, in blocks that stay whole in its parent."""
    inner = int(child.searchsorted(own.stop))
    places = np.concatenate([child[:inner] - own.start, ring.searchsorted(child[inner:])])
    cuts = ((places[1:] - places[:-1] != 1).nonzero()[0] + 1).tolist()
    runs = [
        (slice(a, b), a >= inner, slice(first := int(places[a]), first + b - a))
        for a, b in pairwise(sorted({0, *cuts, inner, len(child)}))
    ]
    return [
        ((row[0], column[0]), row[1] + column[1], (row[2], column[2]))
        for number, row in enumerate(runs)
        for column in runs[: number + 1]
    ]
