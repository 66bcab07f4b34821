"""Parameters for scattered points of a surface that goes round an axis."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.samples import some_of
from fitkit_plugins.parameterizations.axis import round_axis
from fitkit_plugins.parameterizations.plane import FLAT
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of
from fitkit_plugins.parameterizations.turns import opened, widest_gap

_FEWEST = 12
# Empirical: the points go all the way round unless they leave this share of a turn empty, and
# several times as much as chance would.
_OPEN, _CHANCE = 1 / 12, 3.0
# Empirical: the share of the angles that an empty sector may hold, as outliers that were missed.
_MISSED = 0.002
# Empirical: a stretch with this share of the inliers' mean rate is part of the surface.
_SPARSE = 0.3


@dataclass(frozen=True)
class Cylinder(ForSurfaces):
    """u is the angle round a robustly fitted axis and v the height along it, as on a pipe."""

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        points = sample.points - sample.points[0]
        kept = ~mask_of(sample, outliers)
        _check(points[kept])
        offsets, heights = round_axis(points, points[kept])
        turns = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi)
        start, gap = widest_gap(turns[kept], int(_MISSED * kept.sum()))
        by_chance = _CHANCE * np.log(kept.sum()) / kept.sum()
        closed = sample.closed or bool(gap < max(_OPEN, min(by_chance, 0.25)))
        notes = tuple[str, ...]()
        if closed:
            u = (turns - turns[kept.argmax()]) % 1
        else:
            u = opened(turns, start, gap)
            notes = (
                f"The points go {360 * (1 - gap):.0f} degrees round their axis, so the surface is "
                "open. closed=True would bridge the rest.",
            )
        low, high = _rims(heights, kept)
        v = (heights - low) / (high - low)
        uv = np.column_stack([u, v]).clip(0, 1)
        return [Parameters(uv, notes, ordered=False, closed=closed)]


def _check(points: FloatArray) -> None:
    count, dimension = points.shape
    if dimension != 3 or count < _FEWEST:
        raise InputError(
            f"param=cylinder needs at least {_FEWEST} points of 3 coordinates, and has {count} of "
            f'{dimension}. Use param="plane", or give uv=.'
        )
    some = some_of(points)
    sizes = np.linalg.svd(some - some.mean(axis=0), compute_uv=False)
    if sizes[2] <= FLAT * sizes[0]:
        raise InputError(
            f'The {count} points lie in one plane, so they go round no axis. Use param="plane", '
            "or fit_curve for a single section."
        )


def _rims(heights: FloatArray, kept: BoolArray) -> tuple[float, float]:
    """The range of heights in which the inliers come at a higher rate than the outliers do.

    The screen misses outliers just beyond a rim. This is a Poisson rate's change point.
    """
    ranked, rate = np.sort(heights[kept]), 0.0
    if np.count_nonzero(~kept) >= _FEWEST:
        spread = 2 * np.ptp(np.percentile(heights[~kept], [25, 75]))
        count = min(float(np.sum(~kept)), _SPARSE * len(ranked))
        rate = count / float(np.maximum(spread, np.ptp(ranked)))
    excess, half = np.arange(len(ranked)) - rate * ranked, len(ranked) // 2
    return float(ranked[excess[:half].argmin()]), float(ranked[half + excess[half:].argmax()])
