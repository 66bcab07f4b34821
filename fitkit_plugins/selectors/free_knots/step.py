"""Moves the knots, the control points and the feet together, to lower a p-norm of the errors.

A step is a damped Newton step on all three. The control points are then fitted again to the
residuals that the step promised, since a knot's move and the control points' answer to it
cancel only to first order, and the rest is far larger than the errors at stake. Each span has
a damping of its own, so one awkward place does not hold up the whole curve.
"""

from dataclasses import dataclass

import numpy as np

from fitkit_core.caching import cached_property
from fitkit_core.errors import FitError
from fitkit_core.linalg.arrays import TINY, FloatArray
from fitkit_core.optimize.curve_guard import CurveGuard
from fitkit_core.optimize.driver import Damping, Move
from fitkit_core.splines.knots import span_of, with_knots
from fitkit_core.splines.space import Axis, Space
from fitkit_plugins.selectors.free_knots.model import linearised, raised
from fitkit_plugins.selectors.free_knots.motion import Motion, room_of_knots
from fitkit_plugins.selectors.free_knots.state import State, settle
from fitkit_plugins.selectors.rounding import coarse

# Empirical, all of these. The Levenberg-Marquardt term of the knots, at damping 1.
_KNOT_DAMPING = 3.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e6
# A span got worse if its terms rose by this share of the mean.
_NOTICEABLE = 1e-3
# Errors count up to this multiple of the worst one before the step, so that powers stay finite.
_LARGEST_ERROR = 10.0
# The share of the way to its neighbour that a knot may go in one step.
_STRIDE = 0.45
# As shares of a knot's width: the room below which it is damped no more, and that it keeps.
_CRAMPED, _CLEARANCE = 0.1, 1e-6


@dataclass(frozen=True, eq=False)
class Normed:
    """A state, with the power of the norm that is being lowered."""

    state: State
    power: float

    @cached_property
    def total(self) -> float:
        """The p-norm of the errors."""
        unit = self.state.worst + TINY
        return unit * float(raised(self.state.errors / unit, self.power).sum() ** (1 / self.power))


@dataclass(frozen=True, eq=False)
class KnotStep:
    """A `Step` that is worth taking above the `goal`, while it gains a `share` of the norm."""

    motion: Motion
    guard: CurveGuard | None
    first_damping: FloatArray
    goal: float
    share: float
    unknowns = "moving the knots"

    @property
    def damping(self) -> Damping:
        """See `Step`. There is one for each span."""
        return Damping(self.first_damping, _LEAST_DAMPING, _MOST_DAMPING)

    def negligible(self, here: Normed, steps: int) -> float:
        """See `Step`."""
        return np.inf if here.state.worst <= self.goal else self.share * here.total

    def propose(self, here: Normed, damping: FloatArray) -> Move[Normed]:
        """See `Step`. It blames the spans that get worse, and half as much those near them."""
        try:
            space, t, places = self._newton_step(here.state, here.power, damping)
        except FitError:
            return Move(None)
        found = settle(here.state.targets, space, t, places)
        if found is None:
            counts = np.bincount(span_of(space.axes[0], t), minlength=len(damping))
            is_worse, after = counts <= max(counts.min(), 1), None
        else:
            old, new = (_terms_by_span(here, each) for each in (here.state, found))
            is_worse = _blurred(new) > _blurred(old) + _NOTICEABLE * old.mean()
            after = Normed(found, here.power) if new.sum() < old.sum() else None
            if self.guard and len(at := _violations(self.guard, found)):
                is_worse[span_of(found.axis, at)], after = True, None
        blame = np.where(is_worse, 1.0, (_blurred(is_worse.astype(np.float64)) > 0) / 2)
        return Move(after, blame=blame if is_worse.any() else None)

    def _newton_step(
        self, here: State, power: float, damping: FloatArray
    ) -> tuple[Space, FloatArray, FloatArray]:
        """The step's knots and parameters, and the places that it promises for the feet."""
        axis, motion = here.axis, self.motion
        jacobian, velocities = motion.series(here.shape)
        model = linearised(here, velocities, damping, power)
        blocks, rights = model.normal_equations(jacobian)
        factor = motion.pattern.factor([blocks, _knot_damping(here, power, damping)])
        right = np.bincount(motion.columns.ravel(), rights.ravel(), motion.size)
        step = factor.solve(np.asarray(right, float))

        # A knot that would overtake shortens the step around it, so that the promise still holds.
        shifts = step[motion.knot_unknowns]
        shares = coarse(_allowed_shares(axis, shifts))
        moves = (jacobian @ step[motion.columns][:, None, :, None])[..., 0]
        at_breaks = np.concatenate([shares[:1], shares, shares[-1:]]) if len(shares) else np.ones(2)
        # All that the next state is made from is rounded, to a small share of the errors.
        unit = here.worst / here.targets.scales.max()
        unit_of_t = unit / (np.abs(velocities).max() + TINY)
        shifts = shares * shifts
        sizes = np.minimum(np.maximum(np.abs(shifts), unit_of_t), room_of_knots(axis))
        knots = coarse(axis.breaks[1:-1] + shifts, sizes)
        t, promised = model.after(coarse(moves, unit), at_breaks)
        t = np.where(here.targets.slides, coarse(t, unit_of_t), here.t)
        space = with_knots(here.shape.space, knots.repeat(motion.repeats))
        places = here.targets.points - coarse(promised, unit)
        return space, t if axis.closed else t.clip(0, 1), places


def _violations(guard: CurveGuard, state: State) -> FloatArray:
    return guard.violations(state.shape, state.t, taylor=state.shape.compiled_taylor)


def _terms_by_span(here: Normed, state: State) -> FloatArray:
    """A state's sum of powers over the targets that are in each span here."""
    terms = raised(np.minimum(state.errors / here.state.worst, _LARGEST_ERROR), here.power)
    return np.bincount(here.state.spans, terms, len(state.axis.breaks) - 1).astype(np.float64)


def _knot_damping(state: State, power: float, damping: FloatArray) -> FloatArray:
    """The Levenberg-Marquardt term of each distinct knot."""
    width, per_span = _widths(state.axis), len(state.t) / len(damping)
    room = np.maximum(room_of_knots(state.axis), _CRAMPED * width)
    terms: FloatArray = _KNOT_DAMPING * np.maximum(damping[:-1], damping[1:]) * state.worst**2
    return terms * per_span / (width * room) / (power - 1)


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
