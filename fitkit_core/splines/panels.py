"""Where the functions of a space are smooth: declared by a spline's knots, or else measured.

A random mixture of the functions has a fault wherever any of them has. It is sampled at Chebyshev
points, and a panel is split until the series ends in rounding: at a jump if bisection finds one,
and otherwise in the middle (Pachon, Platte and Trefethen, "Piecewise-smooth chebfuns", 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray
from fitkit_core.parts.protocols import Basis, Convertible, Discontinuous, Joined, Piecewise, has
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.space import Axis, Space

_NODES = (chebyshev.chebpts2(17) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, len(_NODES) - 1)).T
# The most terms of a series that has ended.
_TERMS = len(_NODES) - 2
# Empirical, as shares of a typical value: a term that is rounding, and a jump that is none.
_TAIL, _NO_JUMP = 1e-9, 1e-6
# A panel of so few floating-point numbers that is still not smooth holds a singularity.
_NARROWEST = 4096
# Functions that need more panels than this for each of them are noisy, and are taken as they are.
_MOST_PANELS = 64
_NONE = np.zeros(0)

_Mixture = Callable[[FloatArray, int], FloatArray]


@dataclass(frozen=True, eq=False)
class Panels:
    """From each of the `edges` until just before the next, the functions are polynomials.

    That holds exactly or to rounding, with this `degree`, and before any NURBS weights. The kth
    derivative changes abruptly on reaching each of `jumps[k]`. The highest one that was looked at
    is unbounded near the `singular` places.
    """

    edges: FloatArray
    degree: int
    jumps: tuple[FloatArray, ...]
    singular: FloatArray


def is_declared(space: Space) -> bool:
    """Whether the functions are known to be splines, so that none need be measured."""
    return has(unlogged(space).basis, Convertible)


def panels(space: Space, number: int = 0, order: int = 1) -> Panels:
    """Those along the axis of this number, for the derivatives up to this order."""
    known: dict[tuple[int, int], Panels] = vars(space).setdefault("_panels", {})
    if (number, order) not in known:
        axis = space.axes[number]
        if is_declared(space):
            jumps = tuple(_weak_knots(unlogged(space).basis, axis, k) for k in range(order + 1))
            found = Panels(axis.breaks, axis.degree, jumps, _NONE)
        elif space.centres is not None:  # Their faults do not follow the axes.
            edges = np.linspace(*axis.domain, 2 * axis.size + 1)
            found = Panels(edges, _TERMS - 1 + order, (_NONE,) * (order + 1), _NONE)
        else:
            with np.errstate(all="ignore"):
                found = _measured(space.basis, axis, order)
        known[number, order] = found
    return known[number, order]


def just_before(t: FloatArray) -> FloatArray:
    """The floating-point numbers next below these."""
    return np.asarray(np.nextafter(t, -np.inf))


def _weak_knots(basis: Basis, axis: Axis, order: int) -> FloatArray:
    """The knots at which a spline's derivative of this order jumps. A seam counts at the end."""
    if not has(basis, Piecewise) or order > axis.degree:
        return _NONE
    start, stop = axis.domain
    knots = np.append(axis.knots, [stop] * axis.closed)
    knots, repeats = np.unique(np.where(knots == start, stop, knots), return_counts=True)
    # Each function that a knot adds costs one order of continuity.
    lost = repeats * (basis.size(1, axis.degree, False) - basis.size(0, axis.degree, False))
    return np.asarray(knots[order > axis.degree - lost])


def _measured(basis: Basis, axis: Axis, order: int) -> Panels:
    mixture, orders = _mixture(basis, axis), range(order + 1)
    grain, (start, stop) = np.spacing(np.abs(axis.domain).max()), axis.domain
    edges = axis.breaks if has(basis, Piecewise) else np.linspace(start, stop, axis.size + 1)
    if has(basis, Discontinuous):
        edges = np.union1d(edges, np.clip(basis.discontinuities(axis), start, stop))
    low, high, scales = edges[:-1], just_before(edges[1:]), None
    starts, singular, degree = [edges], _NONE, 0
    while len(low):
        sites = np.minimum(low[:, None] + (high - low)[:, None] * _NODES, high[:, None])
        values = np.array([mixture(sites, k) for k in orders])
        scales = _scales(values, axis.length) if scales is None else scales
        # The sites are rounded too, which matters for times since an epoch.
        noise = np.ptp(values, axis=2) * 8 * grain / (high - low + grain)
        noise += _TAIL * np.maximum(scales[:, None], np.abs(values).max(axis=2))
        is_term = np.abs(values @ _TO_SERIES) > noise[..., None]
        is_rough = (is_term[..., _TERMS:].any(axis=2) | ~np.isfinite(noise)).any(axis=0)
        derivatives, _, terms = np.nonzero(is_term[:, ~is_rough])
        degree = max(degree, int((terms + derivatives).max(initial=0)))
        if len(low) > _MOST_PANELS * axis.size:
            degree = max(degree, _TERMS - 1)
            break
        low, high, sites, values = (
            low[is_rough],
            high[is_rough],
            sites[is_rough],
            values[:, is_rough],
        )
        cuts = np.full(len(low), np.nan)
        for k in orders:
            rows = np.flatnonzero(np.isnan(cuts))
            cuts[rows] = _jump_among(mixture, k, sites[rows], values[k, rows], scales[k], axis)
        is_lost = np.isnan(cuts) & (high - low < _NARROWEST * grain)
        singular = np.append(singular, low[is_lost])
        cuts = np.where(np.isnan(cuts), (low + high) / 2, cuts)[~is_lost]
        low, high = np.append(low[~is_lost], cuts), np.append(just_before(cuts), high[~is_lost])
        starts.append(cuts)
    edges = np.unique(np.concatenate(starts))
    assert scales is not None
    jumps = tuple(edges[1:][_is_jump(mixture, k, edges[1:], scales[k], axis)] for k in orders)
    return Panels(edges, degree, jumps, np.sort(singular))


