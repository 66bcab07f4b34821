"""What a pilot says of the other candidates. It is the best fit so far under the bending energy.

Once it has told the noise from the shape, it spares the fits that could not win.
"""

from collections.abc import Iterator
from math import log

import numpy as np

from fitkit_core.linalg.arrays import inner, lengths
from fitkit_core.progress import report
from fitkit_core.splines.smoother import bends_of
from fitkit_plugins._shared.sizes import shrinking_spaces
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.rule import RIVALRY, leads, may_rival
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

    Their scores jump with the luck of the knots, so the search goes on while they are rivals. Once
    one leads the pilot, which needs no such luck, it goes only down to a clear loss, and up while
    it gains.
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
        is_past = last.score > RIVALRY * best.score or (is_near() and not gains)
        if (is_past and last.is_white) or (space := next(larger, None)) is None:
            break
        report(f"trying {space.size} control points")
        found.append(pool.unpenalised(space))
    return found


def is_smooth_throughout(pilot: Candidate, plain: Candidate) -> bool:
    """Whether a plain fit beats a pilot that has far more knots, and like bends everywhere.

    The other families are made for shapes that are rough, or smooth in places only.
    """
    is_beaten = plain.score < pilot.score and has_room(pilot.space, plain, _BEYOND)
    if not (is_beaten and pilot.roughness and pilot.leaves_noise):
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
