"""A part's space, in the unknowns that make its penalties diagonal.

Along one column these are the right singular vectors of the bending rows: the constant, the line,
and then ever rougher functions. A tensor product multiplies them, and has a penalty for each
column, so that the units of the columns do not matter (Wood 2006).
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from fitkit_core.additive.plans import Plan
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import Problem
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import EPSILON, FloatArray, IntArray, largest
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Configurable, Piecewise, Rational, Scattered, has
from fitkit_core.splines.bending import BENDING, Roughness
from fitkit_core.splines.joins import joins
from fitkit_core.splines.layout import lay_out, scatter
from fitkit_core.splines.logarithmic import LogSpace, logarithm, unlogged
from fitkit_core.splines.shape import sample_parameters
from fitkit_core.splines.space import Axis, Request, Space
from fitkit_core.splines.support import check_support

MAX_COEFFICIENTS = 3000
# Empirical: a chosen penalty grows with this power of the spacing of the sites. The long tail of a
# skewed column then stays straight, while its dense part may bend.
_POWER = 2.0
# Empirical: that matters if one knot span is so many times another.
_UNEVEN = 2.5


@dataclass(frozen=True, eq=False)
class Margin:
    """The functions along one column: the (values, k) `change` from unknowns to a spline's values.

    If it `has_constant`, the first function is 1. `bending` is the energy of each.
    """

    change: FloatArray
    bending: FloatArray
    has_constant: bool


@dataclass(frozen=True, eq=False)
class Block:
    """A part in a space, which is called with the columns as they are."""

    plan: Plan
    space: Space
    margins: tuple[Margin, ...]

    @property
    def has_constant(self) -> bool:
        """Whether the first function is 1."""
        return all(margin.has_constant for margin in self.margins)

    @property
    def length(self) -> int:
        """The number of the spline's values."""
        return int(np.prod([len(margin.change) for margin in self.margins]))

    @property
    def one(self) -> FloatArray:
        """The values of the first function."""
        return _kron([margin.change[:, 0] for margin in self.margins])

    def orders(self) -> IntArray:
        """For each margin, the (margins, k) number of the function that each product has of it."""
        shape = [len(margin.bending) for margin in self.margins]
        return np.indices(shape).reshape(len(shape), -1)

    def bending(self) -> FloatArray:
        """The (margins, k) energy of each function along each margin."""
        return np.array([m.bending[o] for m, o in zip(self.margins, self.orders(), strict=True)])

    def change(self, mean: FloatArray) -> FloatArray:
        """The (values, k) change. Only the constant has a share in `mean @ values`."""
        changes = [margin.change for margin in self.margins]
        if not self.has_constant:
            return _kron(changes)
        for number, own in enumerate(changes):
            others = [m if n == number else m[:, :1] for n, m in enumerate(changes)]
            changes[number] = _centred(own, mean @ _kron(others))
        whole = _kron(changes)
        return _centred(whole, mean @ whole)


def _kron(factors: list[Any]) -> FloatArray:
    return np.asarray(reduce(np.kron, factors))


def _centred(change: FloatArray, means: FloatArray) -> FloatArray:
    return np.asarray(change - change[:, :1] * np.append(0, means[1:] / means[0]))


def block_of(plan: Plan, size: int) -> Block:
    """The block with this many functions along each column whose size is not given, or fewer."""
    options = plan.options
    if plan.is_levels:
        return _of_levels(plan)
    if has(options.basis, Scattered):
        if len(plan.domains) != 2 or options.closed:
            raise InputError(f"The basis of {plan.part.name!r} is for two open columns.")
        sites = np.unique(plan.sample, axis=0)
        count = options.sizes[0] or min(size**2, len(sites))
        space = scatter(plan.options.basis, plan.domains, sites, count)
        _check_size(plan, space)
        return Block(plan, space, (_margin(space, BENDING),))
    lines = [_line(plan, number, size) for number in range(len(plan.domains))]
    space = Space(lines[0].basis, tuple(line.axes[0] for line in lines))
    _check_size(plan, space)
    if has(basis := space.basis, Rational) and basis.keeps_weights:
        if len(lines) > 1:
            raise InputError(f"The term {plan.part.name!r} of several columns takes no weights.")
        sites = plan.margins[0]
        level = Problem(space.design(sites), sites[:, None], sites * 0 + 1, Plain(Total.SQUARES))
        lines = [space := replace(space, weights=basis.first_weights(level))]
    if options.smooth == 0 and len(lines) == 1 and plan.count <= len(plan.sample):
        check_support(space, plan.margins[0], plan.part.columns[0])
    margins = tuple(
        _margin(line, Roughness(_POWER, sites=sites) if _follows_sites(plan, line) else BENDING)
        for line, sites in zip(lines, plan.margins, strict=True)
    )
    if options.is_logarithmic:
        space = LogSpace.of(space)
    return Block(plan, space, margins)


