"""What comes back when the caller gives nothing but the norm."""

import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose

from fitkit_core import FitWarning, fit_curve, fit_function, read_points


@pytest.mark.parametrize(("seed", "name"), list(enumerate(shapes.SHAPES)))
def test_l1_stays_within_four_sigma_despite_outliers(seed, name):
    sigma, kind = (0.002, 0.01, 0.02)[seed % 3], ("box", "noise")[seed % 2]
    made = shapes.sample(name, sigma=sigma, outliers=0.2, kind=kind, ends=seed % 4, seed=seed)
    fit = fit_curve(made.points, norm="l1", closed=made.closed)
    assert shapes.distance(fit.model, name) < 4 * sigma
    assert fit.objective == pytest.approx(fit.distances[~fit.excluded].sum())
    assert np.mean(fit.outliers == made.outliers) > 0.96


@pytest.mark.parametrize("name", ["spiral", "helix", "flower", "trefoil"])
def test_a_shuffled_cloud_stays_within_four_sigma(name):
    made = shapes.sample(name, sigma=0.01, shuffled=True)
    fit = fit_curve(made.points, norm="l1", closed=made.closed, param="cloud")
    assert shapes.distance(fit.model, name) < 4 * 0.01


def test_a_burst_has_no_pull_where_it_outnumbers_the_sound_points():
    made = shapes.sample("flower", sigma=0.0005, outliers=0.1, kind="shift", burst=25)
    fit = fit_curve(made.points, norm="l1", closed=True)
    assert shapes.distance(fit.model, "flower") < 0.01
    assert fit.lower_bound <= fit.objective


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "tukey"])
def test_knots_gather_at_a_narrow_peak(norm):
    x = np.linspace(0, 1, 1000)
    truth = x + np.exp(-(((x - 0.6) / 0.015) ** 2))
    fit = fit_function(x, truth + np.random.default_rng(0).uniform(-0.02, 0.02, 1000), norm=norm)
    assert np.abs(fit.model(x) - truth).max() < 0.03
    assert fit.size < 35


def test_pure_noise_gets_the_least_size():
    assert fit_function(np.arange(500), np.random.default_rng(0).normal(size=500)).size == 4


def test_the_seasons_of_the_co2_series_are_found(data):
    x, y = read_points(data / "functions/co2-mm-mlo.csv", columns=[2, 3]).T
    assert np.sqrt(np.mean(fit_function(x, y).residuals ** 2)) < 0.5


def test_a_stiff_curve_does_not_make_outliers_of_what_it_misses():
    x = np.linspace(0, 1, 600)
    y = np.exp(-(((x - 0.3) / 0.05) ** 2)) + np.random.default_rng(0).normal(0, 1e-3, 600)
    y[500:505] += 2
    fit = fit_function(x, y, size=14, norm="l1")
    assert np.flatnonzero(fit.outliers).tolist() == list(range(500, 505))


def test_titanium_reaches_the_best_known_knots(data):
    x, y = read_points(data / "functions/titanium.txt", columns=["x", "y"]).T
    fit = fit_function(x, y, size=9, knots="optimal")
    assert fit.objective == pytest.approx(0.00749466, abs=1e-8)
    assert_allclose(fit.model.knots[4:-4], [835.5, 876.5, 898.2, 916.3, 974.0], atol=0.1)


@pytest.mark.parametrize("norm", ["l2", "l1", "linf"])
def test_optimal_knots_are_those_of_the_spline_that_was_sampled(norm):
    x = np.linspace(0, 1, 200)
    y = 30 * np.maximum(x - 0.23, 0) ** 3 - 90 * np.maximum(x - 0.58, 0) ** 3 - 5 * x**2
    fit = fit_function(x, y, size=6, knots="optimal", norm=norm)
    assert_allclose(fit.model.knots[4:-4], [0.23, 0.58], atol=1e-4)


def test_a_narrow_peak_of_few_points_is_not_a_burst_of_outliers(data):
    x, y = read_points(data / "functions/titanium.txt", columns=["x", "y"]).T
    assert fit_function(x, y, norm="l1").distances.max() < 0.15


@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_a_quiet_stretch_gets_no_wiggles_from_a_noisy_one(data, norm):
    x, y = read_points(data / "functions/mcycle.csv").T
    assert np.ptp(fit_function(x, y, norm=norm).model(np.linspace(2.4, 12, 100))) < 12


