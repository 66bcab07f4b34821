"""Where a function turns, and where it has a given value.

On each piece the slope is a Chebyshev series: exactly for a polynomial, and otherwise to rounding
once the piece has been halved often enough. Its roots are the eigenvalues of a colleague matrix
(Good 1961). Between those and the breaks the function is monotone, so no crossing is missed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.geometry.integrals import is_polynomial
from fitkit_core.linalg.arrays import EPSILON, FloatArray
from fitkit_core.splines.panels import panels

if TYPE_CHECKING:
    from fitkit_core.model import Model

_TERMS, _TAIL, _MOST_HALVINGS, _MOST_CELLS = 17, 1e-11, 50, 100_000
_BISECTIONS = 200
# Values closer than this many roundings of the coefficients are the same.
_ROUNDINGS = 64


def turning_points(model: Model) -> FloatArray:
    """The sites at which a scalar model stops rising and falls, or the other way round."""
    (axis,), sites = model.space.axes, _monotone_stretches(model)
    values, edges = model(sites), panels(model.space).edges
    if axis.closed:  # Go round twice, so that the seam is like any other place.
        sites, values = np.tile(sites[:-1], 2), np.tile(values[:-1], 2)
    steps = np.diff(values)
    moving = np.flatnonzero(np.abs(steps) > _rounding(model))
    signs, found = np.sign(steps[moving]), []
    for turn in np.flatnonzero(signs[1:] != signs[:-1]):
        level = slice(moving[turn] + 1, moving[turn + 1] + 1)
        found.append(sites[level][np.argmax(signs[turn] * values[level])])
    # The last site of a piece stands for the break that follows it.
    following = np.nextafter(found, np.inf)
    return np.unique(axis.wrap(np.where(np.isin(following, edges), following, found)))


def crossings(model: Model, values: FloatArray) -> list[FloatArray]:
    """The sites at which a scalar model has each value; of a stretch that has it, both ends."""
    sites = _monotone_stretches(model)
    return [_crossings(model, sites, v) if np.isfinite(v) else sites[:0] for v in values.tolist()]


def _crossings(model: Model, sites: FloatArray, value: float) -> FloatArray:
    (axis,), edges = model.space.axes, panels(model.space).edges
    misses = model(sites) - value
    is_hit = np.abs(misses) <= _rounding(model)
    signs = np.where(is_hit, 0, np.sign(misses))
    rows = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    is_seam = np.isin(sites[rows + 1], edges) & (
        np.nextafter(sites[rows], np.inf) == sites[rows + 1]
    )
    # A jump across the value is no solution, but a step no larger than the slope explains is.
    reach = 4 * np.abs(model(sites[rows], 1)) * (sites[rows + 1] - sites[rows]) + _rounding(model)
    rows = rows[~is_seam | (np.abs(misses[rows]) <= reach)]
    found = [_bisected(model, value, sites[rows], sites[rows + 1], signs[rows])]
    for first, after in np.flatnonzero(np.diff(is_hit, prepend=False, append=False)).reshape(-1, 2):
        run = sites[first:after]
        # A tangent is level to rounding over about the root of it.
        is_stretch = run[-1] - run[0] > 1e-4 * np.diff(axis.breaks).min()
        found.append(run[[0, -1]] if is_stretch else run[[np.abs(misses[first:after]).argmin()]])
    roots = np.concatenate(found)
    following = np.nextafter(roots, np.inf)
    is_whole = np.isin(following, sites[is_hit]) & np.isin(following, edges)
    return np.unique(axis.wrap(np.where(is_whole, following, roots)))


def _rounding(model: Model) -> float:
    return float(_ROUNDINGS * EPSILON * np.abs(model.values).max())


def _bisected(
    model: Model, value: float, low: FloatArray, high: FloatArray, signs: FloatArray
) -> FloatArray:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if np.all((middle == low) | (middle == high)):
            break
        is_short = np.sign(model(middle) - value) == signs
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high


def _monotone_stretches(model: Model) -> FloatArray:
    """Rising sites between which the model is monotone. A break comes with its left neighbour."""
    (axis,), is_exact = model.space.axes, is_polynomial(model.space)
    terms = max(axis.degree, 1) if is_exact else _TERMS
    nodes = chebyshev.chebpts1(terms)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)).T
    edges = panels(model.space).edges
    low, high = edges[:-1], edges[1:]
    found = [edges, np.nextafter(high, -np.inf)]
    for remaining in reversed(range(_MOST_HALVINGS)):
        middle, half = (low + high) / 2, (high - low) / 2
        series = model(middle[:, None] + half[:, None] * nodes, 1) @ to_series
        sizes = np.abs(series).max(axis=1)
        noise = sizes * (_TAIL + 8 * np.spacing(np.abs(middle)) / half) + _rounding(model) / half
        is_done = np.abs(series[:, -3:]).max(axis=1) <= noise
        is_done |= is_exact or not remaining or len(low) > _MOST_CELLS
        may_vanish = np.abs(series[:, 0]) <= np.abs(series[:, 1:]).sum(axis=1) + noise
        for row in np.flatnonzero(is_done & may_vanish):
            roots = chebyshev.chebroots(chebyshev.chebtrim(series[row], 1e-13 * sizes[row]))
            near = roots.real[(np.abs(roots.real) < 1 - 1e-12) & (np.abs(roots.imag) < 1e-3)]
            found.append(middle[row] + half[row] * near)
        if is_done.all():
            break
        found.append(middle := middle[~is_done])
        low, high = np.append(low[~is_done], middle), np.append(middle, high[~is_done])
    return np.unique(np.concatenate(found))
