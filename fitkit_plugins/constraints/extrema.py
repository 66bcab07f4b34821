"""Finds where a model, or a derivative of it, dips below a level. It needs only the design."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from fitkit_core.linalg.arrays import TINY
from fitkit_core.plugin import Design, FloatArray, Piecewise, Space, has
from fitkit_core.splines.panels import is_declared, just_before, panels
from fitkit_plugins.constraints.common import without_rounding
from fitkit_plugins.constraints.subdivision import dips_of, nodes

# Empirical, by the number of axes: the panels of a rational span, the first samples along a
# panel, and the cuts across a dip.
_PARTS = {1: 4, 2: 1, 3: 1}
_SAMPLES = {1: 8, 2: 2, 3: 2}
_CUTS = {1: 17, 2: 5, 3: 3}
_HALVINGS = 0.5 ** np.arange(26)


def sample_sites(space: Space, orders: tuple[int, ...]) -> FloatArray:
    """A grid on which to hold a derivative at first. For straight pieces their ends suffice."""
    counts = (1 if each <= 1 else _SAMPLES[len(orders)] for each in _degrees(space, orders))
    return _grid(list(map(divided, _edges(space, orders), counts)))


def finite_design(space: Space, sites: FloatArray, orders: tuple[int, ...]) -> Design:
    """The design, with 0 where a derivative is all rounding, or infinite; its neighbours tell."""
    if is_declared(space):
        return space.design(sites, orders)
    with np.errstate(all="ignore"):
        design = space.design(sites, orders)
    is_finite = np.isfinite(design.values).all(axis=1, keepdims=True)
    values = np.asfortranarray(np.where(is_finite, design.values, 0.0))
    return without_rounding(space, replace(design, values=values), orders)


def denominators(space: Space, sites: FloatArray) -> FloatArray:
    """A model's denominator at (panels, nodes, axes) sites, flat, with a mean of 1 on each panel.

    No polynomial follows a rational function near a pole. But its kth derivative times the power
    k + 1 of this is one, and has the same sign.
    """
    if space.weights is None:
        return np.ones(sites.shape[0] * sites.shape[1])
    plain = replace(space, weights=None).design(sites.reshape(-1, sites.shape[2]))
    sums = plain.apply_once(space.weights[:, None]).reshape(len(sites), -1)
    return np.asarray(sums / sums.mean(axis=1, keepdims=True)).ravel()


class Probes:
    """The panels of the derivative of these `orders`, and the nodes that determine it on each."""

    def __init__(self, space: Space, orders: tuple[int, ...]) -> None:
        self.space, self.orders, self.degrees = space, orders, _degrees(space, orders)
        edges = _edges(space, orders)
        self.low = _grid([each[:-1] for each in edges])
        # A panel stops just short of the next, whose values may jump.
        self.high = just_before(_grid([each[1:] for each in edges]))
        shares = [nodes(max(each, 1)) for each in self.degrees]
        sites = self.low[:, None] + (self.high - self.low)[:, None] * _grid(shares)
        self._design, self._shape = self.design(sites), (-1, *map(len, shares))
        self._factors = denominators(space, sites) ** (sum(orders) + 1)

    def design(self, sites: FloatArray) -> Design:
        """That at sites of shape S + (axes,)."""
        return finite_design(self.space, sites.reshape(-1, len(self.orders)), self.orders)

    def samples(self, values: FloatArray, level: float) -> FloatArray:
        """The numerator of the derivative less `level`, on each panel's grid of nodes."""
        heights = self._design.apply_once(values[:, None])[:, 0] - level
        return (heights * self._factors).reshape(self._shape)


