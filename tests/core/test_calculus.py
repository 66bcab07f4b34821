"""Extrapolation, integrals, inverses and turning points, against SciPy and closed forms."""

import io
import shlex

import numpy as np
import pytest
from sample_models import CURVES, EPOCH, SURFACES, circle, ellipse, random_model, spline_axis
from scipy.integrate import quad, simpson
from scipy.interpolate import PPoly
from typer.testing import CliRunner

from fitkit_core import InputError, fit_function
from fitkit_core.cli import app

X = np.linspace(0, 3, 40)
OPEN = CURVES["open-polynomial-function"]


@pytest.mark.parametrize("basis", ["bspline", "nurbs", "bernstein", "monomial"])
def test_every_basis_answers_for_a_parabola(basis):
    model = fit_function(X, (X - 1) ** 2, basis=basis, size=5).model
    assert model.integral(0.5, 2) == pytest.approx(0.375)
    assert model.solve(0.25) == pytest.approx([0.5, 1.5])
    assert model.extrema() == pytest.approx([1])
    assert model.solve(-1).shape == (0,)
    assert model([-1, 2, 5], extrapolate="linear") == pytest.approx([3, 1, 12])
    assert model([-1, 2, 5], 1, extrapolate="linear") == pytest.approx([-2, 2, 4])
    assert model([-1, 2, 5], 2, extrapolate="linear") == pytest.approx([0, 2, 0])
    assert model([-1, 2, 5], extrapolate="constant") == pytest.approx([1, 1, 4])
    assert model.integral(3, 5, extrapolate="linear") == pytest.approx(16)
    assert np.isnan(model([-1, 0, 3, 5], extrapolate="nan")).tolist() == [True, False, False, True]


def test_a_plane_goes_on_as_a_plane_round_its_corners():
    xy = np.random.default_rng(0).random((60, 2))
    model = fit_function(xy, xy @ [2, -3], size=4).model
    far = np.array([[5, 0.5], [-4, 7], [0.5, -2]])
    assert model(far, extrapolate="linear") == pytest.approx(far @ [2, -3])
    assert model(far, (1, 0), extrapolate="constant") == pytest.approx([0, 0, 2])


def test_refusals_name_the_cause():
    with pytest.raises(InputError, match="1 of 2 sites lie outside the domain, -1 to 2"):
        OPEN([0, 3], extrapolate="error")
    with pytest.raises(InputError, match="Did you mean 'linear'"):
        OPEN(0, extrapolate="liner")
    with pytest.raises(InputError, match="coordinate= from 0 to 1"):
        circle().extrema()
    with pytest.raises(InputError, match="a finite number"):
        OPEN.solve([1, np.nan])
    with pytest.raises(InputError, match="is for curves"):
        SURFACES["heights"].solve(0)


@pytest.mark.parametrize("name", [name for name in CURVES if "function" in name])
def test_integrals_agree_with_adaptive_quadrature(name):
    model = CURVES[name]
    a, b = (-2.5, 4.2) if model.closed else (-0.9, 1.7)
    breaks = (model.space.axes[0].breaks + np.array([[-3], [0], [3]])).ravel()
    expected = quad(model, a, b, points=breaks[(breaks > a) & (breaks < b)], limit=200)[0]
    assert model.integral([a, b], [b, a]) == pytest.approx([expected, -expected], abs=1e-9)


