"""Runs a solver on a problem, checks its answer, and moves on to the next if it fails."""

import logging
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fitkit_core.convex.certificate import Verdict, judge
from fitkit_core.convex.contradiction import is_contradictory
from fitkit_core.convex.forms import Total
from fitkit_core.convex.likelihood import Likelihood, separates
from fitkit_core.convex.problem import OPTIMAL_GAP, Problem, Solution, with_norm
from fitkit_core.convex.rows import room
from fitkit_core.convex.status import Status
from fitkit_core.errors import FitError, InputError
from fitkit_core.events import Event, Topic
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.ordering import inverse, take_rows
from fitkit_core.linalg.switch import KERNEL_ROWS
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import (
    Adaptive,
    Approximate,
    Calibrated,
    Chooser,
    Decline,
    Norm,
    Reweightable,
    Solver,
    has,
)

_REFINEMENTS = 60
# Empirical: from this mean length on, runs of rows cost many passes less than sorting them would.
_LONG_RUN = 64


@dataclass(frozen=True, eq=False)
class Outcome:
    """A checked solution, the solver that found it, and the norm once calibrated."""

    coefficients: FloatArray
    verdict: Verdict
    norm: Norm
    solver: str
    iterations: int
    history: tuple[float, ...]
    notes: tuple[str, ...]

    def take(self, order: IntArray) -> "Outcome":
        """The same outcome with its rows in another order."""
        residuals, dual = self.verdict.residuals, self.verdict.dual
        dual = None if dual is None else take_rows(dual, order)
        verdict = replace(self.verdict, residuals=take_rows(residuals, order), dual=dual)
        return replace(self, verdict=verdict)


class _Serial(Protocol):
    """A solver with a quicker way for many series at the same sites."""

    def solve_series(self, problem: Problem, values: FloatArray) -> list[Solution] | None:
        """The solutions for the rows of (k, n) values in place of the points; None to decline."""


class _Delegating(Protocol):
    """A solver that hands its problems to another program."""

    @property
    def backend(self) -> str:
        """That program's name."""

    @property
    def remedy(self) -> str:
        """What to try if its answer is rejected, in words that precede ", or leave out"."""


def solve_series(problem: Problem, values: FloatArray, solver: Solver) -> list[Outcome | None]:
    """The outcomes for the rows of (k, n) values in place of a scalar problem's points.

    Each is judged on its own. A row has None, and is left to `solve`, unless the first choice
    of solver takes whole series and its answer is confirmed.
    """
    first = next(iter(solver.candidates(problem)), solver) if has(solver, Chooser) else solver
    is_fixed = not any(has(problem.norm, each) for each in (Calibrated, Adaptive, Approximate))
    if not (is_fixed and has(first, _Serial) and (found := first.solve_series(problem, values))):
        return [None] * len(values)
    name = registry.name_of(first)

    def confirmed(row: FloatArray, solution: Solution) -> Outcome | None:
        if solution.dual is None:
            return None
        outcome = _outcome(problem.with_points(row[:, None]), solution, name)
        return outcome if outcome.verdict.status.good else None

    return list(map(confirmed, values, found))


def solve(problem: Problem, solver: Solver | str = "auto") -> Outcome:
    """Solve one problem. The verdict is the core's own, whatever the solver claims."""
    chosen: Solver = (
        registry.create(registry.Kind.SOLVER, solver) if isinstance(solver, str) else solver
    )
    is_tied_to_rows = problem.form is not None and problem.form.own_facets is not None
    if _is_worth_sorting(problem) and not is_tied_to_rows:
        order = problem.design.order_by_cell()
        return solve(problem.take(order), chosen).take(inverse(order))
    norm = problem.norm.calibrated(problem) if has(problem.norm, Calibrated) else problem.norm
    if norm is not problem.norm:
        problem = with_norm(problem, norm)
    outcome = _through_stand_ins(problem, chosen)
    if has(norm, Approximate) and outcome.verdict.status.good:
        outcome = replace(outcome, notes=(*outcome.notes, _accuracy_note(norm, problem.dimension)))
    return outcome


def _is_worth_sorting(problem: Problem) -> bool:
    """Noisy feet cut a cell's rows into runs, which a solver of many passes pays for each time."""
    design, is_direct = problem.design, problem.form and problem.form.total is Total.SQUARES
    if is_direct or len(design) < KERNEL_ROWS:
        return not design.grouped
    return len(design.runs) > 2 * len(design.columns) + len(design) // _LONG_RUN + 1


def _through_stand_ins(problem: Problem, solver: Solver) -> Outcome:
    """The verdict is that of the last stand-in, and the norm returned is the problem's own."""
    norm = problem.norm
    if not has(norm, Adaptive):
        return _first_confirmed(problem, solver)
    guess = problem.least_squares.coefficients if problem.start is None else problem.start
    stand_in = norm.refined(problem.residuals(guess), problem.weights) or problem.norm
    iterations = 0
    for _ in range(_REFINEMENTS):
        outcome = _first_confirmed(replace(problem, norm=stand_in), solver, problem.norm)
        iterations += outcome.iterations
        outcome = replace(outcome, norm=problem.norm, iterations=iterations)
        if not has(stand_in, Adaptive):
            return outcome
        sharper = stand_in.refined(outcome.verdict.residuals, problem.weights)
        if sharper is None:
            return outcome
        stand_in = sharper
    note = f"The norm had not reached its accuracy after {_REFINEMENTS} refinements."
    verdict = replace(outcome.verdict, status=Status.LIMIT)
    return replace(outcome, verdict=verdict, notes=(*outcome.notes, note))


