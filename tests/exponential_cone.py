"""Poisson and binomial fits by Clarabel's exponential cone, which share no code with fitkit's."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.special import expit, xlogy


def deviance(norm, y, weights, eta):
    if norm == "poisson":
        return 2 * weights @ (xlogy(y, y) - y * eta - y + np.exp(eta))
    entropy = xlogy(y, y) + xlogy(1 - y, 1 - y)
    return 2 * weights @ (entropy + np.logaddexp(0, eta) - y * eta)


def mean(norm, eta):
    return np.exp(eta) if norm == "poisson" else expit(eta)


def least_deviance(norm, design, y, weights, bending=None, rising=None):
    """The coefficients with the least deviance plus |bending c|^2, under rising c >= 0."""
    count, size = design.shape
    eye, zero = sparse.eye_array(count), sparse.csr_array((count, count))
    none = sparse.csr_array((count, size))

    def rows(c=none, t=zero, u=zero):
        return sparse.hstack([sparse.csr_array(c), t, *([u] if norm == "binomial" else [])])

    def cones(exponent, bound, level=0.0):
        """exp(exponent) <= bound + level, with each row's three entries together."""
        order = np.arange(3 * count).reshape(3, -1).T.ravel()
        matrix = sparse.vstack([-exponent, rows(), -bound], format="csr")[order]
        return matrix, np.tile([0.0, 1.0, level], count), [clarabel.ExponentialConeT()] * count

    if norm == "poisson":  # t >= exp(eta)
        parts = [cones(rows(design), rows(t=eye))]
    else:  # t >= log(1 + exp(eta)), as exp(-t) <= u and exp(eta - t) <= 1 - u
        parts = [cones(rows(t=-eye), rows(u=eye)), cones(rows(design, -eye), rows(u=-eye), 1.0)]
    spare = rows().shape[1] - size
    if rising is not None:
        matrix = sparse.hstack([sparse.csr_array(-rising), sparse.csr_array((len(rising), spare))])
        parts.append((matrix, np.zeros(len(rising)), [clarabel.NonnegativeConeT(len(rising))]))
    costs = np.concatenate([-2 * (weights * y) @ design, 2 * weights, np.zeros(spare - count)])
    squares = np.zeros((size, size)) if bending is None else 2 * bending.T @ bending
    squares = sparse.block_diag([np.triu(squares), sparse.csr_array((spare, spare))], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    matrices, levels, kinds = zip(*parts, strict=True)
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(squares),
        costs,
        sparse.csc_matrix(sparse.vstack(matrices)),
        np.concatenate(levels),
        [cone for each in kinds for cone in each],
        settings,
    ).solve()
    return np.array(found.x[:size])
