"""Covariances and bands, against textbook formulas, NIST's values and simulation."""

import io
import json
import pickle
import shlex
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.interpolate import BSpline
from typer.testing import CliRunner

from benchmarks import coverage
from fitkit_core import FitWarning, InputError, fit_curve, fit_function, load, progress
from fitkit_core.cli import app
from fitkit_core.linalg import Design
from fitkit_core.uncertainty.covariance import Sandwich

X = np.linspace(0, 3, 60)
Y = np.sin(2 * X) + np.random.default_rng(0).normal(0, 0.1, 60)


def half_width(fit, x, **options):
    lower, upper = fit.band(x, **options)
    return (upper - lower) / 2


@pytest.mark.parametrize("width", [3, 40])
def test_the_banded_sandwich_is_the_dense_one(width):
    rng = np.random.default_rng(0)
    groups = (np.arange(150)[:, None] + np.arange(width)) % 150
    places = (np.repeat(np.arange(150), width), groups.ravel())
    first, second = (sparse.csr_array((rng.normal(size=groups.size), places)) for _ in range(2))
    bread, meat = first.T @ first + sparse.eye_array(150), second.T @ second
    inverse = np.linalg.inv(bread.toarray())
    expected, found = inverse @ meat @ inverse, Sandwich(bread, meat, groups, 1)
    assert np.allclose(found.covariance(), expected, rtol=0, atol=1e-12)
    rows = Design(rng.normal(size=groups.shape) / width, np.arange(150), groups, 150)
    forms = (rows.matrix @ expected @ rows.matrix.T).diagonal()
    assert np.allclose(found.at(rows)[:, 0, 0], forms, rtol=0, atol=1e-12)
    assert found.trace_with(meat) == pytest.approx(np.trace(expected @ meat), rel=1e-12)


@pytest.mark.parametrize(("name", "degree"), [("Norris", 1), ("Pontius", 2), ("Filip", 10)])
def test_nists_certified_standard_deviations(data, name, degree):
    lines = (data / f"nist/{name}.dat").read_text().splitlines()
    certified = [float(line.split()[2]) for line in lines[30:60] if line.strip().startswith("B")]
    y, x = np.loadtxt(lines[60:]).T
    fit = fit_function(x, y, basis="monomial", degree=degree)
    assert np.sqrt(fit.covariance.diagonal()) == pytest.approx(certified, rel=1e-9, abs=0)


