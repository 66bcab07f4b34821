"""Signed distances from a model, in Python and from the command."""

import io
from dataclasses import replace

import numpy as np
import pytest
from meshes import bulb
from sample_models import circle
from typer.testing import CliRunner

from fitkit_core import InputError, fit_curve, fit_function, fit_surface
from fitkit_core.cli import app

RNG = np.random.default_rng(0)
XY = np.mgrid[0:4:9j, 0:4:9j].reshape(2, -1).T


@pytest.mark.parametrize("mirror", [1, -1])
def test_outside_a_closed_curve_is_positive_whichever_way_it_runs(mirror):
    model = circle(2.0)
    model = replace(model, values=model.values * [1, mirror])
    points = RNG.normal(size=(3, 20, 2)) * 2
    outside = np.linalg.norm(points, axis=-1) - 2
    # This circle is an open curve whose ends meet, so its left side counts.
    assert model.deviations(points) == pytest.approx(-mirror * outside, abs=1e-7)
    closed = fit_curve(model.resample(61)[:-1], closed=True, size=20).model
    assert closed.deviations(points) == pytest.approx(outside, abs=1e-3)


def test_a_sharp_corner_has_the_right_side():
    spike = fit_curve([[0, 0], [10, 1], [0, 2]], t=[0, 1, 2], size=3, degree=1).model
    points = np.array([[10.3, 1.4], [10.3, 0.6], [5, 1]])
    assert spike.deviations(points) == pytest.approx([-0.5, -0.5, 5 / 101**0.5], abs=1e-3)


def test_above_a_height_field_is_positive():
    model = fit_function(XY, 0.75 * XY[:, 0], size=2).model
    found = model.deviations([[2, 2, 2.5], [2, 1, 0.5], [np.nan, 0, 0]])
    np.testing.assert_allclose(found, [0.8, -0.8, np.nan])
    assert model.deviations([2, 2, 2.5]).shape == ()
    assert model.deviations(np.empty((0, 3))).shape == (0,)


@pytest.mark.parametrize("facing", [1, -1])
def test_a_mesh_is_positive_where_its_triangles_face(facing):
    points, triangles = bulb(300, 120)
    fit = fit_surface(
        points, triangles=triangles[:, ::facing], size=9, distance="parametric", trim=True
    )
    heights = RNG.uniform(-0.2, 0.2, 200)
    found = fit.model.deviations(points[:200] * (1 + heights[:, None]))
    assert found == pytest.approx(facing * heights, abs=0.01)


@pytest.mark.parametrize("mirror", [1, -1])
def test_outside_a_tube_is_positive(mirror):
    angle, z = XY.T * [[np.pi / 2], [mirror]]
    tube = np.c_[np.cos(angle), np.sin(angle), z]
    model = fit_surface(tube, uv=XY, closed=True, size=(8, 2)).model
    assert model.deviations([[0, 2, mirror], [0.5, 0, mirror]]) == pytest.approx(
        [1, -0.5], abs=0.01
    )


def test_a_part_that_is_trimmed_away_catches_no_points():
    u, v = XY.T / 2 - 1
    hairpin = fit_surface(np.c_[u**2, v, u / 4], uv=XY, size=(3, 2)).model
    lower = replace(hairpin, trim=((np.array([[0.0, 0], [1.5, 0], [1.5, 4], [0, 4]]),),))
    assert abs(hairpin.deviations([0.81, 0, 0.225])) < 1e-9
    assert 0.4 < abs(lower.deviations([0.81, 0, 0.225])) < 0.45


def test_a_space_curve_has_no_sides():
    with pytest.raises(InputError, match="no two sides"):
        fit_curve(np.eye(3), size=2).model.deviations([0, 0, 0])


def run(line, status=0):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xy = XY[XY.sum(axis=1) <= 4]
    fit_function(xy, 0.75 * xy[:, 0], size=2, trim=True).save("a.json")
    (tmp_path / "b.csv").write_text("z,x,y,n\n1.75,1,1,7\n0.25,1,2,7\n3,3.5,3.5,7\n0,-3,1,7\n")


@pytest.mark.usefixtures("scans")
def test_eval_measures_a_second_scan(tmp_path):
    printed = run("eval a.json --deviations b.csv").stdout
    assert printed.startswith("x,y,z,deviation,beyond,residual\n")
    rows = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    assert rows[:2, 3:] == pytest.approx(np.array([[0.8, 0, 1], [-0.4, 0, -0.5]]))
    assert rows[2:, 4].all()
    figures = run("eval a.json --deviations b.csv -o c.csv --plot c.png").stdout.split()
    assert float(figures[figures.index("mean") + 1]) == pytest.approx(0.2)
    assert (tmp_path / "c.csv").read_text() == printed
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("scans")
def test_eval_measures_points_against_a_plane_curve():
    circle(2.0).save("a.json")
    figures = run("eval a.json --deviations b.csv --plot c.svg").stdout.split()
    assert float(figures[figures.index("highest") + 1]) == pytest.approx(2 - 2**0.5)


@pytest.mark.usefixtures("scans")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--samples 5", "goes only with"),
        ("-o c.step", "Give .csv or .tsv"),
        ("-o b.csv", "would replace an input"),
        ("--columns x,y", "3 coordinates, not 2"),
        ("--columns n,y,z", "beyond the edge"),
    ],
)
def test_eval_refuses(flags, message):
    assert message in " ".join(run(f"eval a.json --deviations b.csv {flags}", 2).output.split())


def test_points_too_far_to_square_are_refused():
    with pytest.raises(InputError, match="Change their units"):
        fit_function([0, 1, 2], [0, 1, 2]).model.deviations([[0, 1e300]])