def _accuracy_note(norm: Approximate, dimension: int) -> str:
    constant = norm.accuracy_constant(dimension)
    return (
        f"The accuracy constant is {constant:.6g}: in Euclidean distances the objective is at "
        f"most {100 * (1 / constant - 1):.3g}% above the least at these parameters and knots."
    )


def _first_confirmed(problem: Problem, solver: Solver, asked: Norm | None = None) -> Outcome:
    candidates = solver.candidates(problem) if has(solver, Chooser) else []
    if not candidates and isinstance(offer := solver.assess(problem), Decline):
        is_smooth = has(problem.norm, Reweightable) or isinstance(problem.norm, Likelihood)
        if problem.form is None and not is_smooth:
            raise InputError(
                f"The norm {registry.name_of(asked or problem.norm)} gives its value but no way to "
                "minimise it. For a sum of w N(d), add loss(d) and weight(d), which is N'(d) / d; "
                "for a loss with kinks or signs, or a sum or maximum of lengths, add "
                "form(dimension)."
            )
        raise InputError(
            f"The solver {registry.name_of(solver)} cannot take the norm "
            f"{registry.name_of(asked or problem.norm)} here: {offer.reason}. "
            "Leave out solver=, or run `fitkit plugins` to see which solver takes which norm."
        )
    outcomes: list[Outcome] = []
    setbacks: list[str] = []
    for candidate in candidates or [solver]:
        if _is_in_vain(problem, len(setbacks), bool(outcomes)):
            break
        name = registry.name_of(candidate)
        title = f"{name} (backend {candidate.backend})" if has(candidate, _Delegating) else name
        try:
            with np.errstate(over="ignore"):  # An answer that has run away fails the check.
                outcome = _outcome(problem, candidate.solve(problem), name)
        except InputError:
            raise
        except Exception as error:  # A third party's fault must not cost the fallback.
            setbacks.append(f"The solver {title} failed: {str(error) or type(error).__name__}")
            continue
        verdict = outcome.verdict
        if verdict.status.good or (verdict.gap is not None and verdict.gap <= problem.gap):
            for setback in setbacks:  # They say nothing about this answer, so they are no notes.
                logging.getLogger("fitkit").info(setback)
            return outcome
        setbacks.append(f"The answer of the solver {title} {_shortcoming(problem, outcome)}.")
        if verdict.feasible:
            outcomes.append(outcome)
    if not candidates:
        lead = f"{solver.remedy}, or leave" if has(solver, _Delegating) else "Leave"
        setbacks[-1] = f"{setbacks[-1].rstrip('.')}. {lead} out solver= to have the others tried."
    if not outcomes:
        raise FitError(" ".join(setbacks))
    best = min(outcomes, key=lambda each: each.verdict.total)
    return replace(best, notes=(*setbacks, *best.notes))


def _is_in_vain(problem: Problem, failures: int, has_feasible: bool) -> bool:
    """Whether to spare the other solvers."""
    if has_feasible:  # For a search that asks for a rough answer, one fallback is enough.
        return failures > 1 and problem.gap > OPTIMAL_GAP
    return failures == 1 and is_contradictory(problem)


def _outcome(problem: Problem, solution: Solution, name: str) -> Outcome:
    verdict = judge(problem, solution)
    history = solution.history or (verdict.objective,)
    notes = solution.notes + _separation(problem, solution.coefficients, verdict)
    return Outcome(
        solution.coefficients, verdict, problem.norm, name, solution.iterations, history, notes
    )


def _separation(problem: Problem, coefficients: FloatArray, verdict: Verdict) -> tuple[Event, ...]:
    if not isinstance(norm := problem.norm, Likelihood):
        return ()
    if verdict.separated:
        sentence = (
            f"The outcomes are perfectly separated: the model meets {verdict.separated} of "
            f"{len(problem.points)} rows ever better as its coefficients grow without limit, so "
            "they and the band mean nothing there. Use a simpler model, or set bounds."
        )
    elif separates(norm, problem.points[:, 0], problem.design.apply(coefficients)[:, 0]):
        sentence = (
            "The outcomes are perfectly separated, so the data set no limit to the model's "
            "steepness. It is as steep as the penalty or the constraints allow."
        )
    else:
        return ()
    return (Event(sentence, Topic.SEPARATION, is_warning=bool(verdict.separated)),)


def _shortcoming(problem: Problem, outcome: Outcome) -> str:
    verdict, rows = outcome.verdict, problem.constraints
    if rows is not None and not verdict.feasible:
        inside = room(rows, outcome.coefficients)
        return f'breaks a constraint, "{rows.names[inside.argmin()]}", by {-inside.min():.1e}'
    if verdict.gap is None:
        return "could not be confirmed as a local minimum"
    return f"is proven only to a gap of {verdict.gap:.1e}"
