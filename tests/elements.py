"""Points on generated elements, in any position."""

import numpy as np
from numpy import cos, sin
from scipy.spatial.transform import Rotation

# From an angle and a share between -1 and 1, to points and their unit normals.
_SHAPES = {
    "line": lambda a, v: ((0 * v, 20 * v), (-1 + 0 * v, 0 * v)),
    "circle": lambda a, v: ((10 * cos(a), 10 * sin(a)), (cos(a), sin(a))),
    "line in space": lambda a, v: ((0 * v, 0 * v, 20 * v), (cos(9e3 * a), sin(9e3 * a), 0 * v)),
    "circle in space": lambda a, v: ((10 * cos(a), 10 * sin(a), 0 * v), (cos(a), sin(a), 0 * v)),
    "plane": lambda a, v: ((12 * sin(9e3 * a), 20 * v, 0 * v), (0 * v, 0 * v, 1 + 0 * v)),
    "sphere": lambda a, v: (10 * _ball(a, v), _ball(a, v)),
    "cylinder": lambda a, v: ((10 * cos(a), 10 * sin(a), 12 * v), (cos(a), sin(a), 0 * v)),
    "cone": lambda a, v: (
        ((10 + 6 * v) * cos(a), (10 + 6 * v) * sin(a), 12 * v),
        np.array([2 * cos(a), 2 * sin(a), -1 + 0 * v]) / 5**0.5,
    ),
}
NAMES = list(_SHAPES)


def _ball(angle, share):
    latitude = share * min(np.ptp(angle) / 2, 1.4)
    return np.array([cos(angle) * cos(latitude), sin(angle) * cos(latitude), sin(latitude)])


def sample(name, count=60, noise=0.0, degrees=360, outliers=0.0, seed=0):
    """The name of the family, points with uniform noise across the element, and its axis."""
    rng = np.random.default_rng(seed)
    angles = np.radians(degrees) * (rng.permutation(count) + rng.random(count)) / count
    points, normals = map(np.transpose, _SHAPES[name](angles, rng.uniform(-1, 1, count)))
    points = points + normals * rng.uniform(-noise, noise, (count, 1))
    wild, size = round(outliers * count), np.ptp(points, axis=0).max()
    points[:wild] = points.mean(axis=0) + rng.uniform(-size, size, (wild, points.shape[1]))
    turn = Rotation.random(random_state=seed).as_matrix()
    if points.shape[1] == 2:
        turn = Rotation.from_rotvec([0, 0, rng.uniform(0, 7)]).as_matrix()[:2, :2]
    return name.split()[0], points @ turn.T + rng.normal(0, 50, len(turn)), turn[:, -1]
