"""The cone programs of the interior-point method.

Each point has a cone |w r| <= t. The programs differ in what holds the bounds t:

    SUM      minimise the sum of the t                 l1
    MAX      minimise the one t that all share         linf
    BUDGET   the t add up to at most a limit           the tie-break of l1
    CAP      every t equals a limit                    the tie-break of linf
    NONE     there are no such cones                   l2 with inequalities

and each adds a quadratic.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import inner
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import squared_frames
from fitkit_core.plugin import FloatArray, Problem
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows


class Bounds(Enum):
    """What holds the points' bounds."""

    SUM = auto()
    MAX = auto()
    BUDGET = auto()
    CAP = auto()
    NONE = auto()


class Family(IntEnum):
    """The kinds of cone in a program."""

    POINTS = auto()
    INEQUALITIES = auto()
    BUDGET = auto()


Members = dict[Family, FloatArray]


@dataclass(eq=False)
class Iterate:
    """The variables, or a step in them. `bounds` has one entry, or one for each point."""

    coefficients: FloatArray
    bounds: FloatArray
    multipliers: FloatArray
    slacks: Members
    duals: Members

    @cached_property
    def gap(self) -> float:
        """The sum of s . z over the cones."""
        return sum(inner(slack, self.duals[family]) for family, slack in self.slacks.items())

    @cached_property
    def mu(self) -> float:
        """The mean of s . z."""
        return self.gap / sum(slack.shape[1] for slack in self.slacks.values())

    def moved(self, step: "Iterate", primal: float, dual: float) -> "Iterate":
        """The iterate after these shares of a step."""
        return Iterate(
            self.coefficients + primal * step.coefficients,
            self.bounds + primal * step.bounds,
            self.multipliers + dual * step.multipliers,
            {family: each + primal * step.slacks[family] for family, each in self.slacks.items()},
            {family: each + dual * step.duals[family] for family, each in self.duals.items()},
        )


@dataclass(frozen=True, eq=False)
class Defects:
    """What keeps an iterate from being feasible, signed so that a full step adds it.

    `descent` is minus the Lagrangian's gradient, with the anchor at the weight `mu`. The
    `dual_residual` is the size of that gradient without it.
    """

    slacks: Members
    equalities: FloatArray
    descent: FloatArray
    bounds: FloatArray
    dual_residual: float
    mu: float


