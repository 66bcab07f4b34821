"""The compiled twin of `FootModel`, for a curve made of polynomial pieces.

A step is three kernels: a pass over the points that sums the Gauss-Newton system, its solution,
and a second pass that finds the new feet. No design and no frames are stored.
"""

from contextlib import suppress
from math import factorial, isfinite

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import SINGULAR
from fitkit_core.linalg.design import rows_of
from fitkit_core.linalg.gram import gram_bands
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.threads import CACHED_ROWS, run_kernel, run_rows
from fitkit_core.optimize import foot_model_kernel as kernels
from fitkit_core.optimize.feet import MOST_STEPS, Limits, longest_steps
from fitkit_core.optimize.foot_model import FootModel, Projection
from fitkit_core.optimize.task import Task
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# Each batch of rows has sums of its own, so the result does not depend on the threads.
_MOST_BATCHES = 8
_NO_MOVES = np.zeros((0, 0, 0))


class CompiledFootModel(FootModel):
    """Takes the steps in least squares, and finds the feet after a step in any norm."""

    def __init__(self, task: Task, space: Space) -> None:
        super().__init__(task, space)
        (axis,), (count, dimension), penalty = space.axes, task.points.shape, self._penalty
        self._points = transposed(task.points)
        self._breaks, self._period = axis.breaks, axis.length * axis.closed
        self._stride = float(longest_steps(space)[0])
        designs = [space.design(axis.breaks[:-1], order) for order in range(axis.degree + 1)]
        # The (pieces, k, powers) series of the basis functions about each piece's first break.
        self._series = np.ascontiguousarray(
            np.stack([each.values / factorial(order) for order, each in enumerate(designs)], -1)
        )
        self._columns = np.ascontiguousarray(designs[0].columns[designs[0].cell], np.intp)
        self._taylor_shape = (len(self._series), dimension, axis.degree + 1)
        bends = designs[0].take(np.arange(0)) if penalty is None else penalty.design
        pattern, (_, bending) = gram_bands((designs[0], None), (bends, None))
        self._position, self._bending = pattern.position, transposed(bending)
        self._band_shape = (space.size * dimension, (pattern.bandwidth + 1) * dimension)
        self._penalty_rows = rows_of(bends)
        batches = min(count // (2 * CACHED_ROWS) + 1, _MOST_BATCHES)
        self._bounds = [count * number // batches for number in range(batches + 1)]
        # The lengths of tuples are known to the compiler, which then unrolls the loops over them.
        self._sizes = ((0,) * designs[0].width, (0,) * dimension)

    def projected(
        self, shape: Shape, t: FloatArray, limits: Limits, precision: float, anywhere: bool = False
    ) -> Projection:
        """Implement `FootModel.projected`. A spline has ends, so feet keep to their branches."""
        return self._slid(shape, transposed(t[:, 0]), _columns(limits), precision)

    def stepped(
        self, here: Projection, limits: Limits, damping: float, precision: float
    ) -> Projection:
        """Implement `FootModel.stepped`."""
        if (weights := self._least_squares_weights(here)) is None:
            return super().stepped(here, limits, damping, precision)
        return self._stepped(here, _columns(limits), weights, damping, precision)

    def refitted(self, here: Projection) -> Projection:
        """Implement `FootModel.refitted`. Among few points, least squares is quicker unproven."""
        feet = transposed(here.t[:, 0])
        if self.is_least_squares and len(self._bounds) == 2:
            with suppress(FitError):  # The solvers can do more for a singular system.
                return self._stepped(here, (feet, feet), self.task.weights, 1.0, 1.0)
        return super().refitted(here)

    def _stepped(
        self,
        here: Projection,
        limits: Limits,
        weights: FloatArray,
        damping: float,
        precision: float,
    ) -> Projection:
        coefficients, t = np.ascontiguousarray(here.shape.coefficients), transposed(here.t[:, 0])
        taylor = self._expanded(coefficients)[0] if here.taylor is None else here.taylor
        residuals = transposed(here.residuals)
        sums = self._sums(taylor, t, limits, residuals, transposed(weights), damping)
        following, moves = np.empty_like(coefficients), np.empty(self._taylor_shape)
        basis = (self._series, self._columns, self._position)
        work = (np.zeros((2, *self._band_shape)), np.zeros((2, *coefficients.shape)))
        given = (*basis, self._bending, *self._penalty_rows, coefficients, *work)
        if not isfinite(kernels.solve(sums, *given, following, moves)):
            raise FitError(SINGULAR)
        model = (taylor, moves, residuals) if damping < 1 else None
        return self._slid(Shape(self.space, following), t, limits, precision, model)

    def _sums(
        self,
        taylor: FloatArray,
        t: FloatArray,
        limits: Limits,
        residuals: FloatArray,
        weights: FloatArray,
        damping: float,
    ) -> FloatArray:
        (pieces, width, _), dimension, bounds = self._series.shape, len(residuals), self._bounds
        channels = dimension * (dimension + 1) // 2
        sums = np.zeros((len(bounds) - 1, pieces, width, width + 1, channels))
        state = (self._breaks, self._period, taylor, t, *limits, residuals)
        model = (self._series, weights, damping, *self._sizes)

        def add(start: int, stop: int) -> None:
            work, own = np.empty(width + 2 * dimension + channels), sums[bounds.index(start)]
            kernels.add_points(start, stop, *state, *model, work, own)

        run_kernel(add, bounds)
        total: FloatArray = sums[0] if len(sums) == 1 else sums.sum(axis=0)
        return total

    def _expanded(self, coefficients: FloatArray) -> tuple[FloatArray, float, float]:
        """A curve's `Shape.taylor`, its penalty, and its `feet.least_gain`."""
        taylor, given = (
            np.empty(self._taylor_shape),
            (self._series, self._columns, *self._penalty_rows),
        )
        return taylor, *kernels.expand(*given, coefficients, taylor)

    def _slid(
        self,
        shape: Shape,
        t: FloatArray,
        limits: Limits,
        precision: float,
        model: tuple[FloatArray, FloatArray, FloatArray] | None = None,
    ) -> Projection:
        """A `model` has the series of the last curve and its change, and the last residuals."""
        taylor, energy, floor = self._expanded(np.ascontiguousarray(shape.coefficients))
        feet, residuals = t.copy(), np.empty_like(self._points)
        data = (self._points, feet, *limits, residuals)
        settings = (self._period, self._stride, precision, floor, float(MOST_STEPS))
        given = (self._breaks, taylor, data, settings, *(model or (taylor, _NO_MOVES, residuals)))
        run_rows(lambda start, stop: kernels.follow(start, stop, *given), len(t))
        return Projection(
            shape, feet[:, None], residuals.T, self.norm(residuals.T) + energy, taylor
        )


def _columns(limits: Limits) -> Limits:
    return limits[0][:, 0], limits[1][:, 0]
