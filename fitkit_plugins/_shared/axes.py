"""Axes that points go round: how one moves, and where to look for one.

For a given direction, with heights h along it and places x across, a surface of revolution is
x . x = 2 b . x + p(h), which is linear in the vector b and the polynomial p. So only the direction
is searched for, over a hemisphere, as in Eberly's cylinder fit. Elliptic sections (Gander, Golub
and Strebel 1994) and a bent centre line keep the equation linear.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from fitkit_core.geometry.placement import frame, local
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.parts.family import Named
from fitkit_plugins._shared.samples import some_of

# Empirical: the directions on the hemisphere and round each principal plane, and the points.
_HEMISPHERE, _RING, _SEARCHED = 120, 18, 250
# Empirical: the axes that are worth following up, and the cosine at which two are the same.
_LIKELY, _SAME = 4, 0.95
# Empirical: an ellipse of over 4 to 1 is rather two sheets, seen from the wrong direction.
_FLATTEST = 0.89


def moved_axis(
    step: FloatArray, centre: FloatArray, direction: FloatArray
) -> dict[str, FloatArray]:
    """An axis after a step: shifts across it, and then as many tilts."""
    across, half = frame(direction)[:-1], len(step) // 2
    tilted = direction + step[half:] @ across
    return {"centre": centre + step[:half] @ across, "direction": tilted / np.sqrt(tilted @ tilted)}


def on_axis(points: FloatArray, centre: FloatArray, direction: FloatArray) -> FloatArray:
    """The place on an axis that is nearest to the centroid."""
    return np.asarray(centre + (points.mean(axis=0) - centre) @ direction * direction)


def axial_columns(
    points: FloatArray,
    spare: int,
    normal: tuple[FloatArray | float, FloatArray | float] | None,
    centre: FloatArray,
    direction: FloatArray,
) -> FloatArray:
    """The derivatives of distances by the step of `moved_axis`, and `spare` rows to fill.

    The surface's `normal` is given by its parts along the radius and the axis. None is radial.
    """
    coordinates, columns = local(points, centre, direction), np.empty((4 + spare, len(points)))
    across, heights = coordinates[:2], coordinates[2]
    radii = np.sqrt(across[0] ** 2 + across[1] ** 2 + TINY)
    np.multiply(across, -(1.0 if normal is None else normal[0]) / radii, out=columns[:2])
    np.multiply(columns[:2], heights, out=columns[2:4])
    if normal is not None:
        columns[2:4] += normal[1] * across
    return columns


def angles_of(x: FloatArray, y: FloatArray) -> FloatArray:
    """Angles in degrees, within half a turn of the mean direction, so that an arc is not cut."""
    angles = np.degrees(np.arctan2(y, x))
    mean = np.degrees(np.arctan2(y.mean(), x.mean()))
    is_arc = np.hypot(x.mean(), y.mean()) ** 2 > 0.01 * (x @ x + y @ y) / len(x)
    return np.asarray(angles - 360 * np.rint((angles - (mean if is_arc else 180)) / 360))


def taubin(points: FloatArray) -> tuple[FloatArray, float]:
    """Taubin's (1991) circle or sphere for centred points, which does not shrink a short arc."""
    squares = (points**2).sum(axis=1)
    mean = squares.mean()
    scaled = np.column_stack([(squares - mean) / (2 * mean**0.5), points])
    solution = np.linalg.svd(scaled, full_matrices=False)[2][-1]
    centre = -solution[1:] * mean**0.5 / np.copysign(max(abs(solution[0]), 1e-8), solution[0])
    return centre, float(np.sqrt(centre @ centre + mean))


@dataclass(frozen=True, eq=False)
class Sections:
    """The fits about k directions, each in its own `frames`.

    They have (k, n, 2) `centres`, (k, 2, 2) quadratic `forms`, and (k, n) approximate `distances`.
    """

    centres: FloatArray
    forms: FloatArray
    distances: FloatArray


