"""Generated scans of surfaces, and the distance of a model from the truth."""

import numpy as np
from numpy import cos, pi, sin
from scipy.spatial.transform import Rotation

TURN = Rotation.from_rotvec([0.4, -0.9, 0.3]).as_matrix()

# From the angle a and the share h of the height, to points.
TUBES = {
    "vase": lambda a, h: _round(0.7 + 0.3 * sin(6 * h), a, 3 * h),
    "pipe": lambda a, h: _round(0.2, a, 6 * h),
    "ring": lambda a, h: _round(1.0, a, 0.3 * h),
    "bowl": lambda a, h: _round(0.4 + h, a, 0.8 * h),
    "oval": lambda a, h: (cos(a), 0.5 * sin(a), 1.5 * h),
    "limb": lambda a, h: ((0.4 - h / 5) * cos(a) + 0.6 * sin(pi * h), 0.3 * sin(a), 4 * h),
}


def _round(radius, angle, height):
    return radius * cos(angle), radius * sin(angle), height


def tube(name, n, sigma=0.005, outliers=0.0, turns=1.0, seed=0):
    """Points of a tilted tube in no order, with a share of them scattered over a larger box."""
    rng = np.random.default_rng(seed)
    points = np.column_stack(TUBES[name](2 * pi * turns * rng.random(n), rng.random(n)))
    low, high = points.min(0), points.max(0)
    points += rng.normal(0, sigma, points.shape)
    count = round(outliers * n)
    points[n - count :] = rng.uniform(low - (high - low) / 4, high + (high - low) / 4, (count, 3))
    return rng.permutation(points) @ TURN


def lattice(rows, columns):
    return np.indices((rows, columns)).reshape(2, -1).T / [rows - 1, columns - 1]


def distance(model, surface):
    """The two-sided distance between a model and a surface given as a function of (n, 2) uv."""
    return float(max(_from(model, surface), _from(surface, model)))


def of_tube(name):
    return lambda uv: np.column_stack(TUBES[name](2 * pi * uv[:, 0], uv[:, 1])) @ TURN


def _from(one, other):
    """The furthest that one surface is from another, by ever finer searches for the feet."""
    from scipy.spatial import KDTree

    points, coarse = one(lattice(61, 41)), lattice(301, 151)
    uv = coarse[KDTree(other(coarse)).query(points)[1]]
    for reach in (4e-3, 1e-3, 2.5e-4):
        tries = (uv[:, None] + reach * (2 * lattice(5, 5) - 1)).clip(0, 1)
        places = other(tries.reshape(-1, 2)).reshape(len(uv), -1, 3)
        distances = np.linalg.norm(places - points[:, None], axis=2)
        uv = tries[np.arange(len(uv)), distances.argmin(axis=1)]
    return distances.min(axis=1).max()


def blade(uv):
    """A thin cambered section that turns as it rises."""
    a, z = 2 * pi * uv[:, 0], 2 * uv[:, 1]
    x, y = (1 - z / 8) * cos(a), 0.06 * sin(a) + 0.25 * cos(a) ** 2
    return np.column_stack(
        [x * cos(z / 3) - y * sin(z / 3), x * sin(z / 3) + y * cos(z / 3), z + x * x / 10]
    )


def scroll(uv):
    """An open sheet that rolls up through more than half a turn."""
    return np.column_stack(_round(1 + 0.2 * sin(3 * uv[:, 1]), 4.5 * uv[:, 0], 2 * uv[:, 1]))


def sections(surface, closed, count=9, sigma=0.0, mixed=True, fewest=50, most=70, seed=0):
    """A list of sections of unequal counts. If `mixed`, they start anywhere and run either way."""
    rng, found = np.random.default_rng(seed), []
    for v in np.linspace(0, 1, count):
        u = np.linspace(0, 1, rng.integers(fewest, most + 1), endpoint=not closed)
        if mixed:
            u = (u + rng.random()) % 1 if closed else u
            u = u[:: rng.choice([1, -1])]
        points = surface(np.column_stack([u, np.full(len(u), v)]))
        found.append(points + rng.normal(0, sigma, points.shape))
    return found
