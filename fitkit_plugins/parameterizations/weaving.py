"""Joins the bare points of a sheet by triangles, and gives them a rough place in the plane.

Each point makes triangles with its own neighbours, so they overlap. That does not matter to an
energy that is a sum over them, as Sharp and Crane (2020) point out.

H. Hoppe et al., "Surface reconstruction from unorganized points", SIGGRAPH 1992.
V. de Silva and J. B. Tenenbaum, "Global versus local methods in nonlinear dimensionality
reduction", Advances in Neural Information Processing Systems 15, 2003.
"""

import numpy as np
from scipy import sparse

from fitkit_core.inputs.mesh import components, sides
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.plugin import InputError
from fitkit_plugins.parameterizations.flattening import Plane

# Empirical: the neighbours of a point, and the points from which distances are measured.
NEIGHBOURS, _LANDMARKS = 12, 40
# Empirical: the least sine of a triangle's angle at the point that makes it.
_OPEN = 0.5


def woven(points: FloatArray, near: IntArray) -> IntArray:
    """Triangles that all face outwards. `near` has each point's row, then its neighbours'."""
    centred = points[near] - points[near].mean(axis=1, keepdims=True)
    frames = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)[1][..., -2:]
    frames[..., 1] *= _senses(frames, near)[:, None]
    spokes = (points[near[:, 1:]] - points[:, None]) @ frames @ [1, 1j]
    sines = np.sin(np.angle(spokes[:, None] * spokes[:, :, None].conj()))
    partners = np.take_along_axis(near[:, 1:], sines.argmax(axis=2), axis=1)
    corners = np.broadcast_arrays(near[:, :1], near[:, 1:], partners)
    triangles: IntArray = np.stack(corners, axis=-1)[sines.max(axis=2) > _OPEN]
    start, end = sides(triangles).T
    if components(start, end, len(points)).any():
        raise InputError(
            "The points do not hang together as one evenly sampled sheet. Give a mesh, or use "
            'param="sections" for points that come line by line.'
        )
    volume = (
        np.linalg.det(points[triangles] - points.mean(axis=0)).sum() if points.shape[1] == 3 else 0
    )
    return triangles[:, ::-1] if volume < 0 else triangles


def unrolled(points: FloatArray, triangles: IntArray) -> Plane:
    """Places that keep the distances along the sheet as well as they can, by landmark Isomap."""
    from scipy.sparse.csgraph import dijkstra

    start, end = np.unique(sides(triangles), axis=0).T
    graph = sparse.csr_matrix(
        (lengths(points[start] - points[end]), (start, end)), (len(points),) * 2
    )
    landmarks = some_rows(len(points), _LANDMARKS)
    squares = dijkstra(graph, directed=False, indices=landmarks) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(-squares[:, landmarks])
    places: Plane = squares.T @ (vectors[:, -2:] / np.sqrt(np.abs(values[-2:]))) @ [1, 1j]
    first, second, third = places[triangles.T]
    is_mirrored = ((second - first).conj() * (third - first)).imag.sum() < 0
    return places.conj() if is_mirrored else places


def _senses(frames: FloatArray, near: IntArray) -> FloatArray:
    """Signs that make the tangent planes agree, passed on where they differ least (Hoppe)."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    def cosines(one: IntArray, other: IntArray) -> FloatArray:
        return np.asarray(np.linalg.det(frames[one].transpose(0, 2, 1) @ frames[other]))

    own, others = np.repeat(near[:, 0], near.shape[1] - 1), near[:, 1:].ravel()
    costs = sparse.csr_matrix((2 - np.abs(cosines(own, others)), (own, others)), (len(near),) * 2)
    order, parents = breadth_first_order(minimum_spanning_tree(costs), 0, directed=False)
    rows, senses = order[1:], np.ones(len(near))
    for row, is_alike in zip(rows, cosines(rows, parents[rows]) > 0, strict=True):
        senses[row] = senses[parents[row]] * (1 if is_alike else -1)
    return senses
