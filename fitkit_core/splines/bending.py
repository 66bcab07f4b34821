"""The bending energy of a model, and its variants, as a sum of squares of its coefficients."""

from dataclasses import dataclass
from functools import cache, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fitkit_core.convex.problem import Penalty
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import EPSILON, FloatArray
from fitkit_core.linalg.ordering import distinct, ranks_in_groups
from fitkit_core.parts.protocols import Piecewise, has
from fitkit_core.splines.knots import span_middles
from fitkit_core.splines.panels import is_declared, panels
from fitkit_core.splines.space import Axis, Space

# The orders of the derivatives in the energy, and how often each counts.
_TERMS: dict[int, dict[tuple[int, ...], int]] = {1: {(2,): 1}, 2: {(2, 0): 1, (1, 1): 2, (0, 2): 1}}
# Empirical: the further Gauss nodes a span that a rational function needs.
_RATIONAL_NODES = 4
# Empirical: a taut curve turns into the chord of a gap within one of so many parts of it.
_TAUT = 10.0


class _Rule(NamedTuple):
    """Integrates the square of a derivative along one axis, mapped to [0, 1].

    Its samples are the `order`th derivative at the `nodes`, combined by `differences` if there
    are any, and multiplied by the `factors`.
    """

    nodes: FloatArray
    order: int
    factors: FloatArray
    differences: Any = None


