"""Calibration: the site at which a function has a value, and the sites at which its band has.

The limits invert the band, as Fieller's (1954) do for a line. They need no linearisation, so they
stay right on a shoulder of the curve, where they are lopsided or open on one side.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fitkit_core.errors import InputError
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.linalg.arrays import FloatArray, rounding_error
from fitkit_core.splines.shape import sample_parameters

if TYPE_CHECKING:
    from fitkit_core.model import Model

_DENSITY = 16
_MODEL, _LOWER, _UPPER = range(3)


def inverted(model: Model, values: FloatArray, level: float, kind: BandKind) -> FloatArray:
    """The (3, n) sites, lower limits and upper limits of (n,) values, for a model with a band."""
    from scipy.optimize.elementwise import find_root

    def curves(x: FloatArray) -> FloatArray:
        return np.array([model(x), *model.band(x, level, kind)]).reshape(3, *x.shape)

    grid = np.union1d(sample_parameters(model.space, _DENSITY), model.extrema())
    sampled = curves(grid)
    # Under a link the values may span many powers of ten, and no one rounding suits them all.
    slack = rounding_error(model.values) if model.link == "identity" else 0.0
    found, brackets = np.full((3, len(values)), np.nan), []
    for number, value in enumerate(values):
        misses = np.where(np.abs(sampled - value) <= slack, 0.0, sampled - value)
        crossings = np.flatnonzero(np.sign(misses[_MODEL, :-1]) * np.sign(misses[_MODEL, 1:]) <= 0)
        if not len(crossings):
            continue
        # 1 where the band is above the value, -1 where it is below, and 0 where it holds it.
        sides = (misses[_LOWER] > 0).astype(int) - (misses[_UPPER] < 0)
        if sides[crossings[0] + 1 : crossings[-1] + 1].any():
            raise InputError(
                f"The function has the value {value:.6g} both near x={grid[crossings[0]]:.6g} and "
                f'near x={grid[crossings[-1]]:.6g}. Fit with constraints="increasing" or '
                '"decreasing", or get every site from model.solve().'
            )
        found[1:, number] = -np.inf, np.inf
        brackets.append((0, number, _MODEL, crossings[len(crossings) // 2]))
        for row, end, cell in ((1, sides[0], 0), (2, sides[-1], -1)):
            if end and len(changes := np.flatnonzero(np.diff(sides))):
                brackets.append((row, number, _LOWER if end > 0 else _UPPER, changes[cell]))
    if brackets:
        rows, numbers, edges, cells = np.array(brackets).T
        ends = grid[cells], grid[cells + 1]

        def miss(x: FloatArray, edge: FloatArray, value: FloatArray) -> FloatArray:
            return np.asarray(np.choose(edge.astype(int), curves(x)) - value)

        tolerances = {"fatol": slack, "xatol": 1e-14 * (grid[-1] - grid[0])}
        roots = find_root(miss, ends, args=(edges, values[numbers]), tolerances=tolerances)
        found[rows, numbers] = roots.x
    return found
