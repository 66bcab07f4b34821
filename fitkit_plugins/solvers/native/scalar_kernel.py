"""The whole iteration of `scalar` as one kernel, with a banded Cholesky factorisation of its own.

A band is kept transposed, so that band[j, i] is the entry i places below the diagonal in column j.
"""

from typing import NamedTuple

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.jit import kernel
from fitkit_core.linalg.kernels import subtract_combination
from fitkit_core.plugin import FloatArray


class Layout(NamedTuple):
    """The weighted design as (k, n) `values`, with the `places` in the band of each run's columns.

    The objective adds c' Q c / 2 - `linear` . c, where Q is the band `quadratic`, or is empty.
    """

    values: FloatArray
    bounds: IntArray
    places: IntArray
    quadratic: FloatArray
    linear: FloatArray


# The rows of `state`, which has a column for each point.
RESIDUAL, _U, _V, DUAL = range(4)
_A, _B, _METRIC, _GOAL, _AIM_A, _AIM_B, _OVER_A, _OVER_B, _STEP, _SPARE = range(4, 14)
STATE_ROWS = 14


@kernel
def _factorise(band: FloatArray) -> bool:
    """Replace the band by L D L', with 1 / D on the diagonal. False unless it is definite."""
    size, width = band.shape
    for j in range(size):
        if not band[j, 0] > 0:
            return False
        inverse, count = 1 / band[j, 0], min(width, size - j)
        band[j, 0] = inverse
        for i in range(1, count):
            factor = band[j, i] * inverse
            for other in range(i, count):
                band[j + i, other - i] -= factor * band[j, other]
            band[j, i] = factor
    return True


@kernel
def _solve(band: FloatArray, right: FloatArray) -> None:
    size, width = band.shape
    for j in range(size):
        for i in range(1, min(width, size - j)):
            right[j + i] -= band[j, i] * right[j]
    for j in range(size - 1, -1, -1):
        total = right[j] * band[j, 0]
        for i in range(1, min(width, size - j)):
            total -= band[j, i] * right[j + i]
        right[j] = total


@kernel
def _assemble(layout: Layout, metric: FloatArray, band: FloatArray) -> None:
    values, bounds, places, quadratic, _ = layout
    for j in range(len(band)):
        for i in range(band.shape[1]):
            band[j, i] = quadratic[j, i] if len(quadratic) else 0.0
    for run in range(len(places)):
        h = metric[bounds[run] : bounds[run + 1]]
        for i in range(len(values)):
            left, first = values[i, bounds[run] :], places[run, i]
            for other in range(i, len(values)):
                right, second, total = values[other, bounds[run] :], places[run, other], 0.0
                for j in range(len(h)):
                    total += h[j] * left[j] * right[j]
                twice = other > i and first == second
                band[min(first, second), abs(first - second)] += 2 * total if twice else total


@kernel
def _descent(layout: Layout, coefficients: FloatArray, dual: FloatArray, out: FloatArray) -> None:
    """Minus the Lagrangian's gradient: B' y + linear - Q c."""
    values, bounds, places, quadratic, linear = layout
    for j in range(len(out)):
        out[j] = linear[j]
    for j in range(len(quadratic)):
        out[j] -= quadratic[j, 0] * coefficients[j]
        for i in range(1, min(quadratic.shape[1], len(out) - j)):
            out[j] -= quadratic[j, i] * coefficients[j + i]
            out[j + i] -= quadratic[j, i] * coefficients[j]
    for run in range(len(places)):
        part = dual[bounds[run] : bounds[run + 1]]
        for i in range(len(values)):
            row, total = values[i, bounds[run] :], 0.0
            for j in range(len(part)):
                total += part[j] * row[j]
            out[places[run, i]] += total


@kernel
def _step(
    layout: Layout,
    band: FloatArray,
    coefficients: FloatArray,
    state: FloatArray,
    change: FloatArray,
) -> None:
    """Set `change` to dc, and the row _STEP to g - B dc, for the goal g."""
    values, bounds, places, _, _ = layout
    dual, metric, goal = state[DUAL], state[_METRIC], state[_GOAL]
    aimed, step = state[_SPARE], state[_STEP]
    for j in range(len(goal)):
        aimed[j], step[j] = dual[j] + metric[j] * goal[j], goal[j]
    _descent(layout, coefficients, aimed, change)
    _solve(band, change)
    for run in range(len(places)):
        part = step[bounds[run] : bounds[run + 1]]
        subtract_combination(part, values, bounds[run], places[run], change)


