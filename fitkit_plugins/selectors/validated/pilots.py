"""What a pilot says of the other candidates. It is the best fit so far under the bending energy.

Once it has told the noise from the shape, it spares the fits that could not win.
"""

from collections.abc import Iterator
from itertools import chain
from math import log

import numpy as np

from fitkit_core.linalg.arrays import inner, lengths
from fitkit_core.splines.smoother import bends_of
from fitkit_plugins._shared.sizes import shrinking_spaces
from fitkit_plugins.selectors.validated.candidates import Candidate, Pool, best_of
from fitkit_plugins.selectors.validated.rule import leads, may_rival
from fitkit_plugins.selectors.validated.search import has_room, rising

# Empirical: once a pilot has looked for finer detail, plain fits go so far beyond the best size.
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
    """Fits of rising size, from the largest that is too small to win."""
    if pilot is None or not pilot.leaves_noise:
        return list(rising(pool.unpenalised, pool.spaces()))
    larger = pool.spaces(least=pilot.edf / 2)
    best = least = pool.unpenalised(next(larger))
    made = {least.space.size: least}
    smaller = shrinking_spaces(pool.task, least.space, pool.limits)
    while may_rival(least, pilot) and not (leads(best, least) and outdoes(best, pilot)):
        if (space := next(smaller, None)) is None:
            break
        least = made[space.size] = pool.unpenalised(space)
        best = best_of([least, best])

    def room(best: Candidate) -> float:
        return 1.0 if outdoes(best, pilot) else _BEYOND

    spaces = chain((each.space for each in reversed(made.values())), larger)
    return list(rising(lambda space: made.get(space.size) or pool.unpenalised(space), spaces, room))


def outdoes(plain: Candidate, pilot: Candidate) -> bool:
    """Whether the shape is smoother than the bending energy assumes, so that no rougher fit helps.

    A plain fit then predicts better than the pilot, by what the degrees of freedom that it saves
    are worth. A greater lead would only show that the pilot has failed.
    """
    if not (pilot.leaves_noise and leads(plain, pilot)):
        return False
    return pilot.score < plain.score * plain.pool.charge(pilot.edf - plain.edf)


def settles(plain: Candidate, pilot: Candidate) -> bool:
    """Whether it ends the search: it outdoes a pilot that had knots to spare, and no peak."""
    is_smooth = has_room(pilot.space, plain, _BEYOND) and outdoes(plain, pilot)
    return is_smooth and _has_like_bends(pilot)


def bends_evenly(pilot: Candidate, adaptive: Candidate | None, plain: Candidate) -> bool:
    """Whether few of the even knots are idle, and a penalty gains nothing by following the bends.

    Then nor would knots that follow them, which cost more.
    """
    if not (adaptive and pilot.leaves_noise and plain.space.size <= 2 * pilot.edf):
        return False
    saved = abs(log(adaptive.edf / pilot.edf)), 2 * log(pilot.score / adaptive.score)
    return max(saved) < _SLIGHT


def _has_like_bends(pilot: Candidate) -> bool:
    """Otherwise the shape is smooth in places only, as beside a peak."""
    if pilot.roughness is None:
        return False
    bends = lengths(bends_of(pilot.fit))
    mean = (float(np.add.reduce(np.sqrt(bends))) / len(bends)) ** 2
    return mean**2 * len(bends) > _ALIKE**2 * inner(bends, bends)
