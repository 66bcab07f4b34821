"""Picks a parameterization from the points, and says why. All thresholds are empirical."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.plugin import FloatArray, Parameters
from fitkit_core.toolkit.arrays import row_dots, some_rows
from fitkit_plugins.parameterizations.classical import by_steps
from fitkit_plugins.parameterizations.grid import Grid, find_columns
from fitkit_plugins.parameterizations.paths import spans, units
from fitkit_plugins.parameterizations.plane import Plane
from fitkit_plugins.parameterizations.robust import trace

# Chords give way for few points that turn by more than this cosine, if the spline through them
# is then longer by over this factor.
_FEW_POINTS = 60
_SHARP_TURN = 0.85
_SWING = 1.02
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
_MOST_STRAYS = 0.4
_MOST_EXAMINED = 2000
_UNORDERED = 'The rows look unordered. If they are, pass param="cloud".'


@dataclass(frozen=True)
class Auto:
    """`robust`, `chord` or `centripetal` for a curve, and `grid` or `plane` for a surface."""

    def parameters(self, points: FloatArray, closed: bool) -> Parameters:
        """See `Parameterization`."""
        found = trace(points, closed)
        t, strays = found.t, int(found.strays.sum())
        if strays:
            choice = f"robust, because {strays} of {len(points)} points lie off the curve"
        elif found.noisy:
            choice = "robust, because noise would lengthen the chords"
        elif _chords_swing(points, closed):
            choice = "centripetal, because with chords the curve would swing wide at sharp turns"
            t = by_steps(points, closed, 0.5)
        else:
            choice = "chord, because the points are clean"
        notes = [f"Chose param={choice}."]
        if strays > _MOST_STRAYS * len(points) or _looks_unordered(points[~found.strays]):
            notes.append(_UNORDERED)
        return Parameters(t, tuple(notes), found.strays)

    def surface_parameters(self, points: FloatArray) -> Parameters:
        """See `SurfaceParameterization`."""
        if columns := find_columns(points):
            found = Grid(columns=columns).surface_parameters(points)
            choice = f"grid, because the points form {len(points) // columns} lines of {columns}"
        else:
            found = Plane().surface_parameters(points)
            choice = "plane, because the points do not form a grid"
        return replace(found, notes=(f"Chose param={choice}.", *found.notes))


def _chords_swing(points: FloatArray, closed: bool) -> bool:
    if len(points) > _FEW_POINTS:
        return False
    path = np.vstack([points, points[:1]]) if closed else points
    path = path[np.append(True, spans(path) > 1e-9 * spans(path).max())] - path[0]
    headings = units(np.diff(path, axis=0))
    if len(path) < 3 or row_dots(headings[1:], headings[:-1]).min() > _SHARP_TURN:
        return False
    if closed:
        path[-1] = path[0]
    return _spline_length(path, closed, 1.0) > _SWING * _spline_length(path, closed, 0.5)


def _spline_length(path: FloatArray, closed: bool, power: float) -> float:
    from scipy.interpolate import CubicSpline

    t = by_steps(path, False, power)
    spline = CubicSpline(t, path, bc_type="periodic" if closed else "not-a-knot")
    return float(spans(spline(np.linspace(t[:-1], t[1:], 16).T.ravel())).sum())


def _looks_unordered(points: FloatArray) -> bool:
    steps = spans(points)
    points, steps = points[1:][steps > 0], steps[steps > 0]
    if len(points) < _LEAST_CLOUD:
        return False
    sample = points[some_rows(len(points), _MOST_EXAMINED)]
    apart = np.median(spans(np.random.default_rng(0).permutation(sample)))
    leaps = np.flatnonzero(steps[2:] > _LEAP * apart) + 1  # The rows from which they start.
    turns = row_dots(*(units(points[leaps + i] - points[leaps + i - 1]) for i in (0, 1)))
    swerves = steps[leaps[turns < _SWERVE] + 1]
    if _LEAST_SWERVES <= len(swerves) < _RARE * len(points):
        return bool(swerves.sum() > _LEAPING_SHARE * steps.sum())
    if np.mean(steps > _LEAP * apart) < _LEAPING_SHARE:
        return False
    from scipy.spatial import KDTree

    return bool(steps.mean() > _ROUNDABOUT * KDTree(sample).query(sample, [2])[0].mean())
