"""Finds the gross outliers of a surface before its shape is known.

As on a curve, detail that a rough fit misses is shared with the neighbours, and an outlier's
residual is its own. Here the neighbours are the nearest in the parameter plane.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.convex.noise import resolution
from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray, lengths, rounding_error
from fitkit_core.optimize.sketch import subset
from fitkit_core.optimize.task import Task
from fitkit_core.parts import registry
from fitkit_core.pipeline.surface_layout import is_gridded, is_spread, space_of
from fitkit_core.pipeline.surface_sketch import LIGHT, Sketch, sample_rows
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Request

# Empirical, all of them. A point stands out at _LONELY times its neighbours' median deviation.
_LONELY = 6.0
# The neighbours in each round. The first are so many that outliers are not a majority by chance.
_NEIGHBOURS = (40, 12, 12)
# The points for each control point, and the penalty's level, of the rough and the fine sketch.
_ROUGH, _FINE = (20, LIGHT), (4, LIGHT**2)
_MOST_ALONG_AXIS = 28
_APPEALS = 3
_FEWEST_POINTS = 10
_BATCH = 20_000


def screen_surface(task: Task) -> BoolArray:
    """The parameterization's strays, and the points that stand out from their neighbours."""
    nobody = np.zeros(len(task.t), bool)
    strays = nobody if task.strays is None else task.strays
    flagged, places, rough = strays, _places(task), np.zeros(len(task.t))
    for turn, count in enumerate(_NEIGHBOURS):
        sound = np.flatnonzero(~flagged)
        rows = sound[sample_rows(len(sound))]
        if len(rows) < _FEWEST_POINTS or not is_spread(task.t[rows]):
            break
        count = min(count, max(len(sound) // 8, _NEIGHBOURS[-1]))
        company, sample = _Company(places, sound, count), subset(task, rows)
        if turn == 0:
            # However gross the outliers are, they do not reach their neighbours' median.
            sample = replace(sample, points=np.median(task.points[company.of(rows)], axis=1))
        residuals = _sketched(sample, *_ROUGH).offsets(task.t, task.points)
        floor = max(
            1e-7 * sample.extent,
            rounding_error(sample.points),
            2 * resolution(task.points) / _LONELY,
            float(np.median(company.deviations(residuals, rows)[0])),
        )
        flagged, rough = strays.copy(), lengths(residuals)
        suspects = np.flatnonzero(rough > _LONELY * floor)
        for start in range(0, len(suspects), _BATCH):
            batch = suspects[start : start + _BATCH]
            own, usual = company.deviations(residuals, batch)
            flagged[batch] |= own > _LONELY * np.maximum(usual, floor)
    return _upheld(task, flagged, rough) if is_spread(task.t[~flagged]) else nobody


def _upheld(task: Task, flagged: BoolArray, rough: FloatArray) -> BoolArray:
    """The flagged points, less those that a finer sketch of the others comes much nearer to."""
    for _ in range(_APPEALS):
        sound = np.flatnonzero(~flagged)
        if len(sound) == len(flagged):
            break
        shape = _sketched(subset(task, sound[sample_rows(len(sound))]), *_FINE)
        fine = lengths(shape.offsets(task.t[flagged], task.points[flagged]))
        is_cleared = flagged.copy()
        is_cleared[flagged] = fine < rough[flagged] / 2
        if not is_cleared.any():
            break
        flagged = flagged & ~is_cleared
    return flagged


class _Company:
    """Each point's nearest among the `sound` rows."""

    def __init__(self, places: FloatArray, sound: IntArray, count: int) -> None:
        from scipy.spatial import KDTree

        self._places, self._sound, self._count = places, sound, min(count + 1, len(sound))
        self._tree = KDTree(places[sound], balanced_tree=False)

    def of(self, rows: IntArray) -> IntArray:
        near: IntArray = self._sound[self._tree.query(self._places[rows], self._count)[1]]
        return near

    def deviations(self, residuals: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """How far these residuals are from their neighbours' median, and how far those are."""
        near = residuals[self.of(rows)]
        middle = np.median(near, axis=1)
        usual = np.median(np.linalg.norm(near - middle[:, None], axis=2), axis=1)
        return lengths(residuals[rows] - middle), usual


def _places(task: Task) -> FloatArray:
    """The sites on the unit square, or on a grid by the numbers of their lines."""
    if is_gridded(task):
        lines = [np.searchsorted(*pair) for pair in zip(task.sites, task.t.T, strict=True)]
        return np.column_stack(lines).astype(np.float64)
    low, high = np.array(task.domains).T
    places: FloatArray = (task.t - low) / (high - low)
    return places


def _sketched(sample: Task, crowd: int, level: float) -> Shape:
    splines = registry.create(registry.Kind.BASIS, "bspline")
    requests = tuple(Request(splines, closed=request.closed) for request in sample.requests)
    sample = replace(sample, requests=requests, weights=np.ones(len(sample.t)))
    size = int(np.clip((len(sample.t) / crowd) ** 0.5, 3, _MOST_ALONG_AXIS))
    return Sketch(sample, space_of(sample, (size, size))).shape(level)
