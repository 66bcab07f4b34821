import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from fitkit_core import fit_curve, fit_surface

# The points and first parameters of Spaeth (2007), section 5.
POINTS = np.c_[
    [-1, -3, -5, -6, -5, -2, 0, 3, 5, 4, 2, -1], [-7, -5, -4, -2, 0, 1, 0, -2, -1, 2, 3, 4]
]
FIRST = np.arange(1, 13) + np.tile([0.25, -0.25], 6)


def spaeth(degree, method="gauss-newton"):
    return fit_curve(
        POINTS, t=FIRST, basis="monomial", degree=degree, distance=f"orthogonal:method={method}"
    )


def test_spaeths_parabola_takes_a_fifth_of_alternations_steps():
    slow, fast = spaeth(2, "alternate"), spaeth(2)
    assert slow.history[0] == pytest.approx(89.275, abs=5e-4)
    assert slow.objective == pytest.approx(22.31127, abs=1e-5)
    assert fast.objective == pytest.approx(22.31127, abs=1e-5)
    assert 5 * fast.iterations <= slow.iterations


@pytest.mark.parametrize(
    ("degree", "first", "published"), [(3, 8.848, 2.749), ((3, 4), 8.546, 2.727)]
)
def test_spaeths_other_examples_go_below_the_published_sums(degree, first, published):
    fit = spaeth(degree)
    assert fit.history[0] == pytest.approx(first, abs=5e-4)
    assert fit.objective <= published
    assert_allclose(POINTS - fit.model(fit.t), fit.residuals, atol=1e-8)


def test_a_line_is_the_principal_axis():
    points = np.random.default_rng(0).normal(size=(60, 3)) * [5, 1, 0.5]
    points = points[np.argsort(points[:, 0])]
    fit = fit_curve(points, basis="monomial", degree=1, param="uniform")
    singular = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    assert fit.objective == pytest.approx(np.sum(singular[1:] ** 2), rel=1e-7)
    assert (fit.t.min(), fit.t.max()) == (0, 1)


def test_a_spline_agrees_with_scipy_on_all_unknowns_at_once():
    u = np.linspace(0, 1, 30)
    points = np.c_[3 * u, np.sin(3 * u)] + np.random.default_rng(0).normal(0, 0.01, (30, 2))
    fit = fit_curve(points, size=4, param="chord")

    def residuals(unknowns):
        curve = BSpline(fit.model.knots, unknowns[:8].reshape(4, 2), 3)
        return (points - curve(np.r_[0, unknowns[8:], 1])).ravel()

    start = np.r_[fit.model.coefficients.ravel(), fit.t[1:-1]]
    assert fit.objective == pytest.approx(2 * least_squares(residuals, start).cost, rel=1e-4)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_a_cubic_is_recovered_from_wrong_parameters(norm):
    curve = BSpline([0] * 4 + [1] * 4, [[0, 0], [0.2, 2], [3, 2.5], [4, 0]], 3)
    assert fit_curve(curve(np.linspace(0, 1, 40) ** 1.5), size=4, norm=norm).distances.max() < 1e-8


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber", "cauchy", "lp:p=3"])
@pytest.mark.parametrize("name", ["s", "ellipse", "twist"])
def test_the_objective_never_rises_and_the_feet_are_nearest(name, norm):
    made = shapes.sample(name, n=120, sigma=0.005)
    fit = fit_curve(made.points, size=9, norm=norm, closed=made.closed)
    assert fit.status == "converged"
    assert np.all(np.diff(fit.history) <= 0)
    assert fit.history[-1] == pytest.approx(fit.objective, rel=1e-6)
    assert fit.gap is None or fit.gap <= 1e-6
    nearest = KDTree(fit.model(np.linspace(0, 1, 200_001))).query(made.points)[0]
    # The ends keep their parameters, and so do the points that prove a minimax fit.
    is_free = (fit.t > 0) & (fit.t < 1)
    if norm == "linf":
        is_free &= np.linalg.norm(fit.dual, axis=1) < 1e-7
        assert nearest.max() == pytest.approx(fit.objective, rel=1e-2)
    assert_allclose(fit.distances[is_free], nearest[is_free], atol=0.25 * fit.distances.mean())


@pytest.mark.parametrize(
    "options",
    [{"size": 8, "norm": "l1"}, {"basis": "monomial", "degree": 2}, {"tol": 0.02, "norm": "l1"}],
    ids=str,
)
def test_given_parameters_keep_their_units_on_the_unit_interval_too(options):
    u = np.linspace(0, 1, 60)
    points = np.c_[2 * u, (2 * u - 1) ** 2] + np.random.default_rng(0).normal(0, 0.003, (60, 2))
    points[[0, -1]] += [0.1, 1.0]
    once, twice = (fit_curve(points, t=k * u, distance="orthogonal", **options) for k in (1, 2))
    assert_allclose(2 * once.t, twice.t, atol=1e-6)
    assert_allclose(np.multiply(2, once.model.domain), twice.model.domain, atol=1e-6)
    assert_allclose(once.model(u), twice.model(2 * u), atol=1e-5)


def test_so_do_those_of_a_surface():
    uv = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
    points = np.c_[uv, np.sin(2 * uv[:, 0]) * uv[:, 1] ** 2]
    points[0, 2] += 1
    options = {"size": 4, "norm": "l1", "distance": "orthogonal"}
    once, twice = (fit_surface(points, uv=k * uv, **options) for k in (1, 2))
    assert_allclose(once.model(uv), twice.model(2 * uv), atol=1e-6)


def test_feet_do_not_cross_a_thin_wall():
    made = shapes.sample("thin-wall", n=600, sigma=0.01)
    fit = fit_curve(made.points, closed=True, size=14)
    assert np.abs((np.diff(fit.t) + 0.5) % 1 - 0.5).max() < 0.05


@pytest.mark.parametrize("norm", ["l1", "huber", "tukey"])
@pytest.mark.parametrize("row", [0, 1, 70, 149])
def test_no_spike_grows_towards_an_outlier(norm, row):
    made = shapes.sample("s", n=150, sigma=0.003)
    made.points[row] += [1.5, -1.0]
    fit = fit_curve(made.points, size=20, norm=norm)
    curve = fit.model(np.linspace(0, 1, 3000))
    assert (
        shapes.to_polyline(curve, shapes.SHAPES["s"].curve(np.linspace(0, 1, 3000))).max() < 0.015
    )
    assert fit.outliers[row]
