"""Finds the axis of a surface of revolution from a fragment of it, among outliers.

About the right axis the points fall on one curve of radius and height. Here that curve is a
polynomial over its own chord, which variable projection (Golub and Pereyra 1973; Kaufman 1975)
removes from the unknowns. What is left is the axis, which descends from several starts: those of an
algebraic fit, and the lines that best meet all the normals (Halir 1997; Pottmann and Randrup 1998).
A profile that doubles back, or has two walls, is cut into pieces with a polynomial each.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.geometry.placement import local, meridian, upward
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray, extent, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FitError, InputError
from fitkit_plugins._shared.axes import (
    angles_of,
    axial_columns,
    likely_axes,
    moved_axis,
    on_axis,
    taubin,
)
from fitkit_plugins._shared.neighbourhoods import VOTERS, isolated, off_tangent

# All of these are empirical.
# The points on which all the starts race, and on which the best ones finish.
_RACED, _FINISHED = 400, 3000
# The algebraic starts and their degree; the finalists, their rounds, and the steps of each.
_STARTS, _START_DEGREE, _FINALISTS, _ROUNDS, _STEPS = 6, 4, 4, 3, 25
# The degree of a whole profile and of a piece, and the points for each coefficient.
_DEGREE, _PIECE_DEGREE, _POINTS_EACH = 12, 2, 8
# The most pieces, the points in each, and the share of the misfit that pieces must get below.
_PIECES, _PIECE_POINTS, _WORTH_PIECES = 24, 60, 0.6
# The median deviations from its neighbours' plane at which a point is suspect.
_SUSPECT = 8.0
# The share of the points' extent within which a polynomial cannot be told from the profile.
_RESOLUTION = 1e-4
# The patches each way, and the standard errors by which one axis must beat another over them.
_PATCHES, _SURELY = 4, 3.0
# The variances that a free axis and profile can gain on a sphere from noise alone.
_BY_CHANCE = 40.0
# The cosine at which two axes are the same: 3 degrees.
_SAME = 0.9986


@dataclass(frozen=True, eq=False)
class Graph:
    """The profile of some points about an axis.

    Each point has a place `along` the profile's chord, from -1 to 1, a (2,) `normal` there, and a
    signed distance. `basis` has the polynomials, and `projector` fits them.
    """

    along: FloatArray
    normals: FloatArray
    distances: FloatArray
    basis: FloatArray
    projector: FloatArray


def graph_of(
    places: FloatArray, kept: BoolArray | slice = slice(None), most: int = _DEGREE
) -> Graph:
    """The profile of the `kept` ones among (n, 2) radii and heights, of at `most` this degree."""
    offsets = places - places[kept].mean(axis=0)
    turn = np.linalg.eigh(offsets[kept].T @ offsets[kept])[1]
    # The sign of an eigenvector is arbitrary, and must not change between two steps.
    turn[:, 0] = upward(turn[:, 0])
    across, along = (offsets @ turn).T
    low, high = along[kept].min(), along[kept].max()
    half, degree = (high - low) / 2 + TINY, min(most, len(along[kept]) // _POINTS_EACH + 1)
    along = (along - low) / half - 1
    basis = chebvander(along.clip(-1, 1), degree)
    gram = basis[kept].T @ basis[kept]
    projector = np.linalg.solve(gram + 1e-12 * gram[0, 0] * np.eye(degree + 1), basis[kept].T)
    coefficients = projector @ across[kept]
    slopes = basis[:, :-1] @ chebder(coefficients) / half
    cosines = 1 / np.sqrt(1 + slopes**2)
    rises = across - basis @ coefficients - slopes * half * (along - along.clip(-1, 1))
    normals = (turn @ [cosines, -slopes * cosines]).T
    return Graph(
        along, normals, rises * cosines, basis * cosines[:, None], projector / cosines[kept]
    )


@dataclass(frozen=True, eq=False)
class _Axis:
    """A family whose parameters are an axis alone, with the best profile about it.

    `pieces` numbers the piece of each point, from 0.
    """

    pieces: IntArray

    def guess(self, points: FloatArray) -> list[Named]:
        return likely_axes(points, _START_DEGREE, _STARTS)

    def graphs(self, places: FloatArray, kept: BoolArray) -> list[tuple[IntArray, Graph]]:
        most = _PIECE_DEGREE if self.pieces.any() else _DEGREE
        groups = (np.flatnonzero(self.pieces == each) for each in np.unique(self.pieces[kept]))
        return [(rows, graph_of(places[rows], kept[rows], most)) for rows in groups]

    def residuals(
        self, points: FloatArray, kept: BoolArray | None = None, **axis: FloatArray
    ) -> FloatArray:
        found, kept = (
            np.full(len(points), np.inf),
            np.ones(len(points), bool) if kept is None else kept,
        )
        for rows, graph in self.graphs(meridian(points, **axis), kept):
            found[rows] = graph.distances
        return found

    def jacobian(self, points: FloatArray, **axis: FloatArray) -> FloatArray:
        found = np.empty((len(points), 4))
        for rows, graph in self.graphs(meridian(points, **axis), np.ones(len(points), bool)):
            normal = graph.normals[:, 0], graph.normals[:, 1]
            columns = axial_columns(points[rows], 0, normal, **axis).T
            found[rows] = columns - graph.basis @ (graph.projector @ columns)
        return found

    def moved(self, step: FloatArray, **axis: FloatArray) -> Named:
        return moved_axis(step, **axis)


@dataclass(frozen=True, eq=False)
class Revolved:
    """An axis, and the `distances` of some `points` from the surface about it.

    Those within the `limit` lie on it. The profile is one graph unless it has several `pieces`.
    """

    axis: dict[str, FloatArray]
    points: FloatArray
    pieces: IntArray
    distances: FloatArray
    limit: float

    @property
    def inliers(self) -> FloatArray:
        """The points that lie on the surface."""
        return self.points[self.distances <= self.limit]

    @property
    def sector(self) -> float:
        """The degrees that they go round the axis; 0 if it passes through them."""
        x, y, _ = local(self.inliers, **self.axis)
        radii = np.hypot(x, y)
        return float(np.ptp(angles_of(x, y))) if radii.min() > radii.mean() / 4 else 0.0

    def misfits(self, limit: float) -> FloatArray:
        """The squared distances, cut off at a limit."""
        return np.minimum(self.distances, limit) ** 2

    def beats(self, other: Revolved) -> bool:
        """Whether this axis surely fits better.

        A pot departs from a surface of revolution in dents, so the evidence is patch by patch.
        """
        gains = other.misfits(self.limit) - self.misfits(self.limit)
        if gains.mean() <= (_RESOLUTION * extent(self.points) / 10) ** 2:
            return False
        sums = np.bincount(_patches(self.points), gains)
        return bool(sums.mean() > _SURELY * sums.std(ddof=1) / len(sums) ** 0.5)

    @property
    def is_spherical(self) -> bool:
        """Whether a sphere or a plane, which turns about many axes, fits as well."""
        middle = self.inliers.mean(axis=0)
        centre, radius = taubin(self.inliers - middle)
        ball = replace(self, distances=np.abs(lengths(self.points - middle - centre) - radius))
        ours, theirs = (each.misfits(self.limit) for each in (self, ball))
        return bool(theirs.sum() - ours.sum() <= _BY_CHANCE * ours.mean()) or not self.beats(ball)

    def doubt(self) -> float:
        """The standard error of the direction in radians, by a jackknife over patches."""
        family, points = _Axis(self.pieces[self.distances <= self.limit]), self.inliers
        jacobian, values = (
            family.jacobian(points, **self.axis),
            family.residuals(points, None, **self.axis),
        )
        patches = _patches(points)
        shifts = [
            np.linalg.lstsq(jacobian[patches != each], values[patches != each])[0][2:]
            for each in np.unique(patches)
        ]
        return float(np.sqrt((len(shifts) - 1) * np.var(shifts, axis=0).sum()))


def trusted(points: FloatArray) -> tuple[FloatArray, BoolArray]:
    """A sample of (n, 3) points less the isolated, and which of them agree with those nearby."""
    some = points[some_rows(len(points), _FINISHED)]
    near = some[~isolated(some, some, 2)]
    if len(near) <= 4 * VOTERS:
        return near, np.ones(len(near), bool)
    return near, ~off_tangent(near, 2, _SUSPECT)


def revolved(near: FloatArray, is_trusted: BoolArray, may_fold: bool = True) -> list[Revolved]:
    """The best axis for such a sample, and then any others that fit as well.

    A straight profile also turns about an axis at infinity, and a gentle one about a distant axis.
    So among equals, one that the points go round far less than another does not count.
    """
    few, met = (
        near[is_trusted][some_rows(int(is_trusted.sum()), _RACED)],
        _met_by_normals(near[is_trusted]),
    )
    starts = [*_Axis(np.zeros(0, np.intp)).guess(few), *met]
    raced = _ranked([_settled(few, np.ones(len(few), bool), each, 1) for each in starts])
    found = _ranked([_settled(near, is_trusted, each.axis, _ROUNDS) for each in raced[:_FINALISTS]])
    if not found:
        raise InputError(
            "No axis was found that the points go round. Check them, or fit a surface."
        )
    if (count := min(len(near) // _PIECE_POINTS, _PIECES)) > 3 and may_fold:
        pieced = _ranked(
            [_settled(near, is_trusted, e, _ROUNDS, count) for e in (found[0].axis, *met[:2])]
        )
        if pieced and pieced[0].beats(found[0]):
            after, before = (each[0].misfits(pieced[0].limit).mean() for each in (pieced, found))
            found = pieced if after < _WORTH_PIECES * before else found
    tied = [found[0], *(each for each in found[1:] if not found[0].beats(each))]
    widest = max(each.sector for each in tied)
    return [each for each in tied if not 0 < each.sector < widest / 3]


def _settled(
    points: FloatArray, kept: BoolArray, axis: Named, rounds: int, count: int = 1
) -> Revolved | None:
    """Descend, and choose the points that lie on the surface, in turns."""
    # Every fit loads this module with the parameterizations, and few get here.
    from fitkit_core.nonlinear.residuals import Residuals
    from fitkit_core.nonlinear.steps import descend

    with suppress(FitError, np.linalg.LinAlgError):
        for _ in range(rounds):
            pieces = _pieces(meridian(points, **axis), kept, count)
            residuals = Residuals(_Axis(pieces[kept]), points[kept], np.ones(kept.sum()))
            axis = descend(residuals, axis, most=_STEPS, enough=1e-4).estimate.parameters
            distances = np.abs(_Axis(pieces).residuals(points, kept, **axis))
            limit = max(
                outlier_distance(noise_level(distances, 1), 1), _RESOLUTION * extent(points)
            )
            before, kept = kept, distances <= limit
            if count == 1 and (before == kept).all():
                break
        direction = upward(axis["direction"])
        axis = {"centre": on_axis(points[kept], axis["centre"], direction), "direction": direction}
        return Revolved(axis, points, pieces, distances, limit)
    return None


def _ranked(found: list[Revolved | None]) -> list[Revolved]:
    """The distinct axes, the best first."""
    known, best = [*filter(None, found)], list[Revolved]()
    limit = min((each.limit for each in known), default=0.0)
    for each in sorted(known, key=lambda each: each.misfits(limit).sum()):
        if all(abs(each.axis["direction"] @ other.axis["direction"]) < _SAME for other in best):
            best.append(each)
    return best


def _pieces(places: FloatArray, kept: BoolArray, count: int) -> IntArray:
    """Clusters of the (n, 2) places by Lloyd's method, from some of the kept ones."""
    from scipy.cluster.vq import vq

    some = places[kept]
    centres = some[some_rows(len(some), count)]
    for _ in range(5 * (count > 1)):
        labels = vq(some, centres, check_finite=False)[0]
        sums = np.column_stack([np.bincount(labels, each) for each in some.T])
        sizes = np.bincount(labels)
        centres = sums[sizes > _POINTS_EACH] / sizes[sizes > _POINTS_EACH, None]
    return np.asarray(vq(places, centres, check_finite=False)[0], np.intp)


