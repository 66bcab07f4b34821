"""The choice of a model under real noise, at given degrees of freedom, and for fine detail."""

from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from fitkit_core import FitWarning, InputError, fit_curve, fit_function, fit_surface, prepare
from fitkit_core.plugin import Roughness
from fitkit_core.splines.smoother import Smoother, likeliest_correlation
from fitkit_core.testing import make_task
from fitkit_plugins._shared import sizes

bins = import_module("fitkit_plugins.selectors.validated.bins")
X = np.linspace(0, 1, 400)
WAVE = np.cos(8 * X)
NOISY = np.random.default_rng(0).normal(WAVE, 0.2)


def ar1(rho, shape, seed):
    """Errors of variance 1 along the first axis."""
    shocks = np.random.default_rng(seed).normal(size=shape)
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], shocks, axis=0)


def error(fit, truth=WAVE, x=X):
    return np.sqrt(np.mean((fit.model(x) - truth) ** 2))


def test_the_likeliest_correlation_is_that_of_the_dense_restricted_likelihood():
    x, y = X[::4], WAVE[::4] + 0.2 * ar1(0.6, 100, 1)
    space = fit_function(x, y, size=15).model.space
    design, bends = space.design(x).matrix.toarray(), Roughness().rows(space).matrix.toarray()

    def deviance(rho, factor):
        inverse = np.linalg.inv(covariance := toeplitz(rho ** np.arange(100)))
        system = design.T @ inverse @ design + factor * bends.T @ bends
        misfit = y @ inverse @ (y - design @ np.linalg.solve(system, design.T @ inverse @ y))
        determinants = np.linalg.slogdet(system)[1] + np.linalg.slogdet(covariance)[1]
        return 98 * np.log(misfit) + determinants - 13 * np.log(factor)

    factors = np.geomspace(1e-6, 1e-3, 15)
    best = min(np.arange(0.3, 0.9, 0.03), key=lambda rho: min(deviance(rho, f) for f in factors))
    smoother = Smoother(space, x, y[:, None], np.ones(100)).penalised(Roughness())
    assert likeliest_correlation(smoother)[1] == pytest.approx(best, abs=0.03)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("options", [{}, {"size": 80, "smooth": "auto"}, {"norm": "huber"}])
def test_correlated_noise_is_not_followed(options, seed):
    y = WAVE + 0.2 * ar1(0.8, 400, seed)
    y[7::40] += 3 * ("norm" in options)
    fit = fit_function(X, y, noise="ar1", **options)
    assert fit.edf < 16
    assert error(fit) < 0.75 * error(fit_function(X, y, **options))
    (note,) = (each for each in fit.notes if "rho=" in each)
    rho = note.split()[1]
    assert 0.5 < float(rho[4:]) < 0.9
    again = fit_function(X, y, noise=f"ar1:{rho}", **options)
    assert_allclose(again.band(X), fit.band(X))


@pytest.mark.parametrize("seed", range(3))
def test_a_tall_peak_is_not_taken_for_correlated_noise(seed):
    peak = 2.5 * np.exp(-(((X - 0.6) / 0.04) ** 2))
    assert error(fit_function(X, peak + 0.2 * ar1(0.6, 400, seed), noise="ar1"), peak) < 0.15


def test_a_curve_does_not_follow_correlated_noise():
    points = np.column_stack([3 * X, WAVE / 2]) + 0.004 * ar1(0.8, (400, 2), 2)
    assert 3 * fit_curve(points, noise="ar1").size < fit_curve(points).size


def test_the_mean_of_a_bin_keeps_the_long_run_variance():
    rho, count = 0.9, 7
    of_mean = toeplitz(rho ** np.arange(count)).mean()
    between = bins._of_means(rho, count)
    assert of_mean * (1 + between) / (1 - between) == pytest.approx((1 + rho) / (1 - rho) / count)


@pytest.mark.parametrize("size", [None, 25])
@pytest.mark.parametrize("df", [2.5, 7, 20])
def test_df_is_the_trace_of_the_hat_matrix(df, size):
    model = fit_function(X, NOISY, df=df, size=size).model
    design = BSpline.design_matrix(X, model.knots, 3).toarray()
    bends = Roughness().rows(model.space).matrix.toarray()
    system = design.T @ design + model.smoothing.factor * bends.T @ bends
    assert np.trace(np.linalg.solve(system, design.T @ design)) == pytest.approx(df, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"norm": "l1"}, {"norm": "quantile:q=0.9"}, {"sigma": 0.2 + X}, {"constraints": "ends"}],
)
def test_df_is_met_whatever_the_objective(options):
    assert fit_function(X, NOISY, df=6, **options).edf == pytest.approx(6, rel=0.02)


def test_df_is_met_by_curves_fields_surfaces_and_prepared_fits():
    random = np.random.default_rng(1)
    xy = random.random((150, 2))
    z = random.normal(np.sin(3 * xy[:, 0]) * xy[:, 1], 0.01)
    fits = [
        fit_curve(random.normal(np.column_stack([3 * X, WAVE])[::4], 0.01), df=11),
        fit_function(xy, z, df=11),
        fit_surface(np.column_stack([xy, z]), size=5, df=11),
        prepare(X, size=20, df=11).fit(NOISY),
    ]
    assert_allclose([each.edf for each in fits], 11, rtol=5e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"df": 0}, "above 0"),
        ({"df": 1.5}, "leaves from 2"),
        ({"df": 9, "size": 6}, "larger size="),
        ({"df": 401}, "400 distinct sites"),
        ({"df": 5, "smooth": 1}, "df= and smooth="),
        ({"df": 5, "tol": 1}, "df= and tol="),
    ],
)
def test_an_impossible_df_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_function(X, NOISY, **options)


