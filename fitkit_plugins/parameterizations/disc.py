"""Tells whether a mesh is a disc, which may have holes, and finds its rim."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fitkit_core.inputs.mesh import border, components, joins, sides
from fitkit_core.linalg.arrays import IntArray, lengths
from fitkit_core.plugin import FloatArray, InputError

# Empirical: a hole with this share of the rim's width is the other end of a tube.
_TUBE = 0.7
_CUT = "Cut out a patch with a mesh editor"


class NoDiscError(InputError):
    """A mesh with a border is no disc. Its points may still be one sheet."""


@dataclass(frozen=True, eq=False)
class Disc:
    """Triangles that all turn the same way, the row of each vertex, and the rim's in order.

    The `lids` are further triangles that close the holes. Fans of triangles that only touch at
    a point each have a vertex of their own there.
    """

    triangles: IntArray
    rows: IntArray
    rim: IntArray
    lids: IntArray


def as_disc(points: FloatArray, triangles: IntArray) -> Disc:
    """The mesh as a disc. Raises InputError, with what it is instead, if it is none."""
    one, other = joins(triangles)
    if len(one) + len(other) == triangles.size and not np.isin(one, other).any():
        raise InputError(
            f"The mesh is closed, and a surface is one sheet. {_CUT} and fit that, or for a part "
            'that goes round an axis use param="cylinder".'
        )
    if len(crowded := np.intersect1d(one, other)):
        place = ", ".join(f"{each:.6g}" for each in points[triangles.flat[crowded[0]]])
        raise NoDiscError(
            f"More than two triangles of the mesh meet at an edge, near ({place}). Repair its "
            "non-manifold edges with a mesh editor."
        )
    triangles = _oriented(triangles, one, other)
    one, other = joins(triangles)
    # Where two sides lie on one edge, the start of each is the end of the other.
    starts, ends = np.r_[one, other], np.r_[other, one]
    vertices = components(starts, ends - ends % 3 + (ends + 1) % 3, triangles.size)
    rows = np.empty(vertices.max() + 1, np.intp)
    rows[vertices] = triangles.ravel()
    triangles = vertices.reshape(-1, 3)
    loops = _loops(border(triangles))
    euler = len(rows) - (triangles.size - len(one)) + len(triangles)
    if handles := (2 - len(loops) - euler) // 2:
        raise NoDiscError(
            f"The mesh has {handles} handle{'s' * (handles > 1)}, as a ring or a mug has, so it "
            f"cannot be laid flat. {_CUT} and fit that."
        )
    widths = np.array([_width(points[rows[loop]]) for loop in loops])
    if np.sum(widths > _TUBE * widths.max()) > 1:
        raise NoDiscError(
            'The mesh is a tube and not a disc. Use param="cylinder", or cut it open along its '
            "length with a mesh editor."
        )
    rim = loops.pop(widths.argmax())
    lids = [loop[_lid(points[rows[loop]])] for loop in loops]
    return Disc(triangles, rows, rim, np.vstack([triangles[:0], *lids]))


def _oriented(triangles: IntArray, one: IntArray, other: IntArray) -> IntArray:
    """The triangles, turning as most of them do. Each has two faces, which join those beside it."""
    count, starts = len(triangles), sides(triangles)[:, 0]
    front, next_to = one // 3, other // 3 + count * (starts[one] == starts[other])
    backs = front + count, (next_to + count) % (2 * count)
    faces = components(np.r_[front, backs[0]], np.r_[next_to, backs[1]], 2 * count).reshape(2, -1)
    if (parts := len(np.unique(faces.min(axis=0)))) > 1:
        raise NoDiscError(
            f"The mesh is in {parts:,} pieces, and a surface is one sheet. With a mesh editor, "
            "keep one piece, or merge close vertices if the pieces should meet."
        )
    if faces[0, 0] == faces[1, 0]:
        raise NoDiscError(f"The mesh has only one side, as a Moebius strip has. {_CUT}.")
    is_reversed = faces[0] != np.bincount(faces[0]).argmax()
    return np.where(is_reversed[:, None], triangles[:, ::-1], triangles)


def _loops(edges: IntArray) -> list[IntArray]:
    following, loops = dict(edges.tolist()), []
    while following:
        loop = list(following.popitem())
        while (vertex := following.pop(loop[-1])) != loop[0]:
            loop.append(vertex)
        loops.append(np.array(loop))
    return loops


def _lid(loop: FloatArray) -> IntArray:
    """Triangles that span a loop and turn against it."""
    import shapely

    centred = loop - loop.mean(axis=0)
    flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    polygon = shapely.polygons(np.column_stack([flat, np.arange(len(loop))]))
    if polygon.is_valid:
        lid = shapely.constrained_delaunay_triangles(polygon)
        corners = shapely.get_coordinates(lid, include_z=True)[:, 2]
        numbers: IntArray = corners.astype(np.intp).reshape(-1, 4)[:, :3]
    else:  # It is too warped to have a plane, and is laced from side to side.
        steps = np.arange(1, len(loop) + 1)
        numbers = sliding_window_view(steps // 2 * (-1) ** steps % len(loop), 3)
    return np.sort(numbers, axis=1)[:, ::-1]


def _width(loop: FloatArray) -> float:
    """The root mean square distance from its middle, which a ragged edge does not inflate."""
    return float(np.sqrt(np.mean(lengths(loop - loop.mean(axis=0)) ** 2)))
