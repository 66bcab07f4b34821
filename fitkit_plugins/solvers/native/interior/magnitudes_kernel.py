"""The whole iteration on `Magnitudes` as one kernel, with the weights inside B and r.

The step lengths and the centring are those of `iteration`, and the band's algebra is `narrow`'s.
"""

from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.design import Rows
from fitkit_core.linalg.jit import helper, kernel
from fitkit_core.linalg.narrow import (
    add_gram,
    factorise,
    substitute,
    subtract_adjoint,
    subtract_product,
)
from fitkit_core.plugin import FloatArray
from fitkit_plugins.solvers.native.interior.iteration import TO_BOUNDARY, centring, step_lengths

_centring, _step_lengths = helper(centring), helper(step_lengths)


class BandLayout(NamedTuple):
    """The design, and a quadratic c' Q c / 2 - `linear` . c, all in the order of the band."""

    rows: Rows
    position: IntArray
    quadratic: FloatArray
    linear: FloatArray
    is_curved: bool


# The rows of `state`, which has a column for each point.
RESIDUAL, _U, _V, DUAL = range(4)
_A, _B, _METRIC, _GOAL, _AIM_A, _AIM_B, _OVER_A, _OVER_B, _STEP, _SPARE = range(4, 14)
STATE_ROWS = 14


@kernel
def _descent(
    layout: BandLayout, coefficients: FloatArray, pull: FloatArray, out: FloatArray
) -> None:
    """Minus the Lagrangian's gradient, linear - Q c + B' y, where `pull` is -y as (1, n)."""
    rows, _, quadratic, linear, is_curved = layout
    for j in range(len(out)):
        out[j] = linear[j]
    for j in range(len(out) * is_curved):
        out[j] -= quadratic[j, 0] * coefficients[j]
        for i in range(1, min(quadratic.shape[1], len(out) - j)):
            out[j] -= quadratic[j, i] * coefficients[j + i]
            out[j + i] -= quadratic[j, i] * coefficients[j]
    subtract_adjoint(rows, pull, out)


@kernel
def _step(
    layout: BandLayout,
    triangle: FloatArray,
    coefficients: FloatArray,
    state: FloatArray,
    change: FloatArray,
) -> None:
    """Set `change` to dc, and the row _STEP to g - B dc, for the goal g."""
    dual, metric, goal = state[DUAL], state[_METRIC], state[_GOAL]
    pull, step = state[_SPARE], state[_STEP]
    for j in range(len(goal)):
        pull[j], step[j] = -dual[j] - metric[j] * goal[j], goal[j]
    _descent(layout, coefficients, state[_SPARE:][:1], change)
    substitute(triangle, change.reshape(len(change), 1))
    subtract_product(layout.rows, change, state[_STEP:][:1])


@kernel
def _largest(values: FloatArray) -> float:
    """The largest value or 0, which is left in the first place."""
    # Positive floats are in the order of their bit patterns, whose maximum vectorises.
    bits, most = values.view(np.int64), 0
    for j in range(len(bits)):
        most = max(most, bits[j])
    bits[0] = most
    return float(values[0])


@kernel
def _predict(state: FloatArray, gap: float, is_curved: bool) -> float:
    """The mu to aim at. The rows _AIM_A and _AIM_B are left with the second-order terms."""
    u, v, step, metric = state[_U], state[_V], state[_STEP], state[_METRIC]
    aim_a, aim_b, over_a, over_b = state[_AIM_A], state[_AIM_B], state[_OVER_A], state[_OVER_B]
    of_primal, of_dual = state[_GOAL], state[_SPARE]
    linear = crossed = 0.0
    for j in range(len(step)):
        step[j] *= metric[j]
    for j in range(len(step)):
        of_primal[j] = 1 + max(-step[j] * over_a[j], step[j] * over_b[j])
        of_dual[j] = max(step[j] * over_a[j], -step[j] * over_b[j])
    for j in range(len(step)):
        aim_a[j] = -u[j] * step[j] * (1 - step[j] * over_a[j])
        aim_b[j] = v[j] * step[j] * (1 + step[j] * over_b[j])
        linear += (v[j] - u[j]) * step[j]
        crossed += aim_a[j] + aim_b[j]
    primal, dual = _step_lengths((_largest(of_primal), _largest(of_dual)), 1.0, is_curved)
    predicted = (1 - primal) * gap + (dual - primal) * linear - primal * dual * crossed
    return _centring(gap, predicted, 2 * len(step))


