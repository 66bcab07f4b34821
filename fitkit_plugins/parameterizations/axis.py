"""The axis that the points of a pipe, a vase or a limb go round.

It is that of their surface of revolution. Elliptic sections, or a bent centre line, are taken
instead if they halve the misfit, since part of a turn hardly determines either.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fitkit_core.geometry.placement import frame, local
from fitkit_core.linalg.arrays import lengths
from fitkit_core.parts.family import Named
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.axes import angles_of, likely_axes, moved_axis, sections
from fitkit_plugins._shared.paths import interpolated
from fitkit_plugins._shared.revolving import revolved, trusted
from fitkit_plugins._shared.samples import some_of

# Empirical: the degree of an oval shape's profile, and of the centre line of a bent one.
_PROFILE, _BEND = 8, 3
# Empirical: the share of the points' spread that is no misfit.
_ROUND = 0.005
# Empirical: the degrees below which points hardly go round an axis, and the share of their mean
# radius by which they surround one: their least radius, less the distance of their centroid.
_SLIVER, _SURROUNDED = 10.0, 0.25
# Empirical: the points that an oval shape is fitted to, and the tilts that refine its direction.
_SEARCHED, _TILTS = 800, (0.1, 0.05, 0.025, 0.012, 0.006, 0.003)


@dataclass(frozen=True, eq=False)
class _Tube:
    """The centres of the sections at some rising heights, and the quadratic form of their shape."""

    direction: FloatArray
    heights: FloatArray
    centres: FloatArray
    form: FloatArray
    misfit: float

    def coordinates(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The offsets from the centres, scaled to round sections, and the heights."""
        turned = points @ frame(self.direction).T
        offsets = turned[:, :2] - interpolated(turned[:, 2], self.heights, self.centres)
        return offsets @ np.linalg.cholesky(self.form), turned[:, 2]

    def halves(self, other: "_Tube") -> bool:
        """Whether this has less than half of the other's misfit."""
        return 2 * (self.misfit + _ROUND) < other.misfit + _ROUND


def round_axis(points: FloatArray, inliers: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (n, 2) offsets of (n, 3) points from the inliers' axis, and their heights along it."""
    near, is_trusted = trusted(inliers)
    middle = near[is_trusted].mean(axis=0)
    unit = float(lengths(near[is_trusted] - middle).mean())
    points, near = (points - middle) / unit, (near - middle) / unit
    some = some_of(near[is_trusted], _SEARCHED)
    found = _round(some, [each.axis for each in revolved(near, is_trusted, may_fold=False)])
    for bend in (0, _BEND) if found.misfit > _ROUND else ():
        richer = _oval(some, bend, found.direction)
        found = richer if richer.halves(found) else found
    return found.coordinates(points)


def _round(points: FloatArray, axes: list[Named]) -> _Tube:
    """The best of these axes and a cylinder's, for a radius that is a function of the height."""
    tubes = []
    for axis in (*axes, *likely_axes(points, 0, 1)):
        x, y, heights = local(points, **axis)
        radii, basis = (
            np.hypot(x, y),
            chebvander(heights / np.abs(heights).max(), _degree(len(points))),
        )
        misfit = _misfit(np.abs(radii - basis @ np.linalg.lstsq(basis, radii)[0]), 0)
        if np.ptp(angles_of(x, y)) < _SLIVER:  # Half an oval pipe is also part of a huge ring.
            misfit = 4 * (misfit + _ROUND)
        centres = np.tile(frame(axis["direction"])[:2] @ axis["centre"], (2, 1))
        tubes.append(_Tube(axis["direction"], np.array([-1.0, 1]), centres, np.eye(2), misfit))
    return _best(points, tubes)


def _oval(points: FloatArray, bend: int, known: FloatArray) -> _Tube:
    """The best tube with elliptic sections, by a search among ever nearer directions."""
    likely = likely_axes(points, _degree(len(points)) // 2, is_oval=True)
    directions = [
        known,
        *(each["direction"] for each in likely),
        *np.linalg.eigh(points.T @ points)[1].T,
    ]
    tube = _best(points, _ovals(points, directions, bend))
    for tilt in _TILTS:
        steps = (np.array([0, 0, u, v]) for u in (0, -tilt, tilt) for v in (0, -tilt, tilt))
        directions = [moved_axis(each, known, tube.direction)["direction"] for each in steps]
        tube = min(_ovals(points, directions, bend), key=lambda each: each.misfit)
    return tube


def _ovals(points: FloatArray, directions: list[FloatArray], bend: int) -> list[_Tube]:
    found = sections(points, np.array([*map(frame, directions)]), _degree(len(points)), True, bend)
    misfits, heights = [_misfit(e, 2 + 2 * bend) for e in found.distances], directions @ points.T
    return [
        _Tube(directions[n], heights[n, order], found.centres[n, order], found.forms[n], misfits[n])
        for n, order in enumerate(np.argsort(heights))
    ]


def _best(points: FloatArray, tubes: list[_Tube]) -> _Tube:
    """Of those that fit about equally, the one that the points surround best, if they do.

    A ring is also part of a ball, about any axis, but surrounds only its own.
    """

    def surrounded(tube: _Tube) -> float:
        radii = lengths(offsets := tube.coordinates(points)[0])
        return float((radii.min() - np.linalg.norm(offsets.mean(axis=0))) / radii.mean())

    best = min(tubes, key=lambda each: each.misfit)
    tied = max((each for each in tubes if not best.halves(each)), key=surrounded)
    return tied if surrounded(tied) > _SURROUNDED else best


def _misfit(distances: FloatArray, extras: int) -> float:
    """Their median, allowing for the points that an axis, a profile and `extras` can be bent to."""
    count = len(distances)
    if (spare := count - (5 + _degree(count) + extras)) <= 0:
        return np.inf
    return float(np.sort(distances)[count - 1 - spare // 2] * count / spare)


def _degree(count: int) -> int:
    return min(_PROFILE, count // 12)
