"""The compiled twin of `FootModel`, for a curve made of polynomial pieces.

A step is a pass over the points that sums the Gauss-Newton system, its solution, and a second pass
that finds the new feet. No design and no frames are stored.
"""

from math import factorial, isfinite

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg import narrow
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.band import SINGULAR
from fitkit_core.linalg.design import rows_of
from fitkit_core.linalg.gram import gram_bands
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.threads import CACHED_ROWS, run_kernel
from fitkit_core.optimize import foot_model_kernel as kernels
from fitkit_core.optimize.feet import MOST_STEPS, Limits, longest_steps
from fitkit_core.optimize.feet_kernel import slide_on_pieces
from fitkit_core.optimize.foot_model import FootModel, Projection
from fitkit_core.optimize.task import Task
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# Each batch of rows has sums of its own, so the result does not depend on the threads.
_MOST_BATCHES = 8


class CompiledFootModel(FootModel):
    """Takes the steps in least squares, and finds the feet after a step in any norm."""

    def __init__(self, task: Task, space: Space) -> None:
        super().__init__(task, space)
        (axis,), (count, dimension), penalty = space.axes, task.points.shape, self._penalty
        self._points = transposed(task.points)
        self._has_quick_steps |= self.is_least_squares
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
        self._position = pattern.position
        self._bending = np.zeros((space.size * dimension, (pattern.bandwidth + 1) * dimension))
        self._bending[:, ::dimension] = bending.T.repeat(dimension, axis=0)
        self._bends = rows_of(bends)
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
        sums = self._sums(taylor, t, limits, transposed(here.residuals), weights, damping)
        band, triangle = np.zeros(self._bending.shape), np.empty(self._bending.shape)
        right = np.zeros(coefficients.shape)
        kernels.assemble(
            sums, self._columns, self._position, self._bends, coefficients, band, right
        )
        if not isfinite(narrow.factorise(band, self._bending, 1.0, 0.0, triangle)):
            raise FitError(SINGULAR)
        narrow.substitute(triangle, right.reshape(-1, 1))
        following = coefficients + right.take(self._position, axis=0)
        return self._slid(Shape(self.space, following), t, limits, precision)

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
        model = (self._series, transposed(weights), damping, *self._sizes)

        def add(start: int, stop: int) -> None:
            work, own = np.empty(width + 2 * dimension + channels), sums[bounds.index(start)]
            kernels.add_points(start, stop, *state, *model, work, own)

        run_kernel(add, bounds)
        total: FloatArray = sums[0] if len(sums) == 1 else sums.sum(axis=0)
        return total

    def _expanded(self, coefficients: FloatArray) -> tuple[FloatArray, float, float]:
        """A curve's `Shape.taylor`, its penalty, and its `feet.least_gain`."""
        taylor = np.zeros(self._taylor_shape)
        found = kernels.expand(self._series, self._columns, self._bends, coefficients, taylor)
        return taylor, *found

    def _slid(self, shape: Shape, t: FloatArray, limits: Limits, precision: float) -> Projection:
        taylor, energy, floor = self._expanded(np.ascontiguousarray(shape.coefficients))
        settings = (self._period, self._stride, precision, floor, float(MOST_STEPS))
        feet, residuals = slide_on_pieces(self._breaks, taylor, self._points, t, limits, settings)
        return Projection(shape, feet, residuals, self.norm(residuals) + energy, taylor)


def _columns(limits: Limits) -> Limits:
    return transposed(limits[0][:, 0]), transposed(limits[1][:, 0])
