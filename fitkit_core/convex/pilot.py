"""Quick fits in the classical norms, from which other methods take a start or a scale."""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.convex.forms import Form, StructuredNorm, Total
from fitkit_core.convex.problem import PILOTS, Problem
from fitkit_core.convex.solving import solve
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths, rounding_error
from fitkit_core.linalg.ordering import jitter, ranks_in_groups
from fitkit_core.parts.protocols import Errors

# Empirical: problems beyond this many points are thinned to about so many a control point.
_MANY_POINTS = 20_000
_POINTS_PER_UNKNOWN = 30
_ROUGH_GAP = 1e-2


@dataclass(frozen=True)
class Plain(StructuredNorm):
    """The norm l1, linf or l2 of the Euclidean distances, without options."""

    total: Total

    @property
    def suits(self) -> Errors:
        """The kind of error that the norm suits."""
        return {Total.SUM: Errors.OUTLIERS, Total.MAX: Errors.BOUNDED}.get(self.total, Errors.NOISE)

    def form(self, dimension: int) -> Form:
        """Implement `Structured.form`, with a tie-break for the maximum."""
        return Form(self.total, tiebreak=self.total is Total.MAX)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A pilot fit's coefficients, and the distances of the points that it looked at."""

    coefficients: FloatArray
    distances: FloatArray


def pilot(problem: Problem, total: Total) -> Pilot:
    """A quick fit in l1, l2 or linf. A large l1 problem is solved roughly, on a sample.

    The problem keeps it, as a loss asks twice: for its scale, and then for its start.
    """
    pilots: dict[Total, Pilot] = vars(problem).setdefault(PILOTS, {})
    if total not in pilots:
        pilots[total] = _fit(problem, total)
    return pilots[total]


def _fit(problem: Problem, total: Total) -> Pilot:
    plain = replace(problem, norm=Plain(total), start=None)
    if total is Total.SUM and len(problem.points) > _MANY_POINTS:
        plain = replace(plain.take(_thinned_rows(problem.design)), gap=_ROUGH_GAP)
    if problem.penalty is not None:
        # The penalty was weighed against another norm. Weigh it alike at a typical distance.
        typical = np.median(lengths(problem.residuals(problem.least_squares.coefficients)))
        was, now = (
            each.norm.value(np.full((len(each.weights), 1), typical), each.weights)
            for each in (problem, plain)
        )
        if was > 0 < now and typical > rounding_error(problem.points):
            plain = replace(plain, weights=plain.weights * (was / now))
    outcome = solve(plain)
    return Pilot(outcome.coefficients, lengths(outcome.verdict.residuals))


def _thinned_rows(design: Design) -> IntArray:
    """Rows spread over every cell, so that none is lost, but in step with no pattern in them."""
    if design.grouped:
        sizes = np.diff(design.runs)
    else:
        sizes = np.bincount(design.cell)
        sizes = sizes[sizes > 0]
    wanted = max(_POINTS_PER_UNKNOWN * design.size, _MANY_POINTS // 2)
    taken = np.minimum(sizes, max(wanted // len(sizes), 2 * design.width))
    ranks = ranks_in_groups(taken)
    steps, firsts = np.repeat(sizes / taken, taken), np.repeat(np.cumsum(sizes) - sizes, taken)
    rows: IntArray = firsts + ((ranks + jitter(len(ranks))) * steps).astype(np.intp)
    return rows if design.grouped else design.order_by_cell()[rows]
