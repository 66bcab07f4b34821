"""Finds the axis of a surface of revolution from a fragment of it, among outliers.

About the right axis the points fall on one curve of radius and height. Here that curve is a
polynomial over its own chord, which variable projection (Golub and Pereyra 1973; Kaufman 1975)
removes from the unknowns. What is left is the axis, which descends from several starts: those of an
algebraic fit, and the lines that best meet all the normals (Halir 1997; Pottmann and Randrup 1998).
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from fitkit_core.convex.noise import noise_level, outlier_distance
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths, rounding_error
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.nonlinear.placement import meridian, upward
from fitkit_core.nonlinear.residuals import Residuals
from fitkit_core.nonlinear.steps import descend
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FitError, InputError
from fitkit_plugins._shared.axes import axial_columns, likely_axes, moved_axis, on_axis
from fitkit_plugins._shared.neighbourhoods import VOTERS, isolated, off_tangent

# Empirical: the points on which all the starts race, and on which the best ones finish.
_RACED, _FINISHED = 400, 3000
# Empirical: the algebraic starts and their degree, the finalists, and the steps of a descent.
_STARTS, _START_DEGREE, _FINALISTS, _STEPS = 6, 4, 3, 25
# Empirical: the highest degree of the profile, and the points for each of its coefficients.
_DEGREE, _POINTS_EACH = 12, 8
# Empirical: the median deviations from its neighbours' plane at which a point is suspect.
_SUSPECT = 8.0
_ROUNDS = 3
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


def graph_of(places: FloatArray, kept: BoolArray | slice = slice(None)) -> Graph:
    """The profile of the `kept` ones among (n, 2) radii and heights."""
    offsets = places - places[kept].mean(axis=0)
    turn = np.linalg.eigh(offsets[kept].T @ offsets[kept])[1]
    across, along = (offsets @ turn).T
    low, high = along[kept].min(), along[kept].max()
    half, degree = (high - low) / 2 + TINY, min(_DEGREE, len(along[kept]) // _POINTS_EACH + 1)
    along = (along - low) / half - 1
    basis = chebvander(along.clip(-1, 1), degree)
    gram = basis[kept].T @ basis[kept]
    projector = np.linalg.solve(gram + 1e-12 * gram[0, 0] * np.eye(degree + 1), basis[kept].T)
    coefficients = projector @ across[kept]
    slopes = basis[:, :-1] @ chebder(coefficients) / half
    cosines = 1 / np.sqrt(1 + slopes**2)
    rises = across - basis @ coefficients - slopes * half * (along - along.clip(-1, 1))
    normals = (turn @ [cosines, -slopes * cosines]).T
    # The sign of an eigenvector is arbitrary, and must not change between two steps.
    sign = np.sign(turn[np.abs(turn[:, 0]).argmax(), 0])
    return Graph(
        along,
        sign * normals,
        sign * rises * cosines,
        basis * cosines[:, None],
        projector / cosines[kept],
    )


class _Axis:
    """A family whose parameters are an axis alone, with the best profile about it."""

    def guess(self, points: FloatArray) -> list[Named]:
        return [*likely_axes(points, _START_DEGREE, _STARTS), *_met_by_normals(points)]

    def residuals(self, points: FloatArray, **axis: FloatArray) -> FloatArray:
        return graph_of(meridian(points, **axis)).distances

    def jacobian(self, points: FloatArray, **axis: FloatArray) -> FloatArray:
        graph = graph_of(meridian(points, **axis))
        columns = axial_columns(points, 0, (graph.normals[:, 0], graph.normals[:, 1]), **axis).T
        return np.asarray(columns - graph.basis @ (graph.projector @ columns))

    def moved(self, step: FloatArray, **axis: FloatArray) -> Named:
        return moved_axis(step, **axis)


@dataclass(frozen=True, eq=False)
class Revolved:
    """An axis, and the mean square `misfit` of the `points` that lie on the surface about it."""

    axis: dict[str, FloatArray]
    points: FloatArray
    misfit: float

    def doubt(self) -> float:
        """The standard error of the direction in radians, by a jackknife over patches.

        A pot departs from a surface of revolution in dents, and not point by point.
        """
        family, points = _Axis(), self.points
        jacobian, values = (
            family.jacobian(points, **self.axis),
            family.residuals(points, **self.axis),
        )
        offsets = points - points.mean(axis=0)
        ranks = (offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, 1:]).argsort(0).argsort(0)
        patches = (ranks * _PATCHES // len(points)) @ [_PATCHES, 1]
        shifts = [
            np.linalg.lstsq(jacobian[patches != each], values[patches != each])[0][2:]
            for each in np.unique(patches)
        ]
        return float(np.sqrt((len(shifts) - 1) * np.var(shifts, axis=0).sum()))


_PATCHES = 4


def revolved(points: FloatArray) -> list[Revolved]:
    """The distinct axes that (n, 3) points may go round, the best first."""
    some = points[some_rows(len(points), _FINISHED)]
    near = some[~isolated(some, some, 2)]
    trusted = (
        ~off_tangent(near, 2, _SUSPECT) if len(near) > 4 * VOTERS else np.ones(len(near), bool)
    )
    few = near[trusted][some_rows(int(trusted.sum()), _RACED)]
    raced = _distinct(
        [_settled(few, np.ones(len(few), bool), each, 1) for each in _Axis().guess(few)]
    )
    finished = _distinct(
        [_settled(near, trusted, each.axis, _ROUNDS) for each in raced[:_FINALISTS]]
    )
    if not finished:
        raise InputError(
            "No axis was found that the points go round. Check them, or fit a surface."
        )
    return finished


def _settled(points: FloatArray, kept: BoolArray, axis: Named, rounds: int) -> Revolved | None:
    """Descend, and choose the points that lie on the surface, in turns."""
    with suppress(FitError, np.linalg.LinAlgError):
        for _ in range(rounds):
            residuals = Residuals(_Axis(), np.asfortranarray(points[kept]), np.ones(kept.sum()))
            axis = descend(residuals, axis, most=_STEPS, enough=1e-4).estimate.parameters
            distances = np.abs(graph_of(meridian(points, **axis), kept).distances)
            limit = max(
                outlier_distance(noise_level(distances, 1), 1), 100 * rounding_error(points)
            )
            before, kept = kept, distances <= limit
            if (before == kept).all():
                break
        direction = upward(axis["direction"])
        axis = {"centre": on_axis(points[kept], axis["centre"], direction), "direction": direction}
        return Revolved(axis, points[kept], float(np.mean(np.minimum(distances, limit) ** 2)))
    return None


def _distinct(found: list[Revolved | None]) -> list[Revolved]:
    best: list[Revolved] = []
    for each in sorted(filter(None, found), key=lambda each: each.misfit):
        if all(abs(each.axis["direction"] @ other.axis["direction"]) < _SAME for other in best):
            best.append(each)
    return best


def _met_by_normals(points: FloatArray) -> list[Named]:
    """The lines whose Pluecker coordinates are the stationary ones for meeting every normal."""
    from scipy.spatial import KDTree

    middle = points.mean(axis=0)
    unit = float(lengths(points - middle).mean())
    scaled = (points - middle) / unit
    groups = scaled[KDTree(scaled).query(scaled, min(VOTERS // 2, len(points)))[1]]
    places = groups.mean(axis=1)
    groups -= places[:, None]
    normals = np.linalg.eigh(groups.swapaxes(1, 2) @ groups)[1][..., 0]
    turns = np.cross(places, normals)
    # The moment that best suits a direction is linear in it.
    moments = -np.linalg.lstsq(normals, turns, rcond=1e-6)[0]
    misses = turns + normals @ moments
    return [
        {"centre": middle + unit * np.cross(each, moments @ each), "direction": each}
        for each in np.linalg.eigh(misses.T @ misses)[1].T
    ]
