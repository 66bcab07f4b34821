"""Parameters for scattered points of a surface that lies over a plane."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, lengths
from fitkit_core.linalg.groups import spreads
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.samples import ENOUGH
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of

_ROUNDS = 20
# Points have no extent in a direction in which they spread by this share of the most.
FLAT = 1e-9
_NEIGHBOURS = 6
# Empirical. Heights above this share of the short side, and this rough, are no surface.
_THICK = 0.3
_ROUGH = 0.6


@dataclass(frozen=True)
class Plane(ForSurfaces):
    """The projection on a robustly fitted plane, in the tightest rectangle; u is its long side."""

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        points = sample.points - sample.points[0]
        off = mask_of(sample, outliers)
        rows = some_rows(len(points), ENOUGH)
        some = points[rows[~off[rows]]]
        axes = _plane(some)
        upright = _is_tall_height_field(some, axes)
        if upright:
            axes = np.eye(2, 3)
        flat = points @ axes.T
        flat = flat @ rectangle(flat[~off]).T
        low, high = flat[~off].min(axis=0), flat[~off].max(axis=0)
        uv = ((flat - low) / (high - low)).clip(0, 1)
        uv = np.where(uv[off.argmin()] > 0.5, 1 - uv, uv)  # The first point picks the origin.
        notes = tuple[str, ...]()
        if upright:
            notes += ("The heights dwarf x and y, so the plane is that of x and y.",)
        return [Parameters(uv, notes, ordered=False)]


def _plane(points: FloatArray) -> FloatArray:
    """Two axes in the plane with about the least sum of distances.

    Points far from the middle count for less, or the plane would turn to pass through them.
    """
    centre = points.mean(axis=0)
    for _ in range(_ROUNDS):
        distances = lengths(points - centre)
        weights = _damping(distances)
        centre = np.average(points, axis=0, weights=weights)
    leverage = weights = _damping(distances / 2, np.median(distances)) ** 4
    for _ in range(_ROUNDS):
        centre = np.average(points, axis=0, weights=weights)
        away = points - centre
        _, sizes, axes = np.linalg.svd(away * np.sqrt(weights)[:, None], full_matrices=False)
        _require_spread(sizes, len(points))
        heights = lengths(away - away @ axes[:2].T @ axes[:2])
        weights = leverage * _damping(heights / 2, np.median(heights + 1e-6 * distances))
    return axes[:2]


def check_spread(points: FloatArray) -> None:
    """Raise InputError if the points lie on a line."""
    _require_spread(np.linalg.svd(points - points.mean(axis=0), compute_uv=False), len(points))


def _require_spread(sizes: FloatArray, count: int) -> None:
    if len(sizes) < 2 or sizes[1] <= FLAT * sizes[0]:
        raise InputError(
            f"The {count} points lie on a line, and a surface needs them to spread in two "
            "directions. Check the columns, or use fit_curve."
        )


def _damping(distances: FloatArray, scale: float | None = None) -> FloatArray:
    """Huber's weights: 1 up to the scale, which is the median by default, and falling beyond."""
    scale = float(np.median(distances)) if scale is None else scale
    return scale / np.maximum(distances, scale) if scale else np.ones(len(distances))


def _is_tall_height_field(points: FloatArray, axes: FloatArray) -> bool:
    """Whether the points are no surface over the fitted plane, but are one over x and y.

    That happens when z has other units, which stands the fitted plane on its edge.
    """
    if points.shape[1] != 3 or len(points) < 4 * _NEIGHBOURS:
        return False
    flat, heights = points @ axes.T, points @ np.cross(*axes)
    # Separate rings of a leaning pipe are smooth over x and y too, as any curves are.
    if points[:, 2].std() < points[:, :2].std(axis=0).max() and _are_curves(points[:, :2]):
        return False
    return bool(
        heights.std() > _THICK * flat.std(axis=0).min()
        and _roughness(flat, heights) > _ROUGH > _roughness(points[:, :2], points[:, 2])
    )


def _are_curves(flat: FloatArray) -> bool:
    from scipy.spatial import KDTree

    sizes = spreads(flat[KDTree(flat).query(flat, _NEIGHBOURS + 1)[1]])
    return bool(np.mean(sizes[:, 1] < _THICK * sizes[:, 0]) > 0.5)


def _roughness(flat: FloatArray, heights: FloatArray) -> float:
    """The share of the heights' spread that their neighbours on the plane do not explain."""
    from scipy.spatial import KDTree

    near = KDTree(flat).query(flat, _NEIGHBOURS // 2 + 1)[1][:, 1:]
    return float((heights - heights[near].mean(axis=1)).std() / max(heights.std(), TINY))


def rectangle(flat: FloatArray) -> FloatArray:
    """The axes of the rectangle of least area round the points, which rests on their hull."""
    from scipy.spatial import ConvexHull

    hull = flat[ConvexHull(flat / np.ptp(flat, axis=0)).vertices]
    sides = hull - np.roll(hull, 1, axis=0)
    sides = sides[np.argsort(-lengths(sides))[:200]]
    along = sides / lengths(sides)[:, None]
    frames = np.stack([along, along[:, ::-1] * [-1, 1]], axis=1)
    extents = np.ptp(frames @ hull.T, axis=2)
    best = extents.prod(axis=1).argmin()
    axes: FloatArray = frames[best][np.argsort(-extents[best])]
    return axes
