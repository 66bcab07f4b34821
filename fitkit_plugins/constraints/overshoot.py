"""A function that turns only where its data do, as PCHIP does."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from fitkit_core.linalg import BandPattern, Clique, Design
from fitkit_core.linalg.arrays import BoolArray, largest, rounding_error
from fitkit_core.linalg.ordering import distinct
from fitkit_core.parts.protocols import Joined, has
from fitkit_core.plugin import FloatArray, LinearConstraints, Link, Shape, Space
from fitkit_core.splines.bezier import bezier_nodes
from fitkit_core.splines.knots import multiplicities
from fitkit_core.splines.panels import panels
from fitkit_core.splines.shape import is_spline_curve
from fitkit_core.splines.sites import Sites
from fitkit_plugins.constraints.common import Named, jump_rows, on_directions, on_grid
from fitkit_plugins.constraints.extrema import denominators, divided, finite_design

# The parts into which a piece is cut. The more, the less the rows ask beyond what is needed.
_PARTS = 2
_RIDGE = 1e-12


@dataclass(frozen=True)
class NoOvershoot(Named):
    """Between neighbouring sites, stay between their values."""

    coordinate: int | None = None

    def __str__(self) -> str:
        return super().__str__().replace("noovershoot", "no-overshoot")

    def rows(self, space: Space, t: FloatArray, points: FloatArray) -> LinearConstraints:
        """See `Constraint`. The model is monotone from each turn of the data to the next.

        A turn that is smaller than the space's own least-squares error does not count, since the
        model could follow it only by being constant.
        """
        if len(space.axes) > 1:
            raise self._refusal("is for functions of one variable. Use bounds on a surface.")
        self._check_linked(points)
        parts = []
        for number, sites, heights in self._peaks_and_troughs(space, t, points):
            direction = np.eye(points.shape[1])[[number]]
            for matrix, least, most in _limits(space, sites, heights):
                rows = on_directions(matrix, direction)
                parts.append(LinearConstraints.between(rows, least, most, str(self)))
        return LinearConstraints.stack(parts) or parts[0]

    def linked(self, link: Link) -> Self:
        """See `Linkable`."""
        return self

    def breach(self, shape: Shape, t: FloatArray, points: FloatArray) -> float:
        """How far the model's values go against the data's way, or beyond a turn's height."""
        (axis,), ((x,), values), worst = shape.space.axes, on_grid(shape, t), 0.0
        for number, sites, heights in self._peaks_and_troughs(shape.space, t, points):
            places, series = x, values[:, number]
            if axis.closed:
                order = np.argsort(places := sites[0] + (x - sites[0]) % axis.length)
                places, series = places[order], series[order]
            cuts = np.r_[0, places.searchsorted(sites[1:-1]), len(x)]
            series = np.insert(series, cuts.repeat(2)[1:-1], heights.repeat(2)[1:-1]) - heights[0]
            # Each leg is turned to rise and lifted above the last, so one pass finds every fall.
            series *= np.where(np.diff(heights) < 0, -1.0, 1.0).repeat(counts := np.diff(cuts) + 2)
            series += (2 * largest(series) * np.arange(len(counts))).repeat(counts)
            worst = max(worst, float((np.maximum.accumulate(series) - series).max()))
        return worst

    def _peaks_and_troughs(
        self, space: Space, t: FloatArray, points: FloatArray
    ) -> Iterator[tuple[int, FloatArray, FloatArray]]:
        """Each coordinate, with the rising sites and the heights of its turns."""
        (axis,) = space.axes
        pooled = Sites(axis.wrap(t))
        every, means, design = pooled.t, pooled.means(points), space.design(pooled.t)
        # With a span for each site, and room to spare, a spline meets any values.
        is_ample = (
            space.size > 2 * len(every) and is_spline_curve(space) and np.diff(design.cell).all()
        )
        for number in self._coordinates(self.coordinate, points.shape[1]):
            values = means[:, number]
            turns = _turns(values, 0.0 if is_ample else _misfit(design, values), axis.closed)
            sites = every[turns]
            if axis.closed:
                sites = sites[0] + np.append((sites[:-1] - sites[0]) % axis.length, axis.length)
            else:
                sites = np.array([axis.domain[0], *sites[1:-1], axis.domain[1]])
            yield number, sites, values[turns]


