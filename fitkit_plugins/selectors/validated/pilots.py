"""What a pilot says of the other candidates. It is the best fit so far under the bending energy.

Once it has told the noise from the shape, each question is put to the cheapest fit that can
answer it, which spares those that could not win.
"""

from collections.abc import Iterator
from math import log

import numpy as np

from fitkit_core.linalg.arrays import inner, lengths
from fitkit_core.progress import report
from fitkit_core.splines.smoother import bends_of
from fitkit_plugins._shared.sizes import shrinking_spaces
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.rule import leads, may_rival
from fitkit_plugins.selectors.validated.search import ROOM, has_room, is_last, rising

# Empirical: the room that suffices where the residuals are known to be noise.
_BEYOND = 1.5
# Empirical: a slight change of the degrees of freedom, as a share. Half of it is one of the score.
_SLIGHT = 0.1
# Empirical: bends are alike if their mean of order 1/2 is this share of their root mean square.
# For a parabola it is 1, and for a sine 0.82.
_ALIKE = 2 / 3


def until_noise(search: Iterator[Candidate]) -> list[Candidate]:
    """A search's fits, up to the first that leaves only noise. The rest are not made yet."""
    found = []
    for each in search:
        found.append(each)
        if each.leaves_noise:
            break
    return found


def plain_fits(pool: Pool, pilot: Candidate | None) -> list[Candidate]:
    """Fits of rising size, from the largest that is too small to win.

    Their scores jump with the luck of the knots. Once a fit leads the pilot, which needs no such
    luck, the search goes only where the rule might: down to a clear loss, and up while it gains.
    """
    if pilot is None:
        return list(rising(pool.unpenalised, pool.spaces()))
    larger = pool.spaces(least=min(pilot.edf, pool.count / 2) / 2)
    found = [best := pool.unpenalised(next(larger))]

    def is_near() -> bool:
        return pilot.leaves_noise and leads(best, pilot)

    smaller = shrinking_spaces(pool.task, best.space, pool.limits)
    while may_rival(found[0], pilot) and not (is_near() and leads(best, found[0])):
        if (space := next(smaller, None)) is None:
            break
        found.insert(0, pool.unpenalised(space))
        best = best_of([found[0], best])
    room = _BEYOND if pilot.leaves_noise else ROOM
    while not is_last(last := found[-1], best := best_of(found), room):
        gains = len(found) == 1 or leads(last, best_of(found[:-1]))
        if (is_near() and last.is_white and not gains) or (space := next(larger, None)) is None:
            break
        report(f"trying {space.size} control points")
        found.append(pool.unpenalised(space))
    return found


def is_ample(pilot: Candidate, plain: Candidate) -> bool:
    """Whether it has knots to spare for the better of the two, so that more would not help."""
    return pilot.leaves_noise and has_room(pilot.space, best_of([plain, pilot]), _BEYOND)


def is_smooth_throughout(pilot: Candidate, plain: Candidate) -> bool:
    """Whether the shape is smoother than the penalty assumes, and bends alike everywhere.

    The other penalties are made for shapes that are rough, or smooth in places only.
    """
    if pilot.roughness is None or not pilot.leaves_noise or plain.score >= pilot.score:
        return False
    bends = lengths(bends_of(pilot.fit))
    mean = (float(np.add.reduce(np.sqrt(bends))) / len(bends)) ** 2
    return mean**2 * len(bends) > _ALIKE**2 * inner(bends, bends)


def bends_evenly(pilot: Candidate, adaptive: Candidate | None, plain: Candidate) -> bool:
    """Whether few of the even knots are idle, and a penalty gains nothing by following the bends.

    Then nor would knots that follow them, which cost more.
    """
    if not (adaptive and pilot.leaves_noise and plain.space.size <= 2 * pilot.edf):
        return False
    saved = abs(log(adaptive.edf / pilot.edf)), 2 * log(pilot.score / adaptive.score)
    return max(saved) < _SLIGHT
