"""Evenly spread unit vectors: the normals of a polygon or polytope around the unit ball."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count, product

import numpy as np

from fitkit_core.linalg.arrays import lengths, read_only
from fitkit_core.plugin import FloatArray


@dataclass(frozen=True, eq=False)
class Polytope:
    """(K, d) unit `normals`, and the largest C for which max(normals @ r) >= C |r|."""

    normals: FloatArray
    constant: float


def polygon(sides: int, turned: bool) -> Polytope:
    """The regular polygon with a side towards -x, or if `turned` a corner.

    The paper measures from the point to the curve, which is -r; that shows if `sides` is odd.
    """
    angles = (2 * np.arange(sides) + turned) * np.pi / sides
    normals = -np.column_stack([np.cos(angles), np.sin(angles)])
    return Polytope(normals * (np.abs(normals) > 1e-14), float(np.cos(np.pi / sides)))


@lru_cache(maxsize=8)
def polyhedron(sides: int) -> Polytope:
    """The coarsest geodesic polytope that is as accurate as a polygon with so many sides."""
    from scipy.spatial import ConvexHull

    golden = (1 + 5**0.5) / 2
    signs = product((-1, 1), (-golden, golden), range(3))
    corners = np.array([np.roll([0, short, long], turn) for short, long, turn in signs])
    faces = np.sort(ConvexHull(corners).simplices)
    for steps in count(1):
        shares = [(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]
        # Whole multiples of the icosahedron's corners, so that shared edges coincide exactly.
        mixtures = np.array(shares) @ np.eye(len(corners), dtype=int)[faces]
        normals = np.unique(mixtures.reshape(-1, len(corners)), axis=0) @ corners
        normals /= lengths(normals)[:, None]
        constant = float(-ConvexHull(normals).equations[:, -1].max())
        if constant >= np.cos(np.pi / sides):
            break
    return Polytope(read_only(normals * (np.abs(normals) > 1e-14)), constant)