def _mixture(basis: Basis, axis: Axis) -> _Mixture:
    """A combination that keeps the joins, in which each function has about the same share."""
    random = np.random.default_rng(0)
    design = basis.design(axis, axis.domain[0] + axis.length * random.random(4 * axis.size), 0)
    sizes = abs(design.matrix).max(axis=0).toarray().ravel()
    shares = random.uniform(1, 2, design.size) * random.choice([-1, 1], design.size)
    shares /= np.where(sizes > 0, sizes, sizes.max() or 1.0)
    if has(basis, Joined) and (tied := basis.joins(axis, 1)) is not None:
        rows = tied.matrix.toarray()
        shares -= np.linalg.lstsq(rows, rows @ shares)[0]

    def mixture(t: FloatArray, order: int) -> FloatArray:
        if not t.size:
            return t
        return (
            basis.design(axis, axis.wrap(t.ravel()), order).apply(shares[:, None]).reshape(t.shape)
        )

    return mixture


def _scales(values: FloatArray, length: float) -> FloatArray:
    """A typical size for each derivative, which a singularity does not sway."""
    sizes = np.median(np.abs(np.nan_to_num(values)).max(axis=2), axis=1)
    return np.asarray(np.maximum(sizes, sizes[0] / length ** np.arange(len(sizes))) + TINY)


def _jump_among(
    mixture: _Mixture, order: int, sites: FloatArray, values: FloatArray, scale: float, axis: Axis
) -> FloatArray:
    """For each row of samples, where the largest change is a jump; NaN if it is none."""
    rows, gap = np.arange(len(sites)), np.abs(np.diff(values)).argmax(axis=1)
    ends, levels = (np.array([each[rows, gap], each[rows, gap + 1]]) for each in (sites, values))
    least = np.maximum(np.abs(levels[1] - levels[0]) / 4, _NO_JUMP * scale)
    found = np.full(len(sites), np.nan)
    while len(rows := rows[np.abs(levels[1, rows] - levels[0, rows]) > least[rows]]):
        is_there = just_before(ends[1, rows]) <= ends[0, rows]
        found[rows[is_there]], rows = ends[1, rows[is_there]], rows[~is_there]
        middle = _halfway(*ends[:, rows])
        level = mixture(middle, order)
        side = (np.abs(level - levels[0, rows]) > np.abs(levels[1, rows] - level)).astype(int)
        ends[side, rows], levels[side, rows] = middle, level
    rows = np.flatnonzero(~np.isnan(found))
    found[rows[~_is_jump(mixture, order, found[rows], scale, axis)]] = np.nan
    return found


def _halfway(low: FloatArray, high: FloatArray) -> FloatArray:
    """Halfway in the order of floating-point numbers, so that 64 halvings reach any, even 0."""
    ranks = [np.abs(each).view(np.int64) * np.sign(each).astype(np.int64) for each in (low, high)]
    middle = (ranks[0] >> 1) + (ranks[1] >> 1) + (ranks[0] & ranks[1] & 1)
    return np.asarray(np.copysign(np.abs(middle).view(np.float64), middle))


def _is_jump(mixture: _Mixture, order: int, t: FloatArray, scale: float, axis: Axis) -> BoolArray:
    """Whether a derivative changes on reaching t by far more than it does on either side."""
    reach = _NARROWEST / 16 * np.spacing(np.abs(axis.domain).max())
    sites = np.array([t - 2 * reach, t - reach, just_before(t), t, t + reach, t + 2 * reach])
    before, _, across, _, after = np.abs(np.diff(mixture(sites.clip(*axis.domain), order), axis=0))
    return np.asarray(np.isfinite(across) & (across > _NO_JUMP * scale + before + after))
