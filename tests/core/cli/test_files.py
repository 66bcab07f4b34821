"""From a file to a file: units, maps, groups and matrices through the commands."""

import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pyproj import Transformer
from typer.testing import CliRunner

from fitkit_core import load
from fitkit_core.cli import app

ANGLES = np.linspace(0, 3, 30)
ARC = np.c_[50 * np.cos(ANGLES), 30 * np.sin(ANGLES)]
PLACES = [179.999, -43] + ARC * 1e-4
PLACES[:, 0] = (PLACES[:, 0] + 180) % 360 - 180


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def save(rows, header):
    np.savetxt("a.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8")


def svg_millimetres(path):
    """The size of one unit of the drawing."""
    root = ElementTree.parse(path).getroot()
    width = root.get("viewBox").replace(",", " ").split()[2]
    return float(root.get("width").removesuffix("mm")) / float(width)


@pytest.mark.parametrize(
    ("header", "code", "millimetres"),
    [
        ("x (meters),y (metres)", 6, 1000),
        ("X [Inches],Y [in.]", 1, 25.4),
        ("x_cm,y_cm", 5, 10),
        ("east in feet,north in feet", 2, 304.8),
        ("x / \u00b5m,y / microns", 13, 1e-3),
        ("x,y\nyards,yards", 10, 914.4),
        ("x (ftUS),y (US survey feet)", 21, 1200 / 3.937),
    ],
)
def test_a_unit_in_the_header_reaches_every_writer(header, code, millimetres):
    save(ARC, header)
    assert "Note" not in run("fit a.csv --size 6 -o m.json -o a.dxf")
    run("eval m.json -o a.svg")
    assert ezdxf.readfile("a.dxf").units == code
    assert svg_millimetres("a.svg") == pytest.approx(millimetres)


@pytest.mark.parametrize("code", [1, 3, 6, 9, 10, 14, 21])
def test_a_drawing_keeps_its_unit(code):
    drawing = ezdxf.new()
    drawing.header["$INSUNITS"] = code
    drawing.modelspace().add_lwpolyline(ARC.tolist())
    drawing.saveas("a.dxf")
    run("fit a.dxf --size 6 -o b.dxf")
    assert ezdxf.readfile("b.dxf").units == code


@pytest.mark.parametrize("header", ["x,y", "x (px),y (px)", "x (mm),y (in)", "x (mM),y (mM)"])
def test_a_unit_that_is_assumed_is_noted(header):
    save(ARC, header)
    assert "a.step states mm. Set --unit" in run("fit a.csv --size 6 -o a.step")
    assert "Set --unit" not in run("fit a.csv --size 6 -o a.step --unit m")


def gpx_places(path):
    points = ElementTree.parse(path).findall(".//{*}trkpt")
    return np.array([[point.get("lon"), point.get("lat")] for point in points], dtype=float)


def geojson_places(name):
    shape = json.loads(Path(name).read_text())["features"][0]["geometry"]
    if shape["type"] == "LineString":
        return np.array(shape["coordinates"])
    first, second = shape["coordinates"]  # Both end in a point that was added at 180 degrees.
    return np.array(first[:-1] + second[1:])


def test_a_projected_track_goes_back_to_degrees_across_the_date_line():
    save(np.c_[ANGLES, PLACES], "t,longitude,latitude")
    run("fit a.csv --project --t t --size 12 --samples 30 -o m.json -o a.gpx -o a.geojson -o a.svg")
    assert "coordinates in m;" in Path("a.svg").read_text()
    assert np.ptp(load("m.json")(ANGLES)[:, 1]) == pytest.approx(333, abs=1)
    for places in (gpx_places("a.gpx"), geojson_places("a.geojson")):
        assert_allclose(places, PLACES, rtol=0, atol=1e-7)


