"""The same fits by other libraries, with none of fitkit's code: oracles and rivals."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import linprog


def uniform_knots(t, size, degree=3):
    inner = np.linspace(t.min(), t.max(), size - degree + 1)
    return np.concatenate([[inner[0]] * degree, inner, [inner[-1]] * degree])


def design_matrix(t, size, degree=3):
    return BSpline.design_matrix(t, uniform_knots(t, size, degree), degree)


def parsed(norm):
    """A norm's name, and its one option or None."""
    option = norm.partition("=")[2]
    return norm.partition(":")[0], float(option) if option else None


def objective(norm, residuals, weights=1.0):
    residuals = residuals.reshape(len(residuals), -1)
    distances, (name, option) = np.linalg.norm(residuals, axis=1), parsed(norm)
    if name in ("expectile", "quantile"):
        sizes = np.abs(residuals) ** (2 if name == "expectile" else 1)
        terms = np.where(residuals > 0, option, 1 - option) * sizes
        return float(np.sum(weights * terms.sum(axis=1)))
    if name == "deadzone":
        return float(np.sum(weights * np.maximum(distances - option, 0)))
    if name == "cvar":
        taken = max(option * len(distances), 1)
        shares = np.clip(taken - np.arange(len(distances)), 0, 1)
        return float(shares @ np.sort(weights * distances)[::-1] / taken)
    if name == "huber":
        inside = np.minimum(distances, option)
        return float(np.sum(weights * inside * (2 * distances - inside)))
    terms = weights * distances ** {"l2": 2, "lp": option}.get(name, 1)
    return float(terms.max() if norm == "linf" else terms.sum())


def cone_program(design, points, norm, weights=None):
    """Clarabel's P, q, A, b and cones for l1 or linf: the coefficients, then the bounds."""
    count, dimension = points.shape
    weights = np.ones(count) if weights is None else weights
    bounds = count if norm == "l1" else 1
    owners = sparse.eye_array(count) if norm == "l1" else sparse.coo_array(np.ones((count, 1)))
    head, tail = np.eye(dimension + 1)[:, :1], np.eye(dimension + 1)[:, 1:]
    weighted = sparse.diags_array(weights) @ design
    rows = sparse.hstack(
        [sparse.kron(weighted, tail, "coo"), -sparse.kron(owners, head, "coo")], format="csc"
    )
    rows.eliminate_zeros()
    levels = np.column_stack([np.zeros(count), points * weights[:, None]]).ravel()
    cost = np.append(np.zeros(design.shape[1] * dimension), np.ones(bounds))
    cones = [clarabel.SecondOrderConeT(dimension + 1)] * count
    return sparse.csc_matrix((len(cost), len(cost))), cost, sparse.csc_matrix(rows), levels, cones


def run_clarabel(program, tolerance=None):
    """The solution, at Clarabel's default settings unless a tolerance is given."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    if tolerance:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    return clarabel.DefaultSolver(*program, settings).solve()


def by_highs_dual(design, values, method="highs"):
    """The l1 optimum of one coordinate, from the dual LP: the largest y . p with B'y = 0."""
    zeros = np.zeros(design.shape[1])
    return -linprog(-values.ravel(), A_eq=design.T, b_eq=zeros, bounds=(-1, 1), method=method).fun
