"""Scalar l1 for many points, by folding away those whose sign is settled.

The points of a cell that lie well above the curve act as one point, their weighted sum, and
so do those well below it (Portnoy and Koenker, 1997). The folded problem is a relaxation, so
its dual is feasible for the whole one, and if every folded point keeps its sign it is optimal.
"""

from dataclasses import replace

import numpy as np

from fitkit_core.linalg.arrays import TINY, BoolArray, IntArray, inner
from fitkit_core.linalg.pieces import transposed
from fitkit_core.plugin import Design, FloatArray, Problem, Solution
from fitkit_core.progress import report
from fitkit_plugins.solvers.native.newton import SmoothedNewton
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rules import resolution
from fitkit_plugins.solvers.native.scalar import solve_scalar
from fitkit_plugins.solvers.selection import least_in_each_cell

_WARM_UP_PASSES = 25
_ROUNDS = 12
# Empirical: the warm-up smooths over this share of a typical distance, and ends at such a step.
_WARM_UP_SHARE = 0.03
# Empirical: a share s of a cell's distances lies well within this multiple of s typical ones.
_CHANCE = 6.0


def kept_counts(problem: Problem) -> IntArray:
    """How many points of each cell stay unfolded at first. Empirical."""
    design = problem.design
    sizes = np.bincount(design.cell[design.runs[:-1]], np.diff(design.runs), len(design.columns))
    unknowns = design.size / np.count_nonzero(sizes)
    counts = 4 * unknowns + np.sqrt(sizes * unknowns) / 2
    return np.minimum(counts, sizes).astype(np.intp)


def solve_folded(problem: Problem, quadratic: Quadratic, tolerance: float, limit: int) -> Solution:
    """Minimise the weighted sum of magnitudes plus a quadratic, for one coordinate."""
    newton = SmoothedNewton(problem, quadratic)
    typical = newton.typical_distance()
    while len(newton.history) <= _WARM_UP_PASSES and newton.step_size > _WARM_UP_SHARE * typical:
        if not newton.advance(_WARM_UP_SHARE * typical, tolerance * newton.history[-1]):
            break
        typical = newton.typical_distance()
    coefficients, history = newton.coefficients, newton.history
    iterations = len(history) - 1
    del newton

    cell, counts = problem.design.cell, kept_counts(problem)
    residuals = problem.residuals(coefficients)[:, 0]
    distances, is_above = np.abs(residuals), residuals > 0
    is_kept = np.zeros(len(cell), bool)
    for _ in range(_ROUNDS):
        is_kept[_nearest(problem.design, distances, counts, typical)] = True
        kept = np.flatnonzero(is_kept)
        report(f"l1 on {len(kept):,} unsettled points")
        folded, groups = _fold(problem, is_above, kept)
        solution = solve_scalar(folded, quadratic, tolerance, limit, coefficients)
        iterations += solution.iterations
        residuals = problem.residuals(solution.coefficients)[:, 0]
        history.append(inner(np.abs(residuals), problem.weights))
        has_crossed = (residuals > 0) != is_above
        has_crossed[kept] = False
        crossed = np.flatnonzero(has_crossed)
        shortfall = 2 * inner(np.abs(residuals[crossed]), problem.weights[crossed])
        value = max(history[-1], TINY)
        if shortfall <= tolerance * value * resolution(typical * len(cell), value):
            break
        counts[cell[crossed]] *= 3  # Once for each cell, however often it is named.
        is_kept[crossed[least_in_each_cell(cell[crossed], distances[crossed], counts)]] = True

    assert solution.dual is not None
    of_groups = np.zeros(2 * len(problem.design.columns))
    of_groups[groups] = solution.dual[len(kept) :, 0] / folded.weights[len(kept) :]
    dual = of_groups[2 * cell + is_above] * problem.weights
    dual[kept] = solution.dual[: len(kept), 0]
    return replace(solution, dual=dual[:, None], iterations=iterations, history=tuple(history))


def _nearest(design: Design, distances: FloatArray, counts: IntArray, typical: float) -> IntArray:
    """The `counts` least distances of each cell. Only those that have a chance are sorted."""
    cells, spans = design.cell[design.runs[:-1]], np.diff(design.runs)
    sizes = np.bincount(cells, spans, len(counts))
    limits = _CHANCE * typical * counts / np.maximum(sizes, 1)
    rows = np.flatnonzero(distances <= np.repeat(limits[cells], spans))
    is_short = np.bincount(design.cell[rows], minlength=len(counts)) < np.minimum(counts, sizes)
    if is_short.any():
        limits[is_short] = np.inf
        rows = np.flatnonzero(distances <= np.repeat(limits[cells], spans))
    return rows[least_in_each_cell(design.cell[rows], distances[rows], counts)]


def _fold(problem: Problem, is_above: BoolArray, kept: IntArray) -> tuple[Problem, IntArray]:
    """The kept points and then each group's weighted mean, and the groups that have points."""
    design, weights = problem.design, problem.weights.copy()
    weights[kept] = 0
    sums = _group_sums(problem, weights, is_above)
    groups = np.flatnonzero(sums[:, -1])
    totals = sums[groups, -1]
    means = sums[groups, :-1] / totals[:, None]
    values = np.hstack([design.take(kept).values.T, means[:, :-1].T]).T
    cell = np.append(design.cell[kept], groups // 2)
    return replace(
        problem,
        design=Design(values, cell, design.columns, design.size),
        points=np.vstack([problem.points[kept], means[:, -1:]]),
        weights=np.append(problem.weights[kept], totals),
    ), groups


def _group_sums(problem: Problem, weights: FloatArray, is_above: BoolArray) -> FloatArray:
    """For each cell's two sides, the weighted sums of the design's rows, the points, and 1."""
    design, count = problem.design, 2 * len(problem.design.columns)
    if count == 2 and design.width == design.size:  # One cell, whose entries need not be at hand.
        sides = np.column_stack([~is_above, is_above]) * weights[:, None]
        totals = sides.T @ problem.points[:, 0], sides.sum(axis=0)
        return np.column_stack([design.adjoint(sides)[design.columns[0]].T, *totals])
    if not (pieces := design.pieces):
        group, columns = 2 * design.cell + is_above, (*design.values.T, problem.points[:, 0], 1.0)
        return np.column_stack([np.bincount(group, weights * each, count) for each in columns])
    from fitkit_plugins.solvers.native.folding_kernel import group_sums

    data = pieces.values, transposed(problem.points)[0], weights
    sums = np.empty((len(pieces), 2, design.width + 2))
    pieces.run(lambda bounds, part: group_sums(bounds, data, is_above, sums[part]))
    return pieces.cells.total(sums).reshape(count, -1)
