"""Bernstein pieces in local coordinates, joined by equations (Kostkova and Halir)."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from scipy import sparse

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.plugin import (
    MAX_DEGREE,
    Axis,
    Design,
    FloatArray,
    InputError,
    LinearConstraints,
    Request,
    Spline,
)
from fitkit_plugins.bases.bspline import BSpline

MAX_INTERVALS = 100_000
_MAX_CONTINUITY = MAX_DEGREE - 1
_CUBIC = 3


@dataclass(frozen=True)
class Bernstein:
    """A Bezier piece on each of `intervals` intervals, joined up to derivative `continuity`.

    Given `intervals` are equal unless `knots` says otherwise. By default the continuity is one
    less than the degree; 0 allows corners and -1 jumps.
    """

    intervals: int | None = None
    continuity: int | None = None

    def __post_init__(self) -> None:
        limits = {"intervals": (1, MAX_INTERVALS), "continuity": (-1, _MAX_CONTINUITY)}
        for name, (lowest, highest) in limits.items():
            if (value := getattr(self, name)) is None:
                continue
            if value not in range(lowest, highest + 1):
                raise InputError(
                    f"bernstein:{name}={value} is not allowed. "
                    f"Give a whole number from {lowest} to {highest}."
                )
            object.__setattr__(self, name, int(value))

    def size(self, interior_knots: int, degree: int, closed: bool) -> int:
        """See `Piecewise`: the coefficients of all the pieces, less the joins."""
        freed = self._freed(degree)
        return interior_knots * freed + (freed if closed else degree + 1)

    def configure(self, request: Request, dimension: int) -> Request:
        """See `Configurable`."""
        if isinstance(request.degree, tuple) or self == Bernstein():
            return request
        degree = self._degree(request)
        if isinstance(request.knots, np.ndarray):
            knots = self._breaks(request.knots, degree, request.closed)
            return replace(request, degree=degree, knots=knots)
        if self.intervals is None:
            return replace(request, degree=degree)
        size = self.size(self.intervals - 1, degree, request.closed)
        if request.size not in (None, size):
            raise InputError(
                f"size={request.size} does not match bernstein:intervals={self.intervals}, "
                f"which leaves {size} control points free. Give only one of the two."
            )
        return replace(request, size=size, degree=degree, knots=request.knots or "uniform")

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """See `Basis`. Bernstein polynomials are the B-splines of knots repeated in full."""
        width = axis.degree + 1
        apart = replace(axis, knots=np.repeat(axis.breaks[1:-1], width), closed=False)
        design = BSpline().design(apart, t, derivative)
        columns = np.arange(design.size).reshape(-1, width)
        return Design(design.values, design.cell // width, columns, design.size)

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """See `Joined`. These are equations 8 to 10, extended to unequal intervals."""
        widths, width = np.diff(axis.breaks), axis.degree + 1
        shared = width - self._multiplicities(axis)
        if not shared.any():
            return None
        blocks = []
        for order in range(shared.max()):
            right = np.flatnonzero(shared > order)[:, None]
            left, steps = (right - 1) % len(widths), np.arange(order + 1)
            difference = np.array([(-1.0) ** (order - i) * comb(order, i) for i in steps])
            # In the units of the shorter piece, so that no entry is large.
            unit = np.minimum(widths[left], widths[right])
            ending, beginning = (
                (unit / widths[side]) ** order * difference for side in (left, right)
            )
            columns = np.hstack([(left + 1) * width - 1 - order + steps, right * width + steps])
            rows = np.repeat(np.arange(len(right)), columns.shape[1])
            entries = (np.hstack([ending, -beginning]).ravel(), (rows, columns.ravel()))
            blocks.append(sparse.csr_array(entries, shape=(len(right), len(widths) * width)))
        matrix = sparse.kron(sparse.vstack(blocks), sparse.eye_array(dimension), format="csr")
        return LinearConstraints.between(matrix, 0, 0, "continuity")

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """See `Convertible`. A control point is a piece's blossom at the knots inside it."""
        degree, counts = axis.degree, self._multiplicities(axis)
        counts[0] = counts[0] - 1 if axis.closed else 0
        knots = replace(axis, knots=np.repeat(axis.breaks[:-1], counts)).knot_vector
        size = len(knots) - degree - 1 - (degree if axis.closed else 0)
        support = np.lib.stride_tricks.sliding_window_view(knots, degree + 2)[:size]
        # Any piece of the support gives the same point; the widest amplifies rounding least.
        rows, widest = np.arange(size), np.diff(support).argmax(axis=1)
        start, stop = support[rows, widest], support[rows, widest + 1]
        pieces = np.searchsorted(axis.breaks[1:-1], axis.wrap(start + (stop - start) / 2))
        points = coefficients.reshape(len(counts), degree + 1, -1)[pieces]
        for knot in support.T[1:-1]:
            share = ((knot - start) / (stop - start))[:, None, None]
            points = points[:, :-1] + share * np.diff(points, axis=1)
        return Spline(knots, degree, points[np.arange(len(knots) - degree - 1) % size, 0])

    def _freed(self, degree: int) -> int:
        """The number of control points that one more piece adds."""
        return 1 if self.continuity is None else degree - self.continuity

    def _multiplicities(self, axis: Axis) -> IntArray:
        """For the start of each piece, how many of its degree + 1 derivatives may jump."""
        repeats = np.unique(np.append(axis.knots, axis.domain[0]), return_counts=True)[1]
        counts = np.minimum(repeats * self._freed(axis.degree), axis.degree + 1)
        if not axis.closed:
            counts[0] = axis.degree + 1
        return counts

    def _degree(self, request: Request) -> int:
        lowest = 0 if self.continuity is None else self.continuity + 1
        degree, knots = request.degree, request.knots
        if degree is None and isinstance(knots, np.ndarray) and not request.closed:
            clamped = min(np.sum(knots == knots[:1]), np.sum(knots == knots[-1:]))
            degree = int(clamped) - 1 if clamped > max(lowest, 1) else None
        if not isinstance(degree, int):
            return max(_CUBIC, lowest)
        if degree < lowest:
            raise InputError(
                f"bernstein:continuity={self.continuity} needs degree {lowest} or more, not "
                f"{degree}. Raise degree, or lower continuity."
            )
        return degree

    def _breaks(self, knots: FloatArray, degree: int, closed: bool) -> FloatArray:
        """The caller's knots, less the repeats by which a model's vector shows `continuity`."""
        freed, ends = self._freed(degree), 2 * degree + 1
        repeats = np.unique(knots, return_counts=True)[1]
        if freed > 1 and np.any(repeats > 1):
            if np.any(repeats[1:-1] > freed):
                raise InputError(
                    f"A knot is repeated more than bernstein:continuity={self.continuity} "
                    "allows. Give each knot once, or leave out continuity to mix orders."
                )
            is_padded = closed and len(knots) > ends
            if is_padded and np.allclose(np.diff(knots[:ends]), np.diff(knots[-ends:]), atol=0):
                knots = knots[degree : len(knots) - degree]
            knots = np.unique(knots)
        # Whether the vector includes the ends of the domain, or goes beyond, is not known yet.
        count = len(np.unique(knots))
        possible = (count + 1, count - 1, count - ends if closed else count - 1)
        if self.intervals is not None and self.intervals not in possible:
            raise InputError(
                f"bernstein:intervals={self.intervals} needs {self.intervals - 1} interior "
                f"knots, and there are {count}. Leave out intervals."
            )
        return knots
