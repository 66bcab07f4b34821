"""The parts that a model adds up, and their rows of the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from fitkit_core.additive.columns import Columns
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.linalg.threads import run_rows
from fitkit_core.splines.extrapolation import Extrapolation, extended_design
from fitkit_core.splines.space import Space


@dataclass(frozen=True)
class Part:
    """A function of some columns: times the column `by`, or only where that has the code `level`.

    A term with `by` levels has a part for each. The levels of a column are a step function of its
    codes, so every part is a spline.
    """

    name: str
    columns: tuple[str, ...]
    by: str | None = None
    level: int | None = None

    @property
    def is_multiplied(self) -> bool:
        """Whether it is a varying coefficient."""
        return self.by is not None and self.level is None

    def rows(self, table: Columns) -> slice | IntArray:
        """The rows that it acts on."""
        is_everywhere = self.by is None or self.level is None
        return slice(None) if is_everywhere else np.flatnonzero(table[str(self.by)] == self.level)

    def sites(self, table: Columns) -> FloatArray:
        """The (n, columns) sites of those rows."""
        rows = self.rows(table)
        return np.array([table[name][rows] for name in self.columns]).T

    def design(
        self, space: Space, table: Columns, rule: Extrapolation, derivative: dict[str, int]
    ) -> Design:
        """The design at those rows, differentiated so often by each column."""
        orders = tuple(derivative.get(name, 0) for name in self.columns)
        sites, others = self.sites(table), sum(derivative.values()) - sum(orders)
        design = extended_design(space, sites, orders, rule)
        if not (self.is_multiplied or others):
            return design
        if not others:
            return design.scaled(table[str(self.by)])
        is_by_multiplier = self.is_multiplied and others == derivative.get(str(self.by)) == 1
        return design.scaled(np.full(len(sites), float(is_by_multiplier)))


def side_by_side(
    parts: Sequence[tuple[Part, Space]],
    table: Columns,
    count: int,
    rule: Extrapolation = Extrapolation.CONTINUE,
    derivative: dict[str, int] | None = None,
) -> Design:
    """The design of an intercept and the parts at `count` rows, with a cell for each row."""
    orders = derivative or {}
    slots, firsts, width, size = list[int](), list[int](), 1, 1
    for number, (part, space) in enumerate(parts):
        sample = space.design(np.array([[axis.domain[0] for axis in space.axes]]))
        # The levels of one term never meet in a row, so they share its entries.
        before = parts[number - 1][0]
        is_next = number and before.by == part.by and (part.level or 0) > (before.level or 0)
        slots.append(slots[-1] if is_next else width)
        firsts.append(size)
        width, size = max(width, slots[-1] + sample.width), size + sample.size
    values, columns = np.zeros((count, width)), np.zeros((count, width), np.int32)

    def fill(start: int, stop: int) -> None:
        values[start:stop, 0] = not any(orders.values())
        some = {name: column[start:stop] for name, column in table.items()}
        for (part, space), slot, first in zip(parts, slots, firsts, strict=True):
            rows = part.rows(some)
            if len(some[part.columns[0]][rows]):
                design = part.design(space, some, rule, orders)
                places = rows, slice(slot, slot + design.width)
                values[start:stop][places] = design.values
                columns[start:stop][places] = (
                    (design.columns + first).astype(np.int32).take(design.cell, axis=0)
                )

    run_rows(fill, count)
    return Design(values, np.arange(count), cast(IntArray, columns), size)
