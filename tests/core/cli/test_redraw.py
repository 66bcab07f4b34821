"""Drawings as they are drawn, and `fitkit redraw`, against ezdxf's own evaluation."""

import shlex
from itertools import chain
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from drawings import apart
from ezdxf import recover
from ezdxf.disassemble import recursive_decompose
from typer.testing import CliRunner

from fitkit_core import InputError, load, read_points
from fitkit_core.cli import app
from fitkit_core.reading import ReadOptions
from fitkit_core.reading.items import read_items


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == status, result.output
    return result.output


def curves(path, sag):
    found = []
    whole = recursive_decompose(recover.readfile(path)[0].modelspace())
    parts = (each.virtual_entities() if "POLYLINE" in each.dxftype() else [each] for each in whole)
    for entity in chain.from_iterable(parts):
        if entity.dxftype() == "LINE":
            found.append([entity.dxf.start, entity.dxf.end])
        elif hasattr(entity, "flattening"):
            found.append(list(entity.flattening(sag)))
    return [np.array([each.xyz[:2] for each in line]) for line in found if len(line) > 1]


def bracket():
    """Every kind of curve, in no order or direction, with a hole that is a mirrored block."""
    drawing = ezdxf.new(units=1)
    drawing.layers.add("Cut", color=1)
    space, cut = drawing.modelspace(), {"layer": "Cut"}
    space.add_arc((-40, 10), 10, 90, 270, dxfattribs={**cut, "extrusion": (0, 0, -1)})
    space.add_line((40, 0), (0, 0), dxfattribs=cut)
    space.add_line((0, 0), (40, 0), dxfattribs=cut)
    space.add_ellipse((0, 10), (0, 10), 0.5, 0, np.pi, dxfattribs=cut)
    space.add_open_spline([(0, 20), (5, 24), (15, 17), (20, 20)], dxfattribs=cut)
    space.add_lwpolyline([(40, 20, 0), (30, 20, -0.4), (20, 20, 0)], "xyb", dxfattribs=cut)
    drawing.blocks.new("hole").add_circle((1, 0), 2)
    placing = {
        "layer": "Drill",
        "xscale": -1.5,
        "rotation": 30,
        "column_count": 2,
        "column_spacing": 9,
    }
    space.add_blockref("hole", (20, 6), dxfattribs=placing)
    space.add_text("a")
    space.add_point((1, 1))
    drawing.saveas("a.dxf")


def test_entities_are_chained_and_flattened():
    bracket()
    points, *outlines = (item.table for item in read_items("a.dxf", ReadOptions(tol=0.1)))
    assert points.is_scattered
    assert [(each.metadata["layer"], each.is_closed) for each in outlines] == [
        ("Cut", True),
        *[("Drill", True)] * 2,
    ]
    assert "1 TEXT, 1 duplicate" in str(outlines[0].notes)
    lines = [np.column_stack([column.values for column in each.columns]) for each in outlines]
    assert apart(lines, curves("a.dxf", 1e-4)) <= 1.1e-3


@pytest.mark.parametrize(
    ("form", "kind"), [("arcs", "LWPOLYLINE"), ("lines", "LWPOLYLINE"), ("splines", "SPLINE")]
)
def test_a_drawing_is_redrawn_with_its_layers_and_unit(form, kind):
    bracket()
    shown = run(f"redraw a.dxf --tol 0.05 --as {form} -o b.dxf -o b.svg")
    assert "1 TEXT" in shown
    assert "1 POINT" in shown
    drawing = ezdxf.readfile("b.dxf")
    assert not drawing.audit().has_errors
    assert (drawing.units, drawing.layers.get("Cut").color) == (1, 1)
    found = [(each.dxftype(), each.dxf.layer) for each in drawing.modelspace()]
    assert found == [(kind, "Cut"), (kind, "Drill"), (kind, "Drill")]
    assert apart(curves("a.dxf", 1e-4), curves("b.dxf", 1e-4)) <= 0.0501
    assert Path("b.svg").read_text().count("<path") == 2


def test_a_fit_keeps_its_tolerance_against_a_large_bulge():
    drawing = ezdxf.new()
    corners = [(0, 0, 0), (400, 0, 1), (400, 2000, 0), (0, 2000, 1)]
    drawing.modelspace().add_lwpolyline(corners, "xyb", close=True)
    drawing.saveas("a.dxf")
    run("fit a.dxf --tol 0.01 --closed --selector arcs -o a.json")
    radii = [each.radius for each in load("a.json").segments() if each.kind == "arc"]
    assert radii == pytest.approx([1000, 1000], abs=1e-4)


def test_a_periodic_spline_is_read_over_its_domain():
    drawing = ezdxf.new()
    drawing.modelspace().add_spline().set_closed([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
    drawing.saveas("a.dxf")
    radii = np.hypot(*read_points("a.dxf").T)
    assert (radii.min(), radii.max()) == pytest.approx((11 / 24 * 2**0.5, 2 / 3))


def test_what_cannot_be_read_is_counted_and_a_cut_file_is_refused():
    drawing = ezdxf.new()
    block = drawing.blocks.new("itself")
    block.add_line((0, 0), (1, 0))
    block.add_blockref("itself", (1, 0))
    drawing.modelspace().add_blockref("itself", (0, 0))
    drawing.modelspace().add_line((3, 3), (3, 3))
    drawing.modelspace().add_spline()
    drawing.saveas("a.dxf")
    assert "1 INSERT, 1 faulty LINE" in run("redraw a.dxf --tol 0.1 -o b.dxf")
    text = Path("a.dxf").read_text()
    Path("a.dxf").write_text(text[: text.index("OBJECTS") - 40])
    with pytest.raises(InputError, match="cut short"):
        read_points("a.dxf")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--tol 0 -o b.dxf", "above 0"),
        ("--tol 1 -o a.dxf", "replace an input"),
        ("--tol 1 -o b.step", ".dxf or .svg"),
        ("--tol 1 -o b.dxf --as arc", "Did you mean 'arcs'"),
    ],
)
def test_wrong_flags_are_refused(flags, words):
    bracket()
    assert words in run(f"redraw a.dxf {flags}", status=2)


@pytest.mark.parametrize(("name", "pieces"), [("DEMO.DXF", 89), ("Stir_1.dxf", 73)])
def test_real_drawings(data, name, pieces):
    path = data / "drawings" / name
    run(f"redraw {path} --tol 0.01 -o b.dxf")
    found = curves("b.dxf", 1e-4)
    assert len(found) <= pieces
    assert apart(found, curves(path, 1e-4)) <= 0.0101
    assert ezdxf.readfile("b.dxf").units == 0
