"""OpenCASCADE and ezdxf read an element back as the exact entity."""

import re
from dataclasses import replace

import elements
import ezdxf
import numpy as np
import pytest
from occt import area_of, faces_of, is_valid, parts, read_shape
from OCP.BRepAdaptor import BRepAdaptor_Curve, BRepAdaptor_Surface
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopoDS import TopoDS

from fitkit_core import fit_additive, fit_element
from fitkit_core.registry import Kind, create

SHARES = np.linspace(0, 1, 7)


def model_of(name):
    if name != "revolution":
        family, points, _ = elements.sample(name, 40, 0.01, 150)
        return fit_element(points, family).model
    model = model_of("cylinder")
    parameters = {key: model.parameters[key] for key in ("centre", "direction")}
    parameters["knots"] = np.array([0, 0, 0, 0, 0.5, 1, 1, 1, 1])
    parameters["control_points"] = np.array([[2.0, -9], [12, -6], [9, 0], [4, 5], [6, 9]])
    return replace(model, name=name, family=create(Kind.FAMILY, name), parameters=parameters)


def assert_on(model, points):
    assert np.abs(model.deviations(np.array(points)[:, : model.dimension])).max() < 1e-9


@pytest.mark.parametrize("name", [*elements.NAMES, "revolution"])
def test_step(name, tmp_path):
    model = model_of(name)
    model.save(tmp_path / "a.step")
    shape = read_shape(tmp_path / "a.step")
    assert is_valid(shape)
    if faces := faces_of(shape):
        entity = BRepAdaptor_Surface(TopoDS.Face(*faces))
        us = np.linspace(entity.FirstUParameter(), entity.LastUParameter(), 7)
        vs = np.linspace(entity.FirstVParameter(), entity.LastVParameter(), 7)
        assert_on(model, [entity.Value(u, v).Coord() for u in us for v in vs])
        assert name == "plane" or np.ptp(us) == pytest.approx(2 * np.pi)
        assert area_of(shape) > 0
    else:
        entity = BRepAdaptor_Curve(TopoDS.Edge(*parts(shape, TopAbs_EDGE)))
        ts = np.linspace(entity.FirstParameter(), entity.LastParameter(), 7)
        assert_on(model, [entity.Value(t).Coord() for t in ts])
    assert model.name in entity.GetType().name.lower()


@pytest.mark.parametrize("name", elements.NAMES)
def test_dxf(name, tmp_path):
    model = model_of(name)
    model.save(tmp_path / "a.dxf")
    drawing = ezdxf.readfile(tmp_path / "a.dxf")
    assert not drawing.audit().has_errors
    found = {
        "LINE": lambda each: [each.dxf.start, each.dxf.end],
        "CIRCLE": lambda each: each.vertices(360 * SHARES),
        "3DFACE": lambda each: each.wcs_vertices(),
    }
    drawn = drawing.modelspace().query('*[layer!="axis"]')
    assert_on(model, [point.xyz for each in drawn for point in found[each.dxftype()](each)])


def test_a_revolution_is_drawn_in_section(tmp_path):
    model = model_of("revolution")
    model.save(tmp_path / "a.dxf")
    right, left = ezdxf.readfile(tmp_path / "a.dxf").modelspace().query("SPLINE")
    wanted = model.parameters["control_points"]
    np.testing.assert_array_equal(np.array(right.control_points)[:, :2], wanted)
    np.testing.assert_array_equal(np.array(left.control_points)[:, :2], wanted * [-1, 1])


def test_a_report_keeps_the_levels_of_its_worst_rows(tmp_path):
    x, site = np.arange(40.0), np.tile(["north", "south"], 20)
    y = np.random.default_rng(0).normal(x + (site == "north"), 0.1) + 3 * (x == 7)
    fit_additive({"x": x, "site": site}, y).save(tmp_path / "a.html")
    worst = (tmp_path / "a.html").read_text().partition("Worst points")[2].split("<tr>")[2]
    assert re.findall(r">([^<]+)</td>", worst)[:3] == ["8", "7", "south"]