@pytest.mark.parametrize("copies", [2, 3])
def test_copies_of_rows_change_no_choice(copies):
    points = np.random.default_rng(copies).normal(np.column_stack([3 * X, WAVE / 2])[::2], 0.01)
    assert fit_curve(points.repeat(copies, axis=0)).size <= 1.5 * fit_curve(points).size
    for options in ({}, {"size": 60, "smooth": "auto"}):
        once = fit_function(X, NOISY, **options)
        often = fit_function(X.repeat(copies), NOISY.repeat(copies), **options)
        assert error(often, once.model(X)) < 0.005


def test_a_noisy_stretch_does_not_blur_a_quiet_one():
    truth, level = np.sin(40 * X) * 0.05 * (X < 0.47), np.where(X < 0.5, 0.01, 0.5)
    for seed in range(3):
        fit = fit_function(X, np.random.default_rng(seed).normal(truth, level))
        assert error(fit, truth[:150], X[:150]) < 0.02


@pytest.mark.parametrize("count", [10, 16])
def test_points_with_a_stated_sigma_are_not_interpolated(count):
    x = np.linspace(0, 1, count)
    for seed in range(20):
        y = np.random.default_rng(seed).normal(np.sqrt(x + 0.2), 0.03)
        assert fit_function(x, y, sigma=0.03).distances.max() > 0.005


def test_few_precise_points_are_followed_to_their_sigma():
    x = np.linspace(0, 1, 8)
    y = np.random.default_rng(0).normal(np.sin(14 * x), 0.01)
    assert fit_function(x, y, sigma=0.01).distances.max() < 0.04


@pytest.mark.parametrize("norm", ["l2", "l1", "huber"])
def test_a_loop_through_three_points_does_not_shrink(norm):
    for points in np.random.default_rng(0).random((4, 3, 2)):
        assert fit_curve(points, closed=True, norm=norm).distances.max() < 0.02


@pytest.mark.parametrize("norm", ["l1", "huber", "tukey", "cauchy"])
@pytest.mark.parametrize(("power", "count"), [(2, 33), (3, 40)])
def test_a_robust_loss_holds_an_exact_root_against_the_penalty(norm, power, count):
    y = np.linspace(0, 1, count)
    assert fit_function(y**power, y, norm=norm).distances.max() < 0.03


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(bins, "_MOST_BINS", 150)
    monkeypatch.setitem(sizes.MOST_ALONG_AXIS, 1, 60)
    monkeypatch.setattr(sizes, "_MOST_HEIGHTS", 100)


@pytest.mark.usefixtures("low_limits")
def test_detail_beyond_the_first_limits_is_fitted():
    steps, grid = np.arange(3000), np.indices((40, 40)).reshape(2, -1).T
    for x, truth in (steps, np.sin(steps * np.pi / 10)), (grid, np.sin(grid * 0.8).prod(axis=1)):
        fit = fit_function(x, np.random.default_rng(0).normal(truth, 0.05))
        assert fit.ok
        assert error(fit, truth, x) < 0.05


@pytest.mark.usefixtures("low_limits")
def test_detail_beyond_the_last_limits_is_warned_of():
    x = np.arange(8000)
    with pytest.warns(FitWarning) as caught:
        fit = fit_function(x, np.random.default_rng(0).normal(np.sin(x * 0.7), 0.05))
    assert not fit.ok
    assert any("finer detail" in str(each.message) for each in caught)


def test_a_quantile_that_follows_a_wave_says_how_to_get_its_envelope():
    y = np.random.default_rng(0).normal((1 + X) * np.cos(70 * X), 0.03)
    assert any("df=" in note for note in fit_function(X, y, norm="quantile:q=0.97").notes)
    assert error(fit_function(X, y, norm="quantile:q=0.97", df=5), 1 + X) < 0.1
    assert not any("df=" in note for note in fit_function(X, X + y / 9, norm="l1").notes)


@pytest.mark.parametrize("seed", range(3))
def test_bins_are_as_wide_as_the_detail_allows(seed):
    x = np.linspace(0, 1, 10_000)
    y = np.random.default_rng(seed).normal(np.sin(9 * x), 0.1)
    spiked = y + np.exp(-(((x - 0.41) / 3e-4) ** 2))
    smooth, sharp = (bins.binned(make_task(fit_function, x, each), 1) for each in (y, spiked))
    assert (len(smooth.t), len(sharp.t)) == (1000, 10_000)
    assert smooth.weights @ smooth.points[:, 0] == pytest.approx(y.sum())


def test_correlated_noise_is_refused_where_periods_are_folded_together():
    with pytest.raises(InputError, match="fit_additive"):
        fit_function(X, NOISY, closed=True, period=np.pi / 4, noise="ar1")


def test_a_basis_cannot_ask_for_a_size_out_of_all_proportion():
    with pytest.raises(InputError, match="100,003 control points"):
        fit_function(X, NOISY, basis="bernstein:intervals=100000", smooth="auto")


@pytest.mark.parametrize("count", [1200, 20_000])
@pytest.mark.parametrize("kind", ["rounded", "counts", "rare"])
def test_whole_numbers_do_not_hide_their_mean(kind, count):
    x, random = np.linspace(0, 1, count), np.random.default_rng(1)
    truth = (1 + 0.8 * np.sin(12 * x)) * {"rounded": 3, "counts": 1, "rare": 0.1}[kind]
    y = random.normal(truth, 0.4).round() if kind == "rounded" else random.poisson(truth)
    assert error(fit_function(x, y), truth, x) < 6 * np.std(y - truth) / count**0.5
