"""Parameters for a surface whose points come section by section."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, IntArray
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins.parameterizations.lofting import closes, lofted
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of
from fitkit_plugins.parameterizations.splitting import LEAST_POINTS, find_starts


@dataclass(frozen=True)
class Sections(ForSurfaces):
    """Successive open or closed sections of any lengths; u runs along them and v across.

    `counts` are the numbers of points in the sections, or one number for all. By default they
    are found from the points.
    """

    counts: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if self.counts is not None and min(self.counts, default=0) < LEAST_POINTS:
            raise InputError(
                f"sections:counts={min(self.counts, default='')} is not allowed. A section needs "
                f"at least {LEAST_POINTS} points."
            )

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`."""
        points = sample.points - sample.points[0]
        off = mask_of(sample, outliers)
        groups = np.split(np.arange(len(points)), self._starts(points, off))
        kept = [rows[~off[rows]] if np.sum(~off[rows]) >= LEAST_POINTS else rows for rows in groups]
        sections = [points[rows] for rows in kept]
        closed = sample.closed or 2 * sum(map(closes, sections)) > len(sections)
        along, across = lofted(sections, closed)
        uv = np.empty((len(points), 2))
        for rows, inliers, u, v in zip(groups, kept, along, across, strict=True):
            if len(inliers) < len(rows):  # An outlier is placed by its row between the inliers.
                u = np.interp(rows, inliers, np.unwrap(u, period=1) if closed else u)
            uv[rows, 0], uv[rows, 1] = u % 1 if closed else u, v
        fewest, most = min(map(len, groups)), max(map(len, groups))
        counts = f"{fewest} to {most}" if fewest < most else most
        kind = "closed" if closed else "open"
        note = f"The rows form {len(groups)} {kind} sections of {counts} points."
        return [Parameters(uv, (note,), closed=closed)]

    def _starts(self, points: FloatArray, off: BoolArray) -> IntArray:
        count = len(points)
        if self.counts is None:
            starts = starts_among(points, off)
            if starts is None:
                raise InputError(
                    f"The {count} points do not seem to come section by section. Give the number "
                    'in each, as param="sections:counts=60,61,58", or for points in no order use '
                    'param="cylinder" or param="plane".'
                )
            return starts
        counts = self.counts * (count // self.counts[0]) if len(self.counts) == 1 else self.counts
        if sum(counts) != count or len(counts) < 2:
            raise InputError(
                f"The {count} points in use do not make two or more sections of "
                f"{', '.join(map(str, self.counts))} points. Check counts=, and that no point is "
                "left out."
            )
        return np.cumsum(counts[:-1])


def starts_among(points: FloatArray, outliers: BoolArray) -> IntArray | None:
    """The first rows of the later sections that the inliers form, if they form any."""
    rows = np.flatnonzero(~outliers)
    starts = find_starts(points[rows])
    return None if starts is None else rows[starts]
