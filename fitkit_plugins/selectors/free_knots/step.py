"""Moves the knots, the control points and the feet together, to lower a sum of powers.

A step is a damped Newton step on all three. The control points are then fitted again to the
residuals that the step promised, since a knot's move and the control points' answer to it
cancel only to first order, and the rest is far larger than the errors at stake. Each span has
a damping of its own, so one awkward place does not hold up the whole curve.
"""

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray
from fitkit_core.optimize.curve_guard import CurveGuard
from fitkit_core.splines.knots import span_of, with_knots
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.selectors.free_knots.model import quadratic_model, raised
from fitkit_plugins.selectors.free_knots.motion import Motion, room_of_knots
from fitkit_plugins.selectors.free_knots.state import State, settle

# Empirical, all of these. The Levenberg-Marquardt term of the knots, at damping 1.
_KNOT_DAMPING = 3.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e6
_HELD = 1e5
# The factors on the damping of a span that got worse, of those near it, and of the rest.
_MILD = (4.0, 2.0, 0.4)
_STERN = (8.0, 2.0, 1.0)
# A span got worse if its terms rose by this share of the mean.
_NOTICEABLE = 1e-3
# Errors count up to this multiple of the worst one before the step, so that powers stay finite.
_LARGEST_ERROR = 10.0
# The share of the way to its neighbour that a knot may go in one step.
_STRIDE = 0.45
# As shares of a knot's width: the room below which it is held no more firmly, and that it keeps.
_CRAMPED, _CLEARANCE = 0.1, 1e-6


class KnotDescent:
    """Lowers the sum of the errors to a power. The targets are in the order of their t."""

    def __init__(self, state: State, guard: CurveGuard | None) -> None:
        self.state, self._guard = state, guard
        self._damping = np.ones(len(state.axis.breaks) - 1)
        self._motion = motion = Motion(state.shape)
        self._series: tuple[FloatArray, FloatArray] | None = None
        cliques = [Clique(motion.columns), Clique(motion.knot_unknowns[:, None])]
        self._pattern = BandPattern.of(motion.size, cliques)
        self.steps = 0

    def hold(self, places: FloatArray) -> None:
        """Start with the spans round these parameters all but fixed."""
        counts = np.bincount(span_of(self.state.axis, places), minlength=len(self._damping))
        self._damping[_blurred(np.asarray(counts, float)) > 0] = _HELD

    def run(self, power: float, most: int, tolerance: float, goal: float = 0.0) -> State:
        """Step until no error exceeds the goal, or twice running the fall is under tolerance."""
        slow = 0
        for _ in range(most):
            if self.state.worst <= goal or slow >= 2:
                break
            if (fall := self._step(power)) is not None:
                slow = slow + 1 if fall < tolerance else 0
            if self._damping.min() >= _MOST_DAMPING:
                break
        return self.state

    def _step(self, power: float) -> float | None:
        """Try a step. The relative fall in the p-norm, or None if it was refused."""
        self.steps += 1
        here, spans = self.state, len(self._damping)
        unit = here.worst
        try:
            space, t, places = self._propose(power, unit)
        except FitError:
            self._damp(np.ones(spans, bool), _MILD)
            return None
        found = settle(here.targets, space, t, places)
        if found is None:
            counts = np.bincount(span_of(space.axes[0], t), minlength=spans)
            is_barest = counts <= max(counts.min(), 1)
            self._damp(is_barest, _STERN)
            return None

        def by_span(errors: FloatArray) -> FloatArray:
            terms = raised(np.minimum(errors / unit, _LARGEST_ERROR), power)
            return np.bincount(here.spans, terms, spans).astype(np.float64)

        before, after = by_span(here.errors), by_span(found.errors)
        is_worse = _blurred(after) > _blurred(before) + _NOTICEABLE * before.mean()
        offences = np.zeros(0)
        if self._guard:
            offences = self._guard.offences(
                found.shape, found.t, taylor=found.shape.compiled_taylor
            )
        is_worse[span_of(found.axis, offences)] = True
        if after.sum() >= before.sum() or len(offences):
            self._damp(is_worse if is_worse.any() else np.ones(spans, bool), _STERN)
            return None
        self._damp(is_worse, _MILD)
        self.state, self._series = found, None
        return float(1 - (after.sum() / before.sum()) ** (1 / power))

    def _damp(self, is_worse: BoolArray, factors: tuple[float, float, float]) -> None:
        worse, near, rest = factors
        is_near = _blurred(is_worse.astype(np.float64)) > 0
        self._damping *= np.where(is_worse, worse, np.where(is_near, near, rest))
        self._damping = self._damping.clip(_LEAST_DAMPING, _MOST_DAMPING)

    def _propose(self, power: float, unit: float) -> tuple[Space, FloatArray, FloatArray]:
        """The step's knots and parameters, and the places that it promises for the feet."""
        here, axis, motion = self.state, self.state.axis, self._motion
        jacobian, velocities = self._series = self._series or motion.series(here.shape)
        model = quadratic_model(here, velocities, self._damping, power)
        blocks, rights = model.normal_equations(jacobian)
        factor = self._pattern.factor([blocks, self._knot_damping(power, unit)])
        right = np.bincount(motion.columns.ravel(), rights.ravel(), motion.size)
        step = factor.solve(np.asarray(right, float))

        # A knot that would overtake shortens the step around it, so that the promise still holds.
        shifts = step[motion.knot_unknowns]
        shares = _allowed_shares(axis, shifts)
        knots = (axis.breaks[1:-1] + shares * shifts).repeat(motion.repeats)
        moves = (jacobian @ step[motion.columns][:, None, :, None])[..., 0]
        at_breaks = np.concatenate([shares[:1], shares, shares[-1:]]) if len(shares) else np.ones(2)
        t, places = model.after(moves, at_breaks)
        return with_knots(here.shape.space, knots), t if axis.closed else t.clip(0, 1), places

    def _knot_damping(self, power: float, unit: float) -> FloatArray:
        """The Levenberg-Marquardt term of each distinct knot."""
        axis, per_span = self.state.axis, len(self.state.t) / len(self._damping)
        width = _widths(axis)
        room = np.maximum(room_of_knots(axis), _CRAMPED * width)
        terms: FloatArray = (
            _KNOT_DAMPING * np.maximum(self._damping[:-1], self._damping[1:]) * unit**2
        )
        terms *= per_span / (width * room) / (power - 1)
        return terms


def _widths(axis: Axis) -> FloatArray:
    """The mean of the two spans at each distinct knot."""
    breaks = axis.breaks
    return (breaks[2:] - breaks[:-2]) / 2


def _allowed_shares(axis: Axis, shifts: FloatArray) -> FloatArray:
    """The share of its shift that each distinct knot can make, well short of its neighbour."""
    spans = np.diff(axis.breaks)
    ahead = np.where(shifts > 0, spans[1:], spans[:-1]) - _CLEARANCE * _widths(axis)
    shares: FloatArray = np.minimum(_STRIDE * ahead.clip(0) / (np.abs(shifts) + TINY), 1.0)
    return shares


def _blurred(values: FloatArray) -> FloatArray:
    """Each value added to those of its two neighbours on either side."""
    return np.convolve(values, np.ones(5))[2:-2]
