"""Where an open curve ends among clutter.

The last few points decide both the curve's course and whether they belong to it, so one estimate
of the course would only confirm itself. The posterior is instead summed over a fan of parabolas
from a place further back, and over which point is the last.
"""

from dataclasses import dataclass
from functools import cache
from math import pi

import numpy as np

from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray, lengths

_COURSES, _MOST_CANDIDATES, _STUDENT_DOF = 600, 200, 3
# Empirical: the courses reach so many lengths of the tail, and at one length the priors of their
# offset, slope and curvature move them by so many sigmas.
_REACH, _SPREADS = 3.0, np.array([0.4, 1.0, 1.2])
# A point with less chance of belonging does not draw the curve on.
LEAST_CHANCE = 0.1
# Empirical: an end is far off at so many sigmas, if that is also so many of the points' spacings.
_FAR_SIGMAS, _FAR_SPACINGS = 4.0, 2.0


@dataclass(frozen=True, eq=False)
class Tail:
    """The `rows` ahead of a place, how far `ahead` they are, and their `chances` of belonging.

    `last` is the row that best stands for the end, and `doubt` the chance that it is far off.
    """

    rows: IntArray
    ahead: FloatArray
    chances: FloatArray
    last: int
    doubt: float


def tail(
    approach: FloatArray,
    points: FloatArray,
    others: FloatArray,
    rate: float,
    sigma: float,
    across: int,
) -> Tail | None:
    """What lies ahead of three places at equal steps along the curve; None if nothing does.

    Two of those steps are the tail's length. `others` is the intensity at each point of all else
    that could explain it, and `rate` that of the curve's points along it.
    """
    first, middle, place = approach
    heading = (3 * place - 4 * middle + first) + TINY
    heading /= np.linalg.norm(heading)
    length = max(2 * float(np.linalg.norm(place - middle)), sigma)
    ahead = (points - place) @ heading
    offsets = points - place - ahead[:, None] * heading
    bend = 2 * (place - 2 * middle + first)
    bend -= (bend @ heading) * heading
    x = ahead / length
    cone = sigma * (4 + 3 * np.polyval(_SPREADS[::-1], x)) + np.linalg.norm(bend) * x**2
    rows = np.flatnonzero((x > 0) & (x < _REACH) & (lengths(offsets) < cone))
    rows = rows[np.argsort(x[rows], kind="stable")[:_MOST_CANDIDATES]]
    if not len(rows):
        return None
    normals, shares = _fan(points.shape[1])
    terms = (normals - (normals @ heading)[..., None] * heading) * (sigma * _SPREADS[:, None])
    terms[:, 2] += shares[:, None] * bend  # The curvature may last, or die away.
    misses = offsets[rows] - np.vander(x[rows], 3, increasing=True) @ terms
    peak = rate / (2 * pi * sigma**2) ** (across / 2)
    log_odds = np.log(peak / others[rows]) - np.square(misses / sigma).sum(axis=2) / 2
    either = np.logaddexp(0, log_odds)
    # The last point is the curve's, those before it may be, and those after it are not.
    logs = either.cumsum(axis=1) - either + log_odds - rate * ahead[rows]
    joint = np.exp(logs - logs.max())
    joint /= joint.sum()
    later = joint.sum(axis=1, keepdims=True) - joint.cumsum(axis=1)
    chances = (joint + later * np.exp(log_odds - either)).sum(axis=0).clip(0, 1)
    ends, places = joint.sum(axis=0), points[rows]
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    far = max(_FAR_SIGMAS * sigma, _FAR_SPACINGS / rate)
    # A capped loss chooses between two modes, where the mean would lie far from both.
    losses = np.minimum(apart, far) ** 2 @ ends
    last = int(np.where(chances > 2 * LEAST_CHANCE * chances.max(), losses, np.inf).argmin())
    return Tail(rows, ahead[rows], chances, int(rows[last]), float(ends[apart[last] > far].sum()))


@cache
def _fan(dimension: int) -> tuple[FloatArray, FloatArray]:
    random = np.random.default_rng(0)
    # Student's t, since a curve may bend more at its end than it did before.
    scales = np.sqrt(_STUDENT_DOF / random.chisquare(_STUDENT_DOF, (_COURSES, 1, 1)))
    return scales * random.normal(size=(_COURSES, 3, dimension)), random.random(_COURSES)