@kernel
def _move(state: FloatArray, is_curved: bool) -> float:
    """Take the corrector's step in the points' variables, and return its primal length."""
    u, v, a, b = state[_U], state[_V], state[_A], state[_B]
    du, dv, over_a, over_b = state[_AIM_A], state[_AIM_B], state[_OVER_A], state[_OVER_B]
    residual, y, goal, step = state[RESIDUAL], state[DUAL], state[_GOAL], state[_STEP]
    metric, overshoot = state[_METRIC], state[_SPARE]
    for j in range(len(step)):
        goal[j] -= step[j]
        step[j] *= metric[j]
    for j in range(len(step)):
        du[j] -= u[j] * (1 - over_a[j] * step[j])
        dv[j] -= v[j] * (1 + over_b[j] * step[j])
    for j in range(len(step)):
        overshoot[j] = max(-du[j] / u[j], -dv[j] / v[j])
    of_primal = _largest(overshoot)
    for j in range(len(step)):
        overshoot[j] = max(step[j] * over_a[j], -step[j] * over_b[j])
    primal, dual = _step_lengths((of_primal, _largest(overshoot)), TO_BOUNDARY, is_curved)
    for j in range(len(step)):
        u[j] += primal * du[j]
        v[j] += primal * dv[j]
        residual[j] -= primal * goal[j]
    for j in range(len(step)):
        a[j] -= dual * step[j]
        b[j] += dual * step[j]
        y[j] += dual * step[j]
    return primal


@kernel
def begin(state: FloatArray, mu: float) -> None:
    """Complete the state for its residuals, as `first_bounds` does."""
    for j in range(state.shape[1]):
        residual = state[RESIDUAL, j]
        bound = mu / 2 + np.sqrt(mu * mu / 4 + residual * residual)
        state[_U, j], state[_V, j] = (bound + residual) / 2, (bound - residual) / 2
        state[_A, j], state[_B, j], state[DUAL, j] = 1.0, 1.0, 0.0


@kernel
def iterate(
    layout: BandLayout,
    coefficients: FloatArray,
    state: FloatArray,
    work: tuple[FloatArray, FloatArray],
    rules: tuple[float, float],
    history: FloatArray,
) -> tuple[int, float, float]:
    """Iterate until the gap is within a share of the objective, and return how it went.

    `rules` are that share and the least objective to reckon with. The iteration also ends when
    `history` is full, and at a breakdown. The result is the number of iterations, the gap, and the
    sum of the magnitudes of the gradient. `work` has room for two bands and for a step.
    """
    (bands, change), (tolerance, least) = work, rules
    band, triangle = bands[0], bands[1]
    u, v, a, b = state[_U], state[_V], state[_A], state[_B]
    aim_a, aim_b, over_a, over_b = state[_AIM_A], state[_AIM_B], state[_OVER_A], state[_OVER_B]
    residual, metric, goal = state[RESIDUAL], state[_METRIC], state[_GOAL]
    count, is_curved = 0, layout.is_curved
    while True:
        gap = objective = 0.0
        for j in range(len(u)):
            gap += u[j] * a[j] + v[j] * b[j]
            objective += abs(residual[j])
        history[count] = objective
        if not gap > tolerance * max(objective, least) or count + 1 == len(history):
            for j in range(len(u)):
                state[_SPARE, j] = -state[DUAL, j]
            _descent(layout, coefficients, state[_SPARE:][:1], change)
            dual_residual = 0.0
            for j in range(len(change)):
                dual_residual += abs(change[j])
            return count, gap, dual_residual
        for j in range(len(u)):
            over_a[j], over_b[j] = 1 / a[j], 1 / b[j]
        for j in range(len(u)):
            metric[j], goal[j] = 1 / (u[j] * over_a[j] + v[j] * over_b[j]), residual[j]
        band.fill(0.0)
        add_gram(layout.rows, state[_METRIC:][:1], 1, layout.position, band)
        if not np.isfinite(factorise(band, layout.quadratic, 1.0, 0.0, triangle)):
            return count, np.nan, np.nan
        _step(layout, triangle, coefficients, state, change)
        mu = _predict(state, gap, is_curved)
        for j in range(len(u)):
            aim_a[j], aim_b[j] = (mu + aim_a[j]) * over_a[j], (mu + aim_b[j]) * over_b[j]
            goal[j] = residual[j] - aim_a[j] + aim_b[j]
        _step(layout, triangle, coefficients, state, change)
        length = _move(state, is_curved)
        for j in range(len(change)):
            coefficients[j] += length * change[j]
        count += 1
