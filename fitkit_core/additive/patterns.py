"""Looks in the residuals for detail that a term is too small to follow.

The rows are put in order along the term's columns, and cut into runs of 2, 4, 8, ... rows. If the
residuals are independent, the products of pairs within a run sum to about 0, with a variance that
they show themselves, however uneven their level (Zheng 1996).
"""

import numpy as np

from fitkit_core.additive.columns import Columns
from fitkit_core.additive.plans import Plan
from fitkit_core.linalg.arrays import TINY, FloatArray, IntArray

# Empirical: the normal score from which a pattern is believed.
_PLAIN = 4.0
_BITS = 16


def runs_in_pattern(plan: Plan, table: Columns, errors: FloatArray, fewest: int) -> int:
    """The number of runs, at least `fewest`, in which a pattern is plainest; 0 if none is."""
    if len(errors := errors[plan.part.rows(table)]) < 2 * fewest:
        return 0
    errors = errors[_order(plan.fitted_sites(plan.part.sites(table)))] / (
        np.abs(errors).max() + TINY
    )
    sums, products, variances = errors, 0.0, 0.0
    squares, found, plainest = errors**2, 0, _PLAIN
    while (count := len(sums) // 2) >= fewest:
        left, right = slice(0, 2 * count, 2), slice(1, 2 * count, 2)
        products += float(sums[left] @ sums[right])
        variances += float(squares[left] @ squares[right])
        sums, squares = sums[left] + sums[right], squares[left] + squares[right]
        if (score := products / (variances + TINY) ** 0.5) > plainest:
            found, plainest = count, score
    return found


def _order(sites: FloatArray) -> IntArray:
    """Along one column, or along Morton's curve through the ranks of several. Ties are shuffled."""
    shuffled = np.random.default_rng(0).permutation(len(sites))
    columns = sites[shuffled].T
    if len(columns) == 1:
        return np.asarray(shuffled[columns[0].argsort(kind="stable")])
    keys = np.zeros(len(sites), np.int64)
    ranks = [np.sort(each).searchsorted(each) * 2**_BITS // len(each) for each in columns]
    for bit in reversed(range(_BITS)):
        for each in ranks:
            keys = 2 * keys + (each >> bit & 1)
    return np.asarray(shuffled[keys.argsort(kind="stable")])
