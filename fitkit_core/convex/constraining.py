"""Solves a problem under constraints that hold on the whole domain.

A finite sample of such a constraint is a relaxation, so its lower bound is one for the real
problem too. The sample is sharpened by cuts where the model breaks the constraint, until the
breach is so slight that it can be nudged away within the gap that is allowed.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

from fitkit_core.convex.contradiction import check_consistent
from fitkit_core.convex.forms import Total
from fitkit_core.convex.likelihood import Likelihood
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import (
    OPTIMAL_GAP,
    LinearConstraints,
    Problem,
    objective_at,
    quadratic_model,
)
from fitkit_core.convex.rows import (
    breach,
    in_cells,
    least_size,
    normalised,
    room,
    sizes_of,
    take,
    untangled,
)
from fitkit_core.convex.solving import Outcome, solve
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, largest, lengths, rounding_error
from fitkit_core.parts.protocols import Constraint, Pointwise, Solver, has

if TYPE_CHECKING:
    from fitkit_core.splines.space import Space

_ROUNDS = 40
_NUDGES = 12
# Empirical: the share of the data's size that a model's rounding may reach.
_MOST_ROUNDING = 1e-4
# Empirical: the points from which a look for contradictions costs less than a failed solve.
_CHECK_FIRST = 5000
# Empirical: a nudge is first tried at a breach of this many gaps of a typical residual, and
# after a failure at this share of the breach.
_FIRST_TRY = 10.0
_NEXT_TRY = 0.1
# Empirical: rows with more room than this many times the worst breach are taken to be idle.
_NEAR = 300.0
# Empirical: the weight of a nudge's own size, against that of the room which it should make. It
# must keep the nudge short of the idle rows.
_RESTRAINT = 0.1
# Empirical: how far inwards a nudge aims to move each row, in breaches, and the share of the way
# to a start that a model may go for that.
_MARGIN, _FARTHEST_BACK = 1.5, 0.2
# Empirical: rows with more entries than this, as a global basis has, are best kept in one cell.
_WIDE = 32


class Pin(Protocol):
    """A constraint at one parameter."""

    def site(self, space: Space) -> FloatArray:
        """That parameter, as (1, axes)."""


class Sampled(Protocol):
    """A constraint on the whole domain that can be sampled anywhere."""

    def rows_at(self, space: Space, sites: FloatArray, dimension: int) -> LinearConstraints | None:
        """Its rows at those of the (k, axes) sites that lie in the domain."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """The caller's constraints in one space, whose own equations are the `joins`."""

    parts: tuple[Constraint, ...]
    space: Space
    joins: LinearConstraints | None

    def cuts(self, coefficients: FloatArray, slack: float) -> LinearConstraints | None:
        """Rows at the places where the model breaks a constraint by more than `slack`."""
        return LinearConstraints.stack(
            part.cuts(self.space, coefficients, slack)
            for part in self.parts
            if has(part, Pointwise)
        )

    def rows_at(self, sites: FloatArray, dimension: int) -> LinearConstraints | None:
        """The rows at these (k, axes) sites, of those constraints that can be sampled anywhere."""
        return LinearConstraints.stack(
            part.rows_at(self.space, sites, dimension) for part in self.parts if has(part, Sampled)
        )

    def are_kept(self, rows: LinearConstraints | None, model: FloatArray, slack: float) -> bool:
        """Whether these coefficients keep some rows, and the constraints between them."""
        return (rows is None or breach(rows, model) <= slack) and self.cuts(model, slack) is None

    def check_pins(self, problem: Problem) -> None:
        """Raise InputError if a pin breaks a limit.

        A model with huge coefficients can reach a pin between any samples of the limit, so it
        takes a sample at the pin itself to show that.
        """
        sites = [part.site(self.space) for part in self.parts if has(part, Pin)]
        at_pins = self.rows_at(np.vstack(sites), problem.dimension) if sites else None
        if at_pins is None or (rows := problem.constraints) is None:
            return
        # The l2 fit meets the equalities, so it may show at once that there is no conflict.
        with suppress(FitError):
            if not breach(at_pins, problem.least_squares.coefficients):
                return
        rows = LinearConstraints.stack([take(rows, rows.is_equality), at_pins])
        check_consistent(replace(problem, constraints=rows), self.space, self.joins)


