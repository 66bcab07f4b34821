"""Proposes the parameterizations that may suit the points. All thresholds are empirical."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import BoolArray, IntArray, largest, median_high, row_dots
from fitkit_core.noise import Noise
from fitkit_core.pipeline.folds import folds
from fitkit_core.plugin import FloatArray, InputError, Parameters, Sample
from fitkit_plugins._shared.paths import shares, spans, units, vertices
from fitkit_plugins._shared.samples import ENOUGH, some_of
from fitkit_plugins.parameterizations.classical import among_outliers, inliers_of
from fitkit_plugins.parameterizations.cylinder import Cylinder
from fitkit_plugins.parameterizations.disc import NoDiscError
from fitkit_plugins.parameterizations.grid import Grid, are_rings, find_columns
from fitkit_plugins.parameterizations.lofting import closes, evenly, is_twisted
from fitkit_plugins.parameterizations.mesh import Mesh
from fitkit_plugins.parameterizations.plane import Plane
from fitkit_plugins.parameterizations.robust import denoised_length, is_noisy
from fitkit_plugins.parameterizations.screened import ForSurfaces, mask_of, screened
from fitkit_plugins.parameterizations.sections import Sections, starts_among
from fitkit_plugins.parameterizations.sheets import as_sheet

# Parameters are the same if they differ by less than this share of a step.
_SAME = 0.01
# Rows look unordered if a good share of the steps are like the distances between any two points,
# and the way through them is many times longer than their nearest neighbours call for.
_LEAST_CLOUD = 20
_LEAP = 0.3
_LEAPING_SHARE = 0.3
_ROUNDABOUT = 3.0
# They also do if they come in stretches, with rare swerving leaps that make up much of the way.
_SWERVE = 0.7
_LEAST_SWERVES = 3
_RARE = 0.05
# A border is ragged if the lines' lengths have a second difference of this share of their spacing.
_RAGGED = 0.5
_UNORDERED = Event('The rows look unordered. If they are, pass param="cloud".', Topic.ORDER)
# A loft shears little if the shortest line has this share of the length of the longest.
_EVEN = 0.75
_NO_GRID = "the points do not form a grid"


@dataclass(frozen=True)
class Auto(ForSurfaces):
    """Arc length, centripetal or uniform for a curve, and what the rows suit for a surface."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`. With no selector to choose, this is the arc length."""
        sample = Sample(points, closed=closed)
        outliers = screened(sample)
        return replace(self.proposals(sample, outliers)[0], strays=outliers)

    def proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """See `Informed`. A row that repeats the last has its parameters, and no say in them."""
        if sample.triangles is not None and not sample.closed:
            return self._for_mesh(sample, outliers)
        noise = Noise(sample.points, np.ones(len(sample.points)))
        if len(rows := noise.rows) in (1, count := len(sample.points)):
            return self._proposals(sample, outliers)
        places = np.searchsorted(rows, noise.originals)
        if sample.axes == 2:  # A grid needs the repeats at a pole, so only a common factor goes.
            factor = np.gcd.reduce(np.diff(rows, append=count))
            rows, places = np.arange(0, count, factor), np.arange(count) // factor
        once = Sample(sample.points[rows], None, sample.axes, sample.closed, sample.ordered)
        return [
            replace(
                each, t=each.t[places], strays=None if each.strays is None else each.strays[places]
            )
            for each in self._proposals(once, None if outliers is None else outliers[rows])
        ]

    def _for_mesh(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        """The flattening; or for a mesh that has none, what its points give if that is sound."""
        try:
            return [_by(Mesh(), sample, outliers, "the triangles form a disc")]
        except NoDiscError as error:
            (found,) = self.proposals(replace(sample, triangles=None), outliers)
            if _is_folded(sample, outliers, found):
                raise InputError(str(error)) from None
            note = f"The parameters come from the points alone. {error}"
            return [replace(found, notes=(*found.notes, note))]

    def _proposals(self, sample: Sample, outliers: BoolArray | None) -> list[Parameters]:
        points = sample.points
        if sample.axes == 2:
            return [_for_surface(sample, outliers)]
        inliers = inliers_of(points, outliers)
        chords = spans(path := vertices(inliers, sample.closed))
        is_unordered = _looks_unordered(inliers, chords[: len(inliers) - 1])
        hint = (_UNORDERED,) if is_unordered or _is_two_ways(points, outliers) else ()
        ways = (
            {"robust": denoised_length(path, chords)}
            if is_noisy(inliers)
            else {"chord": shares(chords)}
        )
        some = slice(None, None, len(path) // ENOUGH + 1)
        for name, steps in (("centripetal", np.sqrt(chords)), ("uniform", np.zeros(len(chords)))):
            t = shares(steps)
            # Evenly spaced points give them all the same parameters.
            if all(largest(t[some] - other[some]) > _SAME / len(points) for other in ways.values()):
                ways[name] = t
        choices = {
            name: among_outliers(t[: len(inliers)], outliers, sample.closed)
            for name, t in ways.items()
        }
        if outliers is not None and outliers.any():
            # Outliers may have taken the places of good points, rather than come between them.
            choices["uniform, counting the screened rows"] = _by_row(outliers, sample.closed)
        reason = "it suits the points best" if len(choices) > 1 else "the steps are even"
        return [Parameters(t, (_chose(name, reason), *hint)) for name, t in choices.items()]


def _chose(name: str, reason: str) -> Event:
    return Event(f"Chose param={name}, because {reason}.", Topic.PARAMETERS)


def _by_row(outliers: BoolArray, closed: bool) -> FloatArray:
    """Equal steps from the first inlier to the last, or round a closed curve."""
    rows = np.arange(len(outliers), dtype=float)
    first, last = (0, len(rows)) if closed else np.flatnonzero(~outliers)[[0, -1]]
    t: FloatArray = ((rows - first) / (last - first)).clip(0, 1)
    return t


def _for_surface(sample: Sample, outliers: BoolArray | None) -> Parameters:
    """The parameters that suit the rows."""
    points, off = sample.points, mask_of(sample, outliers)
    by = partial(_by, sample=sample, outliers=outliers)
    columns = find_columns(points)
    grid = points.reshape(-1, columns or len(points), points.shape[1])
    is_plain = bool(columns) and not is_twisted(grid)
    # Rings have no way back to show where each ends, so ragged ones can pass for a grid.
    starts = None if is_plain and not are_rings(grid) else starts_among(points, off)
    if starts is not None:
        counts = tuple(np.diff(np.r_[0, starts, len(points)]).tolist())
        if not (is_plain and np.median(counts) == columns and not np.median(starts % len(grid[0]))):
            is_raster = not (sample.closed or _suit_a_loft(sample, off, starts))
            sheet = _as_sheet(sample, outliers) if is_raster else None
            return sheet or by(Sections(counts), reason="the points come line by line")
    if is_plain:
        return by(Grid(columns=columns), reason=f"the points form {len(grid)} lines of {columns}")
    if columns:
        return by(Sections((columns,)), reason="the grid's lines are twisted")
    if sample.closed:
        return by(Cylinder(), reason="the points form no grid or sections")
    return _as_sheet(sample, outliers) or by(Plane(), reason=_NO_GRID)


def _by(param: ForSurfaces, sample: Sample, outliers: BoolArray | None, reason: str) -> Parameters:
    (found,) = param.proposals(sample, outliers)
    return replace(found, notes=(_chose(type(param).__name__.lower(), reason), *found.notes))


def _as_sheet(sample: Sample, outliers: BoolArray | None) -> Parameters | None:
    if (sheet := as_sheet(sample, outliers)) is None:
        return None
    name, found = sheet
    reason = _NO_GRID if name == "plane" else "the points are one sheet, too steep for a plane"
    return replace(found, notes=(_chose(name, reason), *found.notes))


def _is_folded(sample: Sample, outliers: BoolArray | None, found: Parameters) -> bool:
    kept = ~mask_of(sample, outliers)
    return folds(sample.points[kept], found.t[kept])


def _suit_a_loft(sample: Sample, outliers: BoolArray, starts: IntArray) -> bool:
    """Whether lines are sections, and not the raster of a patch, which a loft would shear.

    A raster's lines end wherever the patch does, so its border is ragged.
    """
    lines = np.split(sample.points[~outliers], np.flatnonzero(~outliers).searchsorted(starts))
    if 2 * sum(map(closes, lines)) > len(lines):
        return True
    sizes = np.array([spans(line).sum() for line in lines])
    gap = np.median(spans(np.array([evenly(line, 16).mean(axis=0) for line in lines])))
    if np.abs(np.diff(sizes, 2)).max(initial=0) < _RAGGED * gap:
        return True
    is_even = sizes.min() > _EVEN * sizes.max()
    return is_even and _is_folded(sample, outliers, Plane().proposals(sample, outliers)[0])


def _is_two_ways(points: FloatArray, outliers: BoolArray | None) -> bool:
    """Whether many outliers make a way of their own, as when the rows of a loop are sorted by x."""
    if outliers is None or outliers.mean() < _LEAPING_SHARE or outliers.sum() < _LEAST_CLOUD:
        return False
    return not _looks_unordered(points[outliers], spans(points[outliers]))


def _looks_unordered(points: FloatArray, steps: FloatArray) -> bool:
    points = points[1:]
    if not steps.all():
        points, steps = points[steps > 0], steps[steps > 0]
    if len(points) < _LEAST_CLOUD:
        return False
    sample = some_of(points)
    apart = median_high(spans(np.random.default_rng(0).permutation(sample)))
    leaps = np.flatnonzero(steps[2:] > _LEAP * apart) + 1  # The rows from which they start.
    turns = row_dots(*(units(points[leaps + i] - points[leaps + i - 1]) for i in (0, 1)))
    swerves = steps[leaps[turns < _SWERVE] + 1]
    if _LEAST_SWERVES <= len(swerves) < _RARE * len(points):
        return bool(swerves.sum() > _LEAPING_SHARE * steps.sum())
    if np.count_nonzero(steps > _LEAP * apart) < _LEAPING_SHARE * len(steps):
        return False
    from scipy.spatial import KDTree

    return bool(steps.mean() > _ROUNDABOUT * KDTree(sample).query(sample, [2])[0].mean())
