"""Lines and arcs in a row, in the complex plane and in units of the tolerance.

A piece is kept as its middle, the heading there, a curvature and a length. So a line is an arc like
any other, and nothing is singular on the way from it to a whole circle.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.linalg.arrays import BoolArray, FloatArray, IntArray

ComplexArray = NDArray[np.complex128]

# Stands for a curvature of 0 in a quotient, which then takes its limit.
_STRAIGHT = 1e-100


@dataclass(frozen=True, eq=False)
class Chain:
    """The pieces. Each `is_sharp` if it may start at an angle, and has the targets from its `cuts`.

    A place on a piece is given by its station: the signed length of arc from the middle.
    """

    middles: ComplexArray
    headings: FloatArray
    curvatures: FloatArray
    lengths: FloatArray
    is_line: BoolArray
    is_sharp: BoolArray
    cuts: IntArray

    @classmethod
    def through(cls, points: ComplexArray, cuts: IntArray) -> Chain:
        """Lines from each point to the next, if that is another."""
        chords, is_line = np.diff(points), np.ones(len(cuts), bool)
        poses = (points[:-1] + chords / 2, np.angle(chords), np.zeros(len(cuts)))
        return cls(*poses, np.abs(chords), is_line, is_line, cuts).take(np.flatnonzero(chords))

    @classmethod
    def of(cls, parts: list[Chain]) -> Chain:
        """The pieces of all these."""
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.middles)

    def take(self, pieces: IntArray) -> Chain:
        """Those pieces."""
        return Chain(*(getattr(self, each.name)[pieces] for each in fields(self)))

    def at(
        self, stations: FloatArray, pieces: Any = slice(None)
    ) -> tuple[ComplexArray, ComplexArray]:
        """The places at a station on each of some pieces, and the unit tangents there."""
        half = self.curvatures[pieces] * stations / 2
        along, turn = np.exp(1j * self.headings)[pieces], np.exp(1j * half)
        chords = stations * np.sinc(half / np.pi) * along * turn
        return self.middles[pieces] + chords, along * turn * turn

    def feet(self, points: ComplexArray, pieces: IntArray) -> tuple[FloatArray, FloatArray]:
        """Each point's nearest station on a piece's whole circle, and how far to the left it is."""
        own = (points - self.middles[pieces]) * np.exp(-1j * self.headings)[pieces]
        bends = np.where(self.curvatures, self.curvatures, _STRAIGHT)[pieces]
        across, along = 1 - bends * own.imag, bends * own.real
        power = 2 * own.imag - bends * (own.real**2 + own.imag**2)
        return np.arctan2(along, across) / bends, power / (1 + np.sqrt(across**2 + along**2))

    def motions(self, stations: FloatArray, pieces: Any = slice(None)) -> ComplexArray:
        """How places move with the first three unknowns of `moved`: forwards + i to the left."""
        turn, reach = self.curvatures[pieces] * stations, self.lengths[pieces] / 2
        shares, sinc = stations / reach, np.sinc(turn / (2 * np.pi))
        is_slight = np.abs(turn) < 1e-3
        lag = np.where(is_slight, turn / 6, (turn - np.sin(turn)) / (turn**2 + is_slight))
        back = np.exp(-0.5j * turn)
        bending = shares**2 * (2 * lag + 1j * sinc**2) * ~self.is_line[pieces]
        return np.column_stack([1j * back * back, 1j * shares * sinc * back, bending])

    def moved(self, steps: FloatArray) -> Chain:
        """With each piece shifted, turned and bent so that its ends move left by about so much.

        The last two of the (pieces, 5) steps slide its start and its end forwards.
        """
        (shifts, turns, bends, first, last), reach = steps.T, self.lengths / 2
        return replace(
            self,
            middles=self.middles + 1j * shifts * np.exp(1j * self.headings),
            headings=self.headings + turns / reach,
            curvatures=self.curvatures + 2 * bends / reach**2 * ~self.is_line,
        ).between(first - reach, last + reach)

    def between(self, first: FloatArray, last: FloatArray) -> Chain:
        """The part of each piece's circle between two stations."""
        middles, tangents = self.at((first + last) / 2)
        return replace(self, middles=middles, headings=np.angle(tangents), lengths=last - first)

    def gaps(self) -> tuple[ComplexArray, FloatArray]:
        """How far each piece starts from the end of the last, in its own frame; and the angle."""
        (starts, onward), (ends, inward) = self.at(-self.lengths / 2), self.at(self.lengths / 2)
        last = np.arange(len(self)) - 1
        return (starts - ends[last]) / onward, np.angle(onward / inward[last])
