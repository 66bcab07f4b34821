"""Moves a chain towards its targets while its pieces stay joined, and tangent where they must be.

This is a step of the driver. The joints are equations on the unknowns of two neighbours, so a
step solves one banded KKT system, and Newton's method then closes the gaps that it has opened.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.optimize.driver import Damping, Move
from fitkit_plugins.selectors.arcs.chain import Chain, ComplexArray
from fitkit_plugins.selectors.arcs.targets import Placed

# Empirical, all of these. An error counts by its square, and by a high power with this factor, up
# to so many allowances. A point on a chord says little of an arc, which is meant to leave it.
_STEEP, _HOPELESS, _UNDER_ARC = 30.0, 1.25, 1e-6
# Sliding an end by a piece's length is damped like a shift by so many tolerances. No end slides
# by more than this share of the length at once.
_SLIDING, _FARTHEST = 3.0, 0.35
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-9, 1e4
# The steps in which gaps must close, to this share of the tolerance or to rounding; and the share
# by which a step must change them.
_NEWTON_STEPS, _CLOSED, _STUCK = 12, 1e-8, 0.01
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
        chain, steps = _Joints(placed.chain, closed).moved(hessians, here.normal_equations[1])
        chain, is_open = joined(chain, closed, hessians)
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
    before = np.inf
    for _ in range(_NEWTON_STEPS):
        joints = _Joints(chain, closed)
        sizes = np.abs(joints.gaps).max(axis=1)
        # A gap that a piece could close only by a negative length stays as it is.
        if sizes.max() <= limit or abs(sizes.sum() - before) < _STUCK * before:
            break
        chain, before = joints.moved(hessians, still)[0], sizes.sum()
    return chain, sizes > limit


class _Joints:
    """The (pieces, 3) `gaps` before each piece of a chain, which are 0 where it may stay open."""

    def __init__(self, chain: Chain, closed: bool) -> None:
        self._chain, self._closed, (gaps, self._angles) = chain, closed, chain.gaps()
        self._factors = np.ones((len(chain), 3))
        self._factors[:, 2] = np.minimum(chain.lengths, np.roll(chain.lengths, 1)) * ~chain.is_sharp
        self._factors[0] *= closed
        self.gaps = self._factors * np.array([gaps.real, gaps.imag, self._angles]).T

    def moved(self, hessians: FloatArray, sides: FloatArray) -> tuple[Chain, FloatArray]:
        """The chain after the quadratic model's best step that closes the gaps; and that step."""
        chain, own = self._chain, np.arange(len(self.gaps))
        following = np.roll(own, -1)
        # A block has the multipliers of the joint before a piece, its unknowns, and the next ones.
        blocks = np.zeros((len(chain), 11, 11))
        blocks[:, :3, 3:8] = self._motions(0, 1 + 0j * own) * self._factors[..., None]
        turned = np.exp(-1j * self._angles[following])
        blocks[:, 8:, 3:8] = -self._motions(1, turned) * self._factors[following, :, None]
        blocks += blocks.swapaxes(1, 2)
        blocks[:, 3:8, 3:8] = hessians
        # A whole circle meets itself whatever its size, so the equations may repeat each other.
        blocks[:, :3, :3] = -2e-12 / hessians[:, :1, :1] * np.eye(3)
        numbers = np.arange(8 * len(chain)).reshape(-1, 8)
        beyond = numbers[following if self._closed else np.maximum(own, following), :3]
        pattern = BandPattern.of(numbers.size, [Clique(np.hstack([numbers, beyond]))])
        solution = _solved(pattern, blocks, np.hstack([-self.gaps, sides]).ravel())
        steps, most = solution.reshape(-1, 8)[:, 3:], _FARTHEST * chain.lengths[:, None]
        return chain.moved(steps.clip(-most, most)), steps

    def _motions(self, end: int, frames: ComplexArray) -> FloatArray:
        """How the place and the heading of each start (0) or end (1) follow the unknowns."""
        chain, side, reach = self._chain, 2 * end - 1, self._chain.lengths / 2
        motions, turns = np.zeros((len(chain), 5), complex), np.zeros((len(chain), 5))
        motions[:, :3], motions[:, 3 + end] = chain.motions(side * reach), 1
        motions *= frames[:, None]
        turns[:, 1], turns[:, 2] = 1 / reach, 2 * side / reach * ~chain.is_line
        turns[:, 3 + end] = chain.curvatures
        return np.stack([motions.real, motions.imag, turns], axis=1)


def _solved(pattern: BandPattern, blocks: FloatArray, right: FloatArray) -> FloatArray:
    """By banded LU with pivoting, since the system is indefinite."""
    lower, width = pattern.assemble([blocks]), pattern.bandwidth
    band = np.vstack([np.zeros_like(lower[1:]), lower])
    for offset in range(1, width + 1):
        band[width - offset, offset:] = lower[offset, :-offset]
    solution = solve_banded((width, width), band, right[pattern.order], check_finite=False)
    return np.asarray(solution[pattern.position])


def _with_neighbours(values: FloatArray) -> FloatArray:
    return values + np.roll(values, 1) + np.roll(values, -1)
