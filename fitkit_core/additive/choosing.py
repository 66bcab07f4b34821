"""Chooses the size and the smoothness of every term, by REML for weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, prod
from typing import Any, Literal

import numpy as np

from fitkit_core.additive.blocks import MAX_COEFFICIENTS, Block, block_of
from fitkit_core.additive.columns import Columns
from fitkit_core.additive.design import gram
from fitkit_core.additive.layout import Layout, Placed
from fitkit_core.additive.patterns import runs_in_pattern
from fitkit_core.additive.plans import Plan
from fitkit_core.additive.reml import Normal, Smoothed, reml, with_edf
from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import TINY, FloatArray, inner, rounding_error
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.splines.smoother import least_over_correlations

# By the number of columns: the most functions along each that a term gets unasked.
_LARGEST = {1: 640, 2: 32, 3: 10}
# Empirical: a term that uses this share of its functions may want more. It gets them if they
# lower the criterion, which is a deviance, by so much.
_FULL, _WORTHWHILE = 0.7, 2.0
# Empirical: the functions that it takes to follow each run of a pattern.
_PER_RUN = 1.5
# Patterns are looked for in about so many rows.
_PATTERN_ROWS = 30_000
# The normal equations resolve a misfit down to this share of the sum of squares.
_RESOLVED = 1e-13
# The rounds in which given degrees of freedom and the other terms' REML adapt to each other.
_ROUNDS = 3
# No finite penalty leaves the least or the most degrees of freedom. It comes this near.
_NEARLY = 1e-4


@dataclass(frozen=True, eq=False)
class Choice:
    """The penalised fit of some values, less their `centre`, in a layout.

    Under a correlation `rho`, the `criterion` is that of the whitened rows, and `fit` is the
    ordinary one whose terms have as many degrees of freedom.
    """

    layout: Layout
    fit: Smoothed
    centre: float
    criterion: float
    rho: float

    @cached_property
    def fitted(self) -> FloatArray:
        """The (n,) fit."""
        values = self.layout.change @ self.fit.coefficients
        return np.asarray(self.layout.rows @ values + self.centre)

    def edf(self, placed: Placed) -> float:
        """The degrees of freedom of one term."""
        return float(self.fit.edf[placed.unknowns].sum())


class Chooser:
    """Smooths values over one table. Each call begins from the sizes and factors of the last.

    A row has so many `copies`, which count as one. `outgrown` names the terms whose residuals show
    more detail than the largest size holds.
    """

    def __init__(
        self,
        plans: Sequence[Plan],
        table: Columns,
        weights: FloatArray,
        copies: FloatArray | None,
        correlation: float | Literal["auto"],
    ) -> None:
        self._table, self._copies, self._correlation = table, copies, correlation
        self._count = len(weights) if copies is None else round(np.sum(1 / copies))
        self._blocks = [
            block_of(plan, _first_size(plan, self._count / len(weights))) for plan in plans
        ]
        self._layout, self._levels = Layout(self._blocks, table, weights), dict[str, FloatArray]()
        self.outgrown: list[str] = []

    def choose(self, y: FloatArray, weights: FloatArray, variance: float | None = None) -> Choice:
        """The best fit. `variance` is that of a row of weight 1, if it is known."""
        best = self._in(self._layout, y, weights, variance)
        while (blocks := self._grown(best, y, weights)) != self._blocks:
            layout = Layout(blocks, self._table, self._layout.weights)
            if (
                larger := self._in(layout, y, weights, variance)
            ).criterion > best.criterion - _WORTHWHILE:
                break
            best, self._blocks, self._layout = larger, blocks, layout
        self._levels = {
            p.block.plan.part.name: best.fit.levels[p.penalties] for p in best.layout.placed
        }
        return best

    def _in(
        self, layout: Layout, y: FloatArray, weights: FloatArray, variance: float | None
    ) -> Choice:
        centre = inner(weights, y) / float(weights.sum())
        floor, y = rounding_error(y) ** 2 * float(weights.sum()) + TINY**0.5, y - centre
        if self._copies is not None:
            # The weights keep their sum, so that the factors suit the rows as they are.
            share = self._count / len(y)
            weights, variance = weights / self._copies / share, variance and variance / share
        is_known = np.array_equal(weights, layout.weights)
        products = _bordered(layout, layout.rows, y, weights, layout.gram if is_known else None)
        floor += _RESOLVED * products[-1, -1]

        def normal(sums: FloatArray) -> Normal:
            parts = sums[:-1, :-1], sums[-1, :-1], float(sums[-1, -1])
            return Normal(*parts, self._count, floor, layout.penalties, variance)

        plain = normal(products)
        if not self._correlation:
            fit = self._smoothed(layout, plain)
            return Choice(layout, fit, centre, fit.criterion - plain.flat_determinant, 0.0)
        roots = np.sqrt(weights)
        rows, y = layout.rows.multiply(roots[:, None]).tocsr(), y * roots
        steps = _bordered(layout, rows[1:] - rows[:-1], np.diff(y), np.ones(len(y) - 1))
        ends = _bordered(layout, rows[[0, -1]], y[[0, -1]], np.ones(2))

        def whitened(rho: float) -> tuple[float, Smoothed]:
            """The sums of the rows (r[i] - rho r[i - 1]), scaled to the variance of one r."""
            sums = ((1 - rho) ** 2 * products + rho * steps + rho * (1 - rho) * ends) / (1 - rho**2)
            fit = self._smoothed(layout, normal(sums))
            return fit.criterion + (len(y) - 1) * log(1 - rho**2) - plain.flat_determinant, fit

        rho = self._correlation
        if rho == "auto":
            rho = round(least_over_correlations(lambda each: whitened(each)[0])[1], 3)
        criterion, white = whitened(rho)
        chosen = [p for p in layout.placed if p.block.plan.options.smooth in (None, "auto")]
        wanted = [white.edf[p.unknowns].sum() for p in chosen]
        fit = _with_edf(Smoothed(plain, white.levels), chosen, wanted)
        return Choice(layout, fit, centre, criterion, rho)

    def _smoothed(self, layout: Layout, normal: Normal) -> Smoothed:
        """The fit by REML, but for the terms that were given `smooth` or `df`."""
        levels, is_free = normal.levels[1].copy(), np.ones(len(normal.penalties), bool)
        for placed in layout.placed:
            options, own = placed.block.plan.options, placed.penalties
            is_free[own] = options.smooth in (None, "auto") and not options.df
            if isinstance(options.smooth, float) and options.smooth:
                levels[own] = np.minimum(log(options.smooth), normal.levels[2, own])
            elif len(last := self._levels.get(placed.block.plan.part.name, ())) == len(levels[own]):
                levels[own] = last
        held = [placed for placed in layout.placed if placed.block.plan.options.df]
        wanted = [_checked_df(placed, normal) for placed in held]
        fit = Smoothed(normal, levels) if held else reml(normal, levels, is_free)
        for _ in range(_ROUNDS * bool(held)):
            fit = reml(normal, _with_edf(fit, held, wanted).levels, is_free)
        return _with_edf(fit, held, wanted)

    def _grown(self, choice: Choice, y: FloatArray, weights: FloatArray) -> list[Block]:
        """The blocks, with more functions for those that use most of theirs, or miss a pattern."""
        errors = (y - choice.fitted) * np.sqrt(weights)
        normal, self.outgrown = choice.fit.normal, []
        if inner(errors, errors) <= 100 * normal.floor:
            return self._blocks
        errors[1:] -= choice.rho * errors[:-1]
        rows = spread_rows(len(y), max(len(y) // _PATTERN_ROWS, 1))
        if self._copies is not None:
            rows = rows[np.unique(errors[rows], return_index=True)[1]]
        table, errors = {name: column[rows] for name, column in self._table.items()}, errors[rows]
        blocks, room = {}, MAX_COEFFICIENTS // 2 - sum(block.length for block in self._blocks)
        for placed in choice.layout.placed:
            block, plan = placed.block, placed.block.plan
            if plan.is_sized or plan.options.df:
                continue
            axes, size, part = len(plan.margins), block.space.size, plan.part
            own = errors * np.sign(table[str(part.by)]) if part.is_multiplied else errors
            sites = plan.fitted_sites(part.sites(table))
            runs = runs_in_pattern(sites, own[part.rows(table)], size // 2) if len(sites) else 0
            if runs or choice.edf(placed) > _FULL * (placed.unknowns.stop - placed.unknowns.start):
                wanted = min(max(2 * size, _PER_RUN * runs), size + room) ** (1 / axes)
                larger = block_of(plan, min(int(wanted + 0.75), _LARGEST[axes]))
                if size < larger.space.size and larger.length - block.length <= room:
                    blocks[block], room = larger, room - (larger.length - block.length)
                reached, places = (
                    blocks.get(block, block).space.size,
                    prod(map(len, plan.margins)),
                )
                if runs and (reached < runs or reached == size) and 2 * reached < places:
                    self.outgrown.append(part.name)
        return [blocks.get(block, block) for block in self._blocks]


def _first_size(plan: Plan, share: float) -> int:
    """Empirical, but for the rate n^(1/5), at which the degrees of freedom of a smooth grow."""
    axes = len(plan.margins)
    size = 5 * (plan.count * share) ** 0.2
    wanted = (2 * (plan.options.df or 0) + 4) ** (1 / axes)
    return round(max(size if axes == 1 else max((4 * size) ** (1 / axes), 4), wanted))


def _bordered(
    layout: Layout,
    rows: Any,
    y: FloatArray,
    weights: FloatArray,
    known: FloatArray | None = None,
) -> FloatArray:
    """The weighted products of the design's columns and y, which comes last."""
    change, sums = layout.change, np.empty((layout.change.shape[1] + 1,) * 2)
    sums[:-1, :-1] = change.T @ gram(rows, weights) @ change if known is None else known
    sums[-1, :-1] = sums[:-1, -1] = (weighted := weights * y) @ rows @ change
    sums[-1, -1] = inner(weighted, y)
    return sums


def _with_edf(fit: Smoothed, placed: Sequence[Placed], wanted: Sequence[float]) -> Smoothed:
    members = np.zeros((len(placed), len(fit.coefficients)), bool)
    for row, each in zip(members, placed, strict=True):
        row[each.unknowns] = True
    return with_edf(fit, members, np.array(wanted)) if placed else fit


def _checked_df(placed: Placed, normal: Normal) -> float:
    plan, is_penalised = placed.block.plan, normal.is_penalised[placed.unknowns]
    df, least, most = plan.options.df or 0.0, int(np.sum(~is_penalised)), len(is_penalised)
    if not least <= df <= most:
        raise InputError(
            f"df={df:g} is not possible for the term {plan.part.name!r}, whose penalty leaves from "
            f"{least} to {most}. Give a df in that range, or another size=."
        )
    return min(max(df, least + _NEARLY), most - _NEARLY)