@kernel
def _length(crowding: FloatArray, share: float) -> float:
    """The length of a step that would reach the boundary `crowding` times over at each point."""
    # Positive floats are in the order of their bit patterns, whose maximum vectorises.
    bits, most = crowding.view(np.int64), 0
    for j in range(len(bits)):
        most = max(most, bits[j])
    bits[0] = most
    return float(share / max(crowding[0], share))


@kernel
def _predict(state: FloatArray, gap: float, is_tied: bool) -> float:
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
    primal, dual = _length(of_primal, 1.0), _length(of_dual, 1.0)
    if is_tied:
        primal = dual = min(primal, dual)
    predicted = (1 - primal) * gap + (dual - primal) * linear - primal * dual * crossed
    return gap / (2 * len(step)) * min(predicted / gap, 1.0) ** 3


@kernel
def _move(state: FloatArray, share: float, is_tied: bool) -> float:
    """Take the corrector's step in the points' variables, and return its primal length."""
    u, v, a, b = state[_U], state[_V], state[_A], state[_B]
    du, dv, over_a, over_b = state[_AIM_A], state[_AIM_B], state[_OVER_A], state[_OVER_B]
    residual, y, goal, step = state[RESIDUAL], state[DUAL], state[_GOAL], state[_STEP]
    metric, crowding = state[_METRIC], state[_SPARE]
    for j in range(len(step)):
        goal[j] -= step[j]
        step[j] *= metric[j]
    for j in range(len(step)):
        du[j] -= u[j] * (1 - over_a[j] * step[j])
        dv[j] -= v[j] * (1 + over_b[j] * step[j])
    for j in range(len(step)):
        crowding[j] = max(-du[j] / u[j], -dv[j] / v[j])
    primal = _length(crowding, share)
    for j in range(len(step)):
        crowding[j] = max(step[j] * over_a[j], -step[j] * over_b[j])
    dual = _length(crowding, share)
    if is_tied:
        primal = dual = min(primal, dual)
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
    layout: Layout,
    coefficients: FloatArray,
    state: FloatArray,
    work: tuple[FloatArray, FloatArray],
    rules: tuple[float, float, float],
    history: FloatArray,
) -> tuple[int, float, float]:
    """Iterate until the gap is within a share of the objective, and return how it went.

    `rules` are that share, the least objective to reckon with, and the share of the way to the
    boundary. The iteration also ends when `history` is full, and at a breakdown. The result is
    the number of iterations, the gap, and the sum of the magnitudes of the gradient.
    """
    (band, change), (tolerance, least, share) = work, rules
    u, v, a, b = state[_U], state[_V], state[_A], state[_B]
    aim_a, aim_b, over_a, over_b = state[_AIM_A], state[_AIM_B], state[_OVER_A], state[_OVER_B]
    residual, metric, goal = state[RESIDUAL], state[_METRIC], state[_GOAL]
    count, is_tied = 0, len(layout.quadratic) > 0
    while True:
        gap = objective = 0.0
        for j in range(len(u)):
            gap += u[j] * a[j] + v[j] * b[j]
            objective += abs(residual[j])
        history[count] = objective
        if not gap > tolerance * max(objective, least) or count + 1 == len(history):
            _descent(layout, coefficients, state[DUAL], change)
            dual_residual = 0.0
            for j in range(len(change)):
                dual_residual += abs(change[j])
            return count, gap, dual_residual
        for j in range(len(u)):
            over_a[j], over_b[j] = 1 / a[j], 1 / b[j]
        for j in range(len(u)):
            metric[j], goal[j] = 1 / (u[j] * over_a[j] + v[j] * over_b[j]), residual[j]
        _assemble(layout, metric, band)
        if not _factorise(band):
            return count, np.nan, np.nan
        _step(layout, band, coefficients, state, change)
        mu = _predict(state, gap, is_tied)
        for j in range(len(u)):
            aim_a[j], aim_b[j] = (mu + aim_a[j]) * over_a[j], (mu + aim_b[j]) * over_b[j]
            goal[j] = residual[j] - aim_a[j] + aim_b[j]
        _step(layout, band, coefficients, state, change)
        length = _move(state, share, is_tied)
        for j in range(len(change)):
            coefficients[j] += length * change[j]
        count += 1
