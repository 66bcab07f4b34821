"""Moves the knots, the control points and the feet together, to lower a sum of powers.

A step is a damped Newton step on all three. The control points are then fitted again to the
residuals that the step promised, since a knot's move and the control points' answer to it
cancel only to first order, and the rest is far larger than the errors at stake. Each span has
a damping of its own, so one awkward place does not hold up the whole curve.
"""

import numpy as np

from fitkit_core.errors import FitError
from fitkit_core.linalg import BandPattern, Clique
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths, row_dots
from fitkit_core.optimize.curve_guard import CurveGuard
from fitkit_core.optimize.knot_motion import Motion, room_of_knots
from fitkit_core.optimize.knot_state import State, settle
from fitkit_core.splines.knots import span_of, with_knots
from fitkit_core.splines.space import Axis, Space

# Empirical, all of these. At damping 1, how firmly the feet, the curve and the knots are held.
_FOOT_GRIP = 1e-3
_CURVE_GRIP = 3e-2
_KNOT_GRIP = 3.0
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e6
# The factors on the damping of a span that got worse, of those near it, and of the rest.
_MILD = (4.0, 2.0, 0.4)
_STERN = (8.0, 2.0, 1.0)
# A span got worse if its terms rose by this share of the mean.
_NOTICEABLE = 1e-3
# Errors count up to this multiple of the worst one before the step, so that powers stay finite.
_WILDEST = 10.0
# The share of the way to its neighbour that a knot may go in one step.
_STRIDE = 0.45
# As shares of a knot's width: the room below which it is held no more firmly, and that it keeps.
_CRAMPED, _CLEARANCE = 0.1, 1e-6
# A foot slides if no more lies along the curve than these shares of its residual and the worst.
_ASKEW, _SLIGHT = 0.3, 1e-3


