"""Moves a chain towards its targets while its pieces stay joined, and tangent where they must be.

This is a step of the driver. The joints are equations on the unknowns of two neighbours, so a
step solves one sparse KKT system, and Newton's method then closes the gaps that it has opened.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.optimize.driver import Damping, Move
from fitkit_plugins.selectors.arcs.chain import Chain
from fitkit_plugins.selectors.arcs.targets import Placed

# Empirical, all of these. An error counts by its square, and by a high power with this factor, up
# to so many allowances. A point on a chord says little of an arc, which is meant to leave it.
_STEEP, _HOPELESS, _UNDER_ARC = 30.0, 1.25, 1e-6
# Sliding an end by a piece's length is damped like a shift by so many tolerances. No end slides
# by more than this share of the length at once.
_SLIDING, _FARTHEST = 3.0, 0.35
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-9, 1e4
# The steps in which gaps must close, to this share of the tolerance or to rounding.
_NEWTON_STEPS, _CLOSED = 12, 1e-8
_WORTH_A_STEP = 3e-3


@dataclass(frozen=True, eq=False)
class Scored:
    """A placed chain, whose large errors count by this `power`."""

    placed: Placed
    power: float

    @cached_property
    def terms(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each target's loss, and its weight in the gradient and in the Hessian."""
        placed, power = self.placed, self.power
        errors, is_vertex = placed.errors, placed.targets.is_vertex
        weights = np.full(len(errors), _UNDER_ARC)
        weights[: len(is_vertex)][
            is_vertex | placed.chain.is_line[placed.pieces[: len(is_vertex)]]
        ] = 1
        capped = np.minimum(errors, _HOPELESS)
        steep = _STEEP * (power - 2) * capped ** (power - 2)
        losses = weights * errors**2 + steep * (errors**2 - (1 - 2 / power) * capped**2)
        slopes = weights + steep
        return losses, slopes, slopes + (power - 2) * steep * (errors < _HOPELESS)

    @cached_property
    def total(self) -> float:
        """See `Measured`."""
        return float(self.terms[0].sum())

    @cached_property
    def by_piece(self) -> FloatArray:
        """The loss on each piece."""
        return np.bincount(self.placed.pieces, self.terms[0], len(self.placed.chain)).astype(float)

    @cached_property
    def normal_equations(self) -> tuple[FloatArray, FloatArray]:
        """The (pieces, 5, 5) Hessians and the (pieces, 5) right sides."""
        placed, (_, slopes, bends) = self.placed, self.terms
        chain, beyond = placed.chain, np.flatnonzero(placed.is_beyond)
        motions, stations = chain.motions(placed.stations, placed.pieces), placed.stations[beyond]
        ends = np.column_stack([motions[beyond].real, stations < 0, stations > 0])
        hessians, sides = np.zeros((len(chain), 5, 5)), np.zeros((len(chain), 5))
        for rows, columns, residuals in (
            (slice(None), motions.imag.T, placed.residuals.imag),
            (beyond, ends.T, placed.residuals.real[beyond]),
        ):
            pieces, scales = placed.pieces[rows], placed.allowances[rows] ** -2
            pulls, weights = scales * slopes[rows] * residuals, scales * bends[rows]
            for a, column in enumerate(columns):
                sides[:, a] += np.bincount(pieces, pulls * column, len(chain))
                for b in range(a + 1):
                    products = np.bincount(pieces, weights * column * columns[b], len(chain))
                    hessians[:, a, b] = hessians[:, b, a] = hessians[:, a, b] + products
        return hessians, sides

    def damped(self, damping: FloatArray | float) -> FloatArray:
        """The Hessians, with a share of each piece's weight against any move."""
        hessians, lengths = self.normal_equations[0], self.placed.chain.lengths
        slides = np.minimum(_SLIDING / lengths, 1) ** 2
        units = np.column_stack([*np.ones((3, len(lengths))), slides, slides])
        weights = damping * (hessians[:, 0, 0] + hessians[:, 1, 1] + 1)
        return np.asarray(hessians + (weights[:, None] * units)[:, None] * np.eye(5))


