"""The data's own polyline with the fewest vertices: a fit that keeps any `tol`, and its corners."""

import numpy as np

from fitkit_core.linalg.arrays import FloatArray, IntArray, lengths
from fitkit_core.optimize.task import Task, Trial
from fitkit_core.optimize.weights import with_equal_weights
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Rational, has
from fitkit_core.pipeline.tolerance.chords import Chords
from fitkit_core.pipeline.tolerance.corridor import Corridor
from fitkit_core.pipeline.tolerance.crossings import new_crossings
from fitkit_core.pipeline.tolerance.fitting import measured
from fitkit_core.splines.knots import span_of, with_knots
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins._shared.paths import interpolated, shares, spans

# Empirical: the `Chords.sharpness` from which a repeated knot costs less than rounding the turn.
_CORNER = 20.0


class Simplified:
    """The simplification of a task's polyline. Its `corners` are numbers of vertices."""

    def __init__(self, task: Task, tol: float) -> None:
        self._task, self._tol, self.corridor = task, tol, Corridor.of(task, tol)
        corridor, self._of_rows = self.corridor, self.corridor.vertex_of_rows(task)
        # The rows at one site are within the tolerance if their mean is within the rest.
        own = tol * (1.0 if task.allowances is None else task.allowances)
        whole = tol * corridor.allowances(task)
        rests, spreads = whole.copy(), lengths(task.points - corridor.vertices[self._of_rows])
        np.minimum.at(rests, self._of_rows, own - spreads)
        self._is_reachable = bool(rests.min() > 0)
        self._line = Chords(
            np.asfortranarray(corridor.vertices),
            rests if self._is_reachable else whole,
            None if corridor.is_orthogonal else corridor.places,
            corridor.period is not None,
        )
        self._kept = self._line.fewest(self._crossings)
        is_sharp = self._line.sharpness(self._kept, corridor.radii) > _CORNER
        self.corners = np.sort(self._line.wrapped(self._kept[:-1])[is_sharp])

    def is_polygon(self, like: Space) -> bool:
        """Whether a spline of this degree is best spent on the straight edges alone."""
        joints = len(self._kept) - 2 + self._line.closed
        return like.axes[0].degree == 1 or len(self.corners) == joints > 0

    def as_spline(self, like: Space) -> Trial | None:
        """The same edges in a space of this kind; None if they are no fit of the task."""
        task, kept, (axis,) = self._task, self._kept, like.axes
        if not self._is_reachable or task.options.smooth or len(kept) < 2 + axis.closed:
            return None
        breaks, t = self._parameters(kept)
        if axis.closed and axis.degree > 1 and self.corridor.is_orthogonal:
            shift = t[self.corridor.rows[0]] - axis.domain[0]  # The curve starts where the data do.
            breaks, t = breaks - shift, axis.wrap(t - shift)
        vertices = self.corridor.vertices[self._line.wrapped(kept)]
        knots = axis.wrap(np.repeat(breaks[not axis.closed : -1], axis.degree))
        if axis.closed and (knots == axis.domain[0]).any():  # The seam is a knot already.
            knots = np.sort(knots)[1:]
        space = with_knots(like, knots)
        # A straight line has its control points where it is at their Greville abscissae.
        windows = np.lib.stride_tricks.sliding_window_view(
            space.axes[0].knot_vector[1:-1], axis.degree
        )[: space.size]
        at = np.where(windows[:, 0] == windows[:, -1], windows[:, 0], windows.mean(axis=1))
        at = breaks[0] + (at - breaks[0]) % axis.length if axis.closed else at
        space = with_equal_weights(space) if has(space.basis, Rational) else space
        trial = measured(task, Shape(space, interpolated(at, breaks, vertices)), t, is_final=True)
        note = f"Kept {len(kept) - axis.closed} of the vertices, with straight edges between them."
        return trial.after(note) if trial.outcome.verdict.feasible else None

    def _parameters(self, kept: IntArray) -> tuple[FloatArray, FloatArray]:
        """Those of the kept vertices, and those of the rows."""
        if not self.corridor.is_orthogonal:
            return self.corridor.places[kept], self._task.t
        steps = spans(self.corridor.vertices[self._line.wrapped(kept)])
        # A chord that ends where it starts still needs a range of its own.
        breaks = np.interp(shares(steps + 1e-9 * steps.sum()), [0, 1], self._task.domains[0])
        ranks = np.append(self._line.ranks(kept), len(steps))
        return breaks, np.interp(ranks, np.arange(len(kept)), breaks)[self._of_rows]

    def _crossings(self, kept: IntArray) -> IntArray:
        if not self.corridor.is_orthogonal or len(kept) < 4:
            return np.zeros((0, 2), np.intp)
        (breaks, t), closed = self._parameters(kept), self._line.closed
        axis = Axis(self._task.domains[0], len(kept) - closed, 1, breaks[1:-1], closed)
        space = Space(registry.create(registry.Kind.BASIS, "bspline"), (axis,))
        shape = Shape(space, self.corridor.vertices[self._line.wrapped(kept[: axis.size])])
        crossed = new_crossings(self.corridor, shape, t, self._tol)
        return span_of(axis, crossed.ravel()).reshape(-1, 2)
