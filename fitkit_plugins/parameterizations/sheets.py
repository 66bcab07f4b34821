"""Chooses between projecting scattered points on a plane and laying them flat.

All thresholds are empirical.
"""

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, lengths
from fitkit_core.linalg.groups import fitted
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.pipeline.folds import folds, to_scale
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.samples import ENOUGH
from fitkit_plugins.parameterizations.mesh import Mesh
from fitkit_plugins.parameterizations.plane import Plane
from fitkit_plugins.parameterizations.screened import mask_of

_NEIGHBOURS, _FEWEST = 8, 100
# A plane squashes the points if this share of them are on walls that it shortens by this factor.
_WALLS, _STEEP = 0.02, 3.0
# They are then laid flat if their neighbours predict them better by this factor.
_BETTER = 1.5
# A tube that is laid flat is a ring, whose bore has at least this radius in the unit square.
_BORE = 0.1


def as_sheet(sample: Sample, outliers: BoolArray | None) -> tuple[str, Parameters] | None:
    """The name of the better way and its parameters, or None unless the points are one sheet."""
    kept = np.flatnonzero(~mask_of(sample, outliers))
    rows = kept[some_rows(len(kept), ENOUGH)]
    (plane,) = Plane().proposals(sample, outliers)
    fallback, error = None, np.inf
    if not folds(sample.points[kept], plane.t[kept]):
        fallback = "plane", plane
        if len(rows) < _FEWEST:
            return fallback
        error, walls = _local_fits(sample.points[rows], plane.t[rows])
        if walls < _WALLS:
            return fallback
    try:
        (flat,) = Mesh().proposals(sample, outliers)
    except InputError:
        return fallback
    is_sound = lengths(flat.t[kept] - 0.5).min() < _BORE and not folds(
        sample.points[kept], flat.t[kept]
    )
    is_better = is_sound and _BETTER * _local_fits(sample.points[rows], flat.t[rows])[0] < error
    return ("mesh", flat) if is_better else fallback


def _local_fits(points: FloatArray, uv: FloatArray) -> tuple[float, float]:
    """How far points are from the linear maps round them, and the share of those that are steep."""
    from scipy.spatial import KDTree

    points = (points - points[0]) / np.ptp(points, axis=0).max()
    uv = to_scale(points, uv)
    reaches, near = KDTree(uv).query(uv, _NEIGHBOURS + 1)
    unit = np.median(reaches[:, -1]) or 1.0
    places, offsets = (
        (each[near] - each[near].mean(axis=1)[:, None]) / unit for each in (uv, points)
    )
    slopes = fitted(places, offsets)
    stretches = np.linalg.norm(slopes, 2, axis=(1, 2))
    error = unit * np.sqrt(np.mean((offsets - places @ slopes) ** 2))
    return float(error), float(np.mean(stretches > _STEEP * np.median(stretches)))
