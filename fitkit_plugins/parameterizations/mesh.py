"""Parameters for the vertices of a mesh, from its triangles."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.geometry.outline import enclosed
from fitkit_core.inputs.mesh import border, sides
from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.paths import shares, spans, vertices
from fitkit_plugins.parameterizations.disc import NoDiscError, as_disc
from fitkit_plugins.parameterizations.flattening import Plane, in_circle, laid_out, relaxed
from fitkit_plugins.parameterizations.plane import rectangle
from fitkit_plugins.parameterizations.screened import ForSurfaces

MAX_VERTICES = 1_000_000
# Empirical: the share of a flat mesh that may lie double, as slivers and the sides of slits do.
_DOUBLED = 0.002
_CALMING_ROUNDS = 10


@dataclass(frozen=True)
class Mesh(ForSurfaces):
    """A mesh that is a disc, laid flat with the least stretching; it may overhang or have holes."""

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        if sample.triangles is None:
            raise InputError(
                "param=mesh needs triangles. Give an STL, OBJ or PLY file with faces, or "
                'triangles=; for bare points use param="plane" or "cylinder".'
            )
        if (count := len(sample.points)) > MAX_VERTICES:
            raise NoDiscError(
                f"The mesh has {count:,} vertices, and up to {MAX_VERTICES:,} can be laid flat. "
                "Decimate it with a mesh editor."
            )
        points = _calmed(sample.points, sample.triangles, outliers)
        disc, notes = as_disc(points, sample.triangles), tuple[str, ...]()
        # Without its lid, a hole would close up and leave the surface no room to span it.
        points, triangles = points[disc.rows], np.vstack([disc.triangles, disc.lids])
        corners, turns = (
            laid_out(points, triangles),
            shares(spans(vertices(points[disc.rim], True))),
        )
        circle = in_circle(corners, triangles, disc.rim, turns[:-1])
        places = relaxed(corners, triangles, circle)
        if _overlaps(places, disc.triangles):
            places = circle
            notes = ("Laid flat, the mesh would overlap itself, so it was stretched to a circle.",)
        flat = np.empty((count, 2))
        flat[disc.rows] = np.column_stack([places.real, places.imag])
        along, _ = rectangle(flat)
        flat = flat @ np.array([along, along[::-1] * [-1, 1]]).T  # A mirror would turn the normal.
        uv = (flat - flat.min(axis=0)) / np.ptp(flat, axis=0)
        return [Parameters(1 - uv if uv[0, 0] > 0.5 else uv, notes, ordered=False)]


def _calmed(points: FloatArray, triangles: IntArray, outliers: BoolArray | None) -> FloatArray:
    """The points with each outlier amid its neighbours, since a spike would take up room."""
    if outliers is None or not outliers.any():
        return points
    start, end = np.vstack([sides(triangles), sides(triangles)[:, ::-1]]).T
    start, end, points = start[outliers[start]], end[outliers[start]], points.copy()
    for _ in range(_CALMING_ROUNDS):
        sums = np.column_stack([np.bincount(start, column[end]) for column in points.T])
        points[start] = sums[start] / np.bincount(start)[start, None]
    return points


def _overlaps(places: Plane, triangles: IntArray) -> bool:
    """Whether the triangles have more area than their border encloses."""
    first, second, third = places[triangles.T]
    area = np.abs(((second - first).conj() * (third - first)).imag).sum() / 2
    flat = np.column_stack([places.real, places.imag])
    return bool(enclosed(flat[border(triangles)]).area < (1 - 2 * _DOUBLED) * area)