class Program:
    """The data of one cone program. The problem's norm and penalty are not looked at.

    An `anchor` is a quadratic that fades with mu, as a barrier does. It stands in for the
    barriers of points that are left out, and does not change the optimum. `rows` stand in for
    the problem's constraints.
    """

    def __init__(
        self,
        problem: Problem,
        kind: Bounds,
        quadratic: Quadratic,
        limit: float = 0.0,
        anchor: Quadratic | None = None,
        rows: Rows | None = None,
    ) -> None:
        self.problem, self.kind, self.quadratic, self.limit = problem, kind, quadratic, limit
        self.anchor = anchor
        self.owns_bounds = kind in (Bounds.SUM, Bounds.BUDGET)
        # A quadratic ties the primal and dual variables together, and so their step lengths.
        self.is_tied = bool(quadratic.blocks or anchor)
        self.rows = rows or Rows(problem.constraints)
        self.design = problem.design.scaled(problem.weights)
        self.points = problem.points * problem.weights[:, None]
        # The points' own squares lie in the same cells as their cones, so they share a clique.
        cliques = [c for c in quadratic.cliques if c.columns is not self.design.columns]
        cliques += [Clique(self.design.columns, problem.dimension)]
        if self.rows.inequalities is not None:
            cliques.append(Clique(self.rows.inequalities.columns))
        self._cliques = cliques
        self.pattern = BandPattern.of(quadratic.linear.size, cliques, self.rows.equalities)
        left, right = pairs(problem.dimension)
        self.identity = (
            (left == right)[:, None] if problem.frames is None else squared_frames(problem.frames)
        )

    def band_of(self, quadratic: Quadratic) -> FloatArray:
        """The lower band of the program's quadratic or of its anchor, in the `pattern`."""
        if not quadratic.blocks:
            return np.zeros((self.pattern.bandwidth + 1, self.pattern.total), order="F")
        if self.pattern in quadratic.bands:
            return quadratic.bands[self.pattern]
        parts = list(zip(quadratic.cliques, quadratic.blocks, strict=True))
        blocks = []
        for clique in self._cliques:
            (cells, width), dimension = clique.columns.shape, clique.dimension
            own = [block for each, block in parts if each.columns is clique.columns]
            blocks.append(sum(own, np.zeros((cells, width, width, dimension, dimension))))
        return quadratic.bands.setdefault(self.pattern, self.pattern.assemble(blocks))

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """w r, as (d, n)."""
        return self.problem.framed(self.design.subtract(self.points, coefficients)).T

    def apply(self, change: FloatArray) -> FloatArray:
        """By how much a change of the coefficients lowers w r."""
        return np.ascontiguousarray(self.problem.framed(self.design.apply(change)).T)

    def adjoint(self, vectors: FloatArray) -> FloatArray:
        """The adjoint of `apply`."""
        return self.design.adjoint(self.problem.framed(vectors.T))

    def slacks(self, coefficients: FloatArray, bounds: FloatArray) -> Members:
        """The slacks that these variables leave."""
        slacks = {}
        if self.kind is not Bounds.NONE:
            cone = np.empty((self.problem.dimension + 1, len(self.design)))
            cone[0], cone[1:] = bounds, self.residuals(coefficients)
            slacks[Family.POINTS] = cone
        if self.rows.inequalities is not None:
            values = self.rows.inequalities.apply(coefficients.reshape(-1, 1))
            slacks[Family.INEQUALITIES] = self.rows.limits - values.T
        if self.kind is Bounds.BUDGET:
            slacks[Family.BUDGET] = np.array([[self.limit - bounds.sum()]])
        return slacks

    def defects(self, iterate: Iterate) -> Defects:
        """The residuals of the KKT conditions, other than complementarity."""
        coefficients, duals = iterate.coefficients, iterate.duals
        slacks = self.slacks(coefficients, iterate.bounds)
        for family, slack in slacks.items():
            slack -= iterate.slacks[family]
        descent = self.quadratic.descent(coefficients) - self.gradient_of(
            duals, iterate.multipliers
        )
        if self.kind is Bounds.MAX:
            bounds = 1 - duals[Family.POINTS][0].sum(keepdims=True)
        elif self.kind is Bounds.SUM:
            bounds = 1 - duals[Family.POINTS][0]
        elif self.kind is Bounds.BUDGET:
            bounds = duals[Family.BUDGET][0] - duals[Family.POINTS][0]
        else:
            bounds = np.zeros(1)
        dual_residual = float(np.abs(descent).sum() + np.abs(bounds).sum())
        if self.anchor is not None:
            descent += iterate.mu * self.anchor.descent(coefficients)
        shortfall = self.rows.shortfall(coefficients)
        return Defects(slacks, shortfall, descent, bounds, dual_residual, iterate.mu)

    def gradient_of(self, duals: Members, multipliers: FloatArray | None = None) -> FloatArray:
        """The gradient, in the coefficients, of the cones' and equalities' Lagrangian terms."""
        shape = self.problem.shape
        total = (
            self.adjoint(duals[Family.POINTS][1:]) if Family.POINTS in duals else np.zeros(shape)
        )
        if self.rows.inequalities is not None:
            total += self.rows.inequalities.adjoint(duals[Family.INEQUALITIES].T).reshape(shape)
        if self.rows.equalities is not None and multipliers is not None:
            total += (multipliers @ self.rows.equalities).reshape(shape)
        return total
