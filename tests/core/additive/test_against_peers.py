"""Additive fits against Clarabel, dense algebra and identities, on problems that are built anew."""

import clarabel
import numpy as np
import pytest
from exponential_cone import deviance, least_deviance, mean
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from fitkit_core import Term, fit_additive, fit_function
from fitkit_core.additive import design

NORMS = ("l1", "linf", "quantile:q=0.8", "poisson", "binomial")


def sample(seed, norm="l2", count=90):
    """A table, y and weights. The truth falls in places, so that `increasing` has work to do."""
    random = np.random.default_rng(seed)
    x, z = random.random((2, count)) * [[1], [10.0 ** random.integers(-3, 4)]]
    group, weights = np.arange(count) % 3, random.integers(1, 6, count).astype(float)
    truth = x + 0.8 * np.sin(9 * x + seed) + np.cos(4 * z / z.max()) + 0.5 * (group == 1)
    if norm == "poisson":
        y = random.poisson(weights * np.exp(truth)) / weights
    elif norm == "binomial":
        y = random.binomial(weights.astype(int), mean(norm, truth - 0.5)) / weights
    else:
        y = truth + 0.2 * random.standard_t(4, count)
    return {"x": x, "z": z, "group": np.array(list("abc"))[group]}, y, weights


def functions(model, x, derivative=0):
    return BSpline(model.knots, np.eye(model.size), model.degree)(x, derivative)


def by_scipy(model, data):
    """The design, rows whose squares are each smooth's bending, and rows for the slope along x."""
    x, z = (model.terms[name] for name in "xz")
    levels = data["group"][:, None] == np.array(["b", "c"])
    matrix = np.hstack([functions(x, data["x"]), functions(z, data["z"])[:, 1:], levels])
    nodes, shares = np.polynomial.legendre.leggauss(3)
    bending = []
    for term, before, after in ((x, 0, z.size + 1), (z, x.size, 2)):
        breaks, length = np.unique(term.knots), np.ptp(term.domain)
        halves = np.diff(breaks)[:, None] / 2
        rows = functions(term, (breaks[:-1, None] + halves * (1 + nodes)).ravel(), 2)
        rows *= np.sqrt(halves * shares * length**3).reshape(-1, 1)
        bending.append(np.pad(rows[:, term is z :], ((0, 0), (before, after))))
    slopes = functions(x, np.union1d(np.linspace(*x.domain, 700), x.knots), 1)
    return matrix, bending, np.pad(slopes, ((0, 0), (0, z.size + 1)))


