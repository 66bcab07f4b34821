"""Generated curves, noisy samples of them, and the distance of a model from the truth.

    made = sample("spiral", sigma=0.01, outliers=0.2)
    fit = fit_curve(made.points, norm="l1", closed=made.closed)
    assert distance(fit.model, "spiral") < 4 * 0.01

Every shape is 2 to 3 units across.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, pi, sin
from scipy.spatial import KDTree


class Shape(NamedTuple):
    curve: Callable  # From (n,) values of u on [0, 1] to (n, d) points.
    closed: bool


class Sample(NamedTuple):
    points: np.ndarray
    closed: bool
    u: np.ndarray  # Each row's true parameter.
    arc: np.ndarray  # The same as a share of the shape's length.
    outliers: np.ndarray


def _shape(coordinates, closed=False):
    """A shape from its coordinates as functions of an angle that makes one turn."""
    return Shape(lambda u: np.stack(coordinates(2 * pi * np.asarray(u, float)), axis=-1), closed)


def _polar(radius, angle):
    return radius * cos(angle), radius * sin(angle)


def _hairpin(a):
    along = a / pi - 1
    return 2.5 * np.hypot(along, 0.1) - 1.4, 0.2 * np.tanh(8 * along)


def _thin_wall(a):
    """The section of a bowl whose wall is 0.16 thick."""
    return _polar(1 + 0.08 * np.tanh(4 * sin(a)), 1.8 * cos(a))


SHAPES = {
    "spiral": _shape(lambda a: _polar(0.3 + a / 6, 2 * a)),
    "sine": _shape(lambda a: (a / 2.2, 0.5 * sin(3 * a))),
    "s": _shape(lambda a: (0.7 * sin(a), 1.2 * cos(0.7 * a - 0.2 * pi) - 0.25 * (a - pi))),
    "hairpin": _shape(_hairpin),
    "loop": _shape(lambda a: (0.4 * (a - pi) + sin(a), -0.8 * cos(a))),
    "helix": _shape(lambda a: (cos(2.5 * a), sin(2.5 * a), a / pi - 1)),
    "twist": _shape(lambda a: (a / pi - 1, (a / pi - 1) ** 2, (a / pi - 1) ** 3)),
    "ellipse": _shape(lambda a: (1.4 * cos(a), 0.7 * sin(a)), closed=True),
    "flower": _shape(lambda a: _polar(1 + 0.3 * cos(5 * a), a), closed=True),
    "eight": _shape(lambda a: (1.4 * cos(a), 0.7 * sin(2 * a)), closed=True),
    "thin-wall": _shape(_thin_wall, closed=True),
    "saddle": _shape(lambda a: (cos(a), sin(a), 0.5 * cos(2 * a)), closed=True),
    "trefoil": _shape(
        lambda a: (*_polar(0.9 + 0.4 * cos(3 * a), 2 * a), 0.4 * sin(3 * a)), closed=True
    ),
}
SELF_CROSSING = ("loop", "eight")


def sample(
    name,
    n=2000,
    sigma=0.01,
    outliers=0.0,
    *,
    kind="box",
    ends=0,
    burst=1,
    spacing="even",
    shuffled=False,
    seed=0,
):
    """Points of a shape with normal noise of `sigma` in each coordinate.

    Args:
        outliers: The share of rows that are gross outliers.
        kind: "box" scatters them over a box 1.5 times the shape's, "noise" adds normal noise
            of 0.5 to them, and "shift" moves each burst as a whole by 0.3 to 0.8.
        ends: This many first and last rows are outliers too. They repeat the parameter of the
            end, so the sound rows still span the whole shape.
        burst: Outliers come in runs of this many rows.
        spacing: "even" or "random" in u, or "arc" for even along the curve.
    """
    rng, (curve, closed) = np.random.default_rng(seed), SHAPES[name]
    dense = np.linspace(0, 1, 20_001)
    arc = np.append(0, np.linalg.norm(np.diff(curve(dense), axis=0), axis=1).cumsum())
    arc /= arc[-1]
    u = np.linspace(0, 1, n - 2 * ends, endpoint=not closed)
    if spacing == "random":
        u[1:-1] = np.sort(rng.uniform(0, u[-1], len(u) - 2))
    elif spacing == "arc":
        u = np.interp(u, arc, dense)
    u = np.pad(u, ends, mode="edge")
    exact = curve(u)
    points = exact + rng.normal(0, sigma, exact.shape)

    runs = np.arange(n) // burst
    # A run of outliers in place of an end would leave no evidence of where the shape stops.
    inner = np.arange(runs[ends] + 1, runs[n - 1 - ends])
    wild = np.isin(runs, rng.choice(inner, round(outliers * n / burst), replace=False))
    wild[:ends] = wild[n - ends :] = True
    points[wild] = _spoilt(points, exact, runs, kind, rng)[wild]

    rows = rng.permutation(n) if shuffled else np.arange(n)
    return Sample(points[rows], closed, u[rows], np.interp(u, dense, arc)[rows], wild[rows])


def _spoilt(points, exact, runs, kind, rng):
    if kind == "box":
        middle, reach = (exact.max(0) + exact.min(0)) / 2, 0.75 * np.ptp(exact, axis=0)
        return rng.uniform(middle - reach, middle + reach, points.shape)
    if kind == "noise":
        return points + rng.normal(0, 0.5, points.shape)
    assert kind == "shift", kind
    shifts = rng.normal(size=(runs[-1] + 1, points.shape[1]))
    shifts *= (rng.uniform(0.3, 0.8, len(shifts)) / np.linalg.norm(shifts, axis=1))[:, None]
    return points + shifts[runs]


def distance(model, name, count=5000):
    """How far a curve on [0, 1] strays from a shape, or the shape from it, whichever is more."""
    u = np.linspace(0, 1, count)
    fitted, truth = model(u), SHAPES[name].curve(u)
    return float(max(to_polyline(fitted, truth).max(), to_polyline(truth, fitted).max()))


def to_polyline(points, vertices):
    """The distance of each point from the segments that meet at its nearest few vertices."""
    nearest = KDTree(vertices).query(points, k=4)[1]
    first = np.clip(np.hstack([nearest - 1, nearest]), 0, len(vertices) - 2)
    steps, offsets = vertices[first + 1] - vertices[first], points[:, None] - vertices[first]
    along = (offsets * steps).sum(-1) / np.maximum((steps * steps).sum(-1), 1e-300)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * steps, axis=-1).min(axis=1)
