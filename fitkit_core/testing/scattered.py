"""The promises of a basis on scattered centres."""

import numpy as np

from fitkit_core.api import fit_function
from fitkit_core.linalg.arrays import FloatArray, largest
from fitkit_core.splines.layout import scatter
from fitkit_core.splines.space import Space
from fitkit_core.testing.promises import Subject, require, require_close
from fitkit_core.testing.saving import check_saving

_STEP = 1e-6


def check_scattered(subject: Subject) -> None:
    """Check the basis at two sizes, on an oblong away from the origin."""
    sites, others = np.random.default_rng(0).random((2, 150, 2)) * [7, 3] + [-2, 10]
    domains = tuple(zip(sites.min(axis=0).tolist(), sites.max(axis=0).tolist(), strict=True))
    for size in (8, 20):
        here = subject.at(f"size {size}")
        with here.promise("centres() gives (size, 2) finite places"):
            space = scatter(subject.part, domains, sites, size)
        _check_design(here, space, sites, others)
    values = _matrix(space, sites) @ np.random.default_rng(1).normal(size=size)
    with subject.promise("a fit recovers a combination of its own functions"):
        model = fit_function(sites, values, basis=subject.part, size=size, smooth=0).model
        require_close(model(sites), values, 1e-6)
    check_saving(subject, model, others)


def _matrix(space: Space, sites: FloatArray, orders: tuple[int, ...] = (0, 0)) -> FloatArray:
    return np.asarray(space.design(sites, orders).matrix.toarray())


def _check_design(subject: Subject, space: Space, sites: FloatArray, others: FloatArray) -> None:
    with subject.promise("it has an independent function for each centre, finite at every site"):
        matrix = _matrix(space, sites)
        require(matrix.shape == (len(sites), space.size), f"the shape is {matrix.shape}")
        require(np.isfinite(matrix).all(), "a value is not finite")
        rank = np.linalg.matrix_rank(matrix)
        require(rank == space.size, f"only {rank} are independent")
    with subject.promise("a row depends on its own site alone"):
        require_close(_matrix(space, sites[3:5]), matrix[3:5])
    for lower, axis in (((0, 0), 0), ((0, 0), 1), ((1, 0), 0), ((1, 0), 1), ((0, 1), 1)):
        orders, step = (lower[0] + 1 - axis, lower[1] + axis), _STEP * np.eye(2)[axis]
        with subject.promise(f"derivative {orders} is the slope of derivative {lower}"):
            after, before = (_matrix(space, others + each, lower) for each in (step, -step))
            slopes = (after - before) / (2 * _STEP)
            require_close(_matrix(space, others, orders), slopes, 1e-5, 1e-7 * largest(after))
