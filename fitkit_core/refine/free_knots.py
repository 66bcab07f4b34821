"""Moves the knots, the control points and the feet together, to lower a sum of powers.

A step is a damped Newton step on all three. The control points are then fitted again to the
residuals that the step promised, since a knot's move and the control points' answer to it
cancel only to first order, and the rest is far larger than the errors at stake. Each span has
a damping of its own, so one awkward place does not hold up the whole curve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitkit_core.arrays import TINY, BoolArray, FloatArray, IntArray, lengths, row_dots
from fitkit_core.errors import FitError
from fitkit_core.feet import Shape, domain_limits, slide
from fitkit_core.forms import Total
from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.pilot import Plain
from fitkit_core.problem import Problem
from fitkit_core.refine.calm import Calm
from fitkit_core.refine.knots import span_of, with_knots
from fitkit_core.refine.support import is_supported
from fitkit_core.refine.task import distinct
from fitkit_core.space import Axis, Space

# Empirical: at damping 1, how firmly the feet, the curve and the knots are held.
_FOOT_GRIP = 1e-3
_CURVE_GRIP = 3e-2
_KNOT_GRIP = 3.0
_DAMPING_RANGE = (1e-5, 1e6)
# The share of the way to its neighbour that a knot may go in one step.
_STRIDE = 0.45
_NUDGE = 1e-6
_LIGHTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Targets:
    """The points, centred. Each distance counts multiplied by its `scales`.

    Those that are not `is_data` only keep the curve calm between the data.
    """

    points: FloatArray
    scales: FloatArray
    is_data: BoolArray
    is_orthogonal: bool

    def sites(self, axis: Axis, t: FloatArray) -> FloatArray:
        """The distinct parameters of the targets that weigh enough to determine a control point."""
        return distinct(axis.wrap(t[self.is_data | (self.scales > _LIGHTEST)]))


@dataclass(frozen=True, eq=False)
class State:
    """A curve on [0, 1], and the targets' parameters and residuals."""

    targets: Targets
    shape: Shape
    t: FloatArray
    residuals: FloatArray

    @property
    def axis(self) -> Axis:
        """The curve's one axis."""
        return self.shape.space.axes[0]

    @cached_property
    def errors(self) -> FloatArray:
        """The scaled distances."""
        return lengths(self.residuals) * self.targets.scales

    @cached_property
    def spans(self) -> IntArray:
        """The span of each target."""
        return span_of(self.axis, self.t)

    def span_errors(self) -> FloatArray:
        """The largest scaled distance in each span."""
        worst = np.zeros(len(self.axis.breaks) - 1)
        np.maximum.at(worst, self.spans, self.errors)
        return worst


def settle(targets: Targets, space: Space, t: FloatArray, aims: FloatArray) -> State | None:
    """The least-squares curve through the `aims`, with the targets' feet on it."""
    (axis,) = space.axes
    if axis.size <= axis.degree or not is_supported(space, targets.sites(axis, t)):
        return None
    problem = Problem(space.design(t), aims, targets.scales**2, Plain(Total.SQUARES))
    try:
        shape = Shape(space, problem.least_squares.coefficients)
    except FitError:
        return None
    if not targets.is_orthogonal:
        return State(targets, shape, t, problem.design.subtract(targets.points, shape.coefficients))
    feet, residuals = slide(shape, targets.points, t[:, None], _limits(space, t), 0.03, 3)
    return State(targets, shape, feet[:, 0], residuals)


