"""Carries each term's constraints over to the unknowns of the whole model.

A term's mean belongs to the intercept, so limits hold for the centred term. A pin on its value says
where its zero is, and takes the place of the centring.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fitkit_core.additive.blocks import Block
from fitkit_core.convex.constraining import Conditions
from fitkit_core.convex.forms import Total
from fitkit_core.convex.pilot import Plain
from fitkit_core.convex.problem import LinearConstraints, Problem
from fitkit_core.convex.rows import take
from fitkit_core.errors import InputError
from fitkit_core.events import Event
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.parts.protocols import Constraint, Pointwise, has
from fitkit_core.pipeline.honouring import breaches
from fitkit_core.splines.joins import joins
from fitkit_core.splines.logarithmic import unlogged
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space

# A row that changes by less than this share of its size when a function is added is blind to it.
_BLIND = 1e-10


@dataclass(frozen=True, eq=False)
class OnTerm:
    """The constraints of a block whose values are `change @ unknowns + offset`."""

    block: Block
    change: FloatArray
    offset: FloatArray

    def rows(self, *_: object) -> LinearConstraints | None:
        """See `Constraint`."""
        return self._carried(_own_rows(self.block))

    def cuts(self, _: Space, unknowns: FloatArray, slack: float) -> LinearConstraints | None:
        """See `Pointwise`."""
        values, space = self.change @ unknowns + self.offset[:, None], unlogged(self.block.space)
        slack *= float(np.abs(self.change).sum(axis=1).max())
        return self._carried(
            LinearConstraints.stack(p.cuts(space, values, slack) for p in self._shapes)
        )

    def broken(self, unknowns: FloatArray, extent: float) -> Iterator[Event]:
        """A warning for each constraint on the whole domain that the term's values break."""
        shape = Shape(unlogged(self.block.space), self.change @ unknowns + self.offset[:, None])
        t = self.block.plan.sample
        t = t[:, 0] if t.shape[1] == 1 else t
        return breaches(self._shapes, shape, t, shape.at(t), extent)

    @property
    def _shapes(self) -> list[Any]:
        return [each for each in self.block.plan.options.constraints if has(each, Pointwise)]

    def _carried(self, rows: LinearConstraints | None) -> LinearConstraints | None:
        if rows is None:
            return None
        matrix, shift = rows.matrix @ self.change, rows.matrix @ self.offset
        least = _BLIND * rows.row_sizes
        matrix[np.abs(matrix).max(axis=1) <= least] = 0.0
        names = {name: f"{name} on {self.block.plan.part.name}" for name in set(rows.names)}
        carried = LinearConstraints(
            sparse.csr_array(matrix),
            rows.lower - shift,
            rows.upper - shift,
            tuple(map(names.__getitem__, rows.names)),
        )
        # A pin holds already, as does a limit on a derivative that the space does not have.
        room = least * np.abs(self.offset).max()
        is_met = ~matrix.any(axis=1) & (carried.lower <= room) & (carried.upper >= -room)
        return None if is_met.all() else take(carried, ~is_met)


def pin_of(block: Block) -> tuple[FloatArray, float] | None:
    """The row and the value of the first equality that fixes the level of a centred term."""
    if block.plan.is_whole or block.plan.part.is_multiplied or (rows := _own_rows(block)) is None:
        return None
    levels = rows.matrix @ block.one
    sees_level: BoolArray = block.has_constant & (np.abs(levels) > _BLIND * rows.row_sizes)
    if len(pins := np.flatnonzero(sees_level & rows.is_equality)):
        row, level = pins[0], levels[pins[0]]
        if rows.lower[row] and block.plan.part.by:
            raise InputError(
                f"A term with by= levels can be pinned only to 0, not by {rows.names[row]}."
            )
        return rows.matrix[[row]].toarray()[0] / level, float(rows.lower[row] / level)
    if len(tight := np.flatnonzero(sees_level & ((rows.lower >= 0) | (rows.upper <= 0)))):
        raise InputError(
            f'The term {block.plan.part.name!r} has a mean of 0, so "{rows.names[tight[0]]}" '
            "leaves it no room. Give limits on each side of 0, or pin the term with value:at=... "
            'To keep the whole model positive, use y_scale="log" or norm=poisson.'
        )
    return None


def check_pins(block: Block) -> None:
    """Raise InputError if a pin of the term breaks one of its limits."""
    plan, space = block.plan, block.space
    if len(parts := plan.options.constraints) > 1 and not plan.options.is_logarithmic:
        tied, count = joins(space, 1), len(plan.sample)
        rows = LinearConstraints.stack([tied, _own_rows(block)])
        alone = Problem(
            space.design(plan.sample),
            np.zeros((count, 1)),
            np.ones(count),
            Plain(Total.SQUARES),
            constraints=rows,
        )
        Conditions(parts, space, tied).check_pins(alone)


def _own_rows(block: Block) -> LinearConstraints | None:
    return LinearConstraints.stack(_rows(block, each) for each in block.plan.options.constraints)


def _rows(block: Block, constraint: Constraint) -> LinearConstraints:
    """On a log axis, a constraint at a site takes it in x, and any other shapes the spline."""
    plan, is_shape = block.plan, has(constraint, Pointwise)
    space = unlogged(block.space) if is_shape else block.space
    t = plan.sample if is_shape or not plan.options.is_logarithmic else np.exp(plan.sample)
    t = t[:, 0] if t.shape[1] == 1 else t
    low, high = (constraint.rows(space, t, np.full((len(t), 1), level)) for level in (0.0, 1.0))
    if not (np.array_equal(low.lower, high.lower) and np.array_equal(low.upper, high.upper)):
        raise InputError(
            f'The constraint "{low.names[0]}" compares the model with the data, of which the term '
            f"{plan.part.name!r} is only a part. Use value, bounds, or a shape such as increasing."
        )
    return low
