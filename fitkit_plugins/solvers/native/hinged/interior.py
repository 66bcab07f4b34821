"""Mehrotra's interior-point iteration for hinges.

It follows Aravkin, Burke and Pillonetto (2013) in working on the dual form of the loss. With its
point's weight inside cap and compliance, a hinge at the excess e has the slope u if

    e - compliance u = p - q,        q u = 0,        p (cap - u) = 0,

with p, q, u and cap - u at least 0. A Newton step towards products of mu is

    du = h (e - compliance u - p + q + aim_q - aim_p + de),
    1 / h = compliance + q / u + p / (cap - u),

where an aim is the step that its slack would take if u stood still. What is left is a weighted
least-squares step in the coefficients, bordered by one column if there is a threshold.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import EPSILON, TINY, inner, largest, middle
from fitkit_core.plugin import FitError, FloatArray, Solution
from fitkit_plugins.solvers.native.hinged.links import Coned, Direct
from fitkit_plugins.solvers.native.hinged.objective import Objective
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows
from fitkit_plugins.solvers.native.rules import (
    NEARLY_PROVEN,
    PATIENCE,
    REPAIR_COST,
    TO_BOUNDARY,
    UNMET,
)


@dataclass(frozen=True, eq=False)
class _Step:
    coefficients: FloatArray
    threshold: float
    multipliers: FloatArray
    slacks: FloatArray
    duals: FloatArray


class HingedInteriorPoint:
    """Minimises the terms plus a quadratic, under their problem's constraints.

    `_slacks` holds every q, then every p, then the inequalities' room, and `_duals` their partners.
    """

    def __init__(
        self, objective: Objective, quadratic: Quadratic, start: FloatArray | None = None
    ) -> None:
        problem = objective.problem
        self._objective, self._quadratic, self._rows = (
            objective,
            quadratic,
            Rows(problem.constraints),
        )
        cliques = [*quadratic.cliques, Clique(problem.design.columns, problem.dimension)]
        if self._rows.inequalities is not None:
            cliques.append(Clique(self._rows.inequalities.columns))
        self._pattern = BandPattern.of(quadratic.linear.size, cliques, self._rows.equalities)
        self._gains, self._starts, caps, compliances = np.array(objective.hinges).T[
            :, :, None, None
        ]
        self._compliances = compliances / problem.weights
        self._capped = int(np.isfinite(caps).sum())
        self._is_tied = bool(quadratic.blocks) or bool(compliances.any())
        self._coefficients = np.zeros(problem.shape) if start is None else start
        self._multipliers = np.zeros_like(self._rows.levels)
        self._begin(caps, compliances)

    def run(self, tolerance: float, limit: int, size: float | None = None) -> Solution:
        """Iterate until the errors are within this share of `size`, by default of the objective."""
        objective, history = self._objective, []
        # The duals lose digits while the coefficients still gain them, so each has its own best.
        coefficients, proof = self._coefficients, self._proof()
        primal_error = dual_error = np.inf
        stalled = 0
        while True:
            gap, dual_residual, unmet = self._measure()
            reached = self._link.reached()
            history.append(objective.value(reached, self._threshold))
            yardstick = size or objective.yardstick(history[-1], self._coefficients)
            if yardstick <= EPSILON * reached.size and unmet <= UNMET:
                return replace(self._proof(), iterations=len(history), history=tuple(history))
            yardstick = max(yardstick, TINY)
            share = 1.0 if size else objective.resolution(reached, yardstick)
            stalled += gap < NEARLY_PROVEN * yardstick
            if (error := max(gap / yardstick / share, unmet * tolerance / UNMET)) < primal_error:
                coefficients, primal_error, stalled = self._coefficients, error, 0
            if (error := max(gap, REPAIR_COST * dual_residual) / yardstick) < dual_error:
                proof, dual_error, stalled = self._proof(), error, 0
            is_done = max(primal_error, dual_error) <= tolerance or stalled >= PATIENCE
            is_done = is_done or not np.isfinite(gap + dual_residual)
            if is_done or len(history) > limit or not self._advance():
                return replace(
                    proof,
                    coefficients=coefficients,
                    iterations=len(history) - 1,
                    history=tuple(history),
                    exhausted=not is_done and len(history) > limit,
                )

    def _begin(self, caps: FloatArray, compliances: FloatArray) -> None:
        """Slopes well inside their limits, and slacks that leave a typical excess to spare."""
        objective, weights = self._objective, self._objective.problem.weights
        place = objective.place(self._coefficients)
        residuals, arguments, self._threshold = place.residuals, place.arguments, place.threshold
        misses = np.abs(self._excess(arguments)).min(axis=0).ravel()
        spare = middle(misses) + 0.1 * float(misses.mean()) or 1.0
        excess = self._excess(arguments if objective.is_scalar else arguments + spare)
        slopes = np.minimum(caps / 2, (np.maximum(excess, 0) + spare) / compliances)
        if objective.budget is not None:
            slopes[:] = min(objective.budget / slopes.size, 0.5)
        excess -= compliances * slopes
        self._shape, slopes = slopes.shape, slopes * weights
        rests = (caps * weights - slopes)[: self._capped]
        below, above = np.maximum(-excess, 0) + spare, np.maximum(excess, 0)[: self._capped] + spare
        mu = inner(below, slopes) / slopes.size
        room = self._room()
        room = np.maximum(np.abs(room), max(-float(room.min(initial=0.0)), 1.0))
        self._slacks = np.concatenate([below.ravel(), above.ravel(), room])
        self._duals = np.concatenate([slopes.ravel(), rests.ravel(), mu / room])
        self._link = (
            Direct(objective, residuals)
            if objective.is_scalar
            else Coned(objective, residuals, arguments + spare, slopes)
        )

    def _excess(self, arguments: FloatArray) -> FloatArray:
        excess: FloatArray = self._gains * arguments - (self._starts + self._threshold)
        return excess

    def _room(self) -> FloatArray:
        rows = self._rows
        if rows.inequalities is None:
            return rows.limits
        return rows.limits - rows.inequalities.apply(self._coefficients.reshape(-1, 1))[:, 0]

    def _split(self, flat: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Views of the entries that belong to the q, to the p and to the inequalities."""
        count, width, points = self._shape
        first, last = count * width * points, (count + self._capped) * width * points
        of_caps = flat[first:last].reshape(self._capped, width, points)
        return flat[:first].reshape(self._shape), of_caps, flat[last:]

    def _adjoint(self, vectors: FloatArray, of_limits: FloatArray) -> FloatArray:
        descent = self._objective.problem.pull(vectors.T)
        if self._rows.inequalities is not None:
            descent -= self._rows.inequalities.adjoint(of_limits[:, None]).reshape(descent.shape)
        return descent

    def _measure(self) -> tuple[float, float, float]:
        """Note the defects, and return the gap, the dual residual and the primal one."""
        rows, budget = self._rows, self._objective.budget
        below, above, room = self._split(self._slacks)
        slopes, _, of_limits = self._split(self._duals)
        self._misfit = self._excess(self._link.arguments) - self._compliances * slopes + below
        self._misfit[: self._capped] -= above
        self._outside, self._shortfall = self._room() - room, rows.shortfall(self._coefficients)
        self._descent = self._adjoint(self._link.dual(slopes), of_limits)
        self._descent += self._quadratic.descent(self._coefficients)
        if rows.equalities is not None:
            self._descent -= (self._multipliers @ rows.equalities).reshape(self._descent.shape)
        self._unspent = 0.0 if budget is None else budget - float(slopes.sum())
        self._gap = inner(self._slacks, self._duals) + self._link.gap
        return (
            self._gap + inner(np.abs(self._misfit), slopes),
            float(np.abs(self._descent).sum()) + abs(self._unspent * self._threshold),
            max(largest(self._outside), largest(self._shortfall)),
        )

    def _advance(self) -> bool:
        """One predictor and one corrector. False if the system has become singular."""
        try:
            self._linearise()
        except FitError:
            return False
        slacks, duals, link = self._slacks, self._duals, self._link
        step = self._step(-slacks, None)
        primal, dual = self._lengths(step, 1.0)
        predicted = inner(slacks + primal * step.slacks, duals + dual * step.duals)
        predicted += link.gap_after(primal, dual)
        mu = self._gap / (len(slacks) + link.cones) * min(predicted / self._gap, 1.0) ** 3
        step = self._step((mu - step.slacks * step.duals) / duals - slacks, mu)
        primal, dual = self._lengths(step, TO_BOUNDARY)
        self._coefficients = self._coefficients + primal * step.coefficients
        self._threshold += primal * step.threshold
        slacks += primal * step.slacks
        duals += dual * step.duals
        self._multipliers = self._multipliers + dual * step.multipliers
        link.move(primal, dual)
        return True

    def _linearise(self) -> None:
        self._ratios = self._slacks / self._duals
        below, above, of_limits = self._split(self._ratios)
        softness = below + self._compliances
        softness[: self._capped] += above
        self._h = 1 / softness
        metric, coupling, corner = self._link.linearise(self._h, self._split(self._duals)[0])
        problem = self._objective.problem
        blocks = [
            *self._quadratic.blocks,
            problem.design.metric_blocks(metric.T, problem.dimension),
        ]
        if self._rows.inequalities is not None:
            blocks.append(self._rows.inequalities.blocks(1 / of_limits))
        self._factor = self._pattern.factor(blocks)
        if self._objective.budget is not None:
            self._column = problem.pull(coupling.T)
            self._response = self._factor.step(self._column, np.zeros_like(self._shortfall))
            self._pivot = corner - inner(self._column, self._response[0])

    def _step(self, aims: FloatArray, mu: float | None) -> _Step:
        of_slopes, of_caps, of_limits = self._split(aims)
        still = self._misfit + of_slopes
        still[: self._capped] -= of_caps
        still *= self._h
        softness = self._split(self._ratios)[2]
        held = (of_limits - self._outside) / softness
        vectors, surplus = self._link.respond(still, mu)
        descent = self._descent + self._adjoint(vectors, held)
        change, multipliers = self._factor.step(descent, self._shortfall)
        lift = 0.0
        if self._objective.budget is not None:
            lift = (surplus - self._unspent - inner(self._column, change)) / self._pivot
            change = change - lift * self._response[0]
            multipliers = multipliers - lift * self._response[1]

        duals = np.empty_like(aims)
        slopes, rests, limits = self._split(duals)
        moved = self._link.complete(self._objective.moved(change), lift)
        np.add(still, self._h * (self._gains * moved - lift), out=slopes)
        np.negative(slopes[: self._capped], out=rests)
        if self._rows.inequalities is not None:
            limits[:] = held + self._rows.inequalities.apply(change.reshape(-1, 1))[:, 0] / softness
        return _Step(change, lift, multipliers, aims - self._ratios * duals, duals)

    def _lengths(self, step: _Step, share: float) -> tuple[float, float]:
        primal, dual = self._link.crowding()
        primal = max(primal, -float((step.slacks / self._slacks).min()), share)
        dual = max(dual, -float((step.duals / self._duals).min()), share)
        if self._is_tied:  # A quadratic ties the primal and dual variables together.
            primal = dual = max(primal, dual)
        return share / primal, share / dual

    def _proof(self) -> Solution:
        slopes, _, of_limits = self._split(self._duals)
        multipliers = self._rows.multipliers(self._multipliers, of_limits)
        return Solution(self._coefficients, self._link.dual(slopes).T, multipliers)