def test_a_clouds_stray_cluster_draws_no_loop():
    options = {"param": "cloud", "closed": True, "norm": "l1"}
    made = shapes.sample("ellipse", n=400, sigma=0.01, shuffled=True)
    cluster = np.random.default_rng(0).normal([0.3, 0.1], 0.02, (7, 2))
    fit = fit_curve(np.vstack([made.points, cluster]), **options)
    assert shapes.distance(fit.model, "ellipse") < 0.04


def test_few_points_grow_no_loop_to_an_outlier():
    s = np.linspace(-1, 1, 41)
    points = np.c_[0.55 * np.sin(np.pi * s) ** 2 + 0.35 * (1 - s**6), 1.2 * s]
    points[11, 0] += 0.3
    assert fit_curve(points, t=s, size=9, norm="l1", distance="orthogonal").distances[11] > 0.2


@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "tukey"])
@pytest.mark.parametrize("beyond", [np.linspace(8, 10, 100), [10.0]], ids=["many", "one"])
def test_a_wide_gap_costs_neither_the_fit_nor_its_calm(norm, beyond):
    x = np.r_[np.linspace(0, 2, 100), beyond]
    fit = fit_function(
        x, np.sin(3 * x) + np.random.default_rng(0).normal(0, 0.05, len(x)), norm=norm
    )
    assert np.abs(fit.model(x) - np.sin(3 * x))[:-1].max() < 0.2
    assert np.abs(fit.model(np.linspace(0, 10, 1000))).max() < 2


@pytest.mark.parametrize("rows", [slice(0, 4), slice(100, 115), slice(290, 300)])
def test_a_burst_in_a_function_is_not_followed(rows):
    x = np.linspace(0, 10, 300)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.05, 300)
    y[rows] += 3
    assert np.abs(fit_function(x, y, norm="l1").model(x) - np.sin(x)).max() < 0.3


def test_a_step_is_not_a_burst():
    x = np.linspace(0, 1, 300)
    fit = fit_function(x, (x > 0.6) + np.random.default_rng(0).normal(0, 0.02, 300), norm="l1")
    assert np.sum(fit.distances > 0.1) < 8


def test_counts_and_repeats_are_not_outliers():
    random = np.random.default_rng(0)
    assert fit_function(range(300), random.poisson(0.8, 300), norm="l1").outliers.sum() < 10
    x, y = np.repeat(np.c_[np.arange(20), random.normal(size=20)], 5, axis=0).T
    assert fit_function(x, y, norm="l1", size=12).outliers.sum() <= 10


def test_a_polynomial_through_many_points_does_not_loop():
    x = np.linspace(0, 6, 200)
    points = np.c_[x, np.sin(x)] + np.random.default_rng(0).normal(0, 0.02, (200, 2))
    curve = fit_curve(points, basis="monomial", degree=11).model(np.linspace(0, 1, 2000))
    assert shapes.to_polyline(curve, points).max() < 0.1


@pytest.mark.parametrize("basis", ["bernstein", "nurbs"])
def test_other_splines_cross_a_wide_gap_calmly_too(basis):
    x = np.r_[np.linspace(0, 2, 100), np.linspace(8, 10, 100)]
    y = np.sin(3 * x) + np.random.default_rng(0).normal(0, 0.05, 200)
    fit = fit_function(x, y, basis=basis, norm="l1")
    assert np.abs(fit.model(x) - np.sin(3 * x)).max() < 0.2
    assert np.abs(fit.model(np.linspace(0, 10, 1000))).max() < 2
    assert fit.status == ("converged" if basis == "nurbs" else "optimal")


def test_a_polynomial_that_a_wide_gap_holds_back_says_so():
    x = np.r_[np.linspace(0, 2, 100), np.linspace(8, 10, 100)]
    noise = np.random.default_rng(0).normal(0, 0.05, 200)
    with pytest.warns(FitWarning, match="misses a pattern in the data"):
        stiff = fit_function(x, np.sin(3 * x) + noise, basis="monomial")
    ample = fit_function(x, x**2 + noise, basis="monomial")
    assert stiff.residuals.std() > 0.2
    assert ample.notes == ("Chose 3 control points from the data.",)


def test_a_long_burst_is_flagged():
    x = np.linspace(0, 10, 300)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.05, 300)
    y[100:115] += 3
    assert fit_function(x, y, norm="l1").outliers[100:115].all()
