"""The KKT system of a cone program.

With the scaling V of `cones`, a Newton step has dz = u - V ds in every cone. A point's own
bound t is eliminated from its cone, which leaves a (d, d) metric for each point and so the
banded matrix of a weighted least-squares fit. A shared t, or the budget's multiplier, borders
that band with one more column.
"""

from functools import reduce
from typing import Protocol

import numpy as np

from fitkit_core.linalg.arrays import inner
from fitkit_core.linalg.design import pairs
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.cones import Scaling, column_dots, scaling_of
from fitkit_plugins.solvers.native.program import Bounds, Defects, Family, Iterate, Members, Program
from fitkit_plugins.solvers.native.rules import TO_BOUNDARY, centring, step_lengths

# Empirical: the row width up to which the kernels beat BLAS, and what they save on few points.
_KERNEL_WIDTH, _SAVED_MILLISECONDS = 25, 6.0


class Steps(Protocol):
    """The arithmetic of the interior-point iteration on one program."""

    def defects(self, iterate: Iterate) -> Defects:
        """See `Program.defects`."""

    def advance(self, iterate: Iterate, defects: Defects, least_mu: float = 0.0) -> Iterate:
        """The iterate after Mehrotra's predictor and corrector, aimed no lower than `least_mu`.

        The defects are the ones that were worked out last.
        """


def steps_of(program: Program) -> Steps:
    """Compiled steps if the kernels know the program and are worth loading; else NumPy's."""
    design, limits = program.problem.design, program.rows.inequalities
    width = max(design.width, 0 if limits is None else limits.width)
    if program.owns_bounds or width > _KERNEL_WIDTH:
        return PlainSteps(program)
    if not prefers_kernels(len(design), _SAVED_MILLISECONDS):
        return PlainSteps(program)
    from fitkit_plugins.solvers.native.compiled import CompiledSteps

    return CompiledSteps(program)


class PlainSteps:
    """`Steps` by NumPy, for any program."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def defects(self, iterate: Iterate) -> Defects:
        """See `Steps`."""
        return self._program.defects(iterate)

    def advance(self, iterate: Iterate, defects: Defects, least_mu: float = 0.0) -> Iterate:
        """See `Steps`."""
        scalings = {f: scaling_of(slack, iterate.duals[f]) for f, slack in iterate.slacks.items()}
        system = KKTSystem(self._program, scalings, defects)
        step = system.step({family: -dual for family, dual in iterate.duals.items()})
        mu = max(centring(iterate, step, *self._lengths(scalings, step, 1.0)), least_mu)
        step = system.step(
            {f: s.corrected_target(step.slacks[f], step.duals[f], mu) for f, s in scalings.items()}
        )
        return iterate.moved(step, *self._lengths(scalings, step, TO_BOUNDARY))

    def _lengths(
        self, scalings: dict[Family, Scaling], step: Iterate, share: float
    ) -> tuple[float, float]:
        crowding = [each.crowding(step.slacks[f], step.duals[f]) for f, each in scalings.items()]
        return step_lengths(crowding, share, self._program.is_tied)


class KKTSystem:
    """The factorised system at one iterate, which gives the step for any target u."""

    def __init__(self, program: Program, scalings: dict[Family, Scaling], defects: Defects) -> None:
        self._program, self._scalings, self._defects = program, scalings, defects
        self._owns_bounds = program.owns_bounds
        self._carried = {f: scalings[f].weigh(defect) for f, defect in defects.slacks.items()}
        blocks: list[FloatArray] = []
        own: list[FloatArray] = []
        for clique, block in zip(program.quadratic.cliques, program.quadratic.blocks, strict=True):
            (own if clique.columns is program.design.columns else blocks).append(block)
        if program.kind is not Bounds.NONE:
            own.append(self._point_blocks(scalings[Family.POINTS]))
        if program.anchor is not None:
            own += [defects.mu * block for block in program.anchor.blocks]
        blocks.append(reduce(np.add, own))
        if program.rows.inequalities is not None:
            blocks.append(program.rows.inequalities.blocks(scalings[Family.INEQUALITIES].stiffness))
        self._factor = program.pattern.factor(blocks)

        # The bordering unknown b satisfies  H dc + column b = ...,  column . dc + corner b = ...
        if program.kind is Bounds.MAX:
            self._column = -program.adjoint(self._coupling * self._head_stiffness)
            corner = self._head_stiffness.sum()
        elif program.kind is Bounds.BUDGET:
            self._column = program.adjoint(self._coupling)
            corner = -(1 / self._head_stiffness).sum() - 1 / scalings[Family.BUDGET].stiffness[0]
        else:
            return
        self._response = self._factor.step(self._column, np.zeros_like(defects.equalities))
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

    def step(self, targets: Members) -> Iterate:
        """The Newton step for which dz = target - V ds."""
        program, defects = self._program, self._defects
        # The dual steps as they would be if the variables stood still.
        duals = {family: targets[family] - self._carried[family] for family in targets}
        surplus = np.zeros(1)
        if self._owns_bounds:
            surplus = duals[Family.POINTS][0] - defects.bounds
            duals[Family.POINTS][1:] -= self._coupling * surplus
        change, multipliers = self._factor.step(
            defects.descent - program.gradient_of(duals), defects.equalities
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
        moved = self._program.apply(change)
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
