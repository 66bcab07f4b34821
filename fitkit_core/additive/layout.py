"""Puts the blocks side by side, and leaves out the functions that the data cannot tell apart.

Every term holds the constants, so all but the intercept lose theirs and are centred. The same goes
for any other function without a penalty that earlier terms hold already, such as the line of a
column that is the sum of two others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from fitkit_core.additive.blocks import MAX_COEFFICIENTS, Block
from fitkit_core.additive.columns import Columns
from fitkit_core.additive.constraints import pin_of
from fitkit_core.additive.design import as_csr, gram, product
from fitkit_core.additive.parts import side_by_side
from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import TINY, BoolArray, FloatArray, IntArray

# A function is a combination of others if they miss less than this share of its sum of squares.
_DEPENDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Placed:
    """A block, the places of its spline's `values`, and those of its unknowns and its penalties."""

    block: Block
    values: slice
    unknowns: slice
    penalties: slice


class Layout:
    """The design R Z of some blocks: their own sparse `rows` R, and the `change` of unknowns Z.

    The intercept comes first in both. `penalties` are (p, m), and `products` are R'WR. A layout
    that is `like` this one has the same spaces, and lends its rows.
    """

    def __init__(
        self, blocks: list[Block], table: Columns, weights: FloatArray, like: "Layout | None" = None
    ) -> None:
        if (size := sum(block.length for block in blocks)) > MAX_COEFFICIENTS:
            raise InputError(
                f"The terms have {size:,} coefficients in all, and the limit is "
                f"{MAX_COEFFICIENTS:,}. Give them a smaller size=, or leave some out."
            )
        self.blocks, self.weights, self.notes = blocks, weights, list[str]()
        self.rows: Any = like.rows if like else _rows(blocks, table, len(weights))
        self.products: FloatArray = like.products if like else gram(self.rows, weights)
        products = self.products
        starts = np.cumsum([1, *(block.length for block in blocks)]).tolist()
        spans = [slice(*starts[n : n + 2]) for n in range(len(blocks))]
        changes = [
            _change(b, products[s, s] / products[0, 0]) for b, s in zip(blocks, spans, strict=True)
        ]
        change = linalg.block_diag(1.0, *changes)
        whole = change.T @ products @ change
        kept = self._determined(blocks, whole)
        self.placed: list[Placed] = []
        penalties, first, count = [np.zeros((0, 1))], 1, 0
        for block, span, own_kept in zip(blocks, spans, kept, strict=True):
            if own_kept.any():
                penalties.append(rows := _penalties(block, own_kept))
                unknowns = slice(first, first := first + rows.shape[1])
                self.placed.append(
                    Placed(block, span, unknowns, slice(count, count := count + len(rows)))
                )
        chosen = np.concatenate([[True], *kept])
        self.change: FloatArray = change[:, chosen]
        self.penalties: FloatArray = linalg.block_diag(*penalties)

    @cached_property
    def design(self) -> Design:
        """R Z."""
        return product(self.rows, self.change, (self.weights, self.products))

    @property
    def is_free(self) -> BoolArray:
        """Which penalties have a factor that REML chooses."""
        is_free = np.zeros(len(self.penalties), bool)
        for each in self.placed:
            is_free[each.penalties] = each.block.plan.is_smoothed and not each.block.plan.options.df
        return is_free

    def _determined(self, blocks: Sequence[Block], whole: FloatArray) -> list[BoolArray]:
        """For each block, which of its functions stay."""
        kept = [_own_functions(block, blocks) for block in blocks]
        owners = np.repeat(np.arange(-1, len(blocks)), [1, *map(len, kept)])
        is_flat = [~b.bending().any(axis=0) | (b.plan.options.smooth == 0) for b in blocks]
        is_kept = np.concatenate([[True], *kept])
        flat = np.flatnonzero(is_kept & np.concatenate([[True], *is_flat]))
        # A varying coefficient gives way to the multiplier's own term, wherever that stands.
        is_late = np.array([*(block.plan.part.is_multiplied for block in blocks), False])
        flat = flat[np.argsort(is_late[owners[flat]], kind="stable")]
        for number in np.unique(owners[repeats := flat[_repeats(whole[flat][:, flat])]]).tolist():
            is_kept[repeats[owners[repeats] == number]] = False
            name, own = blocks[number].plan.part.name, np.flatnonzero(owners == number)
            earlier = np.flatnonzero(is_kept & (owners < number))
            if _is_spanned(whole, own[kept[number]], earlier):
                is_kept[own] = False
                self.notes.append(f"Left out the term {name!r}, which repeats those before it.")
            else:
                self.notes.append(
                    f"The data cannot tell all of the term {name!r} from the others, so it has "
                    "only the part that they can."
                )
        return [is_kept[owners == number] for number in range(len(blocks))]


def _rows(blocks: Sequence[Block], table: Columns, count: int) -> Any:
    own = side_by_side([(block.plan.part, block.space) for block in blocks], table, count)
    return as_csr(own.values, own.columns, own.size)


def _change(block: Block, products: FloatArray) -> FloatArray:
    """The block's change, centred over the rows that it acts on, or else at its pin."""
    if (pin := pin_of(block)) is not None:
        return block.change(pin[0])
    mean = products @ block.one
    if (size := mean @ block.one) <= 0:
        return block.change(block.one)
    # A multiplier's units must not reach the unknowns.
    return np.asarray(block.change(mean) / (size**0.5 if block.plan.part.is_multiplied else 1.0))


def _own_functions(block: Block, blocks: Sequence[Block]) -> BoolArray:
    """All but the constant, and but the functions of fewer columns that have their own term."""
    part, varies = block.plan.part, block.orders() > 0
    is_own = np.ones(varies.shape[1], bool)
    if not block.has_constant:
        return is_own
    is_own[0] = part.is_multiplied
    for other in blocks if len(block.margins) > 1 else ():
        theirs, is_closed = other.plan.part, other.plan.options.closed
        is_alike = (theirs.by, theirs.level) == (part.by, part.level) and is_closed == (
            block.plan.options.closed and part.columns[0] in theirs.columns
        )
        if is_alike and set(theirs.columns) < set(part.columns):
            is_own &= varies[~np.isin(part.columns, theirs.columns)].any(axis=0)
    return is_own


def _penalties(block: Block, kept: BoolArray) -> FloatArray:
    options, rows = block.plan.options, block.bending()[:, kept]
    return rows[rows.any(axis=1) & (options.smooth != 0)]


def _repeats(products: FloatArray) -> IntArray:
    """The functions that are combinations of earlier ones, by Cholesky's elimination."""
    left, found = products.copy(), []
    for number, size in enumerate(products.diagonal()):
        if (pivot := left[number, number]) <= _DEPENDENT * size + TINY:
            found.append(number)
        else:
            rest = left[number, number + 1 :]
            left[number + 1 :, number + 1 :] -= np.outer(rest / pivot, rest)
    return np.array(found, np.intp)


def _is_spanned(products: FloatArray, these: IntArray, those: IntArray) -> bool:
    across = products[those][:, these]
    explained = np.sum(across * np.linalg.lstsq(products[those][:, those], across)[0])
    return bool(explained >= (1 - _DEPENDENT**0.75) * products.diagonal()[these].sum())
