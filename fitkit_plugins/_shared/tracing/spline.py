"""The M step for a curve among clutter: a smoothing spline of the points against their feet."""

from dataclasses import dataclass

import numpy as np

from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, row_dots
from fitkit_core.parts.registry import Kind, create
from fitkit_core.splines.bending import Roughness, stacked
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.layout import DEFAULT_DEGREE, lay_out
from fitkit_core.splines.smoother import Smoother
from fitkit_core.splines.space import Request, Space

_LINKS_PER_SPAN = 4
# Empirical: the weight of the bending energy. Without it a wide gap is bridged by a bulge.
_BENDING = 0.005


@dataclass(frozen=True, eq=False)
class SampledSpline:
    """A spline's `nodes` at equal steps, its penalty on each link, and the points' leverages."""

    nodes: FloatArray
    roughness: FloatArray
    leverages: FloatArray


class _ChangeOfCurvature(Roughness):
    """The integral of |c'''|^2, which unlike the bending energy does not cut a tight turn short.

    It is for cubics with equal knot spans, and takes a span for the unit of length.
    """

    def rows(self, space: Space) -> Design:
        """See `Roughness`."""
        middles = span_middles(space.axes[0])
        spans = np.full(len(middles), float(len(middles)))
        third = space.design(middles, 3).scaled(spans**-1.5)
        return stacked([third, space.design(middles, 2).scaled(np.sqrt(_BENDING / spans))])


def smoothing_spline(
    t: FloatArray, points: FloatArray, weights: FloatArray, count: float, links: int, closed: bool
) -> SampledSpline:
    """The spline on [0, 1] that REML chooses, if the points stand for `count` whole ones."""
    basis, spans = create(Kind.BASIS, "bspline"), links // _LINKS_PER_SPAN
    request = Request(basis, spans + DEFAULT_DEGREE * (not closed), knots="uniform", closed=closed)
    space = Space(basis, (lay_out(request, (0.0, 1.0), t),))
    smoother = Smoother(space, t, points, weights, (round(count) - len(t), 0.0))
    fit, steps = smoother.penalised(_ChangeOfCurvature()).reml(), np.arange(links + 1) / links
    third = fit.shape.at(steps[:-1] + 0.5 / links, 0, 0, 0) / spans
    nodes = fit.shape.at(steps[:-1] if closed else steps)
    return SampledSpline(nodes, fit.factor * row_dots(third, third) / links, fit.leverages)
