"""The part of its domain that a trimmed surface keeps, and triangles that fill that part.

Regions are shapely's, and lie in the unit square, to which the domain is mapped.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fitkit_core.geometry.sampling import Samples, sample_counts
from fitkit_core.inputs.mesh import distinct_rows
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, read_only

if TYPE_CHECKING:
    from fitkit_core.model import Model

Face = tuple[FloatArray, ...]
"""The (k, 2) corners of an anticlockwise outline, and then those of each clockwise hole."""
Trim = tuple[Face, ...]

# Places in the unit square are the same if they agree to so many decimals.
DECIMALS = 10


def to_unit(model: Model, t: FloatArray) -> FloatArray:
    """Parameters as places in the unit square."""
    low, high = np.transpose(model.domain)
    return np.asarray((t - low) / (high - low))


def from_unit(model: Model, places: FloatArray) -> FloatArray:
    """The inverse of `to_unit`, which keeps the ends of the domain exactly."""
    low, high = np.transpose(model.domain)
    return np.asarray(np.where(places == 1, high, low + places * (high - low)))


def faces_of(region: Any) -> Trim:
    """The loops of each of a region's polygons, the largest first."""
    import shapely

    parts = shapely.get_parts(shapely.orient_polygons(region))
    polygons = sorted((part for part in parts if part.area), key=lambda part: -part.area)
    return tuple(
        tuple(shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon))
        for polygon in polygons
    )


def trim_of(model: Model, region: Any) -> Trim:
    """A region as `Model.trim` holds it."""
    faces = faces_of(region)
    return tuple(tuple(read_only(from_unit(model, loop)) for loop in face) for face in faces)


def region_of(model: Model) -> Any:
    """The region that the model keeps."""
    import shapely

    if model.trim is None:
        return shapely.box(0, 0, 1, 1)
    faces = ([to_unit(model, loop) for loop in face] for face in model.trim)
    return shapely.MultiPolygon([(outline, holes) for outline, *holes in faces])


def is_kept(model: Model, t: FloatArray) -> BoolArray:
    """Whether (..., 2) parameters within the domain are on the trimmed surface."""
    if model.trim is None:
        return np.ones(t.shape[:-1], bool)
    import shapely

    shapely.prepare(region := region_of(model).buffer(10.0**-DECIMALS, join_style="bevel"))
    return np.asarray(shapely.intersects_xy(region, *np.moveaxis(to_unit(model, t), -1, 0)))


def triangulated(model: Model, samples: Samples | None) -> tuple[FloatArray, IntArray]:
    """Parameters, and anticlockwise triangles between them: a grid, cut along the trim."""
    lines = [np.linspace(0, 1, count) for count in sample_counts(model, samples)]
    places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    grid = np.arange(len(places)).reshape(len(lines[0]), -1)
    cells = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], -1).reshape(
        -1, 4
    )
    if model.trim is None:
        return from_unit(model, places), _halves(cells)
    whole, pieces = _cut(region_of(model), places, cells, 1 / (min(grid.shape) - 1))
    corners = np.vstack([places[_halves(whole)], pieces]).reshape(-1, 2)
    first, numbers = distinct_rows(corners.round(DECIMALS))
    triangles = numbers.reshape(-1, 3)
    is_proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return from_unit(model, corners[first]), triangles[is_proper]


def _halves(cells: IntArray) -> IntArray:
    return cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _cut(
    region: Any, places: FloatArray, cells: IntArray, width: float
) -> tuple[IntArray, FloatArray]:
    """The cells that lie within a region, and the corners of triangles in the rest of it."""
    import shapely

    middles = (places[cells[:, 0]] + places[cells[:, 2]]) / 2
    shapely.prepare([region, rim := region.boundary.buffer(width, quad_segs=2)])
    is_near = shapely.intersects_xy(rim, middles)
    parts = shapely.get_parts(
        shapely.intersection(shapely.polygons(places[cells[is_near]]), region)
    )
    pieces = shapely.get_parts(
        shapely.constrained_delaunay_triangles(parts[shapely.area(parts) > 0])
    )
    corners = shapely.get_coordinates(shapely.orient_polygons(pieces)).reshape(-1, 4, 2)
    return cells[~is_near & shapely.intersects_xy(region, middles)], corners[:, :3]
