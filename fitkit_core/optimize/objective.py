"""What a task minimises, and under which constraints."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.constraining import Conditions, solve_constrained
from fitkit_core.convex.problem import LinearConstraints, Penalty, Problem
from fitkit_core.convex.solving import Outcome
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.observations import Observations
from fitkit_core.parts.protocols import Constraint, Norm, Solver
from fitkit_core.parts.registry import name_of
from fitkit_core.splines.bending import Roughness
from fitkit_core.splines.joins import joins
from fitkit_core.splines.space import Space


@dataclass(frozen=True, eq=False)
class Objective:
    """A norm plus `smoothing` times a roughness, under constraints, in any space and on any data.

    Constraints such as `ends` refer to the data. They see the parameters and points that are the
    `anchors`, and so stay put while feet move, rows are held out, or points are linearised.
    """

    norm: Norm
    smoothing: float
    roughness: Roughness
    constraints: tuple[Constraint, ...]
    anchors: tuple[FloatArray, FloatArray]

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return int(self.anchors[1].shape[1])

    def penalty(self, space: Space) -> Penalty | None:
        """The smoothing term, if there is one."""
        if not self.smoothing:
            return None
        return self.roughness.penalty(space, self.smoothing, self.dimension)

    def rows(self, space: Space) -> LinearConstraints | None:
        """The space's own equations and the constraints, sampled if they hold everywhere."""
        conditions = [_finite_rows(each, space, *self.anchors) for each in self.constraints]
        return LinearConstraints.stack([joins(space, self.dimension), *conditions])

    def problem(self, data: Observations, space: Space, design: Design | None = None) -> Problem:
        """The convex problem at the data's parameters, whose `design` may be known already."""
        rows, design = self.rows(space), space.design(data.t) if design is None else design
        penalty = self.penalty(space)
        return Problem(design, data.points, data.weights, self.norm, penalty, rows, data.frames)

    def conditions(self, space: Space) -> Conditions | None:
        """The constraints, if there are any, as they hold between their samples."""
        if not self.constraints:
            return None
        return Conditions(self.constraints, space, joins(space, self.dimension))

    def minimum(self, problem: Problem, space: Space, solver: Solver) -> Outcome:
        """Solve a problem that was posed here."""
        return solve_constrained(problem, self.conditions(space), solver)


def _finite_rows(
    constraint: Constraint, space: Space, t: FloatArray, points: FloatArray
) -> LinearConstraints:
    with np.errstate(all="ignore"):
        rows = constraint.rows(space, t, points)
    if rows is not None and not np.isfinite(rows.row_sizes).all():
        raise InputError(
            f'The constraint "{rows.names[0]}" needs a value or derivative of the basis '
            f"{name_of(space.basis)} where that is not finite. Move it, or use another basis."
        )
    return rows
