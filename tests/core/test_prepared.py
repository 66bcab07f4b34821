"""`prepare` gives the fits of `fit_function`, with the work on the sites done once."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fitkit_core import FitWarning, InputError, fit_function, prepare
from fitkit_core.convex.least_squares import LeastSquares
from fitkit_plugins.bases import BSpline

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0, 6, 200)
YS = np.sin(X + np.arange(3)[:, None]) * [[1], [30], [0.1]] + RANDOM.normal(0, 0.02, (3, 200))
SITES = RANDOM.random((200, 2))


def assert_same(fit, alone):
    assert (fit.status, fit.notes, fit.size) == (alone.status, alone.notes, alone.size)
    assert fit.objective == pytest.approx(alone.objective, rel=1e-5)
    assert_allclose(fit.residuals, alone.residuals, atol=1e-3 * np.nanmax(alone.distances))
    assert np.array_equal(fit.t, alone.t, equal_nan=True)
    assert fit.model.metadata == alone.model.metadata


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"norm": "l1", "weights": np.arange(200) % 3},
        {"norm": "huber"},
        {"norm": "expectile:q=0.8", "smooth": 1e-4},
        {"smooth": 1e-4},
        {"smooth": "auto"},
        {"constraints": ["ends"]},
        {"basis": "bernstein"},
        {"basis": "nurbs", "size": 5},
        {"basis": "monomial"},
        {"closed": True, "period": 2 * np.pi},
        {"closed": True},
        {"size": None, "knots": [1, 2, 4]},
        {"screen": "none"},
    ],
    ids=lambda options: ",".join(options),
)
def test_each_fit_is_that_of_fit_function(options):
    options = {"size": 9, **options}
    for y, fit in zip(YS, prepare(X, **options).fit_all(YS), strict=True):
        assert_same(fit, fit_function(X, y, **options))


@pytest.mark.parametrize(
    "x", [SITES, SITES * SITES[:, :1], np.datetime64("2020-01-01") + np.arange(200)], ids=np.shape
)
def test_height_fields_dates_and_several_components(x):
    prepared = prepare(x, size=6)
    for y in (YS[0], YS.T, YS[1]):
        assert_same(prepared.fit(y), fit_function(x, y, size=6))


def test_the_design_and_its_factorisation_are_made_once(monkeypatch):
    prepared, calls = prepare(X, size=9, smooth=1e-4), []
    prepared.fit(YS[0])
    monkeypatch.setattr(BSpline, "design", lambda *given: calls.append(given))
    monkeypatch.setattr(LeastSquares, "__init__", lambda *given: calls.append(given))
    assert [fit.status for fit in prepared.fit_all(YS)] == ["optimal"] * 3
    assert not calls


def test_an_automatic_fit_can_choose_the_space_for_all():
    first = fit_function(X, YS[0], smooth="auto")
    again = prepare(X, start=first).fit(YS[0])
    assert_allclose(again.residuals, first.residuals, atol=1e-9)


def test_missing_values_cost_only_their_own_rows():
    ys = YS.copy()
    ys[1, 7] = np.nan
    with pytest.raises(InputError, match=r"Row 1 of ys.*rows: 7 "):
        prepare(X, size=9).fit_all(ys)
    for y, fit in zip(
        ys, prepare(X, size=9, missing="drop").fit_all(pd.DataFrame(ys)), strict=True
    ):
        assert_same(fit, fit_function(X, y, size=9, missing="drop"))


def test_it_keeps_its_own_sites_and_can_be_pickled():
    x = X.copy()
    prepared = prepare(x, size=9)
    x[:] = 0
    prepared.fit(YS[1])
    assert_same(pickle.loads(pickle.dumps(prepared)).fit(YS[0]), fit_function(X, YS[0], size=9))


def test_a_fit_that_is_not_confirmed_warns():
    with pytest.warns(FitWarning, match="limit") as caught:
        prepare(X, size=9, norm="l1", solver="native:max_iterations=1").fit(YS[0])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prepare(X), "Give size="),
        (lambda: prepare(X, size=9, tol=0.1), "leave out tol="),
        (lambda: prepare(X, size=9, knots="optimal"), "optimal"),
        (lambda: prepare(X, size=300), "distinct"),
        (lambda: prepare(X, sise=9), "Did you mean 'size'"),
        (lambda: prepare(None, size=9), "x is None"),
        (lambda: prepare([], size=9), "shape"),
        (lambda: prepare([0, np.nan, 1], size=2), "NaN"),
        (lambda: prepare(X, size=9).fit(YS), "200 sites.*fit_all"),
        (lambda: prepare(X, size=9).fit_all(YS[0]), r"use fit\(y\)"),
        (lambda: prepare(X, size=9).fit_all(YS.T), "Row 0 of ys"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