def with_even_penalty(block: Block) -> Block | None:
    """The block with the plain bending as its penalty, if that differs much from its own."""
    plan, space = block.plan, unlogged(block.space)
    lines = [replace(space, axes=(axis,)) for axis in space.axes] if space.centres is None else []
    uneven = [np.diff(line.axes[0].breaks) for line in lines if _follows_sites(plan, line)]
    if not any(widths.max() > _UNEVEN * widths.min() for widths in uneven):
        return None
    return replace(block, margins=tuple(_margin(line, BENDING) for line in lines))


def _line(plan: Plan, number: int, size: int) -> Space:
    """The space along one column. A size of our choice is lowered to one that the basis has."""
    options, sites = plan.options, plan.margins[number]
    degree, knots = options.degree, options.knots[number]
    if isinstance(degree, tuple) and len(plan.margins) > 1:
        degree = degree[number]
    if options.is_logarithmic and isinstance(knots, np.ndarray):
        knots = logarithm(knots, "A knot")
    request = Request(options.basis, options.sizes[number], degree, knots, options.closed > number)
    if has(request.basis, Configurable):
        request = request.basis.configure(request, 1)
    if request.size is not None or isinstance(knots, np.ndarray):
        return Space(request.basis, (lay_out(request, plan.domains[number], sites),))
    least = max(np.max(request.degree or 0) + 1, 2)
    for count in range(max(min(size, len(sites)), least), least - 1, -1):
        try:
            sized = replace(request, size=count)
            if has(sized.basis, Configurable):
                sized = sized.basis.configure(sized, 1)
            return Space(sized.basis, (lay_out(sized, plan.domains[number], sites),))
        except InputError:
            if count == least:
                raise
    raise AssertionError


def _check_size(plan: Plan, space: Space) -> None:
    if space.size > MAX_COEFFICIENTS:
        raise InputError(
            f"The term {plan.part.name!r} has {space.size:,} coefficients, and an additive model "
            f"takes up to {MAX_COEFFICIENTS:,}. Give it a smaller size=, or merge some levels."
        )


def _follows_sites(plan: Plan, line: Space) -> bool:
    """Whether the penalty may vary with their spacing. A given `smooth` is for the plain one."""
    return plan.is_smoothed and has(line.basis, Piecewise) and line.axes[0].degree > 1


def _margin(space: Space, roughness: Roughness) -> Margin:
    rows = roughness.rows(space).matrix.toarray()
    free = np.eye(rows.shape[1])
    if (tied := joins(space, 1)) is not None and tied.names:
        free = np.linalg.svd(tied.matrix.toarray() / tied.row_sizes[:, None])[2][-space.size :].T
    if (one := _constant(space, free)) is not None:
        free = free @ _complement(one @ free)
    rows = np.vstack([rows @ free, np.zeros((max(free.shape[1] - len(rows), 0), free.shape[1]))])
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    sizes[sizes <= 10 * EPSILON * len(free) * sizes.max(initial=1.0)] = 0.0
    # Values of about 1 make functions of about 1, as the solvers' tolerances expect.
    change, bending = free @ directions[::-1].T * len(free) ** 0.5, sizes[::-1] ** 2 * len(free)
    if one is None:
        return Margin(change, bending, False)
    return Margin(np.column_stack([one, change]), np.append(0, bending), True)


def _constant(space: Space, free: FloatArray) -> FloatArray | None:
    """The values of the function 1, if the space has it."""
    design = space.design(sample_parameters(space, 3))
    if largest(design.values.sum(axis=1) - 1) < 1e-12:
        return np.ones(design.size)
    matrix = design.matrix @ free
    unknowns = np.linalg.lstsq(matrix, np.ones(len(matrix)))[0]
    return free @ unknowns if largest(matrix @ unknowns - 1) < 1e-10 else None


def _complement(vector: FloatArray) -> FloatArray:
    """An orthonormal basis of all that is perpendicular to a vector: Householder's."""
    normal = vector / np.linalg.norm(vector)
    normal[0] += np.copysign(1, normal[0])
    return np.asarray(np.eye(len(normal)) - np.outer(normal, normal) / abs(normal[0]))[:, 1:]


def _of_levels(plan: Plan) -> Block:
    """A step at each code. The penalty, if one is asked for, is the variance of the steps."""
    count = len(plan.variables[0].levels or ())
    axis = Axis((-0.5, count - 0.5), count, 0, np.arange(0.5, count - 1, dtype=np.float64))
    space = Space(registry.create(registry.Kind.BASIS, "bspline"), (axis,))
    _check_size(plan, space)
    change = np.column_stack([np.ones(count), _complement(np.ones(count)) * count**0.5])
    bending = np.append(0, np.full(count - 1, float(bool(plan.options.smooth))))
    return Block(plan, space, (Margin(change, bending, True),))
