"""The same fits by other libraries, with none of fitkit's code: oracles and rivals."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import linprog

HINGED = ("expectile", "deadzone", "cvar")


def uniform_knots(t, size, degree=3):
    inner = np.linspace(t.min(), t.max(), size - degree + 1)
    return np.concatenate([[inner[0]] * degree, inner, [inner[-1]] * degree])


def design_matrix(t, size, degree=3):
    return BSpline.design_matrix(t, uniform_knots(t, size, degree), degree)


def huber_scale(norm):
    return float(norm.removeprefix("huber:scale=")) if norm.startswith("huber") else None


def hinged(norm):
    """The name and the option of an expectile, deadzone or cvar; else two Nones."""
    name = norm.partition(":")[0]
    return (name, float(norm.partition("=")[2])) if name in HINGED else (None, None)


def objective(norm, residuals, weights=1.0):
    residuals = residuals.reshape(len(residuals), -1)
    distances, (name, option) = np.linalg.norm(residuals, axis=1), hinged(norm)
    if name == "expectile":
        terms = np.where(residuals > 0, option, 1 - option) * residuals**2
        return float(np.sum(weights * terms.sum(axis=1)))
    if name == "deadzone":
        return float(np.sum(weights * np.maximum(distances - option, 0)))
    if name == "cvar":
        taken = max(option * len(distances), 1)
        shares = np.clip(taken - np.arange(len(distances)), 0, 1)
        return float(shares @ np.sort(weights * distances)[::-1] / taken)
    if scale := huber_scale(norm):
        inside = np.minimum(distances, scale)
        return float(np.sum(weights * inside * (2 * distances - inside)))
    terms = weights * distances ** (2 if norm == "l2" else 1)
    return float(terms.max() if norm == "linf" else terms.sum())


def cone_program(design, points, norm, weights=None):
    """Clarabel's P, q, A, b and cones for l1 or linf: the coefficients, then the bounds."""
    count, dimension = points.shape
    weights = np.ones(count) if weights is None else weights
    bounds = count if norm == "l1" else 1
    owners = sparse.eye_array(count) if norm == "l1" else np.ones((count, 1))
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


def by_clarabel(design, points, norm, weights=None, tolerance=None):
    """The (m, d) coefficients."""
    found = np.array(run_clarabel(cone_program(design, points, norm, weights), tolerance).x)
    return found[: design.shape[1] * points.shape[1]].reshape(design.shape[1], -1)


def huber_by_clarabel(design, points, scale, weights, tolerance):
    """The (m, d) coefficients. Huber's loss of r is the least |e|^2 + 2 scale |r - e|."""
    count, dimension = points.shape
    widened = sparse.hstack([design, sparse.eye_array(count)], format="csr")
    _, cost, *rest = cone_program(widened, points, "l1", 2 * scale * weights)
    squares = np.zeros(len(cost))
    squares[design.shape[1] * dimension : -count] = np.repeat(2 * weights, dimension)
    found = run_clarabel((sparse.diags(squares, format="csc"), cost, *rest), tolerance).x
    return np.reshape(found[: design.shape[1] * dimension], (-1, dimension))


def hinged_program(design, points, name, option, weights):
    """Clarabel's program for one of HINGED. The coefficients come first."""
    count, dimension = points.shape
    size = design.shape[1] * dimension
    if name == "expectile":  # With r = a - b, the least q a^2 + (1 - q) b^2 for a, b >= 0.
        identity = sparse.eye_array(points.size)
        model = sparse.kron(design, sparse.eye_array(dimension))
        rows = sparse.block_array(
            [[model, identity, -identity], [None, -identity, None], [None, None, -identity]]
        )
        each = 2 * np.repeat(weights, dimension)
        squares = sparse.diags(np.r_[np.zeros(size), option * each, (1 - option) * each])
        cones = [clarabel.ZeroConeT(points.size), clarabel.NonnegativeConeT(2 * points.size)]
        levels = np.r_[points.ravel(), np.zeros(2 * points.size)]
        return squares.tocsc(), np.zeros(rows.shape[1]), sparse.csc_matrix(rows), levels, cones
    # Each length is at most s + e, with e >= 0. In a dead zone s is held at the width.
    inner = weights if name == "cvar" else None
    _, _, rows, levels, cones = cone_program(design, points, "l1", inner)
    floors = -sparse.eye_array(count, size + count, k=size)
    heads = rows[:, size:] @ np.ones((count, 1))
    cones = [*cones, clarabel.NonnegativeConeT(count)]
    if name == "cvar":
        rows = sparse.block_array([[rows, sparse.csc_array(heads)], [floors, None]])
        cost = np.r_[np.zeros(size), np.ones(count), max(option * count, 1)]
    else:
        rows, levels = sparse.vstack([rows, floors]), levels - option * heads[:, 0]
        cost = np.r_[np.zeros(size), weights]
    levels = np.r_[levels, np.zeros(count)]
    return sparse.csc_matrix((len(cost), len(cost))), cost, sparse.csc_matrix(rows), levels, cones


def by_highs_dual(design, values, method="highs"):
    """The l1 optimum of one coordinate, from the dual LP: the largest y . p with B'y = 0."""
    zeros = np.zeros(design.shape[1])
    return -linprog(-values.ravel(), A_eq=design.T, b_eq=zeros, bounds=(-1, 1), method=method).fun


def best_known(design, points, norm, weights):
    """An objective that some model reaches: the peer's, on data that are moved and scaled."""
    roots = np.sqrt(weights)[:, None]
    dense, centred = design.toarray(), points - np.median(points, axis=0)
    left = centred - dense @ np.linalg.lstsq(dense * roots, centred * roots)[0]
    scale = np.abs(left).mean()
    if norm != "l2" and scale > 0:
        unit, shares = left / scale, weights / weights.mean()
        name, option = hinged(norm)
        if name:
            option /= scale if name == "deadzone" else 1
            found = run_clarabel(hinged_program(design, unit, name, option, shares), 1e-10).x
            change = np.reshape(found[: design.shape[1] * unit.shape[1]], (-1, unit.shape[1]))
        elif bend := huber_scale(norm):
            change = huber_by_clarabel(design, unit, bend / scale, shares, 1e-10)
        else:
            change = by_clarabel(design, unit, norm, shares, 1e-10)
        left = left - scale * (design @ change)
    return objective(norm, left, weights)
