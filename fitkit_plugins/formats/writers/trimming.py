"""The boundaries of a trimmed surface as CAD formats need them: in its parameters, and in space."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fitkit_core.geometry.nurbs import Nurbs, homogeneous
from fitkit_core.geometry.shape import patches
from fitkit_core.geometry.trim import DECIMALS, faces_of, region_of, to_unit
from fitkit_core.plugin import FloatArray, Output
from fitkit_plugins.formats.writers import cad

# Knots of an edge that are closer than this share of it are taken as one.
_SAME_KNOT = 1e-6


@dataclass(frozen=True, eq=False)
class Edge:
    """A straight `line` in a patch's parameters, and the `curve` in space that it traces."""

    line: Nurbs
    curve: Nurbs


def trimmed_faces(output: Output) -> Iterator[tuple[Nurbs, list[list[Edge]]]]:
    """The patch of each face, and its loops of edges, of which the first is the outline."""
    import shapely

    model, region = output.model, region_of(output.model)
    found = cad.cad_patches(output)
    # CAD gets other knots than the model's, so only the model's say where a part of it lies.
    for patch, own in zip(
        found, patches(model, output.tolerance) if found[1:] else found, strict=True
    ):
        first, last = to_unit(model, _corners(own)) if found[1:] else np.array([[0, 0], [1, 1]])
        low, high = _corners(patch)
        for face in faces_of(region & shapely.box(*first, *last)):
            shares = ((loop - first) / (last - first) for loop in face)
            yield patch, [_edges(patch, (1 - each) * low + each * high) for each in shares]


def seam_twins(patch: Nurbs, edges: list[Edge]) -> dict[Edge, Edge]:
    """For each edge along the last side of a closed patch, its reverse along the first."""
    if not cad.is_closed(patch, 0):
        return {}
    low, high = _corners(patch)
    first, last = (
        [e for e in edges if (e.line.points[:, 0] == u).all()] for u in (low[0], high[0])
    )
    slack = 10.0**-DECIMALS * (high - low)[1]
    return {
        edge: twin
        for edge, twin in product(last, first)
        if np.abs(edge.line.points[:, 1] - twin.line.points[::-1, 1]).max() <= slack
    }


def _corners(patch: Nurbs) -> FloatArray:
    return np.transpose([knots[[0, -1]] for knots in patch.knots])


def _edges(patch: Nurbs, loop: FloatArray) -> list[Edge]:
    """The edges of a loop, but for any that a pole of the surface shrinks to a point."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    centre = patch.points.mean(axis=(0, 1))  # Map coordinates would cost digits.
    surface = NdBSpline(
        patch.knots, homogeneous(replace(patch, points=patch.points - centre)), patch.degrees
    )
    edges, least = [], cad.resolution(patch.points)
    for start, end in zip(loop, np.roll(loop, -1, axis=0), strict=True):
        degree, knots = _space_along(patch, start, end)
        greville = np.convolve(knots[1:-1], np.ones(degree), "valid").clip(0, degree) / degree
        values = surface(start + greville[:, None] * (end - start))
        points, weights = make_interp_spline(greville, values, degree, knots).c, None
        if patch.weights is not None:
            points, weights = points[:, :3] / points[:, 3:], points[:, 3]
        if np.ptp(points, axis=0).max() > least:
            line = Nurbs((np.array([0.0, 0, 1, 1]),), (1,), np.array([start, end]), None)
            edges.append(Edge(line, Nurbs((knots,), (degree,), points + centre, weights)))
    return edges


def _space_along(patch: Nurbs, start: FloatArray, end: FloatArray) -> tuple[int, FloatArray]:
    """The degree and the knots on [0, 1] of the splines that hold the patch along a line.

    Its degrees add, and at each knot line that it crosses it is as smooth as the patch.
    """
    moving = np.flatnonzero(start != end)
    degree = min(sum(patch.degrees[axis] for axis in moving), cad.MAX_DEGREE)
    crossings = list[tuple[float, int]]()
    for axis in moving:
        values, repeats = np.unique(patch.knots[axis], return_counts=True)
        places = (values - start[axis]) / (end[axis] - start[axis])
        crossings += zip(places, degree - patch.degrees[axis] + repeats, strict=True)
    places, counts = [0.0], [degree + 1]
    for place, count in sorted(crossings):
        if place - places[-1] > _SAME_KNOT and place < 1 - _SAME_KNOT:
            places, counts = [*places, place], [*counts, count]
        elif abs(place - places[-1]) <= _SAME_KNOT:
            counts[-1] = max(counts[-1], min(count, degree))
    return degree, np.repeat([*places, 1.0], [*counts, degree + 1])