@pytest.mark.parametrize("name", ["heights", "rational-heights", "tube"])
def test_a_surface_integrates_over_a_rectangle(name):
    model, u, v = SURFACES[name], np.linspace(-0.5, 1.9, 161), np.linspace(11, 13, 161)
    u = u + model.closed
    grid = model(np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1))
    expected = simpson(simpson(grid, x=u, axis=0), x=v, axis=0)
    assert model.integral([u[0], 11], [u[-1], 13]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("domain", [(-1.0, 2.0), (0.0, 3e-9), EPOCH])
@pytest.mark.parametrize("degree", [2, 3, 7])
def test_roots_agree_with_scipy(degree, domain):
    axis = spline_axis(degree, domain=domain, knots=np.linspace(0, 1, 30)[1:-1])
    model = random_model(axis, dimension=1, function=True)
    pieces, slack = PPoly.from_spline(model.to_scipy()), 1e-7 * axis.length
    assert model.solve(0.1) == pytest.approx(pieces.solve(0.1, extrapolate=False), abs=slack)
    turns = pieces.derivative().roots(extrapolate=False)
    assert model.extrema() == pytest.approx(turns, abs=slack)


def test_bases_that_are_not_polynomials():
    assert ellipse().solve(1.5, coordinate=0) == pytest.approx([np.pi / 3, 5 * np.pi / 3])
    assert ellipse().extrema(coordinate=0) == pytest.approx([0, np.pi], abs=1e-7)
    assert ellipse().integral(0, np.pi) == pytest.approx([0, 2])
    points = circle()(circle().solve(1.0, coordinate=1))
    assert points == pytest.approx(np.array([[3**0.5, 1], [-(3**0.5), 1]]))


def test_corners_level_stretches_jumps_and_tangents():
    bent = fit_function(range(6), [0, 2, 1, 1, 1, 0], degree=1, knots=[1, 2, 3, 4]).model
    assert bent.extrema() == pytest.approx([1])
    assert bent.solve(1) == pytest.approx([0.5, 2, 4])
    assert bent.solve(2) == pytest.approx([1])
    assert len(fit_function(X, X > 1, degree=0, knots=[1]).model.solve(0.5)) == 0
    assert fit_function(X, (X - 1) ** 2, size=4).model.solve(0) == pytest.approx([1])


def test_eval_answers_the_questions(tmp_path, monkeypatch):
    def rows(flags):
        result = CliRunner().invoke(app, shlex.split(f"eval m.json {flags}"))
        assert result.exit_code == 0, result.output
        return np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1).ravel()

    monkeypatch.chdir(tmp_path)
    fit_function(X, (X - 1) ** 2, size=4).save("m.json")
    (tmp_path / "at.csv").write_text("x\n2\n5\n")
    assert rows("--solve 0.25") == pytest.approx([0.5, 0.25, 1.5, 0.25])
    assert rows("--extrema") == pytest.approx([1, 0])
    assert rows("--integral 0.5,2") == pytest.approx([0.375])
    assert rows("--at at.csv --extrapolate linear") == pytest.approx([2, 1, 5, 12])
    assert CliRunner().invoke(app, ["eval", "m.json", "--solve", "-1"]).stdout == "x,y\n"
    assert CliRunner().invoke(app, ["eval", "m.json", "--integral", "1"]).exit_code == 2
    fit_function(np.datetime64("2024-01-01") + np.arange(5), np.ones(5), size=2).save("m.json")
    assert rows("--integral 2024-01-02,2024-01-04") == pytest.approx([2 * 86400])
    xy = np.random.default_rng(0).random((60, 2))
    fit_function(xy, xy[:, 0], size=4).save("m.json")
    assert rows("--integral 0,1/0,2") == pytest.approx([1])


def test_a_height_field_levels_off_in_an_empty_corner(monkeypatch):
    rng = np.random.default_rng(0)
    xy = rng.random((1500, 2))
    xy = xy[xy.sum(axis=1) < 1]
    depths = -3000 + 3000 * np.exp(6 * (xy.sum(axis=1) - 1)) + rng.normal(0, 20, len(xy))
    fit = fit_function(xy, depths, size=16)
    corner = xy.max(axis=0)
    tilted = fit_function(xy, xy @ [1, 2] + rng.normal(0, 0.01, len(xy)), size=16)
    assert tilted.model(corner) == pytest.approx(corner @ [1, 2], abs=0.1)
    monkeypatch.setattr("fitkit_core.optimize.levelling._MARGINS", ())
    plain = fit_function(xy, depths, size=16)
    assert abs(fit.model(corner, (1, 0))) < 0.01 * plain.model(corner, (1, 0))
    assert fit.model(corner) < 0.2 * plain.model(corner)
    assert fit.objective < 1.05 * plain.objective


@pytest.mark.parametrize("step", [np.timedelta64(1, "D"), np.timedelta64(2, "ms")])
@pytest.mark.parametrize("start", [np.datetime64("2024-03-01"), np.timedelta64(0, "s")])
def test_several_values_are_solved_for_and_the_sites_may_be_dates(start, step):
    count = np.arange(9)
    model = fit_function(start + count * step, (count - 4) ** 2, size=4).model
    found = model.solve([-1, 4], dates=True)
    assert [each.dtype.kind for each in found] == [start.dtype.kind] * 2
    assert [len(each) for each in found] == [0, 2]
    assert (found[1] - start) / step == pytest.approx([2, 6])
    assert (model.extrema(dates=True) - start) / step == pytest.approx([4])
    with pytest.raises(InputError, match="not fitted to dates"):
        fit_function(count, count, size=2).model.solve(1, dates=True)


def test_the_command_prints_dates(tmp_path):
    days = np.datetime64("2024-03-01") + np.arange(5).astype("m8[D]")
    fit_function(days, np.arange(5), size=2).save(path := tmp_path / "m.json")
    reply = CliRunner().invoke(app, ["eval", str(path), "--solve", "1.5", "--dates"]).stdout
    assert reply.splitlines()[1].startswith("2024-03-02T12:00,")
