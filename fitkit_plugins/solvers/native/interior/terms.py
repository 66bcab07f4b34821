"""What a norm or a set of inequalities adds to the interior-point method.

A term ties slacks s, which lie in cones, to the coefficients c, and has a dual z for each. It may
also use one number b that all its cones share, the border. Optimality asks for

    s = s(c, b),        the gradient of the Lagrangian = 0,        s o z = mu -> 0.

A Newton step towards the last reads dz = u - V ds, with a scaling V and a target u (see `cones`).
So the term can eliminate ds and dz point by point, and all that it leaves in the system is a
weighted least-squares matrix H, a column and a corner:

    [ Q + H    column ] [ dc ]   [ right ]
    [ column'  corner ] [ db ] = [ side  ].

The matrix depends on the iterate alone, so the predictor and the corrector share its factors.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg.arrays import IntArray, inner
from fitkit_core.plugin import FloatArray, Problem

# 1 over the longest multiples of a step in the slacks, and in the duals, that stay in the cones.
Overshoot = tuple[float, float]


class Cone(IntEnum):
    """The arrays of slacks or duals that an iterate can have."""

    LORENTZ = auto()  # (1 + d, n): a second-order cone for each point
    ORTHANT = auto()  # the norm's own numbers that are at least 0, in any shape
    INEQUALITIES = auto()  # one such number for each row of the constraints


@dataclass(eq=False)
class Iterate:
    """The variables, or a step in them. `multipliers` are those of the equalities."""

    coefficients: FloatArray
    border: float
    multipliers: FloatArray
    slacks: dict[Cone, FloatArray] = field(default_factory=dict)
    duals: dict[Cone, FloatArray] = field(default_factory=dict)

    @cached_property
    def gap(self) -> float:
        """The sum of s . z over the cones."""
        return sum(inner(slack, self.duals[cone]) for cone, slack in self.slacks.items())

    @cached_property
    def degree(self) -> int:
        """The number of cones."""
        return sum(
            s.shape[1] if cone is Cone.LORENTZ else s.size for cone, s in self.slacks.items()
        )

    @property
    def mu(self) -> float:
        """The mean of s . z."""
        return self.gap / self.degree

    def gap_after(self, step: "Iterate", primal: float, dual: float) -> float:
        """The gap after these shares of a step."""
        gap = 0.0
        for cone, slack in self.slacks.items():
            gap += inner(
                slack + primal * step.slacks[cone], self.duals[cone] + dual * step.duals[cone]
            )
        return gap

    def moved(self, step: "Iterate", primal: float, dual: float) -> "Iterate":
        """The iterate after these shares of a step."""
        return Iterate(
            self.coefficients + primal * step.coefficients,
            self.border + primal * step.border,
            self.multipliers + dual * step.multipliers,
            {cone: each + primal * step.slacks[cone] for cone, each in self.slacks.items()},
            {cone: each + dual * step.duals[cone] for cone, each in self.duals.items()},
        )


class Corrector(NamedTuple):
    """The mu that a step aims at, and the predictor whose second-order term it allows for."""

    mu: float
    predictor: Iterate


@dataclass(eq=False)
class Residuals:
    """How far an iterate is from optimal. Each term fills in its share."""

    descent: FloatArray  # minus the Lagrangian's gradient in c, as a C-ordered (m, d) array
    dual_residual: float = 0.0  # the sum of the magnitudes of the whole gradient
    dual_size: float = 0.0  # what to measure that against, besides the objective
    unmet: float = 0.0  # the most that a constraint is missed by
    outside: float = 0.0  # the same for the norm's own cones, as a share of their size
    excess: float = 0.0  # what the gap exceeds the sum of s . z by
    value: float | None = None  # the norm, if it is being minimised
    yardstick: float | None = None  # what to measure the gap against, if not that
    bulk: float = np.inf  # what the norm would be if every distance were typical


@dataclass(eq=False)
class Assembly:
    """The Newton matrix, as the terms add to it.

    A term sets the `blocks` of its clique: the points' are first and the inequalities' last. A
    kernel adds to the transposed `band` instead, where each unknown has its `position`.
    """

    blocks: list[FloatArray | None]
    band: FloatArray
    position: IntArray
    column: FloatArray | None = None
    corner: float = 0.0


class Term(ABC):
    """Some cones. `linearise`, `aim` and `follow` act at the iterate that was measured last."""

    # A quadratic ties the primal and dual variables together, and so their step lengths.
    is_curved = False

    @abstractmethod
    def measure(self, iterate: Iterate, residuals: Residuals) -> None:
        """Add the term's share to the residuals."""

    @abstractmethod
    def linearise(self, assembly: Assembly) -> None:
        """Scale the cones, and add their share to the matrix."""

    @abstractmethod
    def aim(self, corrector: Corrector | None, right: FloatArray) -> float:
        """Add to `right` the pull of the dual step, were c and b to stand still. Returns `side`.

        Without a corrector this is the predictor, which aims at mu = 0.
        """

    @abstractmethod
    def follow(self, step: Iterate) -> Overshoot:
        """Complete a step in c and b with those in the term's slacks and duals."""


class NormTerm(Term):
    """A term that measures the residuals of a problem. Its arrays over the points are (d, n)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def start(self, iterate: Iterate) -> float:
        """Give a first iterate slacks and duals near a central path, and return its mu there."""

    @abstractmethod
    def dual(self, iterate: Iterate) -> FloatArray:
        """The dual vectors y of the proof."""

    def residuals_of(self, coefficients: FloatArray) -> FloatArray:
        """r."""
        return np.ascontiguousarray(self.problem.residuals(coefficients).T)

    def moved_by(self, change: FloatArray) -> FloatArray:
        """What a change of the coefficients adds to r."""
        return np.ascontiguousarray(self.problem.framed(self.problem.design.apply(-change)).T)

    def add_metric(self, assembly: Assembly, metric: FloatArray) -> None:
        """Add B' H B, for the (pairs, n) upper triangles of each point's H."""
        assembly.blocks[0] = self.problem.design.metric_blocks(metric.T, self.problem.dimension)
