"""The smooth part of an objective."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Clique, Factor
from fitkit_core.linalg.arrays import IntArray, inner
from fitkit_core.linalg.frames import framed_blocks
from fitkit_core.plugin import FloatArray, Problem


@dataclass(frozen=True, eq=False)
class Quadratic:
    """c' Q c / 2 - linear . c, with Q as blocks, so that its cost does not grow with the points.

    The `cliques` are those of a problem: its points', and then any penalty's. Each has its
    `blocks`, or None.
    """

    linear: FloatArray
    cliques: tuple[Clique, ...]
    blocks: tuple[FloatArray | None, ...]

    @classmethod
    def zero(cls, problem: Problem) -> "Quadratic":
        """0, in a problem's cliques."""
        designs = [problem.design, *([problem.penalty.design] if problem.penalty else [])]
        cliques = tuple(Clique(each.columns, problem.dimension) for each in designs)
        return cls(np.zeros(problem.shape), cliques, (None,) * len(cliques))

    @classmethod
    def of_penalty(cls, problem: Problem) -> "Quadratic":
        """A problem's penalty, if it has one, less a constant."""
        zero = cls.zero(problem)
        if problem.penalty is None:
            return zero
        design = problem.penalty.design
        blocks = framed_blocks(design, np.full(len(design), 2.0), None, problem.dimension)
        return cls(2 * design.adjoint(problem.penalty.target), zero.cliques, (None, blocks))

    @property
    def is_curved(self) -> bool:
        """Whether there is a Q."""
        return any(each is not None for each in self.blocks)

    def plus(self, linear: FloatArray, of_points: FloatArray | None = None) -> "Quadratic":
        """This less linear . c, and with these blocks added in the points' clique."""
        own, *others = self.blocks
        if of_points is not None:
            own = of_points if own is None else own + of_points
        return Quadratic(self.linear + linear, self.cliques, (own, *others))

    def with_squares(self, problem: Problem, factor: float) -> "Quadratic":
        """This plus `factor` times the problem's weighted sum of squares."""
        design, weights = problem.design, 2 * factor * problem.weights
        linear = design.adjoint(problem.framed(problem.framed(problem.points)), weights)
        return self.plus(linear, framed_blocks(design, weights, problem.frames, problem.dimension))

    def scaled(self, factor: float) -> "Quadratic":
        """This times a factor."""
        blocks = tuple(None if each is None else factor * each for each in self.blocks)
        return Quadratic(factor * self.linear, self.cliques, blocks)

    def seen_from(self, here: FloatArray) -> "Quadratic":
        """The same for a step from these coefficients, less a constant."""
        return replace(self, linear=self.descent(here))

    def factorised(self, pattern: BandPattern) -> Factor:
        """Q, with any equalities that the pattern has."""
        return pattern.factor_band(pattern.assemble(self.blocks))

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
        return -inner(self.descent(coefficients) + self.linear, coefficients) / 2

    @cached_property
    def _cells(self) -> list[tuple[IntArray, FloatArray]]:
        """For each clique with blocks, its cells' unknowns and their blocks as plain matrices."""
        cells = []
        for clique, blocks in zip(self.cliques, self.blocks, strict=True):
            if blocks is not None:
                unknowns = clique.unknowns().reshape(len(blocks), -1)
                matrices = blocks.transpose(0, 1, 3, 2, 4).reshape(*unknowns.shape, -1)
                cells.append((unknowns, matrices))
        return cells
