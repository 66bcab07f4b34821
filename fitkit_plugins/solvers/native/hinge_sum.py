"""A problem seen as hinges, which act on each residual or on each Euclidean length."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.hinges import Hinge
from fitkit_core.linalg.arrays import IntArray, lengths, median_high
from fitkit_core.plugin import FloatArray, Largest, Problem


@dataclass(frozen=True, eq=False)
class HingeSum:
    """The sum of w h(gain x - start - s) over the hinges and the points, plus `budget` times s.

    The arguments x are the (d, n) residuals if `is_scalar`, and else their (1, n) lengths. The
    threshold s is an unknown if there is a budget, and else 0. Hinges with a finite cap come first.
    """

    problem: Problem
    hinges: tuple[Hinge, ...]
    is_scalar: bool
    has_dead_zone: bool
    budget: float | None

    @classmethod
    def of(cls, problem: Problem) -> "HingeSum":
        """The terms of a conditioned problem."""
        form, dimension = problem.form, problem.dimension
        assert form is not None
        hinges = tuple(sorted(form.hinges(dimension), key=lambda hinge: hinge.cap))
        budget = form.total.taken(len(problem.points)) if isinstance(form.total, Largest) else None
        return cls(problem, hinges, form.is_scalar(dimension), form.dead_zone > 0, budget)

    def take(self, rows: IntArray, budget: float | None) -> "HingeSum":
        """The terms of these points alone."""
        part = self.problem.take(rows)
        return HingeSum(part, self.hinges, self.is_scalar, self.has_dead_zone, budget)

    def shifted(self, threshold: float) -> tuple[Hinge, ...]:
        """The hinges at a fixed s."""
        return tuple(hinge._replace(start=hinge.start + threshold) for hinge in self.hinges)

    def place(self, coefficients: FloatArray) -> "Place":
        """The place of these coefficients, with r as (d, n)."""
        residuals = np.ascontiguousarray(self.problem.residuals(coefficients).T)
        return Place(self, coefficients, residuals, self.arguments(residuals))

    def arguments(self, residuals: FloatArray) -> FloatArray:
        """x."""
        return residuals if self.is_scalar else lengths(residuals.T)[None]

    def threshold(self, arguments: FloatArray) -> float:
        """The best s for these arguments."""
        if self.budget is None:
            return 0.0
        sizes = reduce(np.maximum, (hinge.gain * arguments[0] for hinge in self.hinges))
        rank = len(sizes) - int(np.ceil(self.budget))
        return float(np.partition(sizes, rank)[rank])

    def value(self, arguments: FloatArray, threshold: float) -> float:
        """The sum."""
        first, *others = (h.value(h.excess(arguments) - threshold) for h in self.hinges)
        total = np.einsum("an,n->", sum(others, first), self.problem.weights)
        return float(total) + (self.budget or 0.0) * threshold

    def yardstick(self, value: float, coefficients: FloatArray) -> float:
        """What the certificate measures a gap against."""
        penalty = self.problem.penalty
        return value + penalty.value(coefficients) if penalty and self.has_dead_zone else value

    def bulk(self, arguments: FloatArray) -> float:
        """What the sum of the arguments that count would be if all were typical."""
        sample = arguments[0, :: arguments.shape[1] // 1000 + 1]
        return median_high(np.abs(sample)) * (
            arguments.size if self.budget is None else self.budget
        )


@dataclass(frozen=True, eq=False)
class Place:
    """Some coefficients, and what the objective makes of them."""

    objective: HingeSum
    coefficients: FloatArray
    residuals: FloatArray
    arguments: FloatArray

    @cached_property
    def threshold(self) -> float:
        """The best s."""
        return self.objective.threshold(self.arguments)

    @cached_property
    def value(self) -> float:
        """The norm."""
        return self.objective.value(self.arguments, self.threshold)