@pytest.mark.parametrize("basis", ["bspline", "bernstein"])
def test_least_squares_follows_the_textbook(basis):
    weights = 1.0 + np.arange(60) % 3
    fit = fit_function(X, Y, knots=[1, 2], basis=basis, weights=weights)
    spline = fit_function(X, Y, knots=[1, 2], weights=weights) if basis == "bspline" else None
    knots = np.repeat([0, 1, 2, 3.0], [4, *[(fit.size - 4) // 2] * 2, 4])
    design = BSpline.design_matrix(X, knots, 3).toarray()
    spare = 60 - fit.size
    variance = weights @ fit.residuals**2 / spare
    expected = variance * np.linalg.inv(design.T * weights @ design)
    errors = np.einsum("nk,kl,nl->n", design, expected, design)
    factor = stats.t.ppf(0.95, spare)
    assert half_width(fit, X, level=0.9) == pytest.approx(factor * errors**0.5, rel=1e-5)
    wide = half_width(fit, X, level=0.9, kind="prediction")
    assert wide == pytest.approx(factor * (errors + variance / weights) ** 0.5, rel=1e-5)
    assert spline is None or np.allclose(spline.covariance, expected)


def test_a_penalty_gives_the_bayesian_band():
    options = {"size": 20, "smooth": 1e-3}
    # The fit is linear in y if the units are fixed, so unit vectors give the hat matrix.
    hat = fit_function(X, np.eye(60), **options).model(X)
    fit = fit_function(X, Y, **options)
    assert np.allclose(hat @ Y, fit.model(X))
    spare = 60 - hat.trace()
    expected = stats.t.ppf(0.975, spare) * np.sqrt(hat.diagonal() * fit.objective / spare)
    assert half_width(fit, X) == pytest.approx(expected)


def test_components_keep_their_own_noise_and_a_closed_model_its_repeats():
    values = np.column_stack([Y, 1e-6 * Y[::-1] ** 2])
    both = fit_function(X, values, size=8, closed=True, period=np.pi)
    for column in range(2):
        alone = fit_function(X, values[:, column], size=8, closed=True, period=np.pi)
        assert half_width(both, X)[:, column] == pytest.approx(
            half_width(alone, X), rel=1e-9, abs=0
        )
    assert both.covariance.shape == (both.model.coefficients.size,) * 2


def test_a_pinned_value_is_sure():
    fit = fit_function(X, Y, size=8, constraints=["value:at=1,value=0.9"])
    assert half_width(fit, 1.0) < 1e-6 < 0.02 < half_width(fit, 2.0)


@pytest.mark.parametrize("norm", coverage.NORMS)
def test_default_bands_cover_the_truth(norm):
    seeds = [seed for seed in range(24) if seed % 3 < 2]
    assert 0.89 < np.mean([coverage.measure(seed, norm)[0] for seed in seeds]) < 0.995


@pytest.mark.parametrize(("norm", "share"), [("l1", 0.5), ("quantile:q=0.8", 0.8)])
def test_a_quantile_has_its_asymptotic_variance_under_uneven_noise(norm, share):
    x = np.linspace(0, 1, 20_000)
    scales, design = 0.2 + x, np.column_stack([1 - x, x])
    fit = fit_function(x, np.random.default_rng(0).normal(0, scales), size=2, norm=norm)
    bread = np.linalg.inv(design.T * (stats.norm.pdf(stats.norm.ppf(share)) / scales) @ design)
    expected = share * (1 - share) * bread @ design.T @ design @ bread
    assert fit.covariance.diagonal() == pytest.approx(expected.diagonal(), rel=0.2)


def test_a_height_field_follows_the_textbook():
    rng = np.random.default_rng(0)
    xy = rng.random((80, 2))
    fit = fit_function(xy, rng.normal(size=80), size=2)
    design = np.column_stack([np.ones(80), xy, xy.prod(axis=1)])
    leverages = np.einsum("nk,kn->n", design, np.linalg.pinv(design))
    expected = stats.t.ppf(0.975, 76) * np.sqrt(leverages * fit.objective / 76)
    assert half_width(fit, xy) == pytest.approx(expected)


def test_a_band_lies_across_an_orthogonal_curve_and_holds_it():
    angles, held = np.linspace(0, 2 * np.pi, 150, endpoint=False), []
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(0, 0.01, (150, 2))
        fit = fit_curve(
            np.column_stack([np.cos(angles), np.sin(angles)]) + noise, size=12, closed=True
        )
        right, left = fit.band(fit.t)
        assert np.abs(np.sum((left - right) * fit.model(fit.t, 1), axis=1)).max() < 1e-10
        held.append((np.hypot(*left.T) <= 1) & (np.hypot(*right.T) >= 1))
    assert 0.85 < np.mean(held) < 0.998


@pytest.mark.parametrize("norm", ["cauchy:scale=0.3", "l1", "lp:p=1.5"])
def test_a_bootstrap_keeps_a_bound_between_samples_and_is_the_sandwich_elsewhere(monkeypatch, norm):
    monkeypatch.setattr("fitkit_core.uncertainty.bootstrap.RESAMPLES", 39)
    x = np.linspace(0, 1, 300)
    y = np.random.default_rng(0).normal(np.sin(5 * x), 0.1)
    fit = fit_function(x, y, norm=norm, size=10, constraints="bounds:upper=0.97")
    assert fit.band(np.linspace(0, 1, 5001), 0.9).upper.max() <= 0.97 + 1e-12
    free = half_width(fit_function(x, y, norm=norm, size=10), x[200:], level=0.9)
    assert half_width(fit, x[200:], level=0.9).mean() == pytest.approx(free.mean(), rel=0.25)


def test_an_active_inequality_takes_a_seeded_bootstrap(monkeypatch, tmp_path):
    monkeypatch.setattr("fitkit_core.uncertainty.bootstrap.RESAMPLES", 59)
    y, reports = np.maximum(X - 1, 0) + Y - np.sin(2 * X), []
    options = {"degree": 1, "knots": [0.5, 1, 2]}
    fit = fit_function(X, y, constraints=["bounds:lower=0.03"], **options)
    with progress.listening(reports.append):
        lower, upper = fit.band(X, 0.9)
    assert "bootstrap [" in reports[-1]
    assert lower.min() >= 0.03 - 1e-9
    free = half_width(fit_function(X, y, **options), X, level=0.9)
    assert np.mean((upper - lower)[30:] / 2) == pytest.approx(free[30:].mean(), rel=0.3)
    fit.save(tmp_path / "m.json", band=0.9)
    assert np.array_equal(load(tmp_path / "m.json").band(X, 0.9).upper, upper)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).band(X, 0.9).upper, upper)
    with pytest.raises(InputError, match="cannot resolve"):
        fit.band(X, 0.999)
    idle = fit_function(X, y, constraints=["bounds:lower=-9"], **options)
    assert half_width(idle, X, level=0.9) == pytest.approx(free, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"level": 1}, "strictly between 0 and 1"),
        ({}, {"level": 95}, "strictly between 0 and 1"),
        ({}, {"kind": "predict"}, "Did you mean 'prediction'"),
        ({"norm": "linf"}, {}, "few worst points"),
        ({"norm": "exp"}, {}, "few worst points"),
        ({"norm": "quantile:q=0.9"}, {"kind": "prediction"}, "leans to one side"),
        ({"norm": "deadzone:width=9"}, {}, "flat at these residuals"),
        ({"size": 60}, {}, "say nothing of the noise"),
    ],
)
def test_refusals_give_the_reason(options, asked, message):
    with pytest.raises(InputError, match=message):
        fit_function(X, Y, **{"size": 7, **options}).band(X, **asked)


