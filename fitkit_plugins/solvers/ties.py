"""The tie-break (Juettler, section 3.2): among the optima, the one with the least l2 error."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fitkit_core.linalg.arrays import lengths
from fitkit_core.plugin import FitError, FloatArray, Form, Problem, Solution, Total

# The set of optima has no interior, so the second stage may give up this share of the gap.
_SLACK = 0.5
# The share of the l2 error that falling short of the second stage may cost without a note.
_NOTICEABLE = 1e-2


def totals(problem: Problem, coefficients: FloatArray) -> FloatArray:
    """The norm's value as an array: one entry, or one for each coordinate measured alone."""
    assert problem.form is not None
    return problem.form.totals(problem.residuals(coefficients), problem.weights)


def _l2(problem: Problem, coefficients: FloatArray) -> float:
    return Form(Total.SQUARES).value(problem.residuals(coefficients), problem.weights)


def break_tie(
    problem: Problem,
    first: Solution,
    least_l2_within: Callable[[FloatArray], Solution],
    measure: Callable[[FloatArray], FloatArray] | None = None,
) -> Solution:
    """`first` with the coefficients of the second stage, and still its own proof.

    `least_l2_within` minimises the l2 error while the `totals` stay within given limits.
    `measure` gives those of any coefficients, if the solver has a quicker way.
    """
    if problem.penalty is not None:
        return first  # The penalty is strictly convex where it matters, and has chosen already.
    measure = measure or partial(totals, problem)
    reached = measure(first.coefficients)
    try:
        second = least_l2_within(reached * (1 + _SLACK * problem.gap))
    except FitError as error:
        return replace(first, notes=(*first.notes, f"The tie-break was left out: {error}"))
    allowed = reached.sum() * (1 + 1.4 * _SLACK * problem.gap)
    coefficients, notes = second.coefficients, first.notes
    excess = measure(coefficients).sum() - reached.sum()
    if not np.isfinite(excess):
        return replace(first, notes=(*notes, "The tie-break was left out: it broke down."))
    if _is_only_slack(problem, first.coefficients, coefficients):
        coefficients = first.coefficients
    elif reached.sum() + excess > allowed:
        # The norm is convex, so this share of the way from the first stage is within the limit.
        share = (allowed - reached.sum()) / excess
        coefficients = first.coefficients + share * (coefficients - first.coefficients)
        if _l2(problem, coefficients) > (1 + _NOTICEABLE) * _l2(problem, second.coefficients):
            notes = (*notes, f"The tie-break went only {share:.0%} of its way.")
    iterations = first.iterations + second.iterations
    return replace(first, coefficients=coefficients, iterations=iterations, notes=notes)


def _is_only_slack(problem: Problem, first: FloatArray, second: FloatArray) -> bool:
    """Whether a sum had no tie, so that the second stage only spent its slack on the outliers."""
    assert problem.form is not None
    if problem.form.total is not Total.SUM:
        return False
    residuals = problem.residuals(first)
    moved = lengths(problem.residuals(second) - residuals).max()
    return bool(moved <= problem.gap**0.5 * lengths(residuals).mean())
