"""Models with a link, and y_scale="log". Every later version must load the saved samples."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from fitkit_core import InputError, fit_function, fit_quantiles, load, prepare
from fitkit_core.comparing import compare_norms

FORMAT_3 = Path(__file__).parent / "format_3"
X, GRID, STEP = np.linspace(1, 2, 80), np.linspace(1.02, 1.98, 25), 1e-5
LOGS = 3 * np.sin(5 * X) + np.random.default_rng(0).normal(0, 0.1, len(X))
Y = np.exp(LOGS)


def linked(link):
    return replace(fit_function(X, LOGS, size=7, degree=5).model, link=link)


@pytest.mark.parametrize(
    "options",
    [{}, {"norm": "huber"}, {"x_scale": "log", "size": 9}, {"constraints": "ends"}, {"tol": 0}],
    ids=str,
)
def test_a_log_scale_is_the_fit_of_the_logarithms(options):
    fit, plain = fit_function(X, Y, y_scale="log", **options), fit_function(X, np.log(Y), **options)
    assert (fit.model.y_scale, plain.model.y_scale) == ("log", "linear")
    assert np.allclose(fit.model(GRID), np.exp(plain.model(GRID)))
    assert fit.objective == pytest.approx(plain.objective)
    assert np.array_equal(fit.points, Y)
    assert np.allclose(fit.residuals, Y - fit.model(X))
    assert fit.summary()["scale"] == pytest.approx(plain.summary()["scale"])
    for kind in ("confidence", "prediction") * ("tol" not in options):
        assert np.allclose(fit.band(GRID, kind=kind), np.exp(plain.band(GRID, kind=kind)))


def test_sigma_and_outliers_are_relative_on_a_log_scale():
    y = np.where(np.arange(len(X)) == 2, 4 * Y, Y)  # Far less than the largest errors.
    fit = fit_function(X, y, y_scale="log", sigma=0.1 * y, size=8)
    plain = fit_function(X, np.log(y), sigma=0.1, size=8)
    assert np.allclose(fit.covariance, plain.covariance)
    assert np.flatnonzero(fit.outliers).tolist() == [2]


def test_quantiles_prepared_sites_and_starts_keep_the_log_scale():
    (low,), (plain,) = fit_quantiles(X, Y, [0.2], y_scale="log"), fit_quantiles(X, np.log(Y), [0.2])
    assert np.allclose(low.model(GRID), np.exp(plain.model(GRID)))
    first = prepare(X, y_scale="log", size=8).fit(Y)
    assert np.allclose(fit_function(X, 2 * Y, start=first).model(GRID), 2 * first.model(GRID))


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [(Y - 1, {}, "above 0 .*poisson"), (Y, {"tol": 0.1}, "tol= .* y_scale")],
)
def test_what_a_log_scale_cannot_take_is_refused(y, options, words):
    with pytest.raises(InputError, match=words):
        fit_function(X, y, y_scale="log", **options)


@pytest.mark.parametrize("link", ["log", "logit", "probit"])
def test_calculus_is_that_of_the_mean(link):
    model = linked(link)
    for order in (1, 2, 3):
        change = (model(GRID + STEP, order - 1) - model(GRID - STEP, order - 1)) / (2 * STEP)
        assert np.allclose(model(GRID, order), change, rtol=0, atol=1e-4 * np.abs(change).max())
    assert model.integral() == pytest.approx(quad(model, 1, 2)[0])
    assert model.arc_length() == pytest.approx(quad(lambda x: np.hypot(1, model(x, 1)), 1, 2)[0])
    assert np.allclose(model(roots := model.solve(0.4)), 0.4)
    assert (len(roots), len(model.solve(-1))) == (2, 0)
    assert np.allclose(model(model.extrema(), 1), 0, atol=1e-8)
    dense = np.linspace(1, 2, 100_001)
    nearest = np.hypot(dense - 1.2, model(dense) - 0.7).min()
    assert model.nearest([1.2, 0.7]).distances == pytest.approx(nearest, rel=1e-5)


def test_mixed_derivatives_of_a_height_field():
    sites = np.random.default_rng(0).random((60, 2))
    model = fit_function(sites, np.exp(sites.prod(axis=1)), y_scale="log", size=4).model
    assert model([0.5, 0.4], (1, 1)) == pytest.approx(1.2 * np.exp(0.2))
    normal = np.array([-0.4, -0.5, np.exp(-0.2)])
    assert np.allclose(model.nearest([0.5, 0.4, np.exp(0.2)] + 0.1 * normal).t, [0.5, 0.4])


def test_a_band_for_a_slope_follows_the_delta_method():
    fit = fit_function(X, Y, y_scale="log", size=7)
    model, moves = fit.model, STEP * np.eye(7)[..., None]
    ends = [[replace(model, values=model.values + s * m)(GRID, 1) for m in moves] for s in (1, -1)]
    slopes = np.subtract(*ends).T / (2 * STEP)
    ratios = (fit.band(GRID, derivative=1).upper - model(GRID, 1)) / np.sqrt(
        np.sum(slopes @ fit.covariance * slopes, axis=1)
    )
    assert np.allclose(ratios, 1.993, atol=1e-3)  # Student's t for 73 degrees of freedom.


def test_only_the_predictor_is_a_spline(tmp_path):
    model = linked("log")
    assert np.allclose(np.exp(model.predictor.to_scipy()(GRID)), model(GRID))
    for convert in (model.to_scipy, model.pieces, lambda: model.save(tmp_path / "a.step")):
        with pytest.raises(InputError, match="log link"):
            convert()


def test_a_drawing_shows_the_mean(tmp_path):
    ezdxf = pytest.importorskip("ezdxf")
    (model := linked("logit")).save(tmp_path / "a.dxf", export_error=1e-5)
    (spline,) = ezdxf.readfile(tmp_path / "a.dxf").modelspace().query("SPLINE")
    x, y, _ = np.array(list(spline.construction_tool().approximate(30))).T
    assert np.allclose(y, model(x), atol=1e-4)


def test_a_link_needs_version_3(tmp_path):
    linked("logit").save(path := tmp_path / "model.json")
    assert json.loads(path.read_text())["format_version"] == 3
    assert np.array_equal(load(path)(GRID), linked("logit")(GRID))
    path.write_text(path.read_text().replace("logit", "cauchit"))
    with pytest.raises(InputError, match="cauchit"):
        load(path)


def test_the_saved_sample_opens():
    model = load(FORMAT_3 / "link.json")  # Counts of mean 4 at x=0 and 16 at x=1, four of each.
    assert model([0, 0.5, 1]) == pytest.approx([4, 8, 16])
    assert model.band(0).upper == pytest.approx(4 * np.exp(1.959964 / 4))
    assert np.array_equal(model.band(0, kind="prediction"), [1, 9])


def test_a_comparison_measures_the_logarithms():
    rows = compare_norms(fit_function, X, Y, y_scale="log", size=6).rows
    assert [row.best for row in rows] == [("l1",), ("l2",), ("linf",)]
    assert rows[1].errors["l2"] == pytest.approx(rows[1].fit.objective)