def test_a_fit_with_a_local_part_still_pickles():
    class Square:
        def loss(self, distances):
            return distances**2

        def weight(self, distances):
            return 2 + 0 * distances

    fit = fit_function(X, Y, size=7, norm=Square())
    assert half_width(fit, X) == pytest.approx(half_width(fit_function(X, Y, size=7), X), rel=0.01)
    with pytest.raises(InputError, match="lost its options"):
        pickle.loads(pickle.dumps(fit)).band(X)


def test_the_flag_reaches_tables_plots_and_saved_models(tmp_path, monkeypatch):
    def run(line):
        return CliRunner().invoke(app, shlex.split(line))

    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.c_[X, Y], delimiter=",", header="x,y", comments="")
    fit, outputs = fit_function(X, Y, size=7), "-o m.json -o rows.csv --plot p.svg"
    assert run(f"fit a.csv --function --size 7 --band {outputs}").exit_code == 0
    assert "95% confidence band" in Path("p.svg").read_text()
    assert json.loads(Path("m.json").read_text())["format_version"] == 2
    assert np.loadtxt("rows.csv", delimiter=",", skiprows=1)[:, -2] == pytest.approx(fit.band(X)[0])
    text = run("eval m.json --samples 60 --level 0.8 --band-kind prediction").stdout
    assert text.startswith("x,y,y_lower,y_upper\n")
    edges = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)[:, 2:].T
    assert edges == pytest.approx(np.array(fit.band(X, 0.8, "prediction")))
    fit.save("plain.json")
    assert json.loads(Path("plain.json").read_text())["format_version"] == 1
    assert "no covariance" in run("eval plain.json --samples 5 --band").output


def test_a_band_is_quiet_if_nearly_all_the_residuals_are_zeros():
    bands = 0
    for seed in range(10):
        random, x = np.random.default_rng(seed), np.linspace(0, 1, 12)
        y, sigma = random.normal(x**2, 0.02), random.uniform(0.01, 0.04, 12)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            fit = fit_function(x, y, norm="tukey", size=11, sigma=sigma)
        with warnings.catch_warnings(action="error"), suppress(InputError):
            assert np.isfinite(fit.band(x)).all()
            bands += 1
    assert bands
