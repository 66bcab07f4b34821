"""Quantile curves that do not cross, as one linear program (Bondell, Reich and Wang 2010).

The curves share a space. Their coefficients are interleaved, which keeps the system banded, and
cutting planes hold each above the last on the whole domain. With the outermost share Q, the loss
of any other is a mixture, rho_q(r) = a rho_Q(r) + (1 - a) rho_Q(-r), so one norm serves them all.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core import progress
from fitkit_core.convex.constraining import Conditions, solve_constrained
from fitkit_core.convex.problem import OPTIMAL_GAP, LinearConstraints, Penalty, Problem
from fitkit_core.convex.rows import take
from fitkit_core.convex.solving import Outcome
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline.certify import certify
from fitkit_core.pipeline.finish import finish
from fitkit_core.pipeline.optimise import optimise
from fitkit_core.pipeline.parameterize import parameterize
from fitkit_core.pipeline.quantile_plans import in_norm, plans, quantile_norm
from fitkit_core.pipeline.screen import screen
from fitkit_core.pipeline.start import Start
from fitkit_core.result import Fit
from fitkit_core.splines.bending import stacked
from fitkit_core.splines.joins import joins
from fitkit_core.splines.space import Space


def run(beginning: Start, shares: list[float], began: float) -> list[Fit]:
    """A fit for each of the rising shares."""
    planned = plans(parameterize(beginning, screen(beginning)), shares)
    central = planned[int(np.abs(np.array(shares) - 0.5).argmin())]
    # One curve alone finds the NURBS weights, and any contradiction among the constraints.
    is_needed = has(central.space.basis, Rational) or central.task.options.constraints
    alone = optimise(in_norm(central, 0.5)) if is_needed else None
    space, t = central.space if alone is None else alone.space, central.t
    progress.report(f"solving for {len(shares)} quantiles")
    design = space.design(t)
    singles = [plan.task.problem(space, t, design) for plan in planned]
    joint = _solved(central.task, space, singles, shares)
    found, curves = [], joint.coefficients.reshape(-1, len(shares)).T
    for share, plan, single, values in zip(shares, planned, singles, curves, strict=True):
        outcome = _share_of(joint, single, values[:, None])
        note = f"This is q={share:g}, of {len(shares)} quantiles that are kept from crossing."
        stop = None if alone is None else alone.stop
        history = (outcome.verdict.objective,)
        trial = Trial(space, t, outcome, joint.iterations, history, (note,), stop)
        found.append(finish(beginning, plan, certify(plan, trial), True, began))
    return found


@dataclass(frozen=True, eq=False)
class _Ordered:
    """The caller's conditions on each of `count` curves, and the order of the curves."""

    conditions: Conditions
    count: int

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """The first sample of the order."""
        return self._on_steps(self._above_zero.rows(space, t, points), slice(None))

    def cuts(
        self, space: Space, coefficients: FloatArray, slack: float
    ) -> LinearConstraints | None:
        curves, units = coefficients.reshape(-1, self.count), np.eye(self.count)
        parts = []
        for number in range(self.count):
            if own := self.conditions.cuts(curves[:, [number]], slack):
                parts.append(_mixed(own, units[[number]]))
        for number, step in enumerate(np.diff(curves).T):
            if crossed := self._above_zero.cuts(space, step[:, None], slack):
                parts.append(self._on_steps(crossed, slice(number, number + 1)))
        return LinearConstraints.stack(parts)

    @property
    def _above_zero(self) -> Any:
        return registry.create(registry.Kind.CONSTRAINT, "bounds:lower=0")

    def _on_steps(self, rows: LinearConstraints, steps: slice) -> LinearConstraints:
        named = replace(rows, names=("the order of the quantiles",) * len(rows.names))
        return _mixed(named, np.diff(np.eye(self.count), axis=0)[steps])


