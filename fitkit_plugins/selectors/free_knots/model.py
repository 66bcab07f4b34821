"""The quadratic model of a sum of powers, as a function of how each span's polynomial moves.

The feet are eliminated. A target's term then has a metric with one eigenvalue along its residual,
one along the curve and one for the rest. Since 2 T_r T_s = T_(r+s) + T_|r-s| for Chebyshev's
polynomials, a span's Hessian needs only the metrics' moments up to twice the degree.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, lengths, row_dots
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.switch import prefers_kernels
from fitkit_plugins.selectors.free_knots.state import State

# Empirical: the Levenberg-Marquardt terms of the feet and of the curve, at damping 1.
_FOOT_DAMPING, _CURVE_DAMPING = 1e-3, 3e-2
# Empirical: a foot slides if no more lies along the curve than these shares of its residual and of
# the worst. At an end or a corner the residual is not across the curve, and the foot stays.
_ASKEW, _SLIGHT = 0.3, 1e-3


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Each span's `moments` (2 degree + 1, d, d) and negative `gradient` (degree + 1, d).

    For each target, `x` is its place in its span on [-1, 1], and the (d, n) `tangents` are of unit
    length, or 0 where a foot cannot slide.
    """

    state: State
    moments: FloatArray
    gradient: FloatArray
    x: FloatArray
    tangents: FloatArray
    speeds: FloatArray

    def normal_equations(self, jacobian: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each span's block and right side, for a (spans, terms, d, columns) Jacobian."""
        spans, terms, dimension, _ = jacobian.shape
        r, s = np.arange(terms)[:, None], np.arange(terms)
        hessian = (self.moments[:, r + s] + self.moments[:, abs(r - s)]).transpose(0, 1, 3, 2, 4)
        jacobian = jacobian.reshape(spans, terms * dimension, -1)
        blocks = jacobian.transpose(0, 2, 1) @ hessian.reshape(spans, terms * dimension, -1)
        return blocks @ jacobian / 2, self.gradient.reshape(spans, 1, -1) @ jacobian

    def after(self, moves: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The feet, and the residuals promised at them, once the spans have moved by these series.

        `shares` say how much of the move is made at each break.
        """
        here, terms = self.state, moves.shape[1]
        if prefers_kernels(len(here.t)):
            from fitkit_plugins.selectors.free_knots.kernel import TILE, advance

            changes, promised = out = np.zeros_like(here.t), np.empty_like(self.tangents)
            model = (here.spans, self.x, self.speeds, self.tangents)
            advance(model, transposed(here.residuals), moves, shares, out, np.empty((terms, TILE)))
        else:
            series = chebvander(self.x, terms - 1)
            made = shares[here.spans] + np.diff(shares)[here.spans] * (self.x + 1) / 2
            promised = here.residuals.T - made * np.einsum("jk,jka->aj", series, moves[here.spans])
            along = (self.tangents * promised).sum(axis=0)
            changes, promised = along / self.speeds, promised - self.tangents * along
        return here.t + changes, promised.T


def linearised(
    state: State, velocities: FloatArray, damping: FloatArray, power: float
) -> Quadratic:
    """The model about a state, whose derivative by t has these series, with each span's damping."""
    (spans, terms, dimension), count = velocities.shape, len(state.t)
    moments = np.zeros((spans, 2 * terms - 1, dimension, dimension))
    tangents, speeds = np.zeros((dimension, count)), np.ones(count)
    found = Quadratic(state, moments, np.zeros_like(velocities), np.empty(count), tangents, speeds)
    dampings = (_CURVE_DAMPING * damping * (power > 2), _FOOT_DAMPING * damping)
    if prefers_kernels(count):
        from fitkit_plugins.selectors.free_knots.kernel import TILE, accumulate

        axis, targets = state.axis, state.targets
        powers = raised(state.errors / state.worst, power - 2)
        accumulate(
            (axis.breaks, targets.are_sliding, velocities),
            (
                state.spans,
                _may_slide(state),
                axis.wrap(state.t),
                transposed(state.residuals),
                targets.scales,
                powers,
            ),
            (power, _ASKEW, _SLIGHT * state.worst, *dampings),
            (found.moments, found.gradient, found.x, found.tangents, found.speeds),
            np.empty((2 * terms - 1, TILE)),
            np.empty((dimension + 6, TILE)),
        )
        for a in range(1, dimension):
            moments[..., :a, a] = moments[..., a, :a]
    else:
        _accumulate(found, velocities, dampings, power)
    return found


def raised(values: FloatArray, power: float) -> FloatArray:
    """`values ** power`. Squaring is several times quicker than `pow`."""
    if power < 2 or power % 1:
        return values**power
    half = np.square(raised(values, power // 2))
    return half * values if power % 2 else half


def _may_slide(state: State) -> BoolArray:
    return state.targets.slides & (state.axis.closed | ((state.t > 0) & (state.t < 1)))


def _accumulate(
    model: Quadratic, velocities: FloatArray, dampings: tuple[FloatArray, FloatArray], power: float
) -> None:
    from scipy import sparse

    here, (spans, terms, dimension) = model.state, velocities.shape
    breaks, span, count = here.axis.breaks, here.spans, len(here.t)
    model.x[:] = 2 * (here.axis.wrap(here.t) - breaks[span]) / np.diff(breaks)[span] - 1
    series = chebvander(model.x, 2 * terms - 2)
    distances, squares = lengths(here.residuals), here.targets.scales**2
    if here.targets.are_sliding:
        tangents = np.einsum("jk,jka->ja", series[:, :terms], velocities[span])
        model.speeds[:] = lengths(tangents) + TINY**0.5
        tangents /= model.speeds[:, None]
        along = np.abs(row_dots(tangents, here.residuals))
        is_free = along <= _ASKEW * distances + _SLIGHT * here.worst
        is_free &= _may_slide(here)
        model.tangents[:] = tangents.T * is_free
    weights = raised(here.errors / here.worst, power - 2) * squares
    rest = weights + dampings[0][span] * squares + TINY
    across = here.residuals.T - model.tangents * (model.tangents * here.residuals.T).sum(axis=0)
    metrics = rest * np.eye(dimension)[:, :, None]
    metrics += (power - 2) * weights / (distances**2 + TINY) * across[:, None] * across
    metrics += (dampings[1][span] * squares - rest) * model.tangents[:, None] * model.tangents
    # The sums over each span's targets, weighted by each term of the series.
    width = series.shape[1]
    rows = (span[:, None] * width + np.arange(width)).ravel()
    sums = sparse.csc_array(
        (series.ravel(), rows, width * np.arange(count + 1)), (spans * width, count)
    )
    model.moments[:] = (sums @ metrics.reshape(-1, count).T).reshape(model.moments.shape)
    model.gradient[:] = (sums @ (weights * across).T).reshape(spans, width, -1)[:, :terms]
