"""Cheap penalised least-squares surfaces, and how firmly the sites hold them.

With G = B'WB and S the bending energy's matrix, noise of variance 1 pulls on the coefficients
with a force of covariance G, and moves them by (G + f S)^-1 times that force. A few random
forces give the spread of the surface anywhere, and the trace of (G + f S)^-1 G, which counts
the control points that the data really use.
"""

from functools import cached_property

import numpy as np

from fitkit_core.arrays import FloatArray, IntArray, inner, row_dots
from fitkit_core.feet import Shape, sample_parameters
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.band import Cholesky
from fitkit_core.options import Distance
from fitkit_core.refine.bending import bending
from fitkit_core.refine.sketch import subset
from fitkit_core.refine.surface_layout import unjoined
from fitkit_core.refine.task import Task
from fitkit_core.space import Space

# A level that only keeps the system regular, and one that calms holes yet hardly moves the rest.
FAINT, LIGHT = 1e-8, 1e-2
_MOST_ROWS = 20_000
_FORCES = 32
_SINGULAR = 1e13


def sample_rows(count: int) -> IntArray:
    """The rows that a search looks at: without a pattern, but the same every time."""
    if count <= _MOST_ROWS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_ROWS, replace=False))


def sampled(task: Task) -> Task:
    """The task of those rows."""
    rows = sample_rows(len(task.t))
    return task if len(rows) == len(task.t) else subset(task, rows)


class Sketch:
    """Fits in one space. A `level` is the penalty's factor over `unit`; 1 smooths over a span."""

    def __init__(self, task: Task, space: Space) -> None:
        self._task, self.space = task, unjoined(space)
        self._design, self._bending = self.space.design(task.t), bending(self.space)
        cliques = [Clique(self._design.columns), Clique(self._bending.columns)]
        self._pattern = BandPattern(self._design.size, cliques)
        self._data = self._design.blocks(task.weights)
        self._stiffness = self._bending.blocks(np.ones(len(self._bending)))
        data, stiffness = (np.einsum("ckkab->", each) for each in (self._data, self._stiffness))
        self.unit = float(data / (stiffness or 1.0))
        self._factors: dict[float, Cholesky] = {}

    def shape(self, level: float) -> Shape:
        """The fit."""
        task = self._task
        centre = task.points.mean(axis=0)
        force = self._design.adjoint(task.points - centre, task.weights)
        # Not every basis sums to 1, so the centre is fitted too, without a large number in it.
        ones = self._design.adjoint(np.ones((len(task.t), 1)), task.weights)
        solution = self._factor(level).solve(np.hstack([force, ones]))
        constant = solution[:, -1:]
        if np.allclose(self._design.values.sum(axis=1), 1):
            constant = np.ones_like(constant)
        return Shape(self.space, solution[:, :-1] + constant * centre)

    def residuals(self, level: float) -> FloatArray:
        """The fit's residuals; for orthogonal distances, their parts across the surface."""
        task, shape = self._task, self.shape(level)
        residuals = self._design.subtract(task.points, shape.coefficients)
        if task.distance is Distance.PARAMETRIC:
            return residuals
        first, second = shape.at(task.t, 0), shape.at(task.t, 1)
        return _across(_across(residuals, first), _across(second, first))

    def energy(self, coefficients: FloatArray) -> float:
        """The bending energy of a surface in this space."""
        bends = self._bending.apply(coefficients)
        return inner(bends, bends)

    def freedom(self, level: float) -> float:
        """The number of control points that the data use."""
        if self._factor(0.0).condition() < _SINGULAR:
            return self.space.size
        trace = inner(self._forces, self._factor(level).solve(self._forces)) / _FORCES
        return min(trace, self.space.size)

    def swing(self, level: float) -> float:
        """How many times further than the noise the surface moves, where it moves most."""
        factor = self._factor(level)
        if not level and factor.condition() > _SINGULAR:
            return np.inf
        moves = self._probes @ factor.solve(self._forces)
        return float(np.sqrt(row_dots(moves, moves).max() / _FORCES * self._task.weights.mean()))

    def _factor(self, level: float) -> Cholesky:
        if level not in self._factors:
            factor = self._pattern.factor([self._data, level * self.unit * self._stiffness])
            assert isinstance(factor, Cholesky)
            self._factors[level] = factor
        return self._factors[level]

    @cached_property
    def _probes(self) -> FloatArray:
        probes: FloatArray = self.space.design(sample_parameters(self.space, 2)).matrix
        return probes

    @cached_property
    def _forces(self) -> FloatArray:
        """Drawn cell by cell, so that their cost does not grow with the points."""
        blocks = self._data[..., 0, 0]
        traces = np.einsum("ckk->c", blocks)
        blocks, columns = blocks[traces > 0], self._design.columns[traces > 0]
        shifts = 1e-14 * traces[traces > 0, None, None] * np.eye(blocks.shape[1])
        draws = np.random.default_rng(0).standard_normal((*columns.shape, _FORCES))
        forces = np.zeros((self._design.size, _FORCES))
        np.add.at(forces, columns, np.linalg.cholesky(blocks + shifts) @ draws)
        return forces


def _across(vectors: FloatArray, direction: FloatArray) -> FloatArray:
    squares = row_dots(direction, direction)
    shares = row_dots(vectors, direction) / np.where(squares > 0, squares, 1.0)
    return vectors - direction * shares[:, None]