class ChainStep:
    """The unknowns of all the pieces, each damped by itself. See `Step`."""

    unknowns = "arcs"

    def __init__(self, pieces: int) -> None:
        self.damping = Damping(np.full(pieces, _FIRST_DAMPING), _LEAST_DAMPING, _MOST_DAMPING)

    def propose(self, here: Scored, damping: FloatArray) -> Move[Scored]:
        """See `Step`."""
        placed, hessians = here.placed, here.damped(damping)
        closed = placed.targets.closed
        steps = _step(placed.chain, closed, hessians, here.normal_equations[1])
        chain, is_open = joined(_moved(placed.chain, steps), closed, hessians)
        if is_open.any():
            return Move(None, blame=(is_open | np.roll(is_open, -1)).astype(float))
        there = Scored(Placed.of(chain, placed.targets), here.power)
        before, after = (_with_neighbours(each.by_piece) for each in (here, there))
        is_worse = after > before + _WORTH_A_STEP * (before + 1)
        blame = is_worse.astype(float) if is_worse.any() else None
        return Move(there, blame=blame, is_still=np.abs(steps[:, :3]).max() < _CLOSED**0.5 / 10)

    def negligible(self, here: Scored, steps: int) -> float:
        """See `Step`."""
        is_met = here.power > 2 and here.placed.errors.max() <= 1
        return np.inf if is_met else _WORTH_A_STEP * here.total


def joined(chain: Chain, closed: bool, hessians: FloatArray) -> tuple[Chain, BoolArray]:
    """The nearest chain without gaps, and the pieces before which one could not be closed."""
    limit, still = _CLOSED + 1e-14 * np.abs(chain.middles).max(), np.zeros((len(chain), 5))
    for _ in range(_NEWTON_STEPS):
        if not (is_open := np.abs(_joints(chain, closed)[0]).max(axis=1) > limit).any():
            break
        chain = _moved(chain, _step(chain, closed, hessians, still))
    return chain, is_open


def _moved(chain: Chain, steps: FloatArray) -> Chain:
    most = _FARTHEST * chain.lengths[:, None]
    return chain.moved(steps.clip(-most, most))


def _joints(chain: Chain, closed: bool) -> tuple[FloatArray, FloatArray]:
    """The (pieces, 3) gaps before each piece, and their factors: 0 where they may stay open."""
    gaps, angles = chain.gaps()
    levers = np.minimum(chain.lengths, np.roll(chain.lengths, 1)) * ~chain.is_sharp
    factors = np.column_stack([*np.ones((2, len(chain))), levers])
    factors[0] *= closed
    return factors * np.column_stack([gaps.real, gaps.imag, angles]), factors


def _step(chain: Chain, closed: bool, hessians: FloatArray, sides: FloatArray) -> FloatArray:
    """The minimum of the quadratic model among the steps that close the gaps to first order."""
    from scipy.sparse.linalg import splu

    count, reach, (gaps, factors) = len(chain), chain.lengths / 2, _joints(chain, closed)
    last, ends = np.arange(count) - 1, np.zeros((2, count, 3, 5))
    frames = np.ones(count), np.roll(np.exp(-1j * chain.gaps()[1]), -1)
    for end, side in enumerate((-1, 1)):
        motions = np.zeros((count, 5), complex)
        motions[:, :3], motions[:, 3 + end] = chain.motions(side * reach), 1
        motions *= frames[end][:, None]
        ends[end, :, 0], ends[end, :, 1] = motions.real, motions.imag
        ends[end, :, 2, 1], ends[end, :, 2, 2] = 1 / reach, 2 * side / reach * ~chain.is_line
        ends[end, :, 2, 3 + end] = chain.curvatures
    # Each piece has its five unknowns, and then the three multipliers of the joint before it.
    own, earlier = np.zeros((2, count, 8, 8))
    own[:, :5, :5], own[:, 5:, :5] = hessians / 2, ends[0] * factors[..., None]
    # A whole circle meets itself whatever its size, so the equations may repeat each other.
    own[:, 5:, 5:] = -1e-12 / hessians[:, :1, :1] * np.eye(3)
    earlier[:, 5:, :5] = -ends[1, last] * factors[..., None]
    numbers = np.arange(8 * count).reshape(count, 8)
    rows = np.tile(numbers[:, :, None], (2, 1, 8)).ravel()
    columns = np.tile(np.vstack([numbers, numbers[last]])[:, None], (1, 8, 1)).ravel()
    values = np.append(own, earlier)
    rows, columns, values = (each[values != 0] for each in (rows, columns, values))
    places = np.append(rows, columns), np.append(columns, rows)
    system = sparse.csc_array((np.tile(values, 2), places), (8 * count,) * 2)
    solution: FloatArray = splu(system).solve(np.hstack([sides, -gaps]).ravel())
    return solution.reshape(count, 8)[:, :5]


def _with_neighbours(values: FloatArray) -> FloatArray:
    return values + np.roll(values, 1) + np.roll(values, -1)
