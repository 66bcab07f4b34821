"""Cheap penalised least-squares surfaces, and how firmly the sites hold them.

With G = B'WB and S the bending energy's matrix, noise of variance 1 pulls on the coefficients
with a force of covariance G, and moves them by (G + f S)^-1 times that force. A few random
forces give the spread of the surface anywhere, and the trace of (G + f S)^-1 G, which counts
the control points that the data really use.
"""

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.inputs.options import Distance
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import FloatArray, IntArray, inner, row_dots
from fitkit_core.linalg.band import Cholesky
from fitkit_core.linalg.ordering import some_rows
from fitkit_core.optimize.sketch import subset
from fitkit_core.optimize.task import Task
from fitkit_core.pipeline.surface_layout import unjoined
from fitkit_core.splines.bending import bending
from fitkit_core.splines.shape import Shape, sample_parameters
from fitkit_core.splines.space import Space

# A level that calms holes, yet hardly moves the rest.
LIGHT = 1e-2
_RIDGE = 1e-12
_MOST_ROWS = 20_000
_FORCES = 32


def sample_rows(count: int) -> IntArray:
    """The rows that a search looks at."""
    return some_rows(count, _MOST_ROWS)


def sampled(task: Task) -> Task:
    """The task of those rows."""
    rows = sample_rows(len(task.t))
    return task if len(rows) == len(task.t) else subset(task, rows)


class Sketch:
    """Fits in one space.

    A `level` is the penalty's factor over `unit`, so that 1 smooths over about a span. At
    level 0 a faint ridge keeps the system regular, and the fit is good only at the sites.
    """

    def __init__(self, task: Task, space: Space) -> None:
        self._task, self.space = task, unjoined(space)
        self._design = self.space.design(task.t)
        self._data = self._design.blocks(task.weights)
        self._factors: dict[float, Cholesky] = {}

    @cached_property
    def unit(self) -> float:
        """The factor at which the penalty weighs as much as the data."""
        return _trace(self._data) / (_trace(self._stiffness) or 1.0)

    def shape(self, level: float = 0.0) -> Shape:
        """The fit."""
        task, factor = self._task, self._factor(level)
        # Where the functions sum to 1, the origin can be moved out of the rounding's way.
        is_affine = np.allclose(self._design.values[:16].sum(axis=1), 1)
        centre = task.points.mean(axis=0) * is_affine
        force = self._design.adjoint(task.points - centre, task.weights)
        return Shape(self.space, factor.solve(force) + centre)

    def residuals(self) -> FloatArray:
        """The plain fit's residuals; for orthogonal distances, their parts across the surface."""
        task, shape = self._task, self.shape()
        residuals = self._design.subtract(task.points, shape.coefficients)
        if task.distance is Distance.PARAMETRIC:
            return residuals
        first, second = shape.at(task.t, 0), shape.at(task.t, 1)
        return _across(_across(residuals, first), _across(second, first))

    def energy(self, coefficients: FloatArray) -> float:
        """The bending energy of a surface in this space."""
        bends = self._bending.apply(coefficients)
        return inner(bends, bends)

    def freedom(self) -> int:
        """The number of control points that the data use."""
        if self._is_regular:
            return self.space.size
        trace = inner(self._forces, self._factor(0.0).solve(self._forces)) / _FORCES
        return min(round(trace), self.space.size)

    def swing(self, level: float = 0.0) -> float:
        """How many times further than the noise the surface moves, where it moves most."""
        if not (level or self._is_regular):
            return np.inf
        moves = self._probes @ self._factor(level).solve(self._forces)
        return float(np.sqrt(row_dots(moves, moves).max() / _FORCES * self._task.weights.mean()))

    def _factor(self, level: float) -> Cholesky:
        if level not in self._factors:
            if level:
                factor = self._wide.factor([self._data, level * self.unit * self._stiffness])
            else:
                ridge = self._ridge * np.eye(self._design.width)[:, :, None, None]
                factor = self._narrow.factor([self._data + ridge])
            assert isinstance(factor, Cholesky)
            self._factors[level] = factor
        return self._factors[level]

    @cached_property
    def _ridge(self) -> float:
        return _RIDGE * _trace(self._data) / self._design.columns.size

    @cached_property
    def _is_regular(self) -> bool:
        """Whether the data, rather than the ridge, hold the loosest mode."""
        mode = np.cos(np.arange(self._design.size) ** 2.0)
        for _ in range(3):
            mode = self._factor(0.0).solve(mode / np.abs(mode).max())
        return bool(np.abs(mode).max() * self._ridge * self._design.width < 0.1)

    @cached_property
    def _narrow(self) -> BandPattern:
        return BandPattern(self._design.size, [Clique(self._design.columns)])

    @cached_property
    def _wide(self) -> BandPattern:
        cliques = [Clique(self._design.columns), Clique(self._bending.columns)]
        return BandPattern(self._design.size, cliques)

    @cached_property
    def _bending(self) -> Design:
        return bending(self.space)

    @cached_property
    def _stiffness(self) -> FloatArray:
        return self._bending.blocks(np.ones(len(self._bending)))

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


def _trace(blocks: FloatArray) -> float:
    return float(np.einsum("ckkab->", blocks))
