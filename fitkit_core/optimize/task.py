"""What the outer loops work on, and what they hand to each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.convex.constraining import Conditions, solve_constrained
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints, Penalty, Problem
from fitkit_core.convex.solving import Outcome, solve
from fitkit_core.errors import InputError
from fitkit_core.inputs.options import Distance, Options
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray, extent
from fitkit_core.linalg.ordering import distinct
from fitkit_core.parts.protocols import Configurable, Norm, has
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.joins import joins
from fitkit_core.splines.layout import lay_out
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Request, Space
from fitkit_core.splines.support import is_supported


@dataclass(frozen=True, eq=False)
class Task:
    """The rows that take part, their first parameters, and what is asked for.

    `t` is (n,) or (n, 2). If `is_t_given` it is in the caller's units, which must be kept;
    otherwise it is on [0, 1] and may be rescaled. `requests` and `domains` have an entry for
    each axis. `starts` holds all the parameters that were proposed, of which
    `t` is one. The objective includes `smoothing` times the `roughness`. `anchors` are the
    parameters and points that the constraints see, if not the task's own. `frames` turn each
    residual into standard errors, in the solves that follow `sigma`.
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
    starts: tuple[FloatArray, ...] = ()
    smoothing: float = 0.0
    roughness: Roughness = BENDING
    anchors: tuple[FloatArray, FloatArray] | None = None
    frames: FloatArray | None = None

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

    def take(self, rows: IntArray) -> Task:
        """The task of these rows alone."""
        points, starts = np.asfortranarray(self.points[rows]), tuple(t[rows] for t in self.starts)
        weights, t = self.weights[rows], self.t[rows]
        frames = None if self.frames is None else np.asfortranarray(self.frames[rows])
        return replace(self, points=points, weights=weights, t=t, starts=starts, frames=frames)

    def space(self, size: int) -> Space | None:
        """A curve's space at this size; None if the basis has none, or the data cannot bear it."""
        request = replace(self.requests[0], size=size)
        try:
            if has(request.basis, Configurable):
                request = request.basis.configure(request, self.points.shape[1])
            space = Space(request.basis, (lay_out(request, self.domains[0], self.sites[0]),))
        except InputError:
            return None
        return space if is_supported(space, self.sites[0]) else None

    def penalty(self, space: Space) -> Penalty | None:
        """The penalty in this space, if there is one."""
        dimension = self.points.shape[1]
        return self.roughness.penalty(space, self.smoothing, dimension) if self.smoothing else None

    def problem(self, space: Space, t: FloatArray, design: Design | None = None) -> Problem:
        """The problem in this space at these parameters, whose `design` may be known already.

        It holds only a sample of a constraint on the whole domain; `solve` adds the rest.
        """
        # Constraints see the first parameters, so that they stay put while foot points move.
        anchors = self.anchors or (self.t, self.points)
        conditions = [each.rows(space, *anchors) for each in self.options.constraints]
        constraints = LinearConstraints.stack([joins(space, self.points.shape[1]), *conditions])
        design, penalty = space.design(t) if design is None else design, self.penalty(space)
        return Problem(
            design, self.points, self.weights, self.norm, penalty, constraints, self.frames
        )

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
        return Trial(space, t, outcome, outcome.iterations, outcome.history)


class Stop(StrEnum):
    """Why an outer loop ended."""

    SETTLED = "settled"
    """It was started again from its own result, and gained next to nothing."""
    STALLED = "stalled"
    """It could gain more, but only by making the model oscillate."""
    BUDGET = "budget"
    """It ran out of steps."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A model and how it was reached. `outcome` is the solve at the final space and t.

    `notes` are those of the outer loops, and `stop` is None if there was none.
    """

    space: Space
    t: FloatArray
    outcome: Outcome
    iterations: int
    history: tuple[float, ...]
    notes: tuple[str, ...] = ()
    stop: Stop | None = None

    @property
    def is_confirmed(self) -> bool:
        """Whether the certificate confirmed the last solve."""
        return self.outcome.verdict.status.good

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


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's answer: the space, and `smoothing` times `roughness` as the penalty.

    `start` is the number of the parameters chosen among the task's `starts`, and `t` holds
    better ones if the search has moved them. `errors` are (any, d) residuals at left-out points,
    from which a loss takes its scale. `fit` is a minimax fit, if a search for `tol` has one,
    or the result itself if it `is_final`.
    `is_local` says that the knots are a local optimum, so that the fit is not called optimal.
    """

    space: Space
    smoothing: float = 0.0
    roughness: Roughness = BENDING
    start: int = 0
    t: FloatArray | None = None
    errors: FloatArray | None = None
    fit: Trial | None = None
    is_final: bool = False
    is_local: bool = False
    notes: tuple[str, ...] = ()
