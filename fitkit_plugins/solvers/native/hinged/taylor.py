"""The hinges of many points to second order, away from their kinks."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.convex.hinges import Hinge
from fitkit_core.linalg.arrays import TINY, IntArray
from fitkit_core.linalg.streaming import Stretch, Terms, gather, stream
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.hinge_sum import HingeSum, Place
from fitkit_plugins.solvers.native.interior.cones import column_dots
from fitkit_plugins.solvers.native.metrics import diagonal_metric, radial_metric


@dataclass(frozen=True, eq=False)
class _Expansion:
    """Some points' (d, n) dual vectors y and their derivatives, across I + bend r r'."""

    dual: FloatArray
    across: FloatArray
    bend: FloatArray | None
    slopes: float


class Taylor:
    """The model at a place of these hinges, for all the points but the `kept` ones.

    Every point is given the further curvature `damping`, so that a step always exists. As a
    function of the step, the model is  step' blocks step / 2 - descent . step.  `spent` is the sum
    of the slopes.
    """

    def __init__(
        self,
        objective: HingeSum,
        place: Place,
        hinges: tuple[Hinge, ...],
        kept: IntArray,
        damping: float,
    ) -> None:
        problem = self._problem = objective.problem
        self._is_scalar, self._place = objective.is_scalar, place
        self._hinges, self._damping = hinges, damping
        self._weights = problem.weights.copy()
        self._weights[kept] = 0
        dimension = problem.dimension
        self.descent, self.blocks, slopes = gather(
            problem.design, self._terms, dimension, dimension
        )
        self.spent = sum(slopes)

    def dual(self, there: Place) -> FloatArray:
        """The (d, n) dual vectors that the model has there."""
        dual = np.empty_like(there.residuals)

        def follow(stretch: Stretch) -> None:
            own, here = self._expansion(stretch.rows), self._place.residuals[:, stretch.rows]
            moved = there.residuals[:, stretch.rows] - here
            dual[:, stretch.rows] = own.dual + own.across * moved
            if own.bend is not None:
                dual[:, stretch.rows] += own.bend * column_dots(here, moved) * here

        stream(self._problem.design, follow)
        return dual

    def _terms(self, stretch: Stretch) -> Terms[float]:
        own, frames, rows = self._expansion(stretch.rows), self._problem.frames, stretch.rows
        part = None if frames is None else frames[rows]
        if own.bend is None:
            metric = diagonal_metric(own.across, part)
        else:
            metric = radial_metric(own.across[0], own.bend, self._place.residuals[:, rows], part)
        vectors = stretch.framed(frames, own.dual.T)
        return Terms(vectors, np.ones(len(vectors)), metric.T, own.slopes)

    def _expansion(self, rows: slice) -> _Expansion:
        arguments, weights = self._place.arguments[:, rows], self._weights[rows]
        slopes, curvatures, total = np.zeros_like(arguments), np.zeros_like(arguments), 0.0
        for hinge in self._hinges:
            excess = hinge.excess(arguments)
            slope = hinge.slope(excess) * weights
            total += float(slope.sum())
            slopes += hinge.gain * slope
            if hinge.compliance:
                is_curved = (excess >= 0) & (excess < hinge.cap * hinge.compliance)
                curvatures += is_curved * (hinge.gain**2 / hinge.compliance)
        curvatures *= weights
        damping = self._damping * self._problem.weights[rows]
        if self._is_scalar:
            return _Expansion(slopes, curvatures + damping, None, total)
        inverses = 1 / np.maximum(arguments, TINY**0.25)
        across = slopes * inverses
        bend = (curvatures - across) * inverses**2
        return _Expansion(across * self._place.residuals[:, rows], across + damping, bend[0], total)