class KnotDescent:
    """Lowers the sum of the errors to a power. The targets are in the order of their t."""

    def __init__(self, state: State, guard: CurveGuard | None) -> None:
        self.state, self._guard = state, guard
        self._damping = np.ones(len(state.axis.breaks) - 1)
        self._pattern: BandPattern | None = None
        self.steps = 0

    def run(self, power: float, most: int, tolerance: float, goal: float = 0.0) -> State:
        """Step until no error exceeds the goal, or twice running the fall is under tolerance."""
        slow = 0
        for _ in range(most):
            if self.state.errors.max() <= goal or slow >= 2:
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
        unit = float(here.errors.max())
        try:
            space, t, promised = self._propose(power, unit)
        except FitError:
            self._damp(np.ones(spans, bool), _MILD)
            return None
        found = settle(here.targets, space, t, here.targets.points - promised)
        if found is None:
            counts = np.bincount(span_of(space.axes[0], t), minlength=spans)
            is_barest = counts <= max(counts.min(), 1)
            self._damp(is_barest, _STERN)
            return None

        def by_span(errors: FloatArray) -> FloatArray:
            terms = np.minimum(errors / unit, _WILDEST) ** power
            return np.bincount(here.spans, terms, spans).astype(np.float64)

        before, after = by_span(here.errors), by_span(found.errors)
        is_worse = _blurred(after) > _blurred(before) + _NOTICEABLE * before.mean()
        offences = self._guard.offences(found.shape, found.t) if self._guard else np.zeros(0)
        is_worse[span_of(found.axis, offences)] = True
        if after.sum() >= before.sum() or len(offences):
            self._damp(is_worse if is_worse.any() else np.ones(spans, bool), _STERN)
            return None
        self._damp(is_worse, _MILD)
        self.state = found
        return float(1 - (after.sum() / before.sum()) ** (1 / power))

    def _damp(self, is_worse: BoolArray, factors: tuple[float, float, float]) -> None:
        worse, near, rest = factors
        is_near = _blurred(is_worse.astype(np.float64)) > 0
        self._damping *= np.select([is_worse, is_near], [worse, near], rest)
        self._damping = self._damping.clip(_LEAST_DAMPING, _MOST_DAMPING)

    def _propose(self, power: float, unit: float) -> tuple[Space, FloatArray, FloatArray]:
        """The step's knots and parameters, and the residuals that it promises."""
        here, axis = self.state, self.state.axis
        motion, (tangents, speeds) = Motion(here), _tangents(here)
        step = self._newton_step(motion, tangents, power, unit)

        # A knot that would overtake shortens the step around it, so that the promise still holds.
        knots, repeats = np.unique(axis.knots, return_counts=True)
        shifts, moved = step[motion.knot_unknowns], motion.apply(step)
        shares = _allowed_shares(axis, shifts)
        if len(knots):
            moved = moved * np.interp(axis.wrap(here.t), knots, shares)[:, None]
        space = with_knots(here.shape.space, np.repeat(knots + shares * shifts, repeats))

        promised = here.residuals - moved
        along = row_dots(tangents, promised)
        t = here.t + along / speeds
        return space, t if axis.closed else t.clip(0, 1), promised - tangents * along[:, None]

    def _newton_step(
        self, motion: Motion, tangents: FloatArray, power: float, unit: float
    ) -> FloatArray:
        """The change of the control points and the knots, with the feet eliminated."""
        root, right = self._whitened(tangents, power, unit)
        rows = motion.rows(root)
        if self._pattern is None:
            cliques = [Clique(rows.columns), Clique(motion.knot_unknowns[:, None])]
            self._pattern = BandPattern(rows.size, cliques)
        blocks = [rows.blocks(np.ones(len(rows))), self._hold_on_knots(power, unit)]
        return self._pattern.factor(blocks).solve(rows.adjoint(right.reshape(-1, 1)))[:, 0]

    def _whitened(
        self, tangents: FloatArray, power: float, unit: float
    ) -> tuple[FloatArray, FloatArray]:
        """Each target's term as least squares: its metric's (d, d, n) root, and (n, d) right side.

        The metric has one eigenvalue along the residual, one along the curve, and one for the rest.
        """
        here, targets = self.state, self.state.targets
        pull = (here.errors / unit) ** (power - 2) * targets.scales**2
        damping = self._damping[here.spans] * targets.scales**2
        rest = pull + _CURVE_GRIP * damping * (power > 2) + TINY
        radial = rest + (power - 2) * pull
        outwards = here.residuals / (lengths(here.residuals) + TINY)[:, None]
        root = np.sqrt(rest) * np.eye(outwards.shape[1])[:, :, None]
        root += (np.sqrt(radial) - np.sqrt(rest)) * outwards.T[:, None] * outwards.T
        if targets.is_orthogonal:
            sliding = _FOOT_GRIP * damping
            root += (np.sqrt(sliding) - np.sqrt(rest)) * tangents.T[:, None] * tangents.T
        return root, here.residuals * (pull / np.sqrt(radial))[:, None]

    def _hold_on_knots(self, power: float, unit: float) -> FloatArray:
        """The stiffness of the spring that keeps each distinct knot where it is."""
        axis, per_span = self.state.axis, len(self.state.t) / len(self._damping)
        width = _widths(axis)
        room = np.maximum(room_of_knots(axis), _CRAMPED * width)
        hold: FloatArray = _KNOT_GRIP * np.maximum(self._damping[:-1], self._damping[1:]) * unit**2
        hold *= per_span / (width * room) / (power - 1)
        return hold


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


def _tangents(state: State) -> tuple[FloatArray, FloatArray]:
    """The unit tangents, 0 where a foot cannot slide, and the speeds."""
    if not state.targets.is_orthogonal:
        return np.zeros_like(state.residuals), np.ones(len(state.t))
    tangents = state.shape.at(state.t, 0)
    speeds = lengths(tangents) + TINY**0.5
    # At an end or a corner the residual is not across the curve, and the foot stays.
    allowed = _ASKEW * speeds * lengths(state.residuals) + _SLIGHT * speeds * state.errors.max()
    is_free = np.abs(row_dots(tangents, state.residuals)) <= allowed
    is_free &= state.axis.closed | ((state.t > 0) & (state.t < 1))
    return tangents * (is_free / speeds)[:, None], speeds


def _blurred(values: FloatArray) -> FloatArray:
    """Each value added to those of its two neighbours on either side."""
    return np.convolve(values, np.ones(5))[2:-2]