def _limits(space: Space, t: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Where the feet may go. The first and last stay at the ends of an open curve."""
    lower, upper = (np.full((len(t), 1), limit) for limit in domain_limits(space))
    if not space.axes[0].closed:
        upper[0], lower[-1] = lower[0], upper[-1]
    return lower, upper


class KnotDescent:
    """Lowers the sum of the errors to a power. The targets are in the order of their t."""

    def __init__(self, state: State, calm: Calm | None) -> None:
        self.state, self._calm = state, calm
        self._damping = np.ones(len(state.axis.breaks) - 1)
        self._pattern: BandPattern | None = None
        self.steps = 0

    def run(self, power: float, most: int, tolerance: float, goal: float = 0.0) -> State:
        """Step until no error exceeds the goal, or twice the fall is under the tolerance."""
        slow = 0
        for _ in range(most):
            if self.state.errors.max() <= goal or slow >= 2:
                break
            fall = self._step(power)
            slow = slow + 1 if fall is not None and fall < tolerance else slow * (fall is None)
            if self._damping.min() >= _DAMPING_RANGE[1]:
                break
        return self.state

    def _step(self, power: float) -> float | None:
        """Try a step. The relative fall in the p-norm, or None if it was refused."""
        self.steps += 1
        here = self.state
        unit = float(here.errors.max())
        try:
            space, t, promised = self._propose(power, unit)
        except FitError:
            self._damp(np.ones(len(self._damping), bool))
            return None
        found = settle(here.targets, space, t, here.targets.points - promised)
        if found is None:
            counts = np.bincount(span_of(space.axes[0], t), minlength=len(self._damping))
            self._damp(counts <= max(counts.min(), 1), relax=False)
            return None

        def by_span(errors: FloatArray) -> FloatArray:
            terms = np.minimum(errors / unit, 10.0) ** power
            return np.bincount(here.spans, terms, len(self._damping)).astype(np.float64)

        before, after = by_span(here.errors), by_span(found.errors)
        is_worse = _blurred(after) > _blurred(before) + 1e-3 * before.mean()
        offences = self._calm.offences(found.shape, found.t) if self._calm else np.zeros(0)
        is_worse[span_of(found.axis, offences)] = True
        if after.sum() >= before.sum() or len(offences):
            self._damp(is_worse if is_worse.any() else ~is_worse, relax=False)
            return None
        self._damp(is_worse)
        self.state = found
        return float(1 - (after.sum() / before.sum()) ** (1 / power))

    def _damp(self, is_worse: BoolArray, relax: bool = True) -> None:
        factors = np.where(_blurred(is_worse.astype(np.float64)) > 0, 2.0, 0.4 if relax else 1.0)
        factors[is_worse] = 4.0 if relax else 8.0
        self._damping = np.clip(self._damping * factors, *_DAMPING_RANGE)

    def _propose(self, power: float, unit: float) -> tuple[Space, FloatArray, FloatArray]:
        """The step's knots and parameters, and the residuals that it promises."""
        here = self.state
        targets, axis, (count, dimension) = here.targets, here.axis, here.residuals.shape
        motion = _Motion(here)
        pull = (here.errors / unit) ** (power - 2) * targets.scales**2
        damping = self._damping[here.spans] * targets.scales**2
        # The metric's eigenvalues: along the curve, along the residual, and the rest.
        rest = pull + _CURVE_GRIP * damping * (power > 2) + TINY
        radial = here.residuals / (lengths(here.residuals) + TINY)[:, None]
        stiff = rest + (power - 2) * pull
        root = np.sqrt(rest) * np.eye(dimension)[:, :, None]
        root += (np.sqrt(stiff) - np.sqrt(rest)) * radial.T[:, None] * radial.T
        tangents, speeds = self._tangents()
        if targets.is_orthogonal:
            root += (
                (np.sqrt(_FOOT_GRIP * damping) - np.sqrt(rest)) * tangents.T[:, None] * tangents.T
            )
        rows = motion.rows(root)
        right = (here.residuals * (pull / np.sqrt(stiff))[:, None]).reshape(-1, 1)

        breaks = axis.breaks
        room = np.minimum(np.diff(breaks)[:-1], np.diff(breaks)[1:])
        width = (breaks[2:] - breaks[:-2]) / 2
        hold = _KNOT_GRIP * np.maximum(self._damping[:-1], self._damping[1:]) * unit**2
        hold *= count / len(self._damping) / (width * np.maximum(room, 0.1 * width)) / (power - 1)
        held = motion.knot_unknowns[:, None]
        if self._pattern is None:
            self._pattern = BandPattern(rows.size, [Clique(rows.columns), Clique(held)])
        factor = self._pattern.factor([rows.blocks(np.ones(len(rows))), hold])
        step = factor.solve(rows.adjoint(right))[:, 0]

        # A knot that would overtake shortens the step around it, so that the promise still holds.
        shifts = step[motion.knot_unknowns]
        ahead = np.where(shifts > 0, np.diff(breaks)[1:], np.diff(breaks)[:-1])
        shares = np.minimum(_STRIDE * (ahead - 1e-6 * width).clip(0) / (np.abs(shifts) + TINY), 1.0)
        local = (
            np.interp(axis.wrap(here.t), breaks[1:-1], shares) if len(shares) else np.ones(count)
        )
        moved = motion.apply(step) * local[:, None]
        promised = here.residuals - moved
        along = row_dots(tangents, promised)
        t = here.t + along / speeds
        repeats = np.unique(axis.knots, return_counts=True)[1]
        space = with_knots(here.shape.space, np.repeat(breaks[1:-1] + shares * shifts, repeats))
        return space, t if axis.closed else t.clip(0, 1), promised - tangents * along[:, None]

    def _tangents(self) -> tuple[FloatArray, FloatArray]:
        """The unit tangents, 0 where a foot cannot slide, and the speeds."""
        here = self.state
        if not here.targets.is_orthogonal:
            return np.zeros_like(here.residuals), np.ones(len(here.t))
        tangents = here.shape.at(here.t, 0)
        speeds = lengths(tangents) + TINY**0.5
        # At an end or a corner the residual is not across the curve, and the foot stays.
        is_free = (
            np.abs(row_dots(tangents, here.residuals))
            <= 0.3 * speeds * lengths(here.residuals) + 1e-3 * speeds * here.errors.max()
        )
        is_free &= here.axis.closed | ((here.t > 0) & (here.t < 1))
        return tangents * (is_free / speeds)[:, None], speeds


class _Motion:
    """How the curve moves at each target with each control point and each nearby knot."""

    def __init__(self, state: State) -> None:
        space, axis, t = state.shape.space, state.axis, state.axis.wrap(state.t)
        self._design = design = space.design(t)
        self._dimension = dimension = state.residuals.shape[1]
        breaks, repeats = np.unique(axis.knots, return_counts=True)
        self.knot_unknowns = design.size * dimension + np.arange(len(breaks))
        # The knots that shape a span: `degree` on either side. The seam of a closed one is fixed.
        owners = np.repeat(np.arange(len(breaks)), repeats)
        slots = np.arange(len(design.columns))[:, None] + np.arange(-axis.degree, axis.degree)
        owners = np.append(owners, -1)
        slots = (
            slots % len(owners)
            if axis.closed
            else np.where(slots < 0, -1, slots).clip(max=len(owners) - 1)
        )
        nearby = np.sort(owners[slots], axis=1)
        nearby[:, 1:][nearby[:, 1:] == nearby[:, :-1]] = -1

        # Knots that share no span are nudged together.
        reach = 2 * axis.degree
        colours = np.arange(len(breaks)) % reach
        if axis.closed and len(breaks) > reach and len(breaks) % reach:
            colours[-(len(breaks) % reach) :] += reach
        nudges = _NUDGE * np.minimum(np.diff(axis.breaks)[:-1], np.diff(axis.breaks)[1:]) + 1e-14
        places = design.apply(state.shape.coefficients)
        changes = np.zeros((colours.max(initial=0) + 1, len(t), dimension))
        for colour in np.unique(colours):
            nudged = np.repeat(breaks + nudges * (colours == colour), repeats)
            other = Space(space.basis, (replace(axis, knots=nudged),)).design(t)
            changes[colour] = other.apply(state.shape.coefficients) - places
        of_rows = nearby[design.cell]
        inverses = np.append(1 / nudges, 0.0)[of_rows]
        self._slopes = changes[np.append(colours, 0)[of_rows], np.arange(len(t))[:, None]]
        self._slopes *= inverses[:, :, None]
        own = (design.columns[:, :, None] * dimension + np.arange(dimension)).reshape(
            len(slots), -1
        )
        of_knots = np.where(nearby < 0, own[:, :1], design.size * dimension + nearby)
        self._columns, self._unknowns = (
            np.hstack([own, of_knots]),
            design.size * dimension + len(breaks),
        )

    def rows(self, root: FloatArray) -> Design:
        """The Jacobian with each target's d rows multiplied by its (d, d, n) `root`."""
        design, root = self._design, root.transpose(2, 0, 1)
        of_points = design.values[:, None, :, None] * root[:, :, None, :]
        of_knots = root @ self._slopes.transpose(0, 2, 1)
        values = np.concatenate([of_points.reshape(*root.shape[:2], -1), of_knots], axis=2)
        cell = np.repeat(design.cell, self._dimension)
        return Design(values.reshape(len(cell), -1), cell, self._columns, self._unknowns)

    def apply(self, step: FloatArray) -> FloatArray:
        """The curve's movement at each target."""
        design = self._design
        shifts = step[self._columns[:, design.width * self._dimension :]][design.cell]
        change = step[: design.size * self._dimension].reshape(design.size, -1)
        moved: FloatArray = design.apply(change) + np.einsum("jk,jkd->jd", shifts, self._slopes)
        return moved


def _blurred(values: FloatArray) -> FloatArray:
    """Each value added to those of its two neighbours on either side."""
    return np.convolve(values, np.ones(5))[2:-2]
