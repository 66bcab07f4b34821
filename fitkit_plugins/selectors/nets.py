"""Candidates for a surface: nets of several proportions, and a finer one with a penalty.

Both axes first grow together, since the score can stand still for long and then drop. Then
each is moved on its own, in ever smaller steps.
"""

from math import prod

import numpy as np

from fitkit_core.linalg.arrays import row_dots
from fitkit_core.optimize.net_support import Limits
from fitkit_core.optimize.nets import space_of
from fitkit_core.plugin import Piecewise, has
from fitkit_core.progress import report
from fitkit_plugins.selectors.survey import Candidate, Survey

Sizes = tuple[int, ...]

# Empirical: the growth of the first sizes, the steps after them, and the most fits in all.
_GROWTH, _STEPS, _MOST_FITS = 1.4, (2.0, 1.4, 1.15), 40
# Empirical: a penalised net gets this much more along each axis, and this size at least.
_SPARE, _AMPLE = 1.2, 144
# Kim and Gu's (2004) factor on the degrees of freedom, which keeps GCV from following noise.
_INFLATION = 1.4


def candidates(survey: Survey) -> list[Candidate]:
    """The nets that were tried, if they may go without a penalty, and the one with it."""
    task, limits, tried = survey.task, Limits(survey.task), dict[Sizes, tuple[float, Candidate]]()
    most = min(limits.total, survey.count)

    def score(sizes: Sizes) -> float:
        if sizes not in tried:
            if len(tried) >= _MOST_FITS or (tried and prod(sizes) > most):
                return np.inf
            report(f"trying {sizes[0]} x {sizes[1]} control points")
            found = survey.unpenalised(space_of(task, sizes))
            tried[sizes] = _generalised(found), found
        return tried[sizes][0]

    sizes = limits.least
    while sizes not in tried and np.isfinite(score(sizes)):
        sizes = limits.grown(sizes, _GROWTH)
    best = min(tried, key=score)
    for step in _STEPS:
        moves = [(1 / step, 1.0), (1.0, 1 / step), (step, 1.0), (1.0, step)]
        while True:
            near = [limits.scaled(best, move) for move in moves]
            if any(prod(sizes) > most for sizes in near):
                near += [limits.scaled(best, (each, 1 / each)) for each in (step, 1 / step)]
            better = next((sizes for sizes in near if score(sizes) < score(best)), None)
            if better is None:
                break
            best = better
    found = [] if task.options.smooth else [candidate for _, candidate in tried.values()]
    if task.options.smooth == 0:
        return found
    if has(task.requests[0].basis, Piecewise):
        best = limits.grown(best, max(_SPARE, (min(_AMPLE, 2 * survey.count) / prod(best)) ** 0.5))
    return [*found, survey.penalised(space_of(task, best))]


def _generalised(candidate: Candidate) -> float:
    """The score with the mean leverage for each site's own, as those at a hole's edge have 1."""
    survey, residuals = candidate.survey, candidate.residuals
    squares = np.average(row_dots(residuals, residuals), weights=survey.site_weights)
    share = candidate.edf / survey.count
    return float((squares + survey.floor**2) / max(1 - share, 1e-3) ** (2 * _INFLATION))