@dataclass(frozen=True, eq=False)
class Roughness:
    """A smoothing penalty: by default the bending energy, the integral of `|c''|^2`.

    In general it is the integral of `h^power (|c''|^2 + tension |c'|^2 / h^2)`, where h is the
    spacing of the sites. Every argument needs `sites`, and a spline curve of degree 2 or more.

    Parameters
    ----------
    power : float, default 0.0
        How much more the curve may bend where its sites are dense, as between doubling doses. With
        0, h is the mean spacing; otherwise it is the local spacing.
    tension : float, default 0.0
        The weight of the first derivative, which keeps the curve near its chords.
    sites : ndarray, optional
        The distinct parameters of the data, in rising order.
    stiffness : tuple of two ndarrays, optional
        Parameters, and a factor for the penalty at each, which is interpolated between them.
    taut : ndarray of shape (k, 2), optional
        The ends of gaps in the data that get extra tension, so that they are bridged straight.

    References
    ----------
    D. G. Schweikert, "An interpolation curve using a spline in tension", Journal of Mathematics and
    Physics 45, 1966, 312-317.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Roughness
    >>> x = np.linspace(0, 1, 9)
    >>> model = fit_function(x, x**2, size=4).model  # Its second derivative is 2.
    >>> round(Roughness().penalty(model.space, 1.0, 1).value(model.values), 6)
    4.0
    """

    power: float = 0.0
    tension: float = 0.0
    sites: FloatArray | None = None
    stiffness: tuple[FloatArray, FloatArray] | None = None
    taut: FloatArray | None = None

    def rows(self, space: Space) -> Design:
        """Write the integral as a sum of squares, with the domain mapped to [0, 1].

        Parameters
        ----------
        space : Space
            The space of the model.

        Returns
        -------
        Design
            The matrix D for which the sum of the squares of D c is the integral.
        """
        return Quadrature(space).rows(self)

    def nullity(self, space: Space) -> int:
        """Count the independent functions that the penalty leaves free.

        Parameters
        ----------
        space : Space
            The space of the model.

        Returns
        -------
        int
            The dimension of the penalty's null space, such as 2 for the straight lines, and one
            more for each corner that a spline's knots allow.
        """
        counts = [_unbent(space, number) for number in range(len(space.axes))]
        flat = prod(level for level, _ in counts)
        if self.tension or self.taut is not None:
            return flat
        # A twist is penalised too, so each function slopes along one axis at most.
        return flat + sum((straight - level) * flat // level for level, straight in counts)

    def penalty(self, space: Space, factor: float, dimension: int) -> Penalty:
        """Make the penalty term of a `Problem`.

        Parameters
        ----------
        space : Space
            The space of the model.
        factor : float
            The smoothing parameter, which multiplies the integral.
        dimension : int
            The number of coordinates of a point.

        Returns
        -------
        Penalty
            The integral times `factor`.
        """
        rows = self.rows(space)
        target = np.zeros((len(rows), dimension))
        return Penalty(rows.scaled(np.full(len(rows), factor**0.5)), target)


BENDING = Roughness()


class Quadrature:
    """The rows of the penalties in one space. Those of a curve differ by a factor for each span."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._tables: dict[int, Design] = {}

    def rows(self, roughness: Roughness) -> Design:
        """See `Roughness.rows`. A subclass's own rows are not known here."""
        axis, *others = self._space.axes
        if _is_varied(roughness):
            factors = _span_factors(roughness, axis)
            parts = [(self._derivative(order), each) for order, each in factors.items()]
            return stacked(
                [rows.scaled(each.repeat(len(rows) // len(each))) for rows, each in parts]
            )
        is_curve = not (others or _is_broken(self._space, axis))
        return self._derivative(2) if is_curve else bending(self._space)

    def _derivative(self, order: int) -> Design:
        """A curve's rows for the integral of the square of this derivative, span by span."""
        if order not in self._tables:
            rule = _gauss(self._space, self._space.axes[0], order)
            self._tables[order] = self._space.design(rule.nodes, order).scaled(rule.factors)
        return self._tables[order]


def _unbent(space: Space, number: int) -> tuple[int, int]:
    """How many functions of this axis are level between its steps, and straight between corners."""
    axis, steps, corners = space.axes[number], 0, 0
    ends = int(not axis.closed)
    has_repeats = axis.size >= len(axis.breaks) + ends * axis.degree
    if has_repeats and is_declared(space) and not _is_broken(space, axis):
        steps, corners = map(len, panels(space, number).jumps)
    return max(ends + steps, 1), max(2 * ends + steps + corners, 1)


def _is_varied(roughness: Roughness) -> bool:
    has_terms = roughness.power or roughness.tension or roughness.stiffness
    return roughness.sites is not None and bool(has_terms or roughness.taut is not None)


def _span_factors(roughness: Roughness, axis: Axis) -> dict[int, FloatArray]:
    """For each order of derivative, its factor in each span."""
    assert roughness.sites is not None
    power, tension, taut = roughness.power, roughness.tension, roughness.taut
    breaks = axis.breaks
    sites = distinct(np.concatenate([breaks[:1], roughness.sites, breaks[-1:]]))
    starts, stops, gaps = breaks[:-1], breaks[1:], len(sites) - 1
    if power:
        ranks = np.interp(breaks, sites, np.arange(gaps + 1.0))
        spacing = (stops - starts) / axis.length / np.maximum(ranks[1:] - ranks[:-1], EPSILON)
    else:
        spacing = np.full(len(starts), 1 / gaps)
    roots = (spacing * gaps) ** (power / 2)
    if roughness.stiffness:
        roots = roots * np.interp(span_middles(axis), *roughness.stiffness) ** 0.5
    factors = {2: roots, 1: roots * tension**0.5 / spacing} if tension else {2: roots}
    if taut is not None:
        middles, (firsts, lasts) = span_middles(axis), taut.T
        gap = np.searchsorted(lasts[:-1], middles)
        is_within = (firsts[gap] < middles) & (middles < lasts[gap])
        factors[1] = factors.get(1, 0) + is_within * _TAUT * axis.length / (lasts - firsts)[gap]
    return factors


def bending(space: Space) -> Design:
    """Rows D for which |D c|^2 is the integral of |c''|^2, with the domain mapped to [0, 1].

    A surface has the thin-plate energy, on the rectangle of area 1 that has the proportions of
    its control net; so neither axis's unit matters. Splines of degree 0 and 1 have no second
    derivative, and use divided differences instead.
    """
    sides = [axis.size / space.size ** (1 / len(space.axes)) for axis in space.axes]
    parts = [
        _samples(space, orders, count**0.5 / prod(map(pow, sides, orders)))
        for orders, count in _TERMS[len(space.axes)].items()
    ]
    if any(_is_broken(space, axis) for axis in space.axes):
        # The row of zeros stands in where there is too little to take a difference of.
        matrices = [sparse.csr_array((1, parts[0].size)), *(part.matrix for part in parts)]
        return Design.from_sparse(sparse.vstack(matrices))
    return stacked(parts)


def stacked(parts: list[Design]) -> Design:
    """The rows of designs that share their cells, grouped by cell."""
    if len(parts) == 1:
        return parts[0]
    cell = np.concatenate([part.cell for part in parts])
    order, values = cell.argsort(kind="stable"), np.concatenate([p.values.T for p in parts], axis=1)
    return Design(values.take(order, axis=1).T, cell[order], parts[0].columns, parts[0].size)


def unit_lengths(space: Space) -> FloatArray:
    """The length of a unit of each parameter, on the rectangle of a surface's `bending`."""
    sizes = np.array([axis.size for axis in space.axes])
    return np.asarray(sizes / space.size**0.5 / [axis.length for axis in space.axes])


def _samples(space: Space, orders: tuple[int, ...], factor: float) -> Design:
    rules = [
        _differences(axis, order) if _is_broken(space, axis) else _gauss(space, axis, order)
        for axis, order in zip(space.axes, orders, strict=True)
    ]
    is_product = len(rules) == 2 and space.weights is None and space.centres is None
    if is_product and all(rule.differences is None for rule in rules):
        first, second = (
            _condensed(space.basis.design(axis, rule.nodes, rule.order).scaled(rule.factors))
            for axis, rule in zip(space.axes, rules, strict=True)
        )
        along, across = np.divmod(np.arange(len(first) * len(second)), len(second))
        return first.scaled(np.full(len(first), factor)).take(along).tensor(second.take(across))
    sites = rules[0].nodes
    if len(rules) == 2:
        sites = np.stack(np.meshgrid(sites, rules[1].nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    design = space.design(sites, tuple(rule.order for rule in rules))
    if any(rule.differences is not None for rule in rules):
        steps = [
            sparse.eye_array(len(rule.nodes)) if rule.differences is None else rule.differences
            for rule in rules
        ]
        design = Design.from_sparse(reduce(sparse.kron, steps) @ design.matrix)
    return design.scaled(factor * reduce(np.multiply.outer, [r.factors for r in rules]).ravel())


def _condensed(rows: Design) -> Design:
    """About one row for each function, with the same sum of squares: the triangle of a banded QR.

    A surface has the product of two such counts, which is an eighth of that of Gauss's nodes.
    """
    width, cells = rows.width, rows.cell[rows.runs[:-1]]
    columns = rows.columns[cells]
    if not np.array_equal(columns, (columns[:, :1] + np.arange(width)) % rows.size):
        return rows
    shifts = np.append(np.diff(columns[:, 0]) % rows.size, width).clip(max=width)
    # A span's rows lie below the triangle that the earlier spans have left. Reflections keep the
    # zeros of that, so the top of each window ends as a triangle too.
    counts = np.diff(rows.runs)
    windows = np.zeros((len(cells) + 1, width, width + counts.max())).mT
    windows[np.arange(len(cells)).repeat(counts), width + ranks_in_groups(counts)] = rows.values
    for window, following, shift in zip(windows, windows[1:], shifts.tolist(), strict=False):
        lapack.dgeqrf(window, overwrite_a=True)
        kept = width - shift
        following[:kept, :kept] = window[shift:width, shift:]
    final = windows[:-1, :width][np.arange(width) < shifts[:, None]]
    return Design(np.asfortranarray(final), cells.repeat(shifts), rows.columns, rows.size)


def _is_broken(space: Space, axis: Axis) -> bool:
    return axis.degree < 2 and has(space.basis, Piecewise) and _piece_degree(space, axis) < 2


def _piece_degree(space: Space, axis: Axis) -> int:
    if is_declared(space):
        return axis.degree
    return max(axis.degree, panels(space, space.axes.index(axis), 0).degree)


def _gauss(space: Space, axis: Axis, order: int) -> _Rule:
    """Exact for polynomial pieces. Nothing is known of other bases, so they get nodes to spare."""
    is_piecewise = has(space.basis, Piecewise)
    count = _piece_degree(space, axis) + 1 - order if is_piecewise else 2 * axis.size + 8
    nodes, weights = _legendre(count + (0 if space.weights is None else _RATIONAL_NODES))
    breaks, length = axis.breaks, axis.length
    widths = (breaks[1:] - breaks[:-1])[:, None]
    factors = np.sqrt(widths / length * weights) * length**order
    return _Rule((breaks[:-1, None] + widths * nodes).ravel(), order, factors.ravel())


@cache
def _legendre(count: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _differences(axis: Axis, order: int) -> _Rule:
    """Divided differences of the values at the corners, or at the middles of the steps."""
    breaks = axis.breaks
    nodes = breaks if axis.degree else span_middles(axis)
    if axis.closed:
        count = len(breaks) - 1
        turns, index = np.divmod(np.arange(count + order), count)
        nodes = nodes[index] + turns * axis.length
    places = axis.unit(nodes)
    widths = np.gradient(places) if len(places) > 1 else np.ones(1)
    widths /= widths.sum()
    differences = sparse.eye_array(len(nodes), format="csr")
    for _ in range(order):
        widths, places = np.diff(places), (places[:-1] + places[1:]) / 2
        differences = (differences[1:] - differences[:-1]).multiply(1 / widths[:, None]).tocsr()
    return _Rule(nodes, 0, np.sqrt(widths), differences)
