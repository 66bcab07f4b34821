"""A summary leads with the model and its quality, and is always quick and safe to print."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fitkit_core import FitWarning, fit_curve, fit_function, solve
from fitkit_core.uncertainty.linearization import Linearization

X = np.linspace(0, 1, 200)
NOISE = np.random.default_rng(3).normal(0, 0.1, (2, 200))
Y = np.sin(5 * X) + NOISE[0]


def test_the_model_and_its_quality_come_before_the_proof():
    labels = [label for label, _ in fit_function(X, Y, size=8).table()]
    order = ["model", "edf", "scale", "excluded", "objective", "status", "meaning"]
    assert [label for label in labels if label in order] == order


def test_the_scale_is_the_residual_standard_error_of_a_regression():
    figures = fit_function(X, X**3 + NOISE[0], size=4).summary()
    squares = np.polyfit(X, X**3 + NOISE[0], 3, full=True)[1][0]
    assert (figures["edf"], figures["scale"]) == (4, pytest.approx(np.sqrt(squares / 196)))


def test_the_scale_leaves_out_outliers_and_the_direction_along_a_curve():
    spiked = Y + 50 * (np.arange(200) % 20 == 7)
    assert fit_function(X, spiked, size=8, norm="l1").summary()["scale"] == pytest.approx(0.1, 0.1)
    arc = 20 * np.column_stack([np.cos(2 * X), np.sin(2 * X)]) + NOISE.T
    fit = fit_curve(arc, size=6, distance="orthogonal")
    assert fit.summary()["scale"] == pytest.approx(0.1, 0.15)


def test_an_interpolant_has_no_scale():
    assert "scale" not in dict(fit_function([0, 1, 2], [0, 1, 0], size=3).table())


def test_a_summary_does_without_degrees_of_freedom_that_are_costly_or_lost(monkeypatch):
    fit = fit_function(X, Y, size=20, df=7)
    assert fit.summary()["edf"] == pytest.approx(7, abs=0.1)
    assert "edf" not in dict(replace(fit, _task=None).table())
    monkeypatch.setattr(Linearization, "effective_dof", property(lambda _: pytest.fail("slow")))
    many = fit_function(X, Y[:, None] * np.arange(1, 400), size=20, smooth=1e-6)
    assert many.summary()["edf"] is None


def test_a_warning_is_labelled_as_one():
    with pytest.warns(FitWarning):
        fit = fit_function([0, 1, 2], [0, 1, 0], size=2, tol=0.1)
    fit = replace(fit, notes=("<a>", "b"), _warnings=("b",))
    assert fit.table()[-2:] == [("note", "<a>"), ("warning", "b")]
    assert "&lt;a&gt;" in fit._repr_html_()


def test_the_result_of_solve_prints_and_is_summarised_like_the_others():
    median = solve([[1], [1], [1], [1]], [1, 2, 9, np.nan], norm="l1", missing="drop")
    figures = json.loads(json.dumps(median.summary()))
    assert (figures["ok"], figures["points"], round(figures["objective"], 4)) == (True, 3, 8)
    assert repr(median).startswith("coefficients [2.]")
