"""What the outer loops work on, and what they hand to each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.constraining import Conditions, solve_constrained
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints, Penalty, Problem
from fitkit_core.convex.solving import Outcome, solve
from fitkit_core.convex.status import Status
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray, extent
from fitkit_core.linalg.ordering import distinct
from fitkit_core.parts.protocols import Norm
from fitkit_core.splines.bending import bending_penalty
from fitkit_core.splines.joins import joins
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Request, Space


@dataclass(frozen=True, eq=False)
class Task:
    """The rows that take part, their first parameters, and what is asked for.

    `t` is (n,) or (n, 2). If `is_t_given` it is in the caller's units, which must be kept;
    otherwise it is on [0, 1] and may be rescaled. `requests` and `domains` have an entry for
    each axis. `strays` and `ordered` are as the parameterization reported them. `smoothing` is
    the weight of the bending penalty, once it is settled, and `bridge` a penalty that calms
    wide gaps instead. `posed` is a design that was computed already, with its space and t.
    """

    points: FloatArray
    weights: FloatArray
    t: FloatArray
    norm: Norm
    distance: Distance
    requests: tuple[Request, ...]
    domains: tuple[tuple[float, float], ...]
    options: Options
    is_function: bool
    is_t_given: bool
    strays: BoolArray | None = None
    ordered: bool = True
    smoothing: float = 0.0
    bridge: Callable[[Space], Penalty] | None = None
    posed: tuple[Space, FloatArray, Design] | None = None

    @cached_property
    def sites(self) -> tuple[FloatArray, ...]:
        """The distinct parameters along each axis, rising. A period's two ends are one site."""
        columns = self.t.reshape(len(self.t), -1).T
        return tuple(
            distinct(np.where(column < stop, column, start) if request.closed else column)
            for column, request, (start, stop) in zip(
                columns, self.requests, self.domains, strict=True
            )
        )

    @cached_property
    def extent(self) -> float:
        """The longest side of the box around the points."""
        return extent(self.points)

    @property
    def freedom(self) -> int:
        """The number of directions that a residual can take."""
        along = 0 if self.distance is Distance.PARAMETRIC else len(self.requests)
        return max(int(self.points.shape[1]) - along, 1)

    @cached_property
    def _sound(self) -> tuple[FloatArray, FloatArray]:
        """The first parameters and the points, less the strays, as the constraints see them.

        Constraints thus stay put while foot points move. A curve that began or ended with
        strays now does so with its outermost sound points.
        """
        if self.strays is None or self.strays.all():
            return self.t, self.points
        t = self.t[~self.strays]
        if t.ndim == 1:
            t[t == t.min()], t[t == t.max()] = self.t.min(), self.t.max()
        return t, self.points[~self.strays]

    def problem(self, space: Space, t: FloatArray) -> Problem:
        """The problem in this space at these parameters.

        It holds only a sample of a constraint on the whole domain; `solve` adds the rest.
        """
        dimension = self.points.shape[1]
        conditions = [each.rows(space, *self._sound) for each in self.options.constraints]
        constraints = LinearConstraints.stack([joins(space, dimension), *conditions])
        penalty = bending_penalty(space, self.smoothing, dimension) if self.smoothing else None
        penalty = self.bridge(space) if self.bridge else penalty
        is_posed = self.posed is not None and self.posed[0] is space and self.posed[1] is t
        design = self.posed[2] if self.posed and is_posed else space.design(t)
        return Problem(design, self.points, self.weights, self.norm, penalty, constraints)

    def solve(
        self, space: Space, t: FloatArray, start: FloatArray | None = None, gap: float = OPTIMAL_GAP
    ) -> Trial:
        """The best model in this space at these parameters; see `Problem` for the rest."""
        return self.solve_posed(space, t, replace(self.problem(space, t), start=start, gap=gap))

    def solve_posed(self, space: Space, t: FloatArray, problem: Problem) -> Trial:
        """The same for an outer loop's own version of the problem, with other frames or norm."""
        if self.options.constraints:
            tied = joins(space, self.points.shape[1])
            conditions = Conditions(self.options.constraints, space, tied)
            outcome = solve_constrained(problem, conditions, self.options.solver)
        else:
            outcome = solve(problem, self.options.solver)
        return Trial(space, t, outcome, outcome.verdict.status, outcome.iterations, outcome.history)


@dataclass(frozen=True, eq=False)
class Trial:
    """A model and how it was reached. `outcome` is the solve at the final space and t.

    `notes` are those of the outer loops. `outliers` is set by a loop that relied on them.
    """

    space: Space
    t: FloatArray
    outcome: Outcome
    status: Status
    iterations: int
    history: tuple[float, ...]
    notes: tuple[str, ...] = ()
    outliers: BoolArray | None = None

    @property
    def shape(self) -> Shape:
        """The curve or surface."""
        return Shape(self.space, self.outcome.coefficients)

    @property
    def residuals(self) -> FloatArray:
        """The points less their places."""
        return self.outcome.verdict.residuals

    @property
    def total(self) -> float:
        """The norm plus the penalty."""
        return self.outcome.verdict.total

    def after(self, *notes: str) -> Trial:
        """This trial with the notes on what was decided before it."""
        return replace(self, notes=(*notes, *self.notes))
