"""Fits the axis that the points of a pipe, a vase or a limb go round.

For a given direction, with heights h along it and places x across, a surface with elliptic
sections is x . Q x = 2 b . x + p(h), which is linear in the vector b, the polynomial p and the form
Q of trace 2 (Gander, Golub and Strebel 1994). So only the direction is searched for: over a
hemisphere, as in Eberly's cylinder fit, and then locally. Each fit is reweighted by Cauchy's loss.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fitkit_core.linalg.arrays import TINY, lengths
from fitkit_core.plugin import FloatArray
from fitkit_plugins._shared.paths import interpolated
from fitkit_plugins._shared.samples import some_of

_DIRECTIONS, _SEARCHED = 150, 600
_ROUNDS = 4
# Empirical: the degree of the profile, and of the centre line of a bent shape.
_PROFILE, _BEND = 8, 3
# Empirical: Cauchy's scale in median distances, and the share of the radius that is no misfit.
_SCALE, _ROUND = 3.0, 0.02
# Empirical: the sectors and storeys by which it is judged whether the points go round an axis.
_CELLS = (12, 5)
_STARTS = 3
# Empirical: an ellipse of over 4 to 1 is rather two sheets, seen from the wrong direction.
_FLATTEST = 0.89


@dataclass(frozen=True, eq=False)
class _Revolution:
    """A fit about one direction. The `offsets` from the `centres` are scaled to round sections."""

    centres: FloatArray
    form: FloatArray
    offsets: FloatArray
    heights: FloatArray
    distances: FloatArray

    @property
    def misfit(self) -> float:
        return float(np.median(self.distances) / (np.median(lengths(self.offsets)) + TINY))

    @property
    def score(self) -> float:
        """A short ring is also part of a ball, about any axis, but goes round only its own."""
        angles = np.arctan2(*self.offsets.T)
        counts = np.histogram2d(angles, self.heights, _CELLS, [(-np.pi, np.pi), (-1, 1)])[0]
        filled = np.minimum(4 * counts / max(counts.mean(), TINY), 1).mean()
        return (self.misfit + _ROUND) / max(float(filled), 0.01) ** 2


def round_axis(points: FloatArray, inliers: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (n, 2) offsets of (n, 3) points from the inliers' axis, and their heights along it."""
    some = some_of(inliers)
    centre = some.mean(axis=0)
    # In the principal frame, the search does not depend on how the points were turned.
    principal = np.linalg.eigh(np.cov(some.T))[1]
    principal *= np.where((some[0] - centre) @ principal < 0, -1, 1)
    principal /= np.median(lengths(some - centre))
    some, points = (some - centre) @ principal, (points - centre) @ principal
    few = some_of(some, _SEARCHED)
    directions = np.vstack([np.eye(3), _hemisphere(_DIRECTIONS)])
    scores = [_revolved(few @ _frame(each)).score for each in directions]
    frames = [_refined(few, directions[best]) for best in np.argsort(scores)[:_STARTS]]
    frame = _refined(some, min(frames, key=lambda each: _revolved(some @ each).score)[:, 2])
    some, points = some @ frame, points @ frame
    # Part of a turn hardly determines an ellipse or a bend, so each must halve the misfit.
    found = _revolved(some, is_oval=False)
    for richer in (_revolved(some), _revolved(some, _BEND)):
        found = richer if 2 * richer.score < found.score else found
    order = np.argsort(some[:, 2])
    centres = interpolated(points[:, 2], some[order, 2], found.centres[order])
    return (points[:, :2] - centres) @ np.linalg.cholesky(found.form), points[:, 2]


def _hemisphere(count: int) -> FloatArray:
    """Evenly spread directions, on Fibonacci's spiral."""
    heights, angles = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _frame(direction: FloatArray) -> FloatArray:
    """Three orthonormal columns, of which the last has this direction."""
    direction = direction / np.linalg.norm(direction)
    across = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(direction, across), direction])


def _refined(points: FloatArray, direction: FloatArray) -> FloatArray:
    """The frame of the best direction near this one."""
    from scipy.optimize import minimize

    frame = _frame(direction)
    scale = _SCALE * np.median(_revolved(points @ frame).distances) + 1e-9

    def loss(tilt: FloatArray) -> float:
        distances = _revolved(points @ _frame(frame @ [*tilt, 1.0])).distances
        return float(np.log1p((distances / scale) ** 2).mean())

    simplex = [[0.0, 0.0], [0.05, 0.0], [0.0, 0.05]]
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf, "maxfev": 80}
    tilt = minimize(loss, np.zeros(2), method="Nelder-Mead", options=options).x
    return _frame(frame @ [*tilt, 1.0])


def _revolved(points: FloatArray, bend: int = 0, is_oval: bool = True) -> _Revolution:
    """The surface about the third coordinate, or about a centre line of this degree."""
    across, (x, y, z) = points[:, :2], points.T
    low, high = np.percentile(z, [1, 99])
    heights = ((2 * z - low - high) / (high - low + TINY)).clip(-1.05, 1.05)
    profile, line = chebvander(heights, min(_PROFILE, len(z) // 12)), chebvander(heights, bend)
    ovals = is_oval * np.column_stack([y * y - x * x, -2 * x * y])
    design = np.hstack([ovals, 2 * x[:, None] * line, 2 * y[:, None] * line, profile])
    squares, weights, ridge = x * x + y * y, np.ones(len(z)), 1e-10 * np.eye(design.shape[1])
    for _ in range(_ROUNDS):
        weighted = design.T * (weights / weights.sum())
        solution = np.linalg.solve(weighted @ design + ridge, weighted @ squares)
        a, b = solution[:2]
        if np.hypot(a, b) > _FLATTEST:
            return _revolved(points, bend, False)
        form = np.array([[1 + a, b], [b, 1 - a]])
        centres = line @ np.linalg.solve(form, solution[2 : 2 * bend + 4].reshape(2, -1)).T
        offsets = (across - centres) @ np.linalg.cholesky(form)
        radii = lengths(offsets)
        # The equation's residual is the difference of two squared radii.
        distances = np.abs(radii - np.sqrt((radii**2 - squares + design @ solution).clip(min=0)))
        weights = 1 / (1 + (distances / (_SCALE * np.median(distances) + 1e-9)) ** 2)
    return _Revolution(centres, form, offsets, heights, distances)