def solve_constrained(problem: Problem, conditions: Conditions | None, solver: Solver) -> Outcome:
    """The best model that keeps the constraints everywhere, to rounding."""
    if conditions is None:
        return solve(problem, solver)
    conditions.check_pins(problem)
    if free := _without_slack_rows(problem, conditions, solver):
        return free
    if len(problem.points) >= _CHECK_FIRST and len(conditions.parts) > 1:
        check_consistent(problem, conditions.space, conditions.joins)
    outcome, size = _by_cuts(problem, conditions, solver), largest(quadratic_model(problem).points)
    size = max(size, least_size(problem.constraints)) if problem.constraints else size
    if not size or rounding_error(outcome.coefficients) <= _MOST_ROUNDING * size:
        return outcome
    # Constraints that all but contradict each other drive a model off, until any breach of them
    # would pass for rounding.
    note = "The constraints are lost in the rounding of huge coefficients. They may contradict."
    verdict = replace(outcome.verdict, status=Status.INACCURATE, feasible=False)
    return replace(outcome, verdict=verdict, notes=(*outcome.notes, note))


def _without_slack_rows(problem: Problem, conditions: Conditions, solver: Solver) -> Outcome | None:
    """A surface has thousands of rows. If its start is clear of them, the optimum may be too."""
    rows = problem.constraints
    if rows is None or len(conditions.space.axes) == 1 or rows.is_equality.any():
        return None
    try:
        start = problem.least_squares.coefficients if problem.start is None else problem.start
        if (
            room(rows, start).min()
            <= lengths(problem.design.subtract(problem.points, start)).mean()
        ):
            return None
        outcome = solve(replace(problem, constraints=None), solver)
    except FitError:
        return None
    found = outcome.coefficients
    return outcome if conditions.are_kept(rows, found, rounding_error(found)) else None


def _by_cuts(problem: Problem, conditions: Conditions, solver: Solver) -> Outcome:
    sample = rows = problem.constraints
    kept, iterations, threshold, stalls = None, 0, np.inf, 0
    first, start = quadratic_model(problem), problem.start
    for remaining in reversed(range(_ROUNDS)):
        outcome = _solve_or_explain(problem, conditions, solver)
        iterations += outcome.iterations
        outcome = replace(outcome, iterations=iterations)
        coefficients = outcome.coefficients
        rounding = max(rounding_error(first.points), rounding_error(coefficients))
        if (cuts := conditions.cuts(coefficients, rounding)) is None:
            return _onto_rows(problem, outcome, rows, conditions, rounding)
        if start is not None and (back := _stepped_back(coefficients, start, cuts)) is not None:
            mended, is_free = _moved(problem, outcome, back, rounding)
            if is_free and conditions.are_kept(rows, back, rounding):
                return mended
        worst = breach(cuts, coefficients)
        # Cuts cannot mend a breach that is no larger than the solver leaves in its own rows.
        if worst <= 2 * max(breach(rows, coefficients) if rows else 0.0, rounding):
            stalls += 1
        if not outcome.verdict.status.good and (outcome.verdict.gap or 1) > problem.gap:
            stalls += 1
        kept = LinearConstraints.stack([kept and _near(kept, coefficients, worst), cuts])
        rows = LinearConstraints.stack([sample, kept]) or cuts
        problem = replace(
            problem, constraints=untangled(rows, rounding), norm=outcome.norm, start=coefficients
        )
        residuals = outcome.verdict.residuals
        if isinstance(problem.norm, Likelihood):
            residuals = first.residuals(coefficients)
        typical = float(lengths(residuals).mean())
        is_last = stalls > 1 or not remaining
        if worst <= min(threshold, _FIRST_TRY * problem.gap * typical) or stalls or is_last:
            threshold = _NEXT_TRY * worst
            if (nudged := _nudge(coefficients, rows, conditions, rounding)) is not None:
                mended, is_free = _moved(problem, outcome, nudged, rounding)
                if is_free or is_last:
                    return mended
        if is_last:
            break
    check_consistent(problem, conditions.space, conditions.joins)
    note = f"The model still breaks {', '.join(dict.fromkeys(cuts.names if cuts else ()))}."
    verdict = replace(outcome.verdict, status=Status.LIMIT, feasible=False)
    return replace(outcome, verdict=verdict, notes=(*outcome.notes, note))


def _solve_or_explain(problem: Problem, conditions: Conditions, solver: Solver) -> Outcome:
    try:
        return solve(problem, solver)
    except FitError:
        check_consistent(problem, conditions.space, conditions.joins)
        raise


def _onto_rows(
    problem: Problem,
    outcome: Outcome,
    rows: LinearConstraints | None,
    conditions: Conditions,
    rounding: float,
) -> Outcome:
    """The outcome without the breach that a solver's tolerance leaves, if mending it is free.

    Cuts do not see it in rows that are no sample, such as those for the corners of a polygon.
    """
    coefficients = outcome.coefficients
    is_wanted = problem.has_inequalities and problem.gap <= OPTIMAL_GAP  # Not for a rough step.
    if rows is None or not is_wanted or breach(rows, coefficients) <= 2 * rounding:
        return outcome
    if (nudged := _nudge(coefficients, rows, conditions, rounding)) is None:
        return outcome
    mended, is_free = _moved(problem, outcome, nudged, rounding)
    return mended if is_free else outcome


