"""Parameters for a sheet of any shape, from laying it flat."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.geometry.outline import enclosed
from fitkit_core.inputs.mesh import border, calmed, distinct_rows
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.paths import shares, spans, vertices
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins.parameterizations.disc import NoDiscError, as_disc
from fitkit_plugins.parameterizations.flattening import Plane, in_circle, laid_out, relaxed
from fitkit_plugins.parameterizations.plane import check_spread, rectangle
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of
from fitkit_plugins.parameterizations.weaving import NEIGHBOURS, unrolled, woven

# The factors of so many take about 2 GB.
MAX_VERTICES = 500_000
# Empirical: the share of a flat mesh that may lie double, as slivers and the sides of slits do.
_DOUBLED = 0.002
# Empirical: neighbours that spread by less than this share of their length show no slope that way.
_THIN = 0.25


@dataclass(frozen=True)
class Mesh(ForSurfaces):
    """A sheet laid flat with the least stretching, by its triangles or else by neighbours."""

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        points, notes = sample.points - sample.points[0], tuple[str, ...]()
        check_spread(points)
        if sample.triangles is None:
            flat = _of_points(points, ~mask_of(sample, outliers))
        else:
            flat, notes = _of_mesh(sample.points, sample.triangles, outliers)
        along, _ = rectangle(flat)
        flat = flat @ np.array([along, along[::-1] * [-1, 1]]).T  # A mirror would turn the normal.
        uv = (flat - flat.min(axis=0)) / np.ptp(flat, axis=0)
        return [Parameters(1 - uv if uv[0, 0] > 0.5 else uv, notes, ordered=False)]


def _of_mesh(
    points: FloatArray, triangles: IntArray, outliers: BoolArray | None
) -> tuple[FloatArray, tuple[str, ...]]:
    if len(points) > MAX_VERTICES:
        raise NoDiscError(
            f"The mesh has {len(points):,} vertices, and up to {MAX_VERTICES:,} can be laid flat. "
            "Decimate it with a mesh editor."
        )
    disc, flat = as_disc(points, triangles), np.empty((len(points), 2))
    points = calmed(points, triangles, outliers)[disc.rows]  # A spike would take up room.
    # Without its lid, a hole would close up and leave the surface no room to span it.
    triangles = np.vstack([disc.triangles, disc.lids])
    corners, turns = laid_out(points, triangles), shares(spans(vertices(points[disc.rim], True)))
    circle = in_circle(corners, triangles, disc.rim, turns[:-1])
    places, notes = relaxed(corners, triangles, circle), tuple[str, ...]()
    if _overlaps(places, disc.triangles):
        places = circle
        notes = ("Laid flat, the mesh would overlap itself, so it was stretched to a circle.",)
    flat[disc.rows] = _pairs(places)
    return flat, notes


def _of_points(points: FloatArray, inliers: BoolArray) -> FloatArray:
    """A sample is laid flat, and each other point follows the map round its nearest there."""
    from scipy.spatial import KDTree

    some = some_of(points[inliers])
    some = some[distinct_rows(some)[0]]
    if len(some) <= 2 * NEIGHBOURS:
        raise InputError(
            f"param=mesh needs triangles, or more than {2 * NEIGHBOURS} distinct points to join. "
            'Use param="plane".'
        )
    tree = KDTree(some)
    reaches, near = tree.query(some, NEIGHBOURS + 1)
    triangles = woven(some, near)
    flat = _pairs(relaxed(laid_out(some, triangles), triangles, unrolled(some, triangles)))
    slopes = np.linalg.pinv(some[near] - some[:, None], _THIN) @ (flat[near] - flat[:, None])
    distances, own = tree.query(points)
    steps = np.einsum("ni,nij->nj", points - some[own], slopes[own])
    followed: FloatArray = flat[own] + steps * (inliers & (distances < reaches[own, -1]))[:, None]
    return followed


def _pairs(places: Plane) -> FloatArray:
    return np.column_stack([places.real, places.imag])


def _overlaps(places: Plane, triangles: IntArray) -> bool:
    """Whether the triangles have more area than their border encloses."""
    first, second, third = places[triangles.T]
    area = np.abs(((second - first).conj() * (third - first)).imag).sum() / 2
    return bool(enclosed(_pairs(places)[border(triangles)]).area < (1 - 2 * _DOUBLED) * area)