def _misfit(design: Design, values: FloatArray) -> float:
    """The largest residual of least squares."""
    pattern = BandPattern.of(design.size, [Clique(design.columns)])
    gram = pattern.assemble([design.blocks(np.ones(len(values)))])
    gram[0] += _RIDGE * gram[0].max()
    centred = values[:, None] - values.mean()
    coefficients = pattern.cholesky(gram).solve(design.adjoint(centred))
    misfit = largest(design.subtract(centred, coefficients))
    return misfit if misfit > 1e-6 * np.ptp(values) else 0.0


def _turns(values: FloatArray, least: float, closed: bool) -> list[int]:
    """The rows of the peaks and troughs, in turn, that the data then leave by more than `least`."""
    order = np.arange(len(values))
    if closed:
        order = (np.arange(len(values) + 1) + values.argmax()) % len(values)
    series, least = values[order].tolist(), least + rounding_error(values)
    turns, low, high, sign = list[int](), 0, 0, 0
    for row, value in enumerate(series):
        low, high = (row if value < series[low] else low), (row if value > series[high] else high)
        if sign >= 0 and value < series[high] - least:
            turns.append(high)
            low, sign = row, -1
        elif sign <= 0 and value > series[low] + least:
            turns.append(low)
            high, sign = row, 1
    turns += [high if sign > 0 else low] if sign else sorted((low, high))
    return [int(order[row]) for row in turns]


def _limits(space: Space, sites: FloatArray, values: FloatArray) -> list[tuple[Any, Any, float]]:
    """Rows and their limits: the sign of the slope, and the height at each turn."""
    (axis,), rises = space.axes, np.where(np.diff(values) < 0, -1.0, 1.0)
    # A trough is a least value, and a peak a greatest.
    sides = np.append(rises, -rises[-1])
    heights = space.design(axis.wrap(sites)).scaled(sides).matrix
    found: list[tuple[Any, Any, float]] = [(heights, sides * values, np.inf)]
    smooth = panels(space)
    if len(steps := smooth.jumps[0]):
        places = np.where(steps <= sites[0], steps + axis.length, steps)
        signs = sparse.diags_array(rises[np.searchsorted(sites[1:-1], places)])
        found.append((signs @ jump_rows(space, steps, 0), 0.0, np.inf))
    if smooth.degree:
        breaks = np.append(smooth.edges, smooth.edges + axis.length * axis.closed)
        edges = distinct(np.append(sites, breaks[(breaks > sites[0]) & (breaks < sites[-1])]))
        edges = divided(edges, _PARTS)
        # A polynomial has one sign if its Bezier points do.
        degree = smooth.degree if space.weights is None else 2 * smooth.degree - 1
        shares, to_bezier = bezier_nodes(degree - 1)
        at = axis.wrap((edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel())
        design = finite_design(space, at, (1,))
        if space.weights is not None:
            design = design.scaled(denominators(space, at.reshape(-1, degree, 1)) ** 2)
        slopes = design.matrix
        # Where the slope is smooth, the point on an edge is a mean of its two neighbours. So it
        # needs no row of its own, except at a turn, where it is 0.
        is_smooth, is_needed = _are_smooth(space, edges), np.ones((len(edges) - 1, degree), bool)
        is_needed[:, 0], is_needed[:, -1] = ~is_smooth[:-1], ~is_smooth[1:]
        piece, point = is_needed.nonzero()
        signs = rises[np.searchsorted(sites[1:-1], edges[piece], "right"), None] * axis.length
        nodes = (degree * piece[:, None] + np.arange(degree)).ravel()
        entries = (signs * to_bezier[point]).ravel(), nodes, degree * np.arange(len(piece) + 1)
        found.append((sparse.csr_array(entries, (len(piece), len(at))) @ slopes, 0.0, np.inf))
        if len(turns := sites[is_smooth[edges.searchsorted(sites)]]):
            found.append((space.design(axis.wrap(turns), 1).matrix * axis.length, 0.0, 0.0))
    return found


def _are_smooth(space: Space, edges: FloatArray) -> BoolArray:
    """The inner edges at which the second derivative is continuous."""
    (axis,), is_smooth = space.axes, np.zeros(len(edges), bool)
    if is_spline_curve(space) and not has(space.basis, Joined) and axis.degree > 2:
        # One period on, rounding hides whether an edge is at a knot.
        is_inner = (edges > edges[0]) & (edges < min(edges[-1], axis.domain[1]))
        is_smooth = is_inner & (multiplicities(axis, edges) < axis.degree - 1)
    return is_smooth
