"""Finds the points beyond a bound without looking at those that cannot have come near it.

A point's distance grows by no more than the model has moved in its cell. So the points that
began below a floor are safe until that movement spans the gap between the floor and the bound.
This is safe screening, as for the lasso (El Ghaoui, Viallon and Rabbani, 2012).
"""

import numpy as np

from fitkit_core.linalg.arrays import IntArray, largest, lengths
from fitkit_core.linalg.streaming import Stretch, stream
from fitkit_core.plugin import FloatArray, Problem

# Empirical: the floor as a share of the largest distance, and the share of the points beyond
# which it is quicker to look at all.
_FLOOR, _MOST_WATCHED = 0.65, 0.3
# A floor that has to be lowered is given room for this multiple of the movement.
_FORESIGHT = 1.2


class Watch:
    """The `rows` of a conditioned problem that may matter to its largest distance, rising."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sizes = lengths(problem.framed(problem.points))
        self._sizes *= problem.weights
        self._floors = np.full(len(problem.design.columns), _FLOOR * self._sizes.max())
        self._gain = _gain(problem)
        self._gather()

    def distances(self, coefficients: FloatArray) -> FloatArray:
        """The weighted distances of the `rows`, which first grow to hold the largest of all."""
        found = distances_of(self._part, coefficients)
        if len(found) == len(self._sizes):
            return found
        design = self._problem.design
        moved = self._gain * lengths(coefficients)[design.columns].max(axis=1)
        if not np.any((self._floors + moved > found.max()) & (self._floors > 0)):
            return found
        # Movement spreads to the cells that share a control point, so theirs are lowered too.
        shared = np.zeros(design.size)
        np.maximum.at(shared, design.columns, moved[:, None])
        moved = shared[design.columns].max(axis=1)
        np.fmin(self._floors, found.max() - _FORESIGHT * moved, out=self._floors)
        self._gather()
        return distances_of(self._part, coefficients)

    def _gather(self) -> None:
        cell, runs, count = self._problem.design.cell, self._problem.design.runs, len(self._sizes)
        floors = np.repeat(self._floors[cell[runs[:-1]]], np.diff(runs))
        self.rows: IntArray = np.flatnonzero(self._sizes >= floors)
        if len(self.rows) > _MOST_WATCHED * count:
            self.rows, self._part = np.arange(count), self._problem
        else:
            self._part = self._problem.take(self.rows)


def _gain(problem: Problem) -> float:
    """The most that a weighted distance changes when no control point moves by more than 1."""
    values = problem.design.values
    sums = stream(problem.design, lambda stretch: np.abs(values[stretch.rows]).sum(axis=1).max())
    framing = 1.0 if problem.frames is None else largest(np.abs(problem.frames).sum(axis=1))
    return float(max(sums) * problem.weights.max() * framing)


def distances_of(problem: Problem, coefficients: FloatArray) -> FloatArray:
    """The weighted distances, without an array of all the residuals."""
    distances, coefficients = np.empty(len(problem.points)), np.asfortranarray(coefficients)

    def measure(stretch: Stretch) -> None:
        residuals = stretch.framed(problem.frames, stretch.subtract(problem.points, coefficients))
        np.multiply(lengths(residuals), problem.weights[stretch.rows], out=distances[stretch.rows])

    stream(problem.design, measure)
    return distances
