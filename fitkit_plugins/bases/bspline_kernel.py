"""The compiled twin of the B-spline recurrence, which gives the very same numbers."""

import numpy as np

from fitkit_core.linalg.arrays import IntArray
from fitkit_core.linalg.jit import exact_kernel, helper, unsigned
from fitkit_core.linalg.pieces import transposed
from fitkit_core.linalg.threads import run_rows
from fitkit_core.plugin import FloatArray

_TILE = 256


def evaluate(
    knots: FloatArray, degree: int, t: FloatArray, derivative: int
) -> tuple[IntArray, FloatArray]:
    """The span of each parameter, and the (degree + 1, n) functions that live there."""
    span, values = np.empty(len(t), np.intp), np.empty((degree + 1, len(t)))
    sites = transposed(t)
    run_rows(lambda a, b: _fill(a, b, knots, sites, derivative, span, values), len(t))
    return span, values


@helper
def _span_of(interior: FloatArray, site: float) -> int:
    """The number of interior knots up to the site, by a bisection without branches."""
    low, count = 0, len(interior)
    while count > 0:
        half = count // 2
        low += (count - half) * (interior[low + half] <= site)
        count = half
    return low


@exact_kernel
def _fill_one(knots: FloatArray, after: int, site: float, values: FloatArray, row: int) -> None:
    """The same steps for a lone site, as unsorted ones are. `after` is the knot beyond it."""
    values[0, row] = 1.0
    for order in range(1, len(values)):
        carried = 0.0
        for i in range(order):
            lower, upper = knots[unsigned(after - order + i)], knots[unsigned(after + i)]
            share = values[unsigned(i), row] / (upper - lower)
            values[unsigned(i), row] = share * (upper - site) + carried
            carried = share * (site - lower)
        values[unsigned(order), row] = carried


@exact_kernel
def _fill(
    start: int,
    stop: int,
    knots: FloatArray,
    t: FloatArray,
    derivative: int,
    spans: IntArray,
    values: FloatArray,
) -> None:
    degree = len(values) - 1
    interior = knots[degree + 1 : len(knots) - degree - 1]
    while start < stop:
        span = _span_of(interior, t[start])
        lower = interior[span - 1] if span > 0 else -np.inf
        upper = interior[span] if span < len(interior) else np.inf
        ahead = t[start : min(start + _TILE, stop)]
        count = 1
        while count < len(ahead) and lower <= ahead[count] < upper:
            count += 1
        if count == 1 and not derivative:
            spans[start] = span
            _fill_one(knots, span + 1 + degree, t[start], values, unsigned(start))
            start += 1
            continue
        marks, ones = spans[start:], values[0, start:]
        for j in range(count):
            marks[j], ones[j] = span, 1.0
        sites, near = ahead[:count], knots[span + 1 :]
        for order in range(1, degree + 1):
            top = values[order, start:]
            for j in range(count):
                top[j] = 0.0
            for i in range(order - 1, -1, -1):
                lower, upper = near[degree - order + i], near[degree + i]
                here, above = values[i, start:], values[i + 1, start:]
                is_slope = order > degree - derivative
                for j in range(count):
                    share = here[j] / (upper - lower)
                    above[j] += share * (order if is_slope else sites[j] - lower)
                    here[j] = share * (-order if is_slope else upper - sites[j])
        start += count
