"""One pass of the smoothed Newton method over the points.

With omega = sqrt(|r|^2 + mu^2), the method solves B' W y = 0 and omega y = r for the
coefficients and the unit duals y together (Andersen, Christiansen, Conn and Overton, 2000).
Linearising the second equation gives each point the metric

    H = (I - (y r' + r y') / (2 omega)) / omega,

which is positive definite while |y| <= 1, and the new dual r / omega - H B step. That dual
satisfies B' W y = 0 exactly, so it proves a bound once it is scaled into the unit ball.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import inner, row_dots
from fitkit_core.linalg.design import pairs, unpack_blocks
from fitkit_core.linalg.pieces import DesignPieces, transposed
from fitkit_core.linalg.threads import by_rows
from fitkit_core.plugin import FloatArray, Problem
from fitkit_plugins.solvers.native.interior.cones import column_dots


class Probe(NamedTuple):
    """Where a pass is made. With a `step`, the duals first follow it from where it began."""

    coefficients: FloatArray
    mu: float
    step: FloatArray | None = None
    step_mu: float = 0.0


class Totals(NamedTuple):
    """The sums of a pass, each term weighted."""

    objective: float  # |r|
    smoothed: float  # omega
    aligned: float  # |r|^2 / omega
    proven: float  # y . r
    reach: float  # the largest |y|, unweighted
    # Makes this the place that the next step starts from, and returns B' H B and B' r / omega.
    # The last pass has no use for them.
    linearise: Callable[[], tuple[FloatArray, FloatArray]]

    @property
    def gap(self) -> float:
        """How far the objective is from the bound that the duals give, once shrunk to fit."""
        return abs(self.objective - self.proven / max(self.reach, 1.0))


class Sweeper:
    """Makes passes, and keeps the (d, n) unit duals between them."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.duals = np.zeros(problem.points.shape[::-1])
        left, right = pairs(problem.dimension)
        self._upper = left * problem.dimension + right
        # NumPy keeps r, r / omega and H from `linearise`. The kernel works them out again.
        self.keeps_metric = not problem.design.pieces
        self._residuals = self._unit = self._metric = self._latest = self.duals

    def sweep(self, move: Probe) -> Totals:
        """One pass, by a fused kernel if the problem is large."""
        pieces = self._problem.design.pieces
        return self._by_kernel(move, pieces) if pieces else self._by_numpy(move)

    def align(self, coefficients: FloatArray, mu: float) -> None:
        """Set the duals to r / omega, which is what they are at an optimum."""
        self.duals = transposed(self._problem.residuals(coefficients))
        by_rows(
            lambda r: np.divide(r, np.sqrt(row_dots(r, r) + mu**2)[:, None], out=r), self.duals.T
        )

    def clip(self) -> FloatArray:
        """Bring each dual into the unit ball, and return the dual residual that this leaves."""
        reaching = self.duals
        self.duals = reaching / np.sqrt(np.maximum(column_dots(reaching, reaching), 1.0))
        return self._problem.design.adjoint((self.duals - reaching).T, self._problem.weights)

    def rebalance(self, step: FloatArray, totals: Totals) -> Totals:
        """Take H B step from the duals, with the latest H, and correct the totals."""
        self.duals -= np.einsum("abj,bj->aj", self._metric, self._problem.design.apply(step).T)
        return totals._replace(
            proven=inner(column_dots(self.duals, self._latest), self._problem.weights),
            reach=float(column_dots(self.duals, self.duals).max()) ** 0.5,
        )

    def _by_numpy(self, move: Probe) -> Totals:
        design, weights = self._problem.design, self._problem.weights
        self._latest = residuals = design.subtract(self._problem.points, move.coefficients).T
        if move.step is not None:
            self.duals = np.einsum("abj,bj->aj", self._metric, residuals - self._residuals)
            self.duals += self._unit
        duals, dimension = self.duals, len(residuals)
        reach, squares = column_dots(duals, duals), column_dots(residuals, residuals)
        omega = np.sqrt(squares + move.mu**2)
        inverse = np.reciprocal(omega)

        def linearise() -> tuple[FloatArray, FloatArray]:
            unit = residuals * inverse
            # Beyond the unit ball this shortens a dual the more, the less it is to be trusted.
            crossed = (duals * (inverse / np.minimum(-1.0 - reach, -2.0)))[:, None] * unit
            metric = np.add(crossed, crossed.transpose(1, 0, 2), order="C")
            entries = metric.reshape(dimension**2, -1)
            entries[:: dimension + 1] += inverse
            self._residuals, self._unit, self._metric = residuals, unit, metric
            blocks = design.metric_blocks((entries.take(self._upper, 0) * weights).T, dimension)
            return blocks, design.adjoint(unit.T, weights)

        terms = (np.sqrt(squares), omega, squares * inverse, column_dots(duals, residuals))
        objective, smoothed, aligned, proven = [inner(each, weights) for each in terms]
        farthest = float(reach[reach.argmax()]) ** 0.5
        return Totals(objective, smoothed, aligned, proven, farthest, linearise)

    def _by_kernel(self, move: Probe, pieces: DesignPieces) -> Totals:
        from fitkit_plugins.solvers.native import sweep_kernel

        problem = self._problem
        width, dimension = problem.design.width, problem.dimension
        blocks = np.zeros((len(pieces), len(pairs(width)[0]), len(pairs(dimension)[0])))
        descents = np.zeros((len(pieces), width, dimension))
        sums = np.zeros((len(pieces), 5))
        steps = [] if move.step is None else [move.step]
        coefficients = transposed(np.hstack([move.coefficients, *steps]))
        data = (pieces.values, transposed(problem.points), self.duals, coefficients)
        given = (data, transposed(problem.weights), (move.mu, move.step_mu))
        pieces.run(
            lambda bounds, part: sweep_kernel.sweep(
                bounds,
                pieces.columns[part],
                *given,
                sweep_kernel.scratch(dimension),
                (blocks[part], descents[part], sums[part]),
            )
        )
        objective, smoothed, aligned, proven = sums[:, :4].sum(axis=0).tolist()

        def linearise() -> tuple[FloatArray, FloatArray]:
            unpacked = unpack_blocks(pieces.cells.total(blocks), width, dimension)
            return unpacked, pieces.sum_by_column(descents)

        return Totals(
            objective, smoothed, aligned, proven, float(sums[:, 4].max()) ** 0.5, linearise
        )