@dataclass(frozen=True, eq=False)
class Field:
    """The probed derivative of the scalar model with (m,) `values`, less `level`."""

    probes: Probes
    values: FloatArray
    level: float

    def __call__(self, sites: FloatArray) -> FloatArray:
        """The field at sites of shape S + (axes,), as S."""
        heights = self.probes.design(sites).apply_once(self.values[:, None])
        return heights.reshape(sites.shape[:-1]) - self.level

    def dips(self, slack: float) -> FloatArray:
        """(n, axes) sites at and around the minima that it takes over `slack` to lift to zero."""
        samples = self.probes.samples(self.values, self.level)
        # By Lebesgue's constant, an interpolant passes its samples by under half of this margin.
        reach = np.prod([1 + 2 / np.pi * np.log(count) for count in samples.shape[1:]])
        least, most = (each(samples.reshape(len(samples), -1), axis=1) for each in (np.min, np.max))
        is_near = least <= (reach - 1) * (most - least)
        space, low, high = self.probes.space, self.probes.low, self.probes.high
        if len(space.axes) == 1 and not is_declared(space):
            is_near |= (self(np.stack([low, high])) < 0).any(axis=0)  # It may miss a steep end.
        samples, low, high = samples[is_near], low[is_near], high[is_near]
        if len(low) and low.shape[1] == 1:
            sites, low, high = self._stationary_points(samples, low, high)
        elif len(low):
            patch, places = dips_of(samples, -slack * self._leverage((low + high) / 2))
            low, high = low[patch], high[patch]
            sites = np.minimum(low + (high - low) * places, high)
        if not len(low):
            return np.zeros((0, low.shape[1]))
        deep = self(sites) < -slack * self._leverage(sites)
        if not deep.any():
            return np.zeros((0, low.shape[1]))
        return self._spread(sites[deep], low[deep], high[deep])

    def _stationary_points(
        self, samples: FloatArray, low: FloatArray, high: FloatArray
    ) -> tuple[FloatArray, ...]:
        """Each panel's negative minima, among its ends and the roots of an interpolant's slope."""
        (degree,), sites = self.probes.degrees, np.hstack([low, high])
        if degree > 1:
            roots = np.sort(_roots(samples @ _slope_series(degree)))
            sites = np.hstack([low, (low + (high - low) * (roots + 1) / 2).clip(low, high), high])
        heights = self(sites[..., None])
        is_least = heights < 0
        is_least[:, 1:] &= heights[:, 1:] < heights[:, :-1]
        is_least[:, :-1] &= heights[:, :-1] <= heights[:, 1:]
        panel, slot = is_least.nonzero()
        return sites[panel, slot][:, None], low[panel], high[panel]

    def _leverage(self, sites: FloatArray) -> FloatArray:
        """How far the field can move when no coefficient moves by more than 1."""
        return np.asarray(np.abs(self.probes.design(sites).values).sum(axis=1))

    def _spread(self, sites: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
        """A grid across each dip.

        One cut at the bottom would leave a dip a quarter as deep on either side. The depth falls
        with the square of the cuts' spacing, so a grid saves most of the rounds.
        """
        count, sites, low, high = sites.shape[1], sites[:, None], low[:, None], high[:, None]
        probes = (sites + (high - low) * _star(count)).clip(low, high)
        radii = (np.abs(probes - sites) * (self(probes) < 0)[..., None]).max(axis=1, keepdims=True)
        spread = (sites + radii * _across(count)).clip(low, high).reshape(-1, count)
        return np.unique(spread, axis=0) if count > 1 else np.unique(spread)[:, None]


@cache
def _star(count: int) -> FloatArray:
    """Ever shorter steps both ways along each of so many axes."""
    return np.kron(np.append(_HALVINGS, -_HALVINGS)[:, None], np.eye(count)).astype(float)


@cache
def _across(count: int) -> FloatArray:
    return _grid([np.linspace(-1.5, 1.5, _CUTS[count])] * count)


def _edges(space: Space, orders: tuple[int, ...]) -> list[FloatArray]:
    """For each axis, panels on which the model is smooth and has few turns."""
    found = []
    for number, axis in enumerate(space.axes):
        parts = 1 if space.weights is None else _PARTS[len(orders)]
        if is_declared(space) and not has(space.basis, Piecewise):
            parts = 2 * axis.size
        found.append(divided(panels(space, number, orders[number]).edges, parts))
    return found


def divided(edges: FloatArray, count: int) -> FloatArray:
    """The edges, with each interval cut into equal parts."""
    starts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(count) / count
    return np.append(starts, edges[-1])


def _degrees(space: Space, orders: tuple[int, ...]) -> list[int]:
    """For each axis, the degree of a derivative on a panel, or of its numerator."""
    own = [panels(space, number, order).degree for number, order in enumerate(orders)]
    if space.weights is None:
        return [degree - order for degree, order in zip(own, orders, strict=True)]
    return [(sum(orders) + 1) * degree for degree in own]


def _grid(lines: list[FloatArray]) -> FloatArray:
    if len(lines) == 1:
        return lines[0][:, None]
    return np.column_stack([each.ravel() for each in np.meshgrid(*lines, indexing="ij")])


@cache
def _slope_series(degree: int) -> FloatArray:
    """The matrix that turns a row of values at the `nodes` into their slope's Chebyshev series."""
    series = chebyshev.chebfit(2 * nodes(degree) - 1, np.eye(degree + 1), degree)
    return np.asarray(chebyshev.chebder(series).T, dtype=np.float64)


def _roots(series: FloatArray) -> FloatArray:
    """The real parts of the roots of each row's Chebyshev series, from its colleague matrix."""
    degree = series.shape[1] - 1
    # A vanishing last term would send the matrix to infinity; this only sends one root far off.
    floor = 1e-10 * np.abs(series).max(axis=1) + TINY
    leading = np.where(np.abs(series[:, -1]) > floor, series[:, -1], floor)
    if degree == 1:
        return -series[:, :1] / leading[:, None]
    if degree == 2:  # The slope of a cubic, where a formula is quicker than eigenvalues.
        return _quadratic_roots(series[:, 1] / (2 * leading), (series[:, 0] / leading - 1) / 2)
    shift = (np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2
    shift[0, 1] = 1.0
    colleagues = np.tile(shift, (len(series), 1, 1))
    colleagues[:, -1] -= series[:, :-1] / (2 * leading[:, None])
    return np.asarray(np.linalg.eigvals(colleagues).real, dtype=np.float64)


def _quadratic_roots(linear: FloatArray, constant: FloatArray) -> FloatArray:
    """The real parts of the roots of x^2 + linear x + constant, without cancellation."""
    discriminant = linear**2 - 4 * constant
    far = -(linear + np.copysign(np.sqrt(np.maximum(discriminant, 0)), linear)) / 2
    return np.column_stack([far, np.divide(constant, far, out=far.copy(), where=discriminant > 0)])