def test_degrees_and_times_that_were_not_projected_are_written_as_they_are():
    when = pd.date_range("2022-03-04", periods=30, freq="min")
    frame = pd.DataFrame({"when": when, "lat": 46 + ARC[:, 1] / 1e4, "lon": 13 + ARC[:, 0] / 1e4})
    frame.to_csv("a.csv", index=False)
    assert "--project" in run("fit a.csv --t when --size 12 --samples 30 -o a.gpx")
    assert_allclose(gpx_places("a.gpx"), frame[["lon", "lat"]], rtol=0, atol=1e-7)
    assert ElementTree.parse("a.gpx").findall(".//{*}time")[1].text == "2022-03-04T00:01:00Z"


def test_a_projected_system_keeps_its_unit_and_is_written_in_degrees():
    line, system = np.add(ARC, [1_000_000, 200_000]), "EPSG:2263"  # New York, in survey feet.
    crs = {"type": "name", "properties": {"name": system}}
    document = {"type": "LineString", "crs": crs, "coordinates": line.tolist()}
    Path("a.geojson").write_text(json.dumps(document))
    run("fit a.geojson --size 12 --constraint ends -o b.geojson -o b.dxf")
    expected = Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*line[0])
    assert_allclose(geojson_places("b.geojson")[0], expected, rtol=0, atol=1e-7)
    assert ezdxf.readfile("b.dxf").units == 21


def test_a_curve_that_is_nowhere_on_earth_is_no_map():
    save(ARC, "x,y")
    assert "where on Earth" in run("fit a.csv --size 6 -o a.gpx", status=2)


def test_parquet_holds_the_table_that_csv_does():
    save(ARC, "x,y")
    run("fit a.csv --size 6 -o b.csv -o b.parquet")
    text, binary = pl.read_csv("b.csv"), pl.read_parquet("b.parquet")
    assert (binary.columns, binary.rows()) == (text.columns, text.rows())


def test_a_batch_fits_each_group():
    rows = (
        f"{k},{t},{-99 if t == 3 else s * t}\n" for t in range(6) for k, s in [("a", 2), ("b", 5)]
    )
    Path("a.csv").write_text("well,t,level\n" + "".join(rows))
    reading = "--group-by well --na -99 --missing drop"
    assert "json b" in run(f"batch a.csv {reading} --function --size 2 --jobs 1 --out-dir out")
    assert load("out/a-002.json").metadata["item"] == "b"
    summary = pd.read_csv("out/summary.csv")
    assert summary["item_name"].tolist() == ["a", "b"]
    assert_allclose([load(f"out/{name}")(3) for name in summary["outputs"]], [6, 15])


def test_a_matrix_is_a_height_field_and_no_curve():
    save(np.add.outer(3 * np.arange(4), np.arange(5)), "")
    assert "--reader matrix" in run("fit a.csv --function", status=2)
    assert "Add --function" in run("fit a.csv --reader matrix", status=2)
    run("fit a.csv --reader matrix:dx=0.5 --function --size 2 -o m.json")
    assert load("m.json")([1, 2]) == pytest.approx(8)


def test_times_as_flags_and_in_two_columns():
    when = pd.date_range("2022-03-04", periods=72, freq="h")
    level = np.sin(np.arange(72) * np.pi / 12)
    pd.DataFrame({"Date": when.date, "Time": when.time, "v": level}).to_csv("a.csv", index=False)
    run("fit a.csv --function --closed --period 24h --size 12 -o m.json")
    run("eval m.json --at a.csv -o b.csv")
    assert_allclose(pd.read_csv("b.csv")["v"], level, atol=1e-3)
    run("fit a.csv --function --knots 2022-03-05,2022-03-06T12:00 -o m.json")
    assert np.diff(load("m.json").space.axes[0].breaks).tolist() == [86400, 129600, 39600]


def test_a_name_that_looks_like_an_option_is_shown_as_typed():
    save(ARC, "tol=5,norm=2 size=3")
    assert "Fitted 'tol=5', 'norm=2 size=3'." in run("fit a.csv --size 6")


@pytest.mark.parametrize("flags", ["--size 100000 --smooth auto", "--function --size 200x200"])
def test_a_size_far_beyond_the_data_is_refused(flags):
    save(np.random.default_rng(0).random((50, 3)), "x,y,z")
    assert "far more than 50 points" in run(f"fit a.csv {flags}", status=2)
