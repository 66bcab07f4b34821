"""`start=`: a fit that begins where another ended."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from fitkit_core import InputError, fit_curve, fit_function, fit_surface, load
from fitkit_core.cli import app
from fitkit_core.plugin import Roughness, Selection

RANDOM = np.random.default_rng(0)
X = np.linspace(0, 6, 120)
Y = np.sin(2 * X) + RANDOM.normal(0, 0.05, 120)
ANGLE = np.linspace(0, 2 * np.pi, 120, endpoint=False)
EIGHT = np.c_[np.sin(ANGLE), np.sin(2 * ANGLE) / 2] + RANDOM.normal(0, 0.004, (120, 2))
SITES = RANDOM.random((150, 2))
DOME = np.c_[SITES, np.sin(SITES @ [2, 1]) + RANDOM.normal(0, 0.01, 150)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": 9, "knots": "optimal"},
        {"size": 40, "smooth": "auto"},
        {"basis": "monomial"},
        {"basis": "bernstein:continuity=1", "size": 10},
        {"closed": True, "period": np.pi, "size": 7},
    ],
    ids=lambda options: ",".join(options),
)
def test_a_saved_model_gives_the_same_fit_again(options, tmp_path):
    first = fit_function(X, Y, **options)
    first.save(tmp_path / "first.json")
    for start in (first, load(tmp_path / "first.json")):
        again = fit_function(X, Y, start=start)
        assert (again.status, again.size) == ("optimal", first.size)
        assert_allclose(again.residuals, first.residuals, atol=1e-8)


def test_the_command_starts_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", np.c_[X, Y])
    fit_function(X, Y, knots=[1, 1.5, 4]).save("first.json")
    shown = CliRunner().invoke(app, "fit a.txt --function --norm l1 --start first.json --json")
    expected = fit_function(X, Y, knots=[1, 1.5, 4], norm="l1").objective
    assert json.loads(shown.stdout)["objective"] == pytest.approx(expected)
    assert CliRunner().invoke(app, "fit a.txt --function --start a.txt").exit_code == 2


def test_a_penalty_is_weighed_anew_for_another_norm():
    first = fit_function(X, Y, size=100, smooth="auto")
    other = fit_function(X, 1000 * Y, norm="l1", start=first)
    assert "smoothed in another norm" in other.notes[0]
    assert abs(other.model(X) / 1000 - np.sin(2 * X)).max() < 0.1


def test_it_chooses_among_the_local_minima_of_a_loss():
    y = np.where(np.arange(120) % 3, X, X + 5)
    options = {"size": 2, "norm": "tukey:scale=0.5"}
    upper = fit_function(X, X + 4.9, size=5)
    assert fit_function(X, y, **options).model(1) == pytest.approx(1)
    assert fit_function(X, y, start=upper, **options).model(1) == pytest.approx(6)


def test_an_orthogonal_fit_goes_on_from_its_feet():
    first = fit_curve(EIGHT, closed=True, size=14)
    again = fit_curve(EIGHT, start=first)
    assert again.model.closed
    assert again.history[0] <= first.objective * (1 + 1e-9)
    assert again.objective == pytest.approx(first.objective, rel=1e-2)


@pytest.mark.parametrize("size", [None, 20])
def test_a_model_orders_shuffled_points_in_its_own_units(size):
    template = fit_curve(EIGHT, t=100 * ANGLE, closed=True, size=14).model
    fit = fit_curve(np.random.default_rng(1).permutation(1.02 * EIGHT), start=template, size=size)
    assert (fit.status, fit.size, fit.model.domain) == ("converged", size or 14, (0, 1))
    assert fit.distances.max() < 0.02


@pytest.mark.filterwarnings("ignore:The surface folds over itself")  # Its empty corners do.
def test_a_surface_goes_on_too():
    first = fit_surface(DOME, size=(5, 4))
    again = fit_surface(DOME, start=first.model)
    assert again.size == (5, 4)
    assert again.objective <= first.objective * (1 + 1e-6)


def test_the_space_widens_to_new_sites_and_is_smoothed_where_none_are_left():
    first = fit_function(X[:100], Y[:100], size=14)
    later = fit_function(X[60:], Y[60:], start=first)
    assert later.model.domain == (0, 6)
    assert np.array_equal(later.model.knots[4:-4], first.model.knots[4:-4])
    assert "reaches where the data do not" in later.notes[0]
    with pytest.raises(InputError, match="leaves no data between"):
        fit_function(X[60:], Y[60:], start=first, smooth=0)


def test_dates_keep_the_starts_epoch():
    times = np.datetime64("2024-05-01T12:00:00") + np.arange(120) * np.timedelta64(20, "ms")
    first = fit_function(times, Y, size=6)
    rows = np.arange(55, 120)
    weighed = fit_function(times, Y, start=first, weights=np.isin(np.arange(120), rows))
    later = fit_function(times[rows], Y[rows], start=first)
    assert_allclose(later.model(times[rows]), weighed.model(times[rows]), atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda start: fit_function(X, Y, start="model.json"), r"load\(path\)"),
        (lambda start: fit_curve(EIGHT, start=start), "1-D values.*2-D values"),
        (lambda start: fit_function(SITES, DOME[:, 2], start=start), "a curve .* a surface"),
        (lambda start: fit_function(X + 100, Y, start=start), "same units"),
    ],
)
def test_a_start_of_another_kind_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(fit_function(X, Y, size=9))


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_varying_stiffness_is_kept_through_a_file(tmp_path, scale):
    random = np.random.default_rng(3)
    u = np.sort(random.random(300))
    y = random.normal(np.sqrt(u * (1 - u)) * np.sin(2.1 * np.pi / (u + 0.15)), 0.05)
    x = 10 ** (3 * u) if scale == "log" else 5 + 3 * u
    first = fit_function(x, y, x_scale=scale)
    assert first.model.smoothing.stiffness
    first.model.save(tmp_path / "model.json")
    again = fit_function(x, y, start=load(tmp_path / "model.json"))
    assert_allclose(again.model(x), first.model(x), atol=1e-8)


def test_a_gap_that_was_bridged_tautly_stays_so():
    class Taut:
        def select(self, task):
            return Selection(
                task.space(30), 1e-6, Roughness(sites=task.t, taut=np.array([[7, 9.0]]))
            )

    first = fit_function(5 + X, Y, selector=Taut())
    assert first.model.smoothing.taut == pytest.approx([1 / 3, 2 / 3])
    assert_allclose(fit_function(5 + X, Y, start=first).residuals, first.residuals, atol=1e-8)


@pytest.mark.parametrize("damage", [{"stiffness": [1.0]}, {"taut": [0.5]}, {"taut": [0.6, 0.4]}])
def test_a_damaged_penalty_is_refused(tmp_path, damage):
    path = tmp_path / "model.json"
    fit_function(X, Y, size=20, smooth=1e-6).model.save(path)
    document = json.loads(path.read_text())
    document["smoothing"] |= damage
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=next(iter(damage))):
        load(path)


@pytest.mark.parametrize("tol", [0, 0.01])
def test_a_start_does_not_reorder_the_vertices_of_a_polyline(tol):
    arc = np.random.default_rng(0).normal(np.c_[np.cos(X / 3), np.sin(X / 3)], 0.02)
    start = fit_curve(arc, size=6)
    assert np.any(np.diff(start.t) < 0)
    fit = fit_curve(arc, tol=tol, polyline=True, start=start)
    assert fit.model.nearest((arc[1:] + arc[:-1]) / 2).distances.max() <= tol + 1e-9
