"""A quadratic program of which few inequalities bind, by Goldfarb and Idnani's (1983) dual method.

It starts from the free minimum, and brings in the worst broken row at a time, while the rows that
bind stay on their limits and keep positive multipliers. One factorisation serves it throughout.
"""

import numpy as np
from scipy.linalg import lapack

from fitkit_core.linalg import BandPattern
from fitkit_core.linalg.arrays import ROUNDING, TINY, largest
from fitkit_core.plugin import Solution
from fitkit_plugins.solvers.native.quadratic import Quadratic
from fitkit_plugins.solvers.native.rows import Rows

# Empirical: so many changes of the set cost nearly as much as the interior-point method.
_CHANGES = 60
# A row depends on the binding ones if it keeps less than this share of its freedom.
_DEPENDENT = 1e-12
# The share of their first sizes that the residuals of the optimality conditions may keep.
_LEFT = 1e-11


def by_active_set(quadratic: Quadratic, rows: Rows) -> Solution | None:
    """The exact minimum, or None if too many rows bind or rounding has spoilt it."""
    design, size = rows.inequalities, quadratic.linear.size
    assert design is not None
    if np.count_nonzero(np.diff(rows.limits < 0)) > 2 * _CHANGES:  # Too many broken stretches.
        return None
    factor = quadratic.factorised(BandPattern.of(size, quadratic.cliques, rows.equalities))
    # The unknowns are the coefficients, and then the multipliers of the equalities.
    here = factor.solve(np.append(quadratic.linear, rows.levels))
    scales = 1 / (np.abs(design.values).sum(axis=1) + TINY**0.5)
    excess = (design.apply(here[:size, None])[:, 0] - rows.limits) * scales
    first_breach, room = float(excess.max(initial=0)), largest(rows.limits * scales)

    def allowed() -> float:
        """The free minimum may be very far away, which must excuse no breach at this one."""
        reached = largest(here[:size])
        return _LEFT * min(first_breach, max(reached, room)) + ROUNDING * reached

    # The last of the `chosen` rows is on its way in, unless it `is_bound`.
    chosen, duals, is_bound = np.zeros(0, np.intp), np.zeros(0), True
    normals = responses = np.zeros((0, len(here)))
    for _ in range(_CHANGES):
        if is_bound:
            excess = (design.apply(here[:size, None])[:, 0] - rows.limits) * scales
            if excess[row := excess.argmax()] <= allowed():
                break
            normal = np.zeros(len(here))
            np.add.at(normal, design.columns[design.cell[row]], design.values[row])
            chosen, duals = np.append(chosen, row), np.append(duals, 0.0)
            normals = np.concatenate([normals, normal[None]])
            responses = np.concatenate([responses, factor.solve(normal)[None]])
        couplings, rates = normals @ responses.T, np.ones(len(chosen))
        if len(chosen) > 1:
            rates[:-1] = -lapack.dgesv(couplings[:-1, :-1], couplings[:-1, -1])[2]
        freedom, lacking = couplings[-1] @ rates, normals[-1] @ here - rows.limits[chosen[-1]]
        lengths = np.divide(duals, -rates, out=np.full(len(duals), np.inf), where=rates < 0)
        lengths[-1] = lacking / freedom if freedom > _DEPENDENT * couplings[-1, -1] else np.inf
        if not np.isfinite(length := lengths[first := lengths.argmin()]):
            return None
        here, duals = here - length * (rates @ responses), duals + length * rates
        if not (is_bound := first == len(chosen) - 1):
            stay = np.arange(len(chosen)) != first
            chosen, duals, normals, responses = (
                each[stay] for each in (chosen, duals, normals, responses)
            )
    else:
        return None
    if rows.equalities is not None:  # Rounding has moved it off them.
        here += factor.solve(np.append(np.zeros(size), rows.shortfall(here[:size])))
        if len(chosen):  # And that has moved it off the binding rows.
            rates = lapack.dgesv(normals @ responses.T, normals @ here - rows.limits[chosen])[2]
            here, duals = here - rates @ responses, duals + rates
    coefficients = here[:size].reshape(quadratic.linear.shape)
    pull = (duals @ normals)[:size] + rows.reaction(here[size:])
    imbalance = largest(quadratic.descent(coefficients).ravel() - pull)
    is_balanced = imbalance <= _LEFT * (largest(quadratic.linear) + largest(pull))
    if not is_balanced or largest(excess[chosen]) > allowed():
        return None
    of_limits = np.zeros(len(design))
    of_limits[chosen] = np.maximum(duals, 0)
    return Solution(coefficients, None, rows.multipliers(here[size:], of_limits))
