"""The compiled twins of the loops in `model`, and of `Shape.taylor`."""

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray
from fitkit_core.linalg.jit import helper, kernel
from fitkit_core.linalg.kernels import dot
from fitkit_core.linalg.narrow import end_of_run

_Curve = tuple[FloatArray, bool, FloatArray]
_Targets = tuple[IntArray, BoolArray, FloatArray, FloatArray, FloatArray, FloatArray]
_Model = tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]
# The loops run along the targets of one span, at most so many at a time, so that they vectorise.
TILE = 256


@helper
def _chebyshev(x: FloatArray, series: FloatArray) -> None:
    """Fill the rows of `series` with T_0(x), T_1(x), ..."""
    for j in range(len(x)):
        series[0, j], series[1, j] = 1.0, x[j]
    for k in range(2, len(series)):
        for j in range(len(x)):
            series[k, j] = 2 * x[j] * series[k - 1, j] - series[k - 2, j]


@helper
def _combine(terms: FloatArray, a: int, series: FloatArray, out: FloatArray) -> None:
    """Fill `out` with one coordinate of the (terms, d) series."""
    for j in range(len(out)):
        out[j] = terms[0, a]
    for k in range(1, len(terms)):
        term = terms[k, a]
        for j in range(len(out)):
            out[j] += term * series[k, j]


@helper
def _add_moments(moments: FloatArray, values: FloatArray, series: FloatArray) -> None:
    for k in range(len(moments)):
        moments[k] += dot(values, series[k])


@kernel
def accumulate(
    curve: _Curve,
    targets: _Targets,
    settings: tuple[float, float, float, FloatArray, FloatArray],
    out: _Model,
    series: FloatArray,
    work: FloatArray,
) -> None:
    """Fill a `Quadratic`'s lower triangles. `series` has a row for each moment, `work` d + 6."""
    breaks, is_orthogonal, velocities = curve
    spans, slides, feet, residuals, scales, powers = targets
    power, askew, slight, curve_damping, foot_damping = settings
    moments, gradient, places, tangents, all_speeds = out
    dimension, stop = len(residuals), 0
    while stop < len(feet):
        start, stop = stop, end_of_run(spans[: stop + TILE], stop + 1)
        span, count = spans[start], stop - start
        t, x, speeds = feet[start:stop], places[start:stop], all_speeds[start:stop]
        squares, along, free, weights, rest, metric = (
            work[0], work[1], work[2], work[3], work[4], work[5][:count]
        )  # fmt: skip
        low, factor = breaks[span], 2 / (breaks[span + 1] - breaks[span])
        for j in range(count):
            x[j] = (t[j] - low) * factor - 1
            squares[j] = along[j] = free[j] = 0.0
        _chebyshev(x, series)
        for a in range(dimension):
            residual, tangent = residuals[a, start:stop], tangents[a, start:stop]
            if is_orthogonal:
                _combine(velocities[span], a, series, tangent)
            for j in range(count):
                squares[j] += residual[j] ** 2
                along[j] += residual[j] * tangent[j]
                free[j] += tangent[j] ** 2
        for j in range(count * is_orthogonal):
            speeds[j] = np.sqrt(free[j]) + TINY**0.5
            is_free = abs(along[j]) <= speeds[j] * (askew * np.sqrt(squares[j]) + slight)
            free[j] = (is_free & slides[start + j]) / speeds[j]
        scale, raised = scales[start:stop], powers[start:stop]
        on_curve, on_foot = curve_damping[span], foot_damping[span]
        for j in range(count):
            weights[j] = raised[j] * scale[j] ** 2
            rest[j] = weights[j] + on_curve * scale[j] ** 2 + TINY
            squares[j] = (power - 2) * weights[j] / (squares[j] + TINY)
        for a in range(dimension):
            residual, tangent, across = (
                residuals[a, start:stop],
                tangents[a, start:stop],
                work[6 + a],
            )
            for j in range(count):
                tangent[j] *= free[j]
                across[j] = residual[j] - along[j] * free[j] * tangent[j]
                metric[j] = weights[j] * across[j]
            _add_moments(gradient[span, :, a], metric, series)
            for b in range(a + 1):
                other, beside = tangents[b, start:stop], work[6 + b]
                for j in range(count):
                    metric[j] = squares[j] * across[j] * beside[j] + rest[j] * (a == b)
                    metric[j] += (on_foot * scale[j] ** 2 - rest[j]) * tangent[j] * other[j]
                _add_moments(moments[span, :, a, b], metric, series)


@kernel
def advance(
    model: tuple[IntArray, FloatArray, FloatArray, FloatArray],
    residuals: FloatArray,
    moves: FloatArray,
    shares: FloatArray,
    out: tuple[FloatArray, FloatArray],
    series: FloatArray,
) -> None:
    """Fill the feet's changes and the promised residuals, as `Quadratic.after` does."""
    (spans, places, speeds, tangents), (changes, promises), stop = model, out, 0
    while stop < len(spans):
        start, stop = stop, end_of_run(spans[: stop + TILE], stop + 1)
        span, x, along = spans[start], places[start:stop], changes[start:stop]
        middle, slope = (shares[span + 1] + shares[span]) / 2, (shares[span + 1] - shares[span]) / 2
        _chebyshev(x, series)
        for a in range(len(residuals)):
            promised, residual = promises[a, start:stop], residuals[a, start:stop]
            tangent = tangents[a, start:stop]
            _combine(moves[span], a, series, promised)
            for j in range(len(x)):
                promised[j] = residual[j] - (middle + slope * x[j]) * promised[j]
                along[j] += promised[j] * tangent[j]
    for a in range(len(residuals)):
        for j in range(len(spans)):
            promises[a, j] -= changes[j] * tangents[a, j]
    for j in range(len(spans)):
        changes[j] /= speeds[j]


@helper
def _de_boor(near: FloatArray, work: FloatArray, degree: int, t: float) -> float:
    """The value at t from the 2 degree knots round a span, and its coefficients in `work`."""
    for level in range(1, degree + 1):
        for i in range(degree, level - 1, -1):
            low, high = near[i - 1], near[i + degree - level]
            work[i] = work[i - 1] + (t - low) / (high - low) * (work[i] - work[i - 1])
    value: float = work[degree]
    return value


@kernel
def expand(knots: FloatArray, coefficients: FloatArray, out: FloatArray, work: FloatArray) -> None:
    """Fill a B-spline's (spans, d, powers) Taylor coefficients about each span's left end."""
    degree, span, derived = out.shape[2] - 1, 0, work[0]
    for cell in range(len(coefficients) - degree):
        if knots[cell + degree] == knots[cell + degree + 1]:
            continue
        for a in range(coefficients.shape[1]):
            for i in range(degree + 1):
                derived[i] = coefficients[cell + i, a]
            for power in range(degree + 1):
                rest, near = degree - power, knots[cell + 1 + power :]
                for i in range(rest + 1):
                    work[1, i] = derived[i]
                out[span, a, power] = _de_boor(near, work[1], rest, knots[cell + degree])
                for i in range(rest):
                    slope = (derived[i + 1] - derived[i]) / (near[i + rest] - near[i])
                    derived[i] = slope * rest / (power + 1)
        span += 1
