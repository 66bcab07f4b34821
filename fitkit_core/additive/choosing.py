"""Chooses the size and the smoothness of every term, by REML for weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, prod
from typing import Literal

import numpy as np

from fitkit_core.additive.blocks import MAX_COEFFICIENTS, Block, block_of, with_even_penalty
from fitkit_core.additive.columns import Columns
from fitkit_core.additive.layout import Layout, Placed
from fitkit_core.additive.parts import Part
from fitkit_core.additive.patterns import runs_in_pattern
from fitkit_core.additive.plans import Plan
from fitkit_core.additive.reml import Normal, Smoothed, reml, with_edf
from fitkit_core.additive.sums import Sums
from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.linalg.ordering import spread_rows
from fitkit_core.splines.smoother import least_over_correlations

# By the number of columns: the most functions along each that a term gets unasked.
_LARGEST = {1: 640, 2: 32, 3: 10}
# Empirical: a term that uses this share of its functions may want more. It gets them if they
# lower the criterion, which is a deviance, by so much.
_FULL, _WORTHWHILE = 0.7, 3.0
# Empirical: the functions that it takes to follow each run of a pattern.
_PER_RUN = 1.5
# REML may interpolate a short table, so sizes of our choice leave the noise so many rows.
_SPARE_ROWS = 3
# Patterns are looked for in about so many rows.
_PATTERN_ROWS = 30_000
# A fit is exact within this multiple of the rounding in its misfit.
_EXACT = 100
# Empirical: a second penalty is tried where it is cheap, for a term that bends by so many degrees
# of freedom.
_FEW_UNKNOWNS, _STRAIGHT = 500, 0.1
# It needs strong evidence, which is this difference in the deviance (Kass and Raftery 1995).
_STRONG = 6.0
# The rounds in which given degrees of freedom and the other terms' REML adapt to each other.
_ROUNDS = 3
# No finite penalty leaves the least or the most degrees of freedom. It comes this near.
_NEARLY = 1e-4


@dataclass(frozen=True, eq=False)
class Choice:
    """The penalised fit of some values, less their centre, in a layout.

    Under a correlation `rho`, the `criterion` is that of the whitened rows, and `fit` is the
    ordinary one whose terms have as many degrees of freedom.
    """

    layout: Layout
    sums: Sums
    fit: Smoothed
    criterion: float
    rho: float

    @cached_property
    def fitted(self) -> FloatArray:
        """The (n,) fit."""
        values = self.layout.change @ self.fit.coefficients
        return np.asarray(self.layout.rows @ values + self.sums.centre)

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
        self._most = self._count - min(_SPARE_ROWS, self._count // 3)
        each, share = (self._most - 1) / max(len(plans), 1), self._count / len(weights)
        blocks = [block_of(plan, _first_size(plan, share, each)) for plan in plans]
        self._layout, self._levels = (
            Layout(blocks, table, weights),
            dict[tuple[Part, int], FloatArray](),
        )
        self.outgrown: list[str] = []

    def choose(self, y: FloatArray, weights: FloatArray, variance: float | None = None) -> Choice:
        """The best fit at the present sizes. `variance` is that at weight 1, if it is known."""
        if self._copies is not None:
            # The weights keep their sum, so that the factors suit the rows as they are.
            share = self._count / len(y)
            weights, variance = weights / self._copies / share, variance and variance / share
        sums = Sums.of(self._layout, y, weights, self._count, variance, bool(self._correlation))
        return self._kept(self._in(self._layout, sums, self._correlation))

    def grown(self, choice: Choice) -> Choice | None:
        """A better fit of the same values by larger terms, if there is one."""
        if (blocks := self._larger_blocks(choice)) == choice.layout.blocks:
            return None
        layout, old = Layout(blocks, self._table, choice.layout.weights), choice.sums
        sums = Sums.of(layout, old.y, old.weights, old.count, old.variance, bool(self._correlation))
        larger = self._in(layout, sums, self._correlation)
        return self._kept(larger) if larger.criterion < choice.criterion - _WORTHWHILE else None

    def evened(self, best: Choice) -> Choice:
        """The choice with the plain bending as the penalty of each term that is likelier so."""
        for placed in best.layout.placed if len(best.fit.coefficients) < _FEW_UNKNOWNS else ():
            is_bent = best.fit.edf[placed.unknowns] @ best.fit.normal.is_penalised[placed.unknowns]
            if is_bent > _STRAIGHT and (even := with_even_penalty(placed.block)):
                blocks = [even if each is placed.block else each for each in best.layout.blocks]
                layout = Layout(blocks, self._table, best.layout.weights, like=best.layout)
                other = self._in(layout, best.sums, best.rho)
                if other.criterion < best.criterion - _STRONG:
                    best = self._kept(other)
        return best

    def _kept(self, choice: Choice) -> Choice:
        self._layout, levels = choice.layout, choice.fit.levels
        self._levels = {_key(p): levels[p.penalties] for p in choice.layout.placed}
        return choice

    def _in(self, layout: Layout, sums: Sums, rho: float | Literal["auto"]) -> Choice:
        plain = sums.normal(layout)

        def whitened(rho: float) -> tuple[float, Smoothed]:
            fit = self._smoothed(layout, sums.normal(layout, rho) if rho else plain)
            return fit.criterion + (sums.count - 1) * log(1 - rho**2) - plain.flat_determinant, fit

        if rho == "auto":
            rho = round(least_over_correlations(lambda each: whitened(each)[0])[1], 3)
        criterion, fit = whitened(rho)
        if rho:
            chosen = [p for p in layout.placed if p.block.plan.is_smoothed]
            wanted = [fit.edf[p.unknowns].sum() for p in chosen]
            fit = _with_edf(Smoothed(plain, fit.levels), chosen, wanted)
        return Choice(layout, sums, fit, criterion, rho)

    def _smoothed(self, layout: Layout, normal: Normal) -> Smoothed:
        """The fit by REML, but for the terms that were given `smooth` or `df`."""
        levels, is_free = normal.levels[1].copy(), layout.is_free
        for placed in layout.placed:
            options, own = placed.block.plan.options, placed.penalties
            if isinstance(options.smooth, float) and options.smooth:
                levels[own] = np.minimum(log(options.smooth), normal.levels[2, own])
            elif len(last := self._levels.get(_key(placed), ())) == len(levels[own]):
                levels[own] = last
        held = [placed for placed in layout.placed if placed.block.plan.options.df]
        wanted = [_checked_df(placed, normal) for placed in held]
        fit = Smoothed(normal, levels) if held else reml(normal, levels, is_free)
        for _ in range(_ROUNDS * bool(held)):
            fit = reml(normal, _with_edf(fit, held, wanted).levels, is_free)
        return _with_edf(fit, held, wanted)

    def _larger_blocks(self, choice: Choice) -> list[Block]:
        """The blocks, with more functions for those that use most of theirs, or miss a pattern."""
        blocks, self.outgrown = list(choice.layout.blocks), []
        if choice.fit.misfit <= _EXACT * choice.sums.floor:
            return blocks
        table, errors = self._sampled_errors(choice)
        room = MAX_COEFFICIENTS // 2 - sum(block.length for block in blocks)
        room = min(room, self._most - len(choice.fit.coefficients))
        for placed in choice.layout.placed:
            block, plan, part = placed.block, placed.block.plan, placed.block.plan.part
            if plan.is_sized or plan.options.df:
                continue
            axes, size = len(plan.margins), block.space.size
            own = errors * np.sign(table[str(part.by)]) if part.is_multiplied else errors
            runs = runs_in_pattern(plan, table, own, size // 2)
            is_full = choice.fit.edf[placed.unknowns].mean() > _FULL
            # REML can compare two sizes only under a penalty.
            if (runs or is_full) and plan.options.smooth != 0:
                wanted = min(max(2 * size, _PER_RUN * runs), size + max(room, 0)) ** (1 / axes)
                larger = block_of(plan, min(int(wanted + 0.75), _LARGEST[axes]))
                if 0 < (more := larger.length - block.length) <= room:
                    blocks[blocks.index(block)], room, block = larger, room - more, larger
            is_short = block is placed.block or block.space.size < runs
            if runs and is_short and 2 * block.space.size < prod(map(len, plan.margins)):
                self.outgrown.append(part.name)
        return blocks

    def _sampled_errors(self, choice: Choice) -> tuple[Columns, FloatArray]:
        """Some of the rows, without copies, and their residuals made alike and independent."""
        errors = (choice.sums.y - choice.fitted) * np.sqrt(choice.sums.weights)
        if choice.rho:
            errors[1:] -= choice.rho * errors[:-1]
        rows = spread_rows(len(errors), max(len(errors) // _PATTERN_ROWS, 1))
        if self._copies is not None:
            rows = rows[np.unique(errors[rows], return_index=True)[1]]
        return {name: column[rows] for name, column in self._table.items()}, errors[rows]


def _key(placed: Placed) -> tuple[Part, int]:
    """A larger term begins anew, as its old factor may be a local minimum that shuns the detail."""
    return placed.block.plan.part, placed.block.length


def _first_size(plan: Plan, share: float, most: float) -> int:
    """Empirical, but for the rate n^(1/5), at which the degrees of freedom of a smooth grow."""
    axes = len(plan.margins)
    size = 5 * (plan.count * share) ** 0.2
    wanted = (2 * (plan.options.df or 0) + 4) ** (1 / axes)
    size = round(size if axes == 1 else max((4 * size) ** (1 / axes), 4))
    size = min(size, int((most + 1) ** (1 / axes)))
    return max(size, round(wanted) if plan.options.df else 2)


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
