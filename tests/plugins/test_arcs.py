"""selector="arcs", confirmed by GEOS's distances and by outlines whose pieces are known."""

import re

import ezdxf
import numpy as np
import pytest
from drawings import apart, farthest, kinks, plate, slot, traced

from fitkit_core import InputError, fit_curve, fit_function, load


def arcs(points, tol, **options):
    fit = fit_curve(points, tol=tol, selector="arcs", **options)
    assert fit.ok
    return fit.model


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_outline_comes_back_in_its_own_pieces(seed):
    random = np.random.default_rng(seed)
    exact, pieces, corners = plate(random, 3 + seed, 2000)
    points = random.normal(exact, 0.01)
    model = arcs(points, 0.05, closed=True, polyline=seed > 3)
    assert len(model.segments()) <= pieces + 1
    assert abs(kinks(model) - corners) <= 1
    assert farthest(points, [traced(model, 200)]) <= 0.0501
    assert apart([traced(model)], [np.vstack([exact, exact[:1]])]) < 0.05


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 5e6)])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_slot_is_exact_in_any_units(sense, scale, offset):
    model = arcs(scale * slot()[::sense] + offset, scale * 0.02, closed=True, polyline=True)
    found = sorted(model.segments(), key=lambda each: (each.kind, each.start[0]))
    assert [each.kind for each in found] == ["arc", "arc", "line", "line"]
    assert [each.length / scale for each in found] == pytest.approx(
        [10 * np.pi] * 2 + [40] * 2, 1e-4
    )
    assert [each.angle for each in found[:2]] == pytest.approx([sense * np.pi] * 2, abs=1e-4)
    assert (found[1].centre - offset) / scale == pytest.approx([40, 10], abs=1e-5)
    assert kinks(model) == 0


@pytest.mark.parametrize(("count", "tol", "most"), [(600, 0.01, 20), (60, 0.03, 16)])
def test_an_ellipse_has_no_corner(count, tol, most):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    points = np.c_[30 * np.cos(angle), 12 * np.sin(angle)]
    model = arcs(points, tol, closed=True)
    assert kinks(model) == 0
    assert len(model.segments()) <= most
    assert farthest(points, [traced(model, 300)]) <= 1.001 * tol


@pytest.mark.parametrize("tol", [0, 0.7, 100])
def test_rough_points_keep_any_tolerance_in_no_more_pieces_than_they_have(tol):
    points = np.random.default_rng(1).normal(size=(30, 2)).cumsum(axis=0)
    model = arcs(points, tol, polyline=True)
    assert len(model.segments()) < len(points)
    assert apart([traced(model)], [points]) <= 1.001 * tol + 1e-9


def test_a_way_back_and_a_second_round_are_not_lost():
    angle = np.linspace(0, 4 * np.pi, 300)
    twice = arcs(np.c_[np.cos(angle), np.sin(angle)], 0.01)
    assert sum(each.angle for each in twice.segments()) == pytest.approx(4 * np.pi, 1e-3)
    to_and_fro = arcs(np.c_[np.cos(angle * 0.375), 0 * angle], 0.01)
    assert [each.length for each in to_and_fro.segments()] == pytest.approx([2, 1], abs=0.02)


def test_a_robust_norm_passes_over_outliers():
    random = np.random.default_rng(0)
    exact, pieces, _ = plate(random, 5, 2000)
    points = random.normal(exact, 0.01)
    points[20::97] += 5
    assert len(arcs(points, 0.06, closed=True, norm="l1").segments()) <= pieces + 1


@pytest.mark.parametrize("is_circle", [False, True])
@pytest.mark.parametrize("is_tilted", [False, True])
def test_a_dxf_file_holds_the_same_lines_and_arcs(is_tilted, is_circle, tmp_path):
    angle = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    flat = 3 * np.c_[np.sin(angle), np.cos(angle)] + 1 if is_circle else slot()
    frame = (
        np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] if is_tilted else np.eye(3)
    )
    model = arcs(np.c_[flat, np.full(len(flat), 7)] @ frame, 0.02, closed=True)
    model.save(tmp_path / "a.json")
    load(tmp_path / "a.json").save(tmp_path / "a.dxf")
    (entity,) = ezdxf.readfile(tmp_path / "a.dxf").modelspace()
    assert entity.dxftype() == ("CIRCLE" if is_circle else "LWPOLYLINE")
    parts = [entity] if is_circle else list(entity.virtual_entities())
    assert len(parts) == len(model.segments()) == (1 if is_circle else 4)
    drawn = [p.xyz for each in parts if each.dxftype() != "LINE" for p in each.flattening(0.01)]
    assert model.nearest(drawn).distances.max() < 1e-7


@pytest.mark.parametrize("sense", [1, -1])
def test_svg_arcs_turn_the_right_way(sense, tmp_path):
    angle = sense * np.linspace(0, 4, 50)
    arcs(2 * np.c_[np.cos(angle), np.sin(angle)], 0.01).save(tmp_path / "a.svg")
    text = (tmp_path / "a.svg").read_text()
    (command,) = re.findall(r"^A (.*?)\"", text, re.M)
    expected = [2, 2, 0, 1, sense > 0, 2 * np.cos(4), 2 * np.sin(4 * sense)]
    assert [float(each) for each in re.split("[ ,]", command)] == pytest.approx(np.array(expected))
    assert "exact" in text


def test_a_step_file_is_exact(tmp_path):
    from OCP.BRepGProp import BRepGProp
    from OCP.GProp import GProp_GProps
    from OCP.STEPControl import STEPControl_Reader

    arcs(slot(), 0.02, closed=True).save(tmp_path / "a.step", unit="mm")
    reader, measures = STEPControl_Reader(), GProp_GProps()
    reader.ReadFile(str(tmp_path / "a.step"))
    reader.TransferRoots()
    BRepGProp.LinearProperties_s(reader.OneShape(), measures)
    assert measures.Mass() == pytest.approx(80 + 20 * np.pi, 1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": None}, "Give tol="),
        ({"size": 9}, "Leave out size="),
        ({"degree": 3}, "Leave out degree="),
        ({"constraints": "ends"}, "Leave out constraints="),
        ({"t": np.arange(80)}, "without t="),
    ],
)
def test_options_that_arcs_cannot_follow_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_curve(slot(), **{"tol": 0.1, "selector": "arcs", **options})


def test_points_off_a_plane_and_other_curves_are_refused():
    angle = np.linspace(0, 9, 50)
    with pytest.raises(InputError, match="in a plane"):
        arcs(np.c_[np.cos(angle), np.sin(angle), angle], 0.01)
    with pytest.raises(InputError, match="not made of lines and circular arcs"):
        fit_function(angle, angle**2, size=3).model.segments()


def test_an_outline_smaller_than_the_tolerance_is_kept():
    angle = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    (hole,) = arcs(0.004 * np.c_[np.cos(angle), np.sin(angle)], 0.01, closed=True).segments()
    assert hole.radius == pytest.approx(0.004)
    square = arcs([[0, 0], [4, 0], [4, 1], [0, 1]], 100, closed=True, polyline=True)
    assert [each.kind for each in square.segments()] == ["line", "line"]
    speck = arcs([[9, 0], [9.001, 0], [9, 0.001]], 0.01, closed=True, polyline=True)
    assert len(speck.segments()) == 2
