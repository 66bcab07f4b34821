"""The region of the plane that some points cover: their alpha shape, with alpha from the points.

A Delaunay triangle is left out if its empty circle is far wider than those round it. How far
depends on how much they vary: little in a grid, and much in a random sample.

H. Edelsbrunner, D. Kirkpatrick and R. Seidel, "On the shape of a set of points in the plane", IEEE
Transactions on Information Theory 29, 1983.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitkit_core.inputs.mesh import border, distinct_rows
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray, lengths

# Empirical, all of these. The spread is the share by which the circles' upper quartile exceeds
# their median, about 0.27 in a random sample. A void is wider than the median by so many spreads,
# within limits that let a grid miss a point.
_VOID, _LEAST_VOID, _MOST_VOID = 10.0, 2.0, 3.9
# A random sample stops short of its part's edge, by about so many spreads of the usual radius.
_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 1.5, 0.1, 0.5
# The margin of a mesh only parts corners that touch, and adds this share to its area at most.
_ADDED = 0.005
# The rings of neighbours over which the usual radius is averaged, and then its largest is taken.
_AVERAGED, _WIDENED = 3, 2
_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class Cover:
    """Triangles that cover some `places`, and the usual radius of their circles at the border.

    The region reaches a `margin` beyond the triangles, and has no hole of less area than `pore`.
    """

    places: FloatArray
    triangles: IntArray
    radius: float
    margin: float
    pore: float = 0.0

    @classmethod
    def of_mesh(cls, places: FloatArray, triangles: IntArray) -> "Cover":
        """The cover that a mesh's own triangles make."""
        radius = float(np.median(_radii(places[triangles])))
        edges = places[border(triangles)]
        most = _ADDED * enclosed(edges).area / lengths(edges[:, 1] - edges[:, 0]).sum()
        return cls(places, triangles, radius, min(_LEAST_MARGIN * radius, most))

    @classmethod
    def of_points(cls, places: FloatArray) -> "Cover":
        """The alpha shape of (n, 2) places that do not lie on one line."""
        from scipy.spatial import Delaunay

        places = places[distinct_rows(places)[0]]
        triangles = Delaunay(places).simplices.astype(np.intp)
        radii = _radii(places[triangles])
        usual = _usual(radii, triangles)
        middle, upper = np.percentile(radii / usual, [50, 75])
        usual, spread = usual * middle, upper / middle - 1
        void = float(np.clip(1 + _VOID * spread, _LEAST_VOID, _MOST_VOID))
        kept = triangles[radii <= void * usual]
        radius = float(np.median(usual[np.isin(triangles, border(kept)).any(axis=1)]))
        share = float(np.clip(_MARGIN * spread, _LEAST_MARGIN, _MOST_MARGIN))
        return cls(places, kept, radius, share * radius, (void * radius) ** 2)

    def region(self) -> Any:
        """The shapely region, with the margin."""
        import shapely

        inner = enclosed(self.places[border(self.triangles)])
        outer = inner.buffer(self.margin, join_style="mitre", mitre_limit=1.5)
        holes = [
            shapely.Polygon(ring) for part in shapely.get_parts(outer) for ring in part.interiors
        ]
        return shapely.union_all([outer, *(hole for hole in holes if hole.area < self.pore)])

    def is_far(self, probes: FloatArray) -> BoolArray:
        """Whether places are outside the triangles, and further from a point than is usual."""
        from scipy.spatial import KDTree

        is_apart = KDTree(self.places).query(probes)[0] > 2 * self.radius
        return np.asarray(is_apart & ~self.holds(probes))

    def holds(self, probes: FloatArray) -> BoolArray:
        """Whether places are in the triangles."""
        return _is_inside(self.places[border(self.triangles)], probes)


def enclosed(edges: FloatArray) -> Any:
    """The shapely region inside (k, 2, 2) segments that form loops, by the even-odd rule."""
    import shapely

    faces = shapely.get_parts(shapely.polygonize([shapely.node(shapely.multilinestrings(edges))]))
    places = shapely.get_coordinates(shapely.point_on_surface(faces))
    return shapely.union_all(faces[_is_inside(edges, places)])


def _is_inside(edges: FloatArray, places: FloatArray) -> BoolArray:
    """Whether the ray to the right of each place crosses an odd number of the edges."""
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)
    found = []
    for block in np.array_split(places, 1 + len(places) * len(edges) // _PAIRS):
        x, y = block.T[..., None]
        is_ahead = ((x1 - x0) * (y - y0) > (y1 - y0) * (x - x0)) == (y1 > y0)
        found.append(np.count_nonzero(is_ahead & ((y0 > y) != (y1 > y)), axis=1) % 2 == 1)
    return np.concatenate(found)


def _radii(corners: FloatArray) -> FloatArray:
    """The radius of the circle through each triangle's corners.

    That of a sliver along a straight border is huge, so none exceeds that of the equilateral
    triangle on the longest side.
    """
    a, b, c = (corners[:, k] - corners[:, k - 1] for k in range(3))
    sides, twice = (
        np.array([lengths(a), lengths(b), lengths(c)]),
        a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0],
    )
    product, most = sides.prod(axis=0) + TINY, sides.max(axis=0) / 3**0.5 + TINY
    return np.asarray(product / np.maximum(2 * np.abs(twice), product / most))


def _usual(radii: FloatArray, triangles: IntArray) -> FloatArray:
    """A radius for each triangle that follows the density of the points, and ignores the voids.

    A point beside a void has other triangles, so its least radius counts. Where the density
    changes, the sparser side does.
    """
    corners = triangles.ravel()
    logs = np.full(corners.max() + 1, np.inf)
    np.minimum.at(logs, corners, np.log(radii).repeat(3))
    counts = np.bincount(corners).clip(1)
    for _ in range(_AVERAGED):
        logs = np.bincount(corners, logs[triangles].mean(axis=1).repeat(3)) / counts
    for _ in range(_WIDENED):
        np.maximum.at(logs, corners, logs[triangles].max(axis=1).repeat(3))
    return np.asarray(np.exp(logs[triangles].max(axis=1)))
