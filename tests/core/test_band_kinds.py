"""Bands for derivatives and whole curves, under other kinds of noise, and their inverse."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from fitkit_core import InputError, fit_curve, fit_function, load

X = np.linspace(0, 3, 60)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.3, 60)
LINE = {"basis": "monomial", "degree": 1}
PEER = stats.linregress(X, Y)
SIGMA = PEER.stderr * X.std() * 60**0.5


def half_width(fit, x, **options):
    lower, upper = fit.band(x, **options)
    return (upper - lower) / 2


def holds(band, truth):
    return (band.lower <= truth) & (truth <= band.upper)


def test_the_band_of_a_lines_slope_is_the_textbooks():
    lower, upper = fit_function(X, Y, **LINE).band([0.5, 2], derivative=1)
    assert (lower + upper) / 2 == pytest.approx(PEER.slope)
    assert (upper - lower) / 2 == pytest.approx(stats.t.ppf(0.975, 58) * PEER.stderr)


@pytest.mark.parametrize("options", [{}, {"x_scale": "log"}, {"basis": "nurbs", "size": 5}])
def test_a_derivatives_band_is_that_of_a_difference(options):
    fit = fit_function(X + 1, np.sin(X) + Y / 9, **{"size": 7} | options)
    sites, model = np.array([2 - 1e-5, 2 + 1e-5]), fit.model
    rows = model.space.design(sites).matrix.toarray()
    slope = (rows[1] - rows[0]) / 2e-5
    ratio = (slope @ fit.covariance @ slope / (rows[0] @ fit.covariance @ rows[0])) ** 0.5
    assert half_width(fit, 2.0, derivative=1) / half_width(fit, 2.0) == pytest.approx(ratio, 1e-3)


def test_a_simultaneous_band_of_a_line_lies_just_inside_working_and_hotellings():
    fit = fit_function(X, Y, **LINE)
    factor = half_width(fit, X, simultaneous=True) / half_width(fit, X) * stats.t.ppf(0.975, 58)
    assert np.ptp(factor) < 1e-9
    assert 0.95 < factor[0] / (2 * stats.f.ppf(0.95, 2, 58)) ** 0.5 < 1.01


@pytest.mark.parametrize("derivative", [0, 1])
def test_a_simultaneous_band_holds_the_whole_truth(derivative):
    truth = fit_function(X, np.sin(2 * X), size=9).model
    fits = (
        fit_function(X, np.random.default_rng(seed).normal(truth(X), 0.2), size=9)
        for seed in range(60)
    )
    bands = (fit.band(X, 0.8, derivative=derivative, simultaneous=True) for fit in fits)
    assert 0.68 < np.mean([holds(band, truth(X, derivative)).all() for band in bands]) < 0.92


def test_closed_curves_fields_and_bootstraps_have_simultaneous_bands(monkeypatch):
    monkeypatch.setattr("fitkit_core.uncertainty.bootstrap.RESAMPLES", 39)
    random = np.random.default_rng(0)
    ring = random.normal(np.c_[np.cos(2.05 * X), np.sin(2.05 * X)], 0.02)
    xy = random.random((200, 2))
    for fit in (
        fit_curve(ring, closed=True, size=7),
        fit_function(xy, random.normal(xy[:, 0], 0.1), size=4),
        fit_function(X, Y, size=5, constraints="bounds:lower=1.5"),
    ):
        whole, each = (half_width(fit, fit.t, simultaneous=flag) for flag in (True, False))
        assert 1.1 < np.abs(whole).mean() / np.abs(each).mean() < 2.2


@pytest.mark.parametrize("options", [{}, {"closed": True, "period": 1, "size": 6}])
def test_a_field_of_bezier_patches_has_the_same_band_when_it_is_saved(options, tmp_path):
    random = np.random.default_rng(0)
    sites = random.random((100, 2))
    heights = random.normal(np.sin(2 * np.pi * sites[:, 0]) * sites[:, 1], 0.02)
    fit = fit_function(sites, heights, basis="bernstein", **options)
    fit.save(tmp_path / "m.json", band=0.95)
    saved = half_width(load(tmp_path / "m.json"), sites)
    assert half_width(fit, sites) == pytest.approx(saved, rel=1e-3)


def test_copies_of_the_rows_do_not_narrow_a_band():
    once, thrice = (fit_function(X.repeat(k), Y.repeat(k), size=5) for k in (1, 3))
    for kind in ("confidence", "prediction"):
        assert half_width(thrice, X, kind=kind) == pytest.approx(half_width(once, X, kind=kind))


@pytest.mark.parametrize("noise", ["ar1", "ar1:rho=0.7"])
@pytest.mark.parametrize("norm", ["l2", "huber"])
def test_a_band_under_ar1_has_the_width_that_the_true_covariance_gives(noise, norm):
    x, random = np.linspace(0, 1, 3000), np.random.default_rng(1)
    y = lfilter([0.51**0.5], [1, -0.7], random.normal(size=3100))[100:]
    rows = random.permutation(3000)
    fit = fit_function(x[rows], y[rows], size=6, noise=noise, norm=norm)
    hat = np.linalg.pinv(fit.model.space.design(x).matrix.toarray())
    exact = hat @ 0.7 ** np.abs(np.subtract.outer(range(3000), range(3000))) @ hat.T
    assert fit.covariance.diagonal() == pytest.approx(exact.diagonal(), rel=0.25)


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("draw", ["laplace", "exponential"])
def test_a_prediction_band_follows_the_shape_and_level_of_the_noise(norm, draw, tmp_path):
    x, random = np.linspace(0, 1, 6000), np.random.default_rng(2)
    y, new = (0.2 + 2 * x) * getattr(random, draw)(size=(2, 6000))
    fit = fit_function(x, y, size=4, norm=norm)
    lower, upper = fit.band(x, 0.9, "prediction")
    assert [np.mean(new < lower), np.mean(new > upper)] == pytest.approx([0.05] * 2, abs=0.015)
    held = (lower <= new) & (new <= upper)
    assert held.reshape(3, -1).mean(axis=1) == pytest.approx(0.9, abs=0.035)
    fit.save(tmp_path / "m.json", band=0.9)
    assert np.array_equal(load(tmp_path / "m.json").band(x, 0.9, "prediction").upper, upper)


@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_a_short_table_has_a_band_that_holds_the_truth(norm):
    grid, held = np.linspace(0, 1, 30), []
    for seed in range(16):
        x = np.linspace(0, 1, 5 + seed % 8)
        fit = fit_function(x, np.random.default_rng(seed).normal(np.sin(5 * x), 0.03), norm=norm)
        assert half_width(fit, grid).mean() < 1.5
        held.append(holds(fit.band(grid), np.sin(5 * grid)))
    assert np.mean(held) > 0.87


def test_a_field_that_levels_off_has_a_band_that_does_not(tmp_path):
    random = np.random.default_rng(3)
    xy = random.random((400, 2))
    xy = xy[xy.sum(axis=1) < 1]
    fit = fit_function(xy, random.normal(4 * xy.sum(axis=1) + np.sin(6 * xy[:, 0]), 0.05))
    assert any("levels off" in note for note in fit.notes)
    corner = np.array([[0.8, 0.8]])
    assert holds(fit.band(corner), 6.4 + np.sin(4.8)).all()
    fit.save(tmp_path / "m.json", band=0.95)
    assert np.array_equal(load(tmp_path / "m.json").band(corner), fit.band(corner))


@pytest.mark.parametrize(("kind", "readings"), [("confidence", 0), ("prediction", 1)])
def test_the_inverse_of_a_line_has_fiellers_limits(kind, readings):
    values = np.array([[2.5, 4], [5, 5.5]])
    sites, *limits = fit_function(X, Y, **LINE).inverse(values, 0.9, kind)
    assert sites == pytest.approx((values - PEER.intercept) / PEER.slope)
    assert (limits[0] < sites).all()
    assert (sites < limits[1]).all()
    for x in limits:
        variance = SIGMA**2 * (readings + 1 / 60) + (PEER.stderr * (x - X.mean())) ** 2
        misses = np.abs(PEER.intercept + PEER.slope * x - values)
        assert misses == pytest.approx(stats.t.ppf(0.95, 58) * variance**0.5)


def test_a_falling_dose_response_has_open_limits_on_its_shoulder_and_none_beyond():
    dose = np.geomspace(0.01, 100, 40)
    fit = fit_function(dose, np.random.default_rng(0).normal(1 / (1 + dose), 0.02), x_scale="log")
    sites, lower, upper = fit.inverse([0.5, fit.model(90.0), 7, np.nan])
    assert lower[0] < 1 < upper[0] < 1.2
    assert fit.model(sites[:2]) == pytest.approx([0.5, float(fit.model(90.0))])
    assert upper[1] == np.inf
    assert np.isnan([sites[2:], lower[2:], upper[2:]]).all()


def test_edf_is_the_trace_of_the_hat_matrix():
    options = {"size": 20, "smooth": 1e-3}
    hat = fit_function(X, np.eye(60), **options).model(X)
    assert fit_function(X, Y, **options).edf == pytest.approx(hat.trace())
    assert fit_function(X, Y, size=7, norm="linf").edf == pytest.approx(7)
    assert fit_function(X, Y, size=7, constraints="ends").edf == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.band(1, kind="prediction", derivative=1), "one new point"),
        (lambda fit: fit.band(1, kind="prediction", simultaneous=True), "one new point"),
        (lambda fit: fit.band(1, derivative=-1), "whole number"),
        (lambda fit: fit.band(1, simultaneous="yes"), "True or False"),
        (lambda fit: fit.inverse(0.5), "both near x=0.*model.solve"),
        (lambda fit: fit.inverse("high"), "values"),
        (lambda _: fit_curve(np.c_[X, Y], size=4).band(0.5, derivative=1), "slide along"),
        (lambda _: fit_curve(np.c_[X, Y], size=4).inverse(1), "one variable"),
        (lambda _: fit_function(X, Y, noise="ar1:rho=1"), "between -1 and 1"),
        (lambda _: fit_function(X, Y, noise="pink"), "ar1"),
        (lambda _: fit_function(np.c_[X, Y], Y, noise="ar1"), "a surface has none"),
    ],
)
def test_refusals_give_the_reason(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fit_function(X, np.sin(X) + (Y - 1 - 2 * X) / 9, size=6))


def test_strong_correlation_gives_a_wide_band_and_not_an_absurd_one():
    assert half_width(fit_function(X, X, noise="ar1"), 1.5) < 1e-6
    assert 0.3 < half_width(fit_function(X, Y, noise="ar1:rho=0.99"), 1.5) < 100
    with pytest.raises(InputError, match="so correlated"):
        fit_function(X, Y, noise="ar1:rho=0.999", size=5).band(1.5)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.3}])
@pytest.mark.parametrize("count", [8, 60])
def test_an_interpolant_has_no_band(count, options):
    with pytest.raises(InputError, match="interpolates"):
        fit_function(X[:count], Y[:count], tol=0, **options).band(0.01)


def test_a_tight_tolerance_is_named_as_the_cause_of_no_band():
    with pytest.raises(InputError, match="Raise tol="):
        fit_function(X, Y, tol=0.4).band(1.5)


def test_coefficients_that_no_point_touches_leave_a_finite_edf():
    angle = np.linspace(0, 3, 12)
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    fit = fit_curve(points, tol=0, basis="bernstein", distance="orthogonal")
    assert 0 < fit.edf <= len(points)


def test_the_inverse_of_a_function_over_dates_can_give_dates():
    days = np.datetime64("2020-01-01") + np.arange(5)
    fit = fit_function(days, [0, 1, 3, 3, 4], size=2)
    sites, lower, upper = fit.inverse([2.2, 4.1, 9], dates=True)
    assert lower[0] < sites[0] < upper[0]
    assert abs(sites[0] - days[2]) < np.timedelta64(1, "ms")
    assert [np.isnat(each).tolist() for each in (sites, upper)] == [[0, 0, 1], [0, 1, 1]]
