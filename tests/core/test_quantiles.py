"""Quantiles that do not cross, against a linear program written out by hand."""

import json
import shlex

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import linprog
from typer.testing import CliRunner

from fitkit_core import InputError, fit_function, fit_quantiles, load
from fitkit_core.cli import app

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(1, 4, 50))
Y = X + RNG.normal(0, 0.2 * X)
QS = [0.2, 0.4, 0.5, 0.9]
GRID = np.linspace(X[0], X[-1], 20_001)


def least_step(fits, sites=GRID):
    return np.diff([fit.model(sites) for fit in fits], axis=0).min()


def test_the_optimum_is_that_of_the_joint_linear_program():
    assert least_step([fit_function(X, Y, size=9, norm=f"quantile:q={q}") for q in QS]) < -0.01
    fits = fit_quantiles(X, Y, QS, size=9)
    assert least_step(fits) > -1e-12
    data, grid = (
        BSpline.design_matrix(x, fits[0].model.knots, 3).toarray() for x in (X, GRID[::40])
    )
    order = np.kron(-np.diff(np.eye(4), axis=0), grid)
    best = linprog(
        np.concatenate([np.zeros(36), np.repeat(QS, 50), 1 - np.repeat(QS, 50)]),
        np.pad(order, ((0, 0), (0, 400))),
        np.zeros(len(order)),
        np.hstack([np.kron(np.eye(4), data), np.eye(200), -np.eye(200)]),
        np.tile(Y, 4),
        [(None, None)] * 36 + [(0, None)] * 400,
    )
    assert sum(fit.objective for fit in fits) == pytest.approx(best.fun, rel=1e-5)
    for q, fit in zip(QS, fits, strict=True):
        assert (fit.status, fit.model.metadata["quantile"]) == ("optimal", q)
        assert fit.objective == pytest.approx(
            np.maximum(q * fit.residuals, (q - 1) * fit.residuals).sum()
        )
        assert fit.lower_bound == pytest.approx(fit.objective, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": 7, "basis": "bernstein"},
        {"size": 5, "basis": "monomial", "x_scale": "log"},
        {"size": 6, "basis": "nurbs"},
        {"size": 9, "constraints": ["increasing"], "smooth": 1e-4},
    ],
)
def test_options_apply_to_every_curve(options):
    fits = fit_quantiles(X, Y, QS[::-1], **options)[::-1]
    assert least_step(fits) > -1e-12
    assert all(fit.status.good for fit in fits)
    assert [np.mean(fit.residuals < 0) for fit in fits] == pytest.approx(QS, abs=0.12)
    assert "constraints" not in options or min(fit.model(GRID, 1).min() for fit in fits) > -1e-9


def test_one_quantile_is_the_plain_fit():
    (fit,) = fit_quantiles(X, Y, [0.3], size=6)
    assert fit.objective == pytest.approx(
        fit_function(X, Y, size=6, norm="quantile:q=0.3").objective
    )


def test_height_fields_do_not_cross():
    rng = np.random.default_rng(1)
    xy = rng.random((60, 2))
    fits = fit_quantiles(xy, rng.normal(size=60), [0.4, 0.6], size=3)
    assert least_step(fits, rng.uniform(xy.min(axis=0), xy.max(axis=0), (20_000, 2))) > -1e-9


@pytest.mark.parametrize(
    ("qs", "options", "message"),
    [
        ([0, 0.5], {}, "strictly between"),
        ([0.5, 0.5], {}, "distinct"),
        (QS, {"norm": "l1"}, "qs sets the norms"),
        (QS, {"constraints": ["bounds:upper=0", "bounds:lower=1"]}, "contradict"),
    ],
)
def test_refusals(qs, options, message):
    with pytest.raises(InputError, match=message):
        fit_quantiles(X, Y, qs, size=5, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.c_[X, Y], delimiter=",", header="x,y", comments="")
    line = "quantiles a.csv --qs 0.25,0.75 --size 5 -o m.json --plot p.svg --json"
    shown, fits = (
        CliRunner().invoke(app, shlex.split(line)),
        fit_quantiles(X, Y, [0.25, 0.75], size=5),
    )
    assert [each["objective"] for each in json.loads(shown.stdout)["fits"]] == [
        f.objective for f in fits
    ]
    assert load("m.json")(X)[:, 1] == pytest.approx(fits[1].model(X))
    assert "q = 0.75" in (tmp_path / "p.svg").read_text()
    assert "points below" in CliRunner().invoke(app, ["quantiles", "a.csv", "--size", "4"]).stdout


@pytest.mark.parametrize("pins", [[2.5], [1.7, 3.2]])
def test_curves_that_are_pinned_together_inside_the_domain_are_optimal(pins):
    fits = fit_quantiles(X, Y, QS, size=7, constraints=[f"value:at={x},value={x}" for x in pins])
    assert {fit.status for fit in fits} == {"optimal"}
    assert least_step(fits) > -1e-12
    assert np.abs([fit.model(pins) - pins for fit in fits]).max() < 1e-10


@pytest.mark.parametrize("options", [{}, {"smooth": "auto"}, {"smooth": "auto", "size": 25}])
def test_outer_quantiles_follow_a_spread_that_the_median_does_not_show(options):
    x = np.linspace(0, 1, 800)
    spread = 1.2 + np.sin(12 * x)
    y = np.random.default_rng(2).normal(0, spread)
    low, median, high = fits = fit_quantiles(x, y, [0.1, 0.5, 0.9], **options)
    assert all(fit.ok for fit in fits)
    assert least_step(fits, x) > -1e-8
    assert np.std(median.model(x)) < 0.1
    assert np.std(high.model(x) - 1.28 * spread) < 0.4
    assert np.std(low.model(x) + 1.28 * spread) < 0.4


def test_each_quantile_has_the_degrees_of_freedom_that_were_asked_for():
    x = np.linspace(0, 1, 300)
    fits = fit_quantiles(x, np.random.default_rng(0).normal(np.sin(5 * x)), [0.1, 0.5, 0.9], df=5)
    assert [fit.edf for fit in fits] == pytest.approx([5, 5, 5], rel=0.03)
