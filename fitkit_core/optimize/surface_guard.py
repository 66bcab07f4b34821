"""Finds where a surface has begun to fold or flap while its feet move.

Orthogonal distances see only the feet of the points. A pleat between them, or a border that
runs on past them, is free, and a descent takes it for the slightest gain.
"""

import numpy as np

from fitkit_core.linalg.arrays import BoolArray, FloatArray, lengths, row_dots
from fitkit_core.splines.shape import Shape, sample_parameters

# Empirical, all of them: the factor by which an area may shrink or grow, the spans by which the
# surface may drift, and the share of the domain by which a border may spread.
_STRETCH = 4.0
_DRIFT = 2.0
_SPREAD = 0.02
# Below this share of its usual area, the first surface is pinched or seen edge-on.
_PINCHED = 0.2
# Empirical: the share of their extent by which restarts may carry a surface beyond its points,
# or the factor on how far it was beyond them.
_FLOWN, _FARTHER = 0.25, 1.2
_HALVINGS = 8


class SurfaceGuard:
    """Judges later surfaces against a first one, whose own bends are allowed."""

    def __init__(self, shape: Shape, t: FloatArray, points: FloatArray) -> None:
        space = shape.space
        sites = sample_parameters(space, 3)
        self._designs = [space.design(sites, orders) for orders in ((0, 0), (1, 0), (0, 1))]
        self._places, *self._tangents = (each.apply(shape.coefficients) for each in self._designs)
        widths = np.array([axis.length for axis in space.axes])
        spans = widths / [len(axis.breaks) - 1 for axis in space.axes]
        sides = spans * [np.median(lengths(each)) for each in self._tangents]
        missed = lengths(shape.offsets(t, points)).max()
        self._reach = _DRIFT * max(np.sqrt(sides.prod()), missed)
        # The linear map that best takes the points to their parameters: the view from above.
        self._centre = points.mean(axis=0)
        units = (t - t.mean(axis=0)) / widths
        self._view = np.linalg.lstsq(points - self._centre, units, rcond=1e-7)[0]
        seen = (np.vstack([self._places, points]) - self._centre) @ self._view
        self._low, self._high = seen.min(axis=0), seen.max(axis=0)
        self._areas, shadows = self._measures(self._tangents)
        self._is_open = self._areas > _PINCHED**2 * np.median(self._areas)
        self._is_facing = shadows * widths.prod() > _PINCHED

    def violations(self, coefficients: FloatArray, slack: float = 1.0) -> BoolArray:
        """The samples at which the surface drifts, spreads, bunches up or turns under."""
        places, *tangents = (each.apply(coefficients) for each in self._designs)
        seen, spread = (places - self._centre) @ self._view, slack * _SPREAD
        areas, shadows = self._measures(tangents)
        stretch = _STRETCH**slack
        is_uneven = (areas * stretch < self._areas) | (areas > stretch * self._areas)
        found: BoolArray = (
            (lengths(places - self._places) > slack * self._reach)
            | ((seen < self._low - spread) | (seen > self._high + spread)).any(axis=1)
            | (self._is_open & is_uneven)
            | (self._is_facing & (shadows < 0) & (slack == 1))
        )
        return found

    def restrained(self, safe: FloatArray, wanted: FloatArray) -> FloatArray:
        """The coefficients as far towards those wanted as gives no violation, place by place."""
        shares, design = np.ones((len(safe), 1)), self._designs[0]
        for turn in range(2 * _HALVINGS):
            blend = safe + shares * (wanted - safe)
            if not (violations := self.violations(blend)).any():
                return blend
            culprits = design.columns[design.cell[violations]].ravel()
            shares[culprits] *= 0.5 if turn < _HALVINGS else 0.0
        return safe

    def _measures(self, tangents: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The signed areas of the elements, projected on the first surface and seen from above."""
        (a, b), (c, d) = ([row_dots(new, old) for old in self._tangents] for new in tangents)
        (e, f), (g, h) = ((each @ self._view).T for each in tangents)
        return a * d - b * c, e * h - f * g


def has_flown(first: Shape, later: Shape, points: FloatArray) -> bool:
    """Whether a surface is far outside the box around its points, and farther than at first."""
    sites, low, high = sample_parameters(first.space, 2), points.min(axis=0), points.max(axis=0)
    old, new = (np.maximum(at - high, low - at).max() for at in (first.at(sites), later.at(sites)))
    return bool(new > max(_FARTHER * old, _FLOWN * (high - low).max()))


def has_bunched(first: Shape, later: Shape, t: FloatArray) -> bool:
    """Whether a surface has shrunk at any of its feet by more than one descent may shrink it.

    Each restart is judged against its own start, so together they could squeeze it into a pleat.
    """

    def squared_areas(shape: Shape) -> FloatArray:
        u, v = shape.at(t, 0), shape.at(t, 1)
        return row_dots(u, u) * row_dots(v, v) - row_dots(u, v) ** 2

    before = squared_areas(first)
    is_open = before > _PINCHED**2 * np.median(before)
    return bool((is_open & (squared_areas(later) * _STRETCH**2 < before)).any())
