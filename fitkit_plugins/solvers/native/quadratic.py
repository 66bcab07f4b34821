"""The smooth part of an objective."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import IntArray, inner
from fitkit_core.linalg.frames import framed_blocks
from fitkit_core.plugin import FloatArray, Problem


@dataclass(frozen=True, eq=False)
class Quadratic:
    """c' Q c / 2 - linear . c, with Q as blocks, so that its cost does not grow with the points."""

    linear: FloatArray
    cliques: tuple[Clique, ...] = ()
    blocks: tuple[FloatArray, ...] = ()

    @classmethod
    def of_penalty(cls, problem: Problem) -> "Quadratic":
        """A problem's penalty, if it has one, less a constant."""
        if problem.penalty is None:
            return cls(np.zeros(problem.shape))
        design, dimension = problem.penalty.design, problem.dimension
        blocks = framed_blocks(design, np.full(len(design), 2.0), None, dimension)
        linear = 2 * design.adjoint(problem.penalty.target)
        return cls(linear, (Clique(design.columns, dimension),), (blocks,))

    def with_squares(self, problem: Problem, factor: float) -> "Quadratic":
        """This plus `factor` times the problem's weighted sum of squares."""
        design, weights = problem.design, 2 * factor * problem.weights
        blocks = framed_blocks(design, weights, problem.frames, problem.dimension)
        return Quadratic(
            self.linear + design.adjoint(problem.framed(problem.framed(problem.points)), weights),
            (*self.cliques, Clique(design.columns, problem.dimension)),
            (*self.blocks, blocks),
        )

    def scaled(self, factor: float) -> "Quadratic":
        """This times a factor."""
        return Quadratic(factor * self.linear, self.cliques, tuple(factor * b for b in self.blocks))

    def tilted(self, linear: FloatArray) -> "Quadratic":
        """This less linear . c."""
        return replace(self, linear=self.linear + linear)

    def descent(self, coefficients: FloatArray) -> FloatArray:
        """Minus the gradient."""
        descent = self.linear
        for unknowns, matrices in self._cells:
            shares = matrices @ coefficients.ravel()[unknowns][:, :, None]
            total = np.bincount(unknowns.ravel(), shares.ravel(), descent.size)
            descent = descent - total.reshape(descent.shape)
        return descent

    def value(self, coefficients: FloatArray) -> float:
        """The value."""
        if not self.blocks:
            return -inner(self.linear, coefficients)
        return -inner(self.descent(coefficients) + self.linear, coefficients) / 2

    @cached_property
    def bands(self) -> WeakKeyDictionary[BandPattern, FloatArray]:
        """Q as it has been assembled so far, since a working set poses it again and again."""
        return WeakKeyDictionary()

    @cached_property
    def _cells(self) -> list[tuple[IntArray, FloatArray]]:
        """For each clique, its cells' unknowns and their blocks as plain matrices."""
        cells = []
        for clique, blocks in zip(self.cliques, self.blocks, strict=True):
            unknowns = clique.unknowns().reshape(len(blocks), -1)
            matrices = blocks.transpose(0, 1, 3, 2, 4).reshape(*unknowns.shape, -1)
            cells.append((unknowns, matrices))
        return cells