def _stepped_back(
    coefficients: FloatArray, start: FloatArray, cuts: LinearConstraints
) -> FloatArray | None:
    """Coefficients that clear the cuts, if a short step towards the start leads to such."""
    lacking, spare = -room(cuts, coefficients), room(cuts, start)
    if np.any(_MARGIN * lacking > _FARTHEST_BACK * (lacking + spare).clip(0)):
        return None
    share = _MARGIN * (lacking[lacking > 0] / (lacking + spare)[lacking > 0]).max(initial=0)
    return np.asarray(coefficients + share * (start - coefficients))


def _near(rows: LinearConstraints, coefficients: FloatArray, worst: float) -> LinearConstraints:
    """The rows that mending a breach of this size could bring into play."""
    return take(rows, room(rows, coefficients) < _NEAR * worst)


def _nudge(
    coefficients: FloatArray, rows: LinearConstraints, conditions: Conditions, rounding: float
) -> FloatArray | None:
    """Coefficients close to these that keep every constraint; None if none are found."""
    for _ in range(_NUDGES):
        worst = breach(rows, coefficients)
        try:
            step = _step_inside(coefficients, _near(rows, coefficients, worst), worst, rounding)
        except FitError:
            return None
        coefficients = coefficients + step
        cuts = conditions.cuts(coefficients, rounding)
        if cuts is None and breach(rows, coefficients) <= 2 * rounding:
            return coefficients
        rows = LinearConstraints.stack([rows, cuts]) or rows
    return None


def _step_inside(
    coefficients: FloatArray, rows: LinearConstraints, unit: float, rounding: float
) -> FloatArray:
    """A short step that meets these rows, and clears their limits by over a `unit` where it can.

    That margin covers what lies between the rows. It is an aim and not a constraint, since
    other constraints may leave no room for it. The step is found in that unit, the size of
    the breach, so the solver's tolerance shrinks with it.
    """
    sizes, values = sizes_of(rows), rows.matrix @ coefficients.ravel()
    matrix = normalised(rows)
    lower, upper = (rows.lower - values) / sizes, (rows.upper - values) / sizes
    aims = np.where(rows.is_equality, 0.0, np.where(lower + upper > 0, _MARGIN, -_MARGIN))
    # Rounding alone must not make rows contradict each other.
    level = np.where(np.abs(lower) > rounding, lower, 0.0)
    lower = np.where(rows.is_equality, level, lower - rounding / 2)
    upper = np.where(rows.is_equality, level, upper + rounding / 2)
    count, aims = coefficients.size, np.append(aims, np.zeros(coefficients.size))
    if count <= _WIDE or np.diff(matrix.indptr).max(initial=0) > max(_WIDE, count // 4):
        design = Design.dense(np.vstack([matrix.toarray(), _RESTRAINT * np.eye(count)]))
    else:
        design, order = in_cells(sparse.vstack([matrix, _RESTRAINT * sparse.eye_array(count)]))
        aims = aims[order]
    problem = Problem(
        design,
        aims[:, None],
        np.ones(len(design)),
        Plain(Total.SQUARES),
        constraints=LinearConstraints(matrix, lower / unit, upper / unit, rows.names),
        gap=1.0,
    )
    return unit * solve(problem).coefficients.reshape(coefficients.shape)


def _moved(
    problem: Problem, outcome: Outcome, coefficients: FloatArray, rounding: float
) -> tuple[Outcome, bool]:
    """The outcome at other coefficients, with the old bound; and whether the move was free."""
    old, residuals = outcome.verdict, problem.residuals(coefficients)
    objective = objective_at(problem, coefficients, residuals)
    penalty = problem.penalty.value(coefficients) if problem.penalty else 0.0
    verdict = old.at(residuals, objective, penalty)
    moves = residuals - old.residuals
    if isinstance(problem.norm, Likelihood):
        moves = problem.design.apply(coefficients - outcome.coefficients)
    if not objective or largest(moves) <= 2 * rounding:
        verdict, share = replace(verdict, gap=old.gap), 0.0
    elif old.gap is not None and old.gap <= problem.gap:
        share = verdict.gap or 0.0
    else:  # Where the solver itself fell short, sharper cuts would not help.
        share = (verdict.total - old.total) / objective
    if share > OPTIMAL_GAP and old.status.good:
        verdict = replace(verdict, status=Status.INACCURATE)
    return replace(outcome, coefficients=coefficients, verdict=verdict), share <= problem.gap
