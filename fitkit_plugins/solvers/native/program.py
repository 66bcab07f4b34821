"""The cone programs of the interior-point method, and their Newton systems.

Each point has a cone |w r| <= t. The programs differ in what holds the bounds t:

    SUM      minimise the sum of the t                 l1
    MAX      minimise the one t that all share         linf
    BUDGET   the t add up to at most a limit           the tie-break of l1
    CAP      every t equals a limit                    the tie-break of linf
    NONE     there are no such cones                   l2 with inequalities

and each adds a quadratic. With the scaling V of `cones`, a Newton step has
dz = u - V ds in every cone. A point's own t is eliminated from its cone, which leaves a
(d, d) metric for each point and so the banded matrix of a weighted least-squares fit. A shared
t, or the price of the budget, borders that band with one more column.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fitkit_core.arrays import FloatArray, inner
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.frames import squared_frames
from fitkit_core.problem import Problem
from fitkit_plugins.solvers.native.cones import Scaling, column_dots
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows


class Bounds(Enum):
    """What holds the points' bounds."""

    SUM = auto()
    MAX = auto()
    BUDGET = auto()
    CAP = auto()
    NONE = auto()


class Family(Enum):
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


@dataclass(frozen=True, eq=False)
class Defects:
    """What keeps an iterate from being feasible, signed so that a full step adds it."""

    slacks: Members
    equalities: FloatArray
    force: FloatArray
    bounds: FloatArray


class Program:
    """The data of one cone program. The problem's norm and penalty are not looked at."""

    def __init__(
        self, problem: Problem, kind: Bounds, quadratic: Quadratic, limit: float = 0.0
    ) -> None:
        self.problem, self.kind, self.quadratic, self.limit = problem, kind, quadratic, limit
        self.rows = Rows(problem.constraints)
        self.design = problem.design.scaled(problem.weights)
        self._points = problem.points * problem.weights[:, None]
        cliques = list(quadratic.cliques)
        if kind is not Bounds.NONE:
            cliques.append(Clique(self.design.columns, problem.dimension))
        if self.rows.inequalities is not None:
            cliques.append(Clique(self.rows.inequalities.columns))
        self.pattern = BandPattern(quadratic.force.size, cliques, self.rows.equalities)
        left, right = pairs(problem.dimension)
        self.identity = (
            (left == right)[:, None] if problem.frames is None else squared_frames(problem.frames)
        )

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """w r, as (d, n)."""
        return self.problem.framed(self.design.subtract(self._points, coefficients)).T

    def push(self, change: FloatArray) -> FloatArray:
        """By how much a change of the coefficients lowers w r."""
        return np.ascontiguousarray(self.problem.framed(self.design.apply(change)).T)

    def pull(self, vectors: FloatArray) -> FloatArray:
        """The adjoint of `push`."""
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
        """The residuals of the optimality conditions, other than complementarity."""
        coefficients, duals = iterate.coefficients, iterate.duals
        slacks = self.slacks(coefficients, iterate.bounds)
        for family, slack in slacks.items():
            slack -= iterate.slacks[family]
        force = self.quadratic.descent(coefficients) - self.reaction(duals, iterate.multipliers)
        if self.kind is Bounds.MAX:
            bounds = 1 - duals[Family.POINTS][0].sum(keepdims=True)
        elif self.kind is Bounds.SUM:
            bounds = 1 - duals[Family.POINTS][0]
        elif self.kind is Bounds.BUDGET:
            bounds = duals[Family.BUDGET][0] - duals[Family.POINTS][0]
        else:
            bounds = np.zeros(1)
        return Defects(slacks, self.rows.shortfall(coefficients), force, bounds)

    def reaction(self, duals: Members, multipliers: FloatArray | None = None) -> FloatArray:
        """The gradient, in the coefficients, of the cones' and equalities' Lagrangian terms."""
        shape = self.problem.shape
        total = self.pull(duals[Family.POINTS][1:]) if Family.POINTS in duals else np.zeros(shape)
        if self.rows.inequalities is not None:
            total += self.rows.inequalities.adjoint(duals[Family.INEQUALITIES].T).reshape(shape)
        if self.rows.equalities is not None and multipliers is not None:
            total += (multipliers @ self.rows.equalities).reshape(shape)
        return total