def _mixed(rows: LinearConstraints, mixing: FloatArray) -> LinearConstraints:
    """Rows on one curve, as rows on each of these combinations of the curves."""
    count = len(mixing)
    return LinearConstraints(
        sparse.kron(rows.matrix, sparse.csr_array(mixing), format="csr"),
        rows.lower.repeat(count),
        rows.upper.repeat(count),
        tuple(name for name in rows.names for _ in range(count)),
    )


def _on_each(rows: LinearConstraints, count: int) -> LinearConstraints | None:
    """Rows on one curve, for each of the curves.

    An equation holds the first curve, and ties each other to the one below. Where they are pinned
    together the order has no room, and in this form its cuts can be `untangled` from the pins.
    """
    units, equations = np.eye(count), take(rows, rows.is_equality)
    ties = replace(equations, lower=0 * equations.lower, upper=0 * equations.upper)
    parts = (take(rows, ~rows.is_equality), units), (equations, units[:1])
    mixed = [_mixed(*part) for part in (*parts, (ties, np.diff(units, axis=0)))]
    return LinearConstraints.stack(mixed)


def _copies(design: Design, count: int, copies: list[tuple[int, float]]) -> Design:
    """The design's rows again for each copy: on the curve of that number, with that sign."""
    columns = design.columns[:, None] * count + np.arange(count)[:, None]
    return Design(
        np.asfortranarray(np.vstack([sign * design.values for _, sign in copies])),
        np.concatenate([design.cell * count + number for number, _ in copies]),
        columns.reshape(-1, design.width),
        design.size * count,
    )


def _solved(task: Task, space: Space, singles: list[Problem], shares: list[float]) -> Outcome:
    count, outermost = len(shares), max(shares[-1], 1 - shares[0])
    parts: dict[tuple[int, float], float] = {}
    for number, share in enumerate(shares):
        mirrored = (outermost - share) / (2 * outermost - 1) if outermost > 0.5 else 0.0
        # 0.9 and 1 - 0.1 may differ by rounding, which is not worth a second copy of the rows.
        mirrored = round(mirrored) if min(mirrored, 1 - mirrored) < 1e-13 else mirrored
        parts |= {(number, 1.0): 1 - mirrored, (number, -1.0): mirrored}
    parts = {copy: part for copy, part in parts.items() if part}
    single, penalty, tied = singles[0], None, joins(space, 1)
    if penalised := [(k, each.penalty.design) for k, each in enumerate(singles) if each.penalty]:
        bends = stacked([_copies(rows, count, [(number, 1.0)]) for number, rows in penalised])
        penalty = Penalty(bends, np.zeros((len(bends), 1)))
    order = _Ordered(Conditions(task.options.constraints, space, tied), count)
    own = single.constraints and _on_each(single.constraints, count)
    problem = Problem(
        _copies(single.design, count, list(parts)),
        np.vstack([sign * task.points for _, sign in parts]),
        np.concatenate([part * task.weights for part in parts.values()]),
        quantile_norm(outermost),
        penalty,
        LinearConstraints.stack([own, order.rows(space, task.t, task.points)]),
        gap=OPTIMAL_GAP / (2 * count),
    )
    conditions = Conditions((order,), space, tied and _mixed(tied, np.eye(count)))
    return solve_constrained(problem, conditions, task.options.solver)


def _share_of(joint: Outcome, problem: Problem, values: FloatArray) -> Outcome:
    """One curve's outcome. Between its neighbours it can gain no more than all can together."""
    verdict, residuals = joint.verdict, problem.residuals(values)
    objective = problem.norm.value(residuals, problem.weights)
    penalty = problem.penalty.value(values) if problem.penalty else 0.0
    own = replace(verdict, residuals=residuals, objective=objective, penalty=penalty, dual=None)
    if verdict.gap is not None and verdict.lower_bound is not None:
        bound = max(objective - (verdict.objective - verdict.lower_bound), 0.0)
        own = replace(own, lower_bound=bound, gap=verdict.gap and 1 - bound / (objective or 1.0))
    return replace(joint, coefficients=values, verdict=own, norm=problem.norm)