def least(norm, matrix, y, weights, bending, rising):
    """The norm plus |bending c|^2 at Clarabel's optimum, under rising c >= 0."""
    if norm in ("poisson", "binomial"):
        found = least_deviance(norm, matrix, y, weights, bending, rising)
        return deviance(norm, y, weights, matrix @ found) + np.sum((bending @ found) ** 2)
    # Each bound t is at least `up` times the residual, and `down` times its negative.
    up, down = (0.8, 0.2) if norm.startswith("quantile") else (1, 1)
    bounds = np.ones((len(y), 1)) if norm == "linf" else np.eye(len(y))
    scaled, values, extra = matrix * weights[:, None], y * weights, bounds.shape[1]
    rows = sparse.block_array([[-up * scaled, -bounds], [down * scaled, -bounds], [-rising, None]])
    levels = np.concatenate([-up * values, down * values, np.zeros(len(rising))])
    squares = sparse.csc_matrix(np.pad(np.triu(2 * bending.T @ bending), (0, extra)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    costs, cones = (
        np.repeat([0.0, 1.0], [matrix.shape[1], extra]),
        [clarabel.NonnegativeConeT(len(levels))],
    )
    solver = clarabel.DefaultSolver(
        squares, costs, sparse.csc_matrix(rows), levels, cones, settings
    )
    return solver.solve().obj_val


def assert_rising(fit):
    term = fit.model.terms["x"]
    slopes = term(np.linspace(*term.domain, 20_001), 1)
    assert -1e-9 < slopes.min() < 1e-3, "it must hold, and be reached"
    assert fit.status == "optimal"


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_monotone_term_matches_clarabel(norm, seed):
    data, y, weights = sample(seed, norm)
    smooth = 1e-3 * seed * (norm in ("poisson", "binomial"))
    terms = [Term("x", size=7 + seed, constraints="increasing"), Term("z", size=5), "group"]
    fit = fit_additive(data, y, terms, norm=norm, weights=weights, smooth=smooth)
    matrix, bending, rising = by_scipy(fit.model, data)
    bending = smooth**0.5 * np.vstack(bending)
    predictor = fit.model.intercept + sum(fit.model.terms[name](data[name]) for name in "xz")
    predictor += [fit.model.terms["group"][level] for level in data["group"]]
    penalty = np.sum((bending @ np.linalg.lstsq(matrix, predictor)[0]) ** 2)
    theirs = least(norm, matrix, y, weights, bending, rising)
    assert fit.objective + penalty == pytest.approx(theirs, rel=2e-5)
    assert_rising(fit)


@pytest.mark.parametrize("norm", NORMS)
def test_so_does_one_whose_smoothness_is_chosen(norm):
    data, y, weights = sample(5, norm)
    terms = [Term("x", constraints="increasing"), "z", "group"]
    fit = fit_additive(data, y, terms, norm=norm, weights=weights)
    solved, term = fit._solved, fit.model.terms["x"]
    posed = solved.linearized.posed
    slopes = functions(term, np.linspace(*term.domain, 1500), 1) @ solved.change[1 : 1 + term.size]
    matrix, bending = posed.design.matrix.toarray(), posed.penalty.design.matrix.toarray()
    theirs = least(norm, matrix, posed.points[:, 0], weights, bending, slopes)
    assert solved.outcome.verdict.total == pytest.approx(theirs, rel=2e-5)
    assert_rising(fit)


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_reml_and_the_band_match_dense_algebra(rho):
    """In the basis of a monomial, whose penalty is the plain bending."""
    data, y, weights = sample(1, count=150)
    data["z"] /= data["z"].max()
    noise = f"ar1:rho={rho}"
    fit = fit_additive(data, y, ["x", "z"], basis="monomial", size=8, weights=weights, noise=noise)
    nodes, shares = np.polynomial.legendre.leggauss(8)
    series, eye = np.polynomial.legendre, np.eye(8)[:, 1:]
    bends = series.legval(nodes, series.legder(eye, 2)) * shares**0.5
    places = [2 * (each - each.min()) / np.ptp(each) - 1 for each in (data["x"], data["z"])]
    matrix = np.hstack([np.ones((150, 1)), *(series.legval(each, eye).T for each in places)])
    lags = np.abs(np.subtract.outer(*[np.arange(150)] * 2))
    precision = np.linalg.inv(rho**lags / np.sqrt(np.outer(weights, weights)))
    gram, right = matrix.T @ precision @ matrix, matrix.T @ precision @ y

    def system(levels):
        blocks = [np.zeros((1, 1)), *(np.exp(each) * bends @ bends.T for each in levels)]
        return gram + sparse.block_diag(blocks).toarray()

    def criterion(levels):
        misfit = y @ precision @ y - right @ np.linalg.solve(system(levels), right)
        return 147 * np.log(misfit) + np.linalg.slogdet(system(levels))[1] - 6 * sum(levels)

    inverse = np.linalg.inv(system(minimize(criterion, [-3, -3], method="Nelder-Mead").x))
    shares = np.diag(inverse @ gram)
    assert list(fit.term_edf.values()) == pytest.approx(
        [sum(shares[1:8]), sum(shares[8:])], abs=0.02
    )
    if not rho:
        fitted = matrix @ inverse @ right
        assert fit.model(data) == pytest.approx(fitted, abs=2e-3)
        variance = weights @ (y - fitted) ** 2 / (150 - shares.sum())
        errors = np.sqrt(variance * np.einsum("ij,jk,ik->i", matrix, inverse, matrix))
        assert np.ptp(fit.band(data), axis=0) == pytest.approx(2 * 1.977 * errors, rel=0.01)


@pytest.mark.parametrize("norm", ["l2", "l1", "huber:scale=0.2"])
@pytest.mark.parametrize("basis", ["bspline", "bernstein"])
def test_one_term_is_fit_function(norm, basis):
    data, y, weights = sample(2)
    options = {"size": 10, "smooth": 1e-4, "norm": norm, "basis": basis, "weights": weights}
    ours, theirs = fit_additive(data, y, "x", **options), fit_function(data["x"], y, **options)
    assert ours.model(data) == pytest.approx(theirs.model(data["x"]), abs=1e-3)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize("norm", ["l2", "l1", "poisson"])
def test_a_large_design_keeps_its_factors_apart_and_gives_the_same(norm, path, monkeypatch):
    data, y, weights = sample(3, norm)
    terms = [Term("x", by="group"), "z"]
    small = fit_additive(data, y, terms, norm=norm, weights=weights)
    monkeypatch.setattr(design, "_SMALL", 500)
    large = fit_additive(data, y, terms, norm=norm, weights=weights)
    assert large.status == "optimal"
    assert large.model(data) == pytest.approx(small.model(data), abs=1e-3)
    assert np.array(large.band(data)) == pytest.approx(np.array(small.band(data)), abs=0.02)