class NewtonSystem:
    """The factorised system at one iterate, which gives the step for any target u."""

    def __init__(self, program: Program, scalings: dict[Family, Scaling], defects: Defects) -> None:
        self._program, self._scalings, self._defects = program, scalings, defects
        self._owns_bounds = program.kind in (Bounds.SUM, Bounds.BUDGET)
        self._carried = {f: scalings[f].weigh(defect) for f, defect in defects.slacks.items()}
        blocks = list(program.quadratic.blocks)
        if program.kind is not Bounds.NONE:
            blocks.append(self._point_blocks(scalings[Family.POINTS]))
        if program.rows.inequalities is not None:
            blocks.append(program.rows.inequalities.blocks(scalings[Family.INEQUALITIES].stiffness))
        self._factor = program.pattern.factor(blocks)

        # The bordering unknown b satisfies  H dc + column b = ...,  column . dc + corner b = ...
        if program.kind is Bounds.MAX:
            self._column = -program.pull(self._coupling * self._head_stiffness)
            corner = self._head_stiffness.sum()
        elif program.kind is Bounds.BUDGET:
            self._column = program.pull(self._coupling)
            corner = -(1 / self._head_stiffness).sum() - 1 / scalings[Family.BUDGET].stiffness[0]
        else:
            return
        self._response = self._solve(self._column, np.zeros_like(defects.equalities))
        self._pivot = corner - inner(self._column, self._response[0])

    def _point_blocks(self, scaling: Scaling) -> FloatArray:
        """The blocks of the metric stiffness (I + bend tail tail')."""
        program = self._program
        spread = 1 + 2 * column_dots(scaling.tail, scaling.tail)
        self._head_stiffness = scaling.stiffness * spread  # V00
        self._coupling = scaling.tail * (-2 * scaling.head / spread)  # V10 / V00
        self._bend = -2 / spread if self._owns_bounds else 2.0
        self._is_scalar = program.problem.dimension == 1 and program.problem.frames is None
        if self._is_scalar:  # The same number, without the cancellation.
            self._metric = scaling.stiffness * (1 / spread if self._owns_bounds else spread)
            return program.design.blocks(self._metric)
        left, right = pairs(program.problem.dimension)
        tail = program.problem.framed(scaling.tail.T).T
        metric = tail[left] * (self._bend * tail)[right]
        metric += program.identity
        metric *= scaling.stiffness
        return program.design.metric_blocks(metric.T, program.problem.dimension)

    def _solve(self, force: FloatArray, shortfall: FloatArray) -> tuple[FloatArray, FloatArray]:
        solution = self._factor.solve(np.concatenate([force.ravel(), shortfall]))
        return solution[: force.size].reshape(force.shape), solution[force.size :]

    def step(self, targets: Members) -> Iterate:
        """The Newton step for which dz = target - V ds."""
        program, defects = self._program, self._defects
        # The dual steps as they would be if the variables stood still.
        duals = {family: targets[family] - self._carried[family] for family in targets}
        surplus = np.zeros(1)
        if self._owns_bounds:
            surplus = duals[Family.POINTS][0] - defects.bounds
            duals[Family.POINTS][1:] -= self._coupling * surplus
        change, multipliers = self._solve(
            defects.force - program.reaction(duals), defects.equalities
        )

        border = 0.0
        if program.kind in (Bounds.MAX, Bounds.BUDGET):
            border = (self._border_side(duals, surplus) - inner(self._column, change)) / self._pivot
            change = change - border * self._response[0]
            multipliers = multipliers - border * self._response[1]

        slacks = {family: defect.copy() for family, defect in defects.slacks.items()}
        bounds = np.array([border])
        if program.kind is not Bounds.NONE:
            bounds = self._move_points(change, border, surplus, slacks, duals[Family.POINTS])
        if program.rows.inequalities is not None:
            moved = program.rows.inequalities.apply(change.reshape(-1, 1)).T
            slacks[Family.INEQUALITIES] -= moved
            duals[Family.INEQUALITIES] += self._scalings[Family.INEQUALITIES].stiffness * moved
        if program.kind is Bounds.BUDGET:
            slacks[Family.BUDGET] -= bounds.sum()
            duals[Family.BUDGET][:] = border
        return Iterate(change, bounds, multipliers, slacks, duals)

    def _border_side(self, duals: Members, surplus: FloatArray) -> float:
        if self._program.kind is Bounds.MAX:
            return float(duals[Family.POINTS][0].sum() - self._defects.bounds[0])
        idle = duals[Family.BUDGET][0, 0] / self._scalings[Family.BUDGET].stiffness[0]
        return -float(idle + (surplus / self._head_stiffness).sum())

    def _move_points(
        self,
        change: FloatArray,
        border: float,
        surplus: FloatArray,
        slacks: Members,
        dual: FloatArray,
    ) -> FloatArray:
        """Complete the steps in the points' cones, and return the step in their bounds."""
        scaling, slack = self._scalings[Family.POINTS], slacks[Family.POINTS]
        moved = self._program.push(change)
        slack[1:] -= moved
        if not self._owns_bounds:
            slack[0] += border
            dual += scaling.weigh(np.vstack([np.full(moved.shape[1], -border), moved]))
            return np.array([border])
        bounds: FloatArray = (surplus - border) / self._head_stiffness
        bounds += column_dots(self._coupling, moved)
        slack[0] += bounds
        dual[0] = self._defects.bounds + border
        if self._is_scalar:
            dual[1:] += self._metric * moved
        else:
            along = self._bend * column_dots(scaling.tail, moved)
            dual[1:] += scaling.stiffness * (moved + along * scaling.tail)
        if border:
            dual[1:] += border * self._coupling
        return bounds
