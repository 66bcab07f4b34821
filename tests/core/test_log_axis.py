"""A log axis, and format version 2. Every later version must load the samples in format_2/."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from fitkit_core import InputError, fit_function, load, prepare
from fitkit_core.comparing import compare_norms

FORMAT_2 = Path(__file__).parent / "format_2"
X = np.geomspace(1e-3, 1e5, 60)
L = np.log(X)
Y = np.tanh(L / 2) + np.random.default_rng(0).normal(0, 0.05, 60)


@pytest.mark.parametrize("basis", ["bspline", "nurbs", "bernstein", "monomial"])
def test_derivatives_integrals_and_roots_are_in_x(basis):
    model = fit_function(X, L**2, x_scale="log", basis=basis, size=5).model
    assert model.domain == (1e-3, 1e5)
    x = X[::7]
    logs = np.log(x)
    assert model(x, 1) * x == pytest.approx(2 * logs, abs=1e-6)
    assert model(x, 2) * x**2 == pytest.approx(2 - 2 * logs, abs=1e-6)
    assert model(x, 3) * x**3 == pytest.approx(4 * logs - 6, abs=1e-6)
    assert model.integral(1, x) == pytest.approx(x * (logs**2 - 2 * logs + 2) - 2)
    assert model.solve(4) == pytest.approx(np.exp([-2, 2]))
    assert model.extrema() == pytest.approx([1])
    assert model(1e7, extrapolate="linear") == pytest.approx(L[-1] * (2 * np.log(1e7) - L[-1]))


@pytest.mark.parametrize("options", [{}, {"norm": "l1", "size": 8, "constraints": ["increasing"]}])
def test_it_is_the_fit_of_the_logarithms(options):
    fit, plain = fit_function(X, Y, x_scale="log", **options), fit_function(L, Y, **options)
    assert np.array_equal(fit.t, X)
    assert fit.model(X) == pytest.approx(plain.model(L))
    assert fit.model.knots == pytest.approx(np.exp(plain.model.knots))
    assert fit_function(X, Y, start=fit).model.x_scale == "log"
    if not options:
        assert fit.band(X, kind="prediction").upper == pytest.approx(
            plain.band(L, kind="prediction").upper
        )


def test_knots_and_pins_are_in_x():
    pins = ["value:at=0.001,value=-1", "value:at=10,value=0.5"]
    fit = fit_function(X, Y, x_scale="log", knots=[0.1, 1, 10], constraints=pins)
    assert fit.model([1e-3, 10]) == pytest.approx([-1, 0.5])
    assert fit.model.knots[4:-4] == pytest.approx([0.1, 1, 10])
    again = prepare(X, x_scale="log", knots=fit.model.knots, constraints=pins).fit(Y)
    assert again.objective == pytest.approx(fit.objective)
    assert all(row.fit for row in compare_norms(fit_function, X, Y, x_scale="log").rows)


def test_refusals():
    with pytest.raises(InputError, match=r"above 0 on a log axis.* the first is -0.001"):
        fit_function(-X, Y, x_scale="log")
    with pytest.raises(InputError, match="open function of one variable"):
        fit_function(np.column_stack([X, Y + 2]), Y, x_scale="log")
    model = fit_function(X, Y, x_scale="log", size=6).model
    with pytest.raises(InputError, match="above 0 on a log axis"):
        model(0)
    with pytest.raises(InputError, match="no spline in x"):
        model.to_scipy()
    assert np.isnan(model(0, extrapolate="nan"))


def test_plots_samples_and_round_trips(tmp_path):
    fit = fit_function(X, Y, x_scale="log", size=8, sigma=0.05)
    assert {axes.get_xscale() for axes in fit.plot(band=0.95).axes} == {"log"}
    fit.save(tmp_path / "s.csv", samples=60)
    assert np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1)[:, 0] == pytest.approx(X)
    fit.save(tmp_path / "first.json", band=0.95)
    loaded = pickle.loads(pickle.dumps(load(tmp_path / "first.json")))
    assert loaded(X).tobytes() == fit.model(X).tobytes()
    assert np.allclose(loaded.covariance, fit.covariance, rtol=1e-12)
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_text() == (tmp_path / "second.json").read_text()


@pytest.mark.parametrize("name", ["log-axis", "covariance", "across", "resamples"])
def test_the_samples_of_version_2_load_whole(name):
    model, expected = (
        load(FORMAT_2 / f"{name}.json"),
        json.loads((FORMAT_2 / "expected.json").read_text())[name],
    )
    assert np.allclose(model(expected["at"]), expected["values"], rtol=1e-12)
    if "band" in expected:
        assert np.allclose(
            model.band(expected["at"], 0.9, "prediction"), expected["band"], rtol=1e-8
        )


@pytest.mark.parametrize(
    "damage",
    [
        {"bread": {"rows": [99], "columns": [99], "values": [1]}},
        {"noise": 3},
        {"degrees_of_freedom": -1},
    ],
)
def test_a_damaged_covariance_is_refused(damage, tmp_path):
    document = json.loads((FORMAT_2 / "covariance.json").read_text())
    document["covariance"] |= damage
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "m.json")


@pytest.mark.parametrize("basis", ["bspline", "monomial"])
def test_no_overshoot_holds_along_log_x(basis):
    x = np.linspace(1, 10, 30)
    options = {"basis": basis, "size": 9, "x_scale": "log", "constraints": "no-overshoot"}
    model = fit_function(x, np.tanh(x - 5.5), norm="l1", **options).model
    assert np.diff(model(np.geomspace(1, 10, 5000))).min() > -1e-10