def sections(
    points: FloatArray, frames: FloatArray, degree: int, is_oval: bool = False, bend: int = 0
) -> Sections:
    """Fit points of about unit size, with a profile of this degree and a centre line of that."""
    x, y, z = (frames @ points.T).swapaxes(0, 1)
    low, high = z.min(axis=1, keepdims=True), z.max(axis=1, keepdims=True)
    half = (high - low) / 2 + TINY
    powers = chebvander((z - low) / half - 1, max(degree, bend)).swapaxes(1, 2)
    line, profile = powers[:, : bend + 1], powers[:, : degree + 1]
    ovals = [np.stack([y * y - x * x, -2 * x * y], axis=1)] if is_oval else []
    design = np.concatenate([2 * x[:, None] * line, 2 * y[:, None] * line, profile, *ovals], axis=1)
    squares, ridge = x * x + y * y, 1e-12 * len(points) * np.eye(design.shape[1])
    weighted = design
    # An ellipse can bend far towards a few outliers, so they get Cauchy's weights.
    for _ in range(3 if is_oval else 1):
        gram, right = weighted @ design.swapaxes(1, 2) + ridge, weighted @ squares[..., None]
        solution = np.linalg.solve(gram, right)[..., 0]
        misses = squares - (solution[:, None] @ design)[:, 0]
        if is_oval:
            scales = 3 * np.median(np.abs(misses), axis=1, keepdims=True) + 1e-12
            weighted = design / (1 + (misses / scales) ** 2)[:, None]
    a, b = solution[:, -2:].T * is_oval
    forms = np.array([[1 + a, b], [b, 1 - a]]).transpose(2, 0, 1)
    pulls = solution[:, : 2 * bend + 2].reshape(-1, 2, bend + 1) @ line
    slopes = ((2 * (forms @ np.stack([x, y], axis=1) - pulls)) ** 2).sum(axis=1)
    if degree:
        rates = chebder(solution[:, 2 * bend + 2 :][:, : degree + 1], axis=1)
        slopes += ((rates[:, None] @ profile[:, :-1])[:, 0] / half) ** 2
    distances, is_flat = np.abs(misses) / np.sqrt(slopes + TINY), np.hypot(a, b) > _FLATTEST
    distances[is_flat], forms[is_flat] = np.inf, np.eye(2)
    centres = np.linalg.solve(forms, pulls) if is_oval else pulls
    return Sections(centres.swapaxes(1, 2), forms, distances)


def likely_axes(
    points: FloatArray, degree: int, count: int = _LIKELY, is_oval: bool = False
) -> list[Named]:
    """Distinct axes about which a profile of this degree fits best, the best first."""
    some, middle = some_of(points, _SEARCHED), points.mean(axis=0)
    # In the principal frame, the search does not depend on how the points were turned.
    _, sizes, principal = np.linalg.svd(some - middle, full_matrices=False)
    principal *= np.where(principal @ (some[0] - middle) < 0, -1, 1)[:, None]
    unit, frames = sizes[0] / len(some) ** 0.5, _frames()
    found = sections((some - middle) @ principal.T / unit, frames, degree, is_oval)
    scores, axes = found.distances.mean(axis=1), list[Named]()
    while len(axes) < count and scores[best := scores.argmin()] < np.inf:
        turned = frames[best] @ principal
        axes.append(
            {"centre": middle + unit * found.centres[best, 0] @ turned[:2], "direction": turned[2]}
        )
        scores[np.abs(frames[:, 2] @ frames[best, 2]) > _SAME] = np.inf
    return axes


@cache
def _frames() -> FloatArray:
    """Directions on Fibonacci's spiral, and in the principal planes, where a patch has its axis."""
    steps = np.arange(_HEMISPHERE)
    heights, turns = (steps + 0.5) / _HEMISPHERE, steps * np.pi * (3 - 5**0.5)
    radii, angles = np.sqrt(1 - heights**2), np.arange(_RING) * np.pi / _RING
    spiral = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_RING)])
    directions = np.vstack([*(np.roll(ring, shift, axis=1) for shift in range(3)), spiral])
    return np.array([frame(each) for each in directions])