def _patches(points: FloatArray) -> IntArray:
    offsets = points - points.mean(axis=0)
    ranks = (offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, 1:]).argsort(0).argsort(0)
    return np.asarray((ranks * _PATCHES // len(points)) @ [_PATCHES, 1])


def _met_by_normals(points: FloatArray) -> list[Named]:
    """The lines whose Pluecker coordinates are the stationary ones for meeting every normal."""
    from scipy.spatial import KDTree

    middle = points.mean(axis=0)
    unit = float(lengths(points - middle).mean())
    scaled = (points - middle) / unit
    groups = scaled[KDTree(scaled).query(scaled, min(VOTERS // 2, len(points)))[1]]
    places = groups.mean(axis=1)
    groups -= places[:, None]
    spreads, axes = np.linalg.eigh(groups.swapaxes(1, 2) @ groups)
    # A neighbourhood that spans an edge, or both walls, has no normal.
    thickness = spreads[:, 0] / (spreads[:, 1] + TINY)
    normals = axes[..., 0] / (1 + thickness / (4 * np.median(thickness) + TINY))[:, None]
    turns = np.cross(places, normals)
    # The moment that best suits a direction is linear in it.
    moments = -np.linalg.lstsq(normals, turns, rcond=1e-6)[0]
    misses = turns + normals @ moments
    return [
        {"centre": middle + unit * np.cross(each, moments @ each), "direction": each}
        for each in np.linalg.eigh(misses.T @ misses)[1].T
    ]
