"""A penalty under which a height field levels off beyond its sites.

The bending energy lets the slope at the edge of the data run on for ever. Tension (Smith and
Wessel 1990) stops that, and here it acts only outside the sites' convex hull.
"""

from dataclasses import dataclass, field

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.splines.bending import BENDING, Roughness, stacked, unit_lengths
from fitkit_core.splines.space import Space
from fitkit_core.splines.steering import nodes

# Empirical: the reach of the tension in knot spans, and the reaches from which it stops growing.
_REACH, _FARTHEST = 0.75, 4.0


@dataclass(frozen=True, eq=False)
class Levelling(Roughness):
    """The energy of a `plate`, plus the integral of |grad f|^2 / l^2 outside the `outline`.

    That holds the corners of the sites' hull. The tension sets in `margin` knot spans beyond it,
    and within a few more the length l has fallen to a fraction of one.
    """

    outline: FloatArray = field(kw_only=True)
    margin: float = field(kw_only=True)
    plate: Roughness = field(default=BENDING, kw_only=True)

    def rows(self, space: Space) -> Design:
        """See `Roughness`."""
        sites, areas = nodes(space)
        beyond = (spans_beyond(space, self.outline, sites) - self.margin).clip(0) / _REACH
        beyond, reach = np.minimum(beyond, _FARTHEST), _REACH / space.size**0.5
        sites, roots = sites[beyond > 0], (areas**0.5 * beyond / reach)[beyond > 0]
        if not len(sites):
            return self.plate.rows(space)
        slopes = [
            space.design(sites, orders).scaled(roots / scale)
            for orders, scale in zip(((1, 0), (0, 1)), unit_lengths(space), strict=True)
        ]
        return stacked([self.plate.rows(space), *slopes])


def outline_of(sites: FloatArray) -> FloatArray:
    """The corners of the convex hull of (n, 2) sites, anticlockwise."""
    from scipy.spatial import ConvexHull

    unit = (sites - sites.min(axis=0)) / np.ptp(sites, axis=0)
    return np.asarray(sites[ConvexHull(unit, qhull_options="QJ").vertices])


def spans_beyond(space: Space, outline: FloatArray, sites: FloatArray) -> FloatArray:
    """How many knot spans each site lies beyond the farthest side of the outline; 0 within it."""
    corners, places = ((each - outline[0]) * unit_lengths(space) for each in (outline, sites))
    found = np.zeros(len(sites))
    for corner, side in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
        if length := np.hypot(*side):
            found = np.maximum(found, (places - corner) @ [side[1], -side[0]] / length)
    return np.asarray(found * space.size**0.5)
