"""SVG paths, meshes and the HTML report."""

import base64
import re
from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from OCP.RWStl import RWStl
from sample_models import CURVES, SURFACES, circle, ellipse, random_model, shape_at, spline_axis
from scipy.interpolate import BPoly

from fitkit_core import InputError, fit_function

SIDES = ("width", "height")
NAME = '</td></title><script>alert("x")</script>&amp; [bold]$\\frac{$ =1+1 ]]>'


def read_svg(model, path, **options):
    """The root, the commands, and (pieces, 21, 2) points along the path."""
    model.save(path := path / "curve.svg", **options)
    root, commands, pieces, pen = ElementTree.parse(path).getroot(), "", [], None
    for word in root.find("{*}path").get("d").split():
        if word.isalpha():
            commands += word
            pieces += [[pen]] if word in "LQC" else []
        else:
            pen = [float(number) for number in word.split(",")]
            if commands[-1] != "M":
                pieces[-1].append(pen)
    points = [BPoly(np.array(piece)[:, None], [0, 1])(np.linspace(0, 1, 21)) for piece in pieces]
    return root, commands, np.array(points)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("polyline", "MLLLLL"),
        ("quadratic", "MQQQQQZ"),
        ("open-polynomial-2d", "MCCCCC"),
        ("closed-polynomial-2d", "MCCCCCZ"),
        ("closed-polynomial-function", "MCCCCC"),
    ],
)
def test_svg_is_exact_up_to_degree_3(name, expected, tmp_path):
    model = CURVES[name]
    root, commands, points = read_svg(model, tmp_path)
    breaks = model.space.axes[0].breaks
    t = np.linspace(breaks[:-1], breaks[1:], 21).T.ravel()
    assert commands == expected
    assert_allclose(points.reshape(-1, 2), shape_at(model, t)[:, :2], atol=1e-13)
    assert root.find("{*}desc").text.endswith("exact")
    box = np.array(root.get("viewBox").replace(",", " ").split(), dtype=float)
    assert np.all((points * [1, -1] > box[:2]) & (points * [1, -1] < box[:2] + box[2:]))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize("model", [circle(), CURVES["degree-9"], ellipse()])
def test_svg_keeps_its_stated_tolerance(model, tolerance, tmp_path):
    root, _, points = read_svg(model, tmp_path, tolerance=tolerance)
    assert tolerance / 1000 < model.nearest(points).distances.max() <= tolerance
    assert np.array_equal(points[1:, 0], points[:-1, -1])
    assert f"within {tolerance:g}" in root.find("{*}desc").text


def test_svg_moves_map_coordinates_and_says_so(tmp_path):
    model = CURVES["map-coordinates"]
    root, _, points = read_svg(model, tmp_path)
    origin = np.array(root.find("{*}desc").text.split("add ")[1].split()[0].split(","), dtype=float)
    assert np.abs(points).max() < 10
    assert_allclose(points[0, 0] + origin, model(-1), rtol=1e-15)


def test_svg_has_a_true_size_when_given_a_unit(tmp_path):
    root, _, _ = read_svg(circle(2), tmp_path, unit="cm")
    assert float(root.get("width").removesuffix("mm")) == pytest.approx(40 * 1.04)


@pytest.mark.parametrize(("width", "height"), [(10, 1), (1e7, 1e-3), (1e-6, 500)])
def test_a_graph_fills_the_page_with_a_thin_round_pen(width, height, tmp_path):
    x = np.linspace(0, 1, 30)
    model = fit_function(width * x, height * np.sin(6 * x), size=6).model
    root, _, points = read_svg(model, tmp_path)
    pen, page = root.find("{*}path"), root.get("viewBox").replace(",", " ").split()[2:]
    across, down = (float(root.get(s)) / float(n) for s, n in zip(SIDES, page, strict=True))
    assert across == pytest.approx(down, rel=1e-5)
    assert "vector-effect" not in pen.attrib
    assert 1 < float(pen.get("stroke-width")) * across < 2
    assert np.ptp(points, axis=(0, 1)).min() * across > 100
    stretch = re.search(r"divide the coordinates by (\S+),(\S+);", root.find("{*}desc").text)
    sites, values = (points / np.array(stretch.groups() if stretch else 1, float)).T
    assert_allclose(values.ravel(), model(sites.ravel()), atol=1e-12 * height)


def test_svg_lifts_the_pen_at_a_jump_and_keeps_names_as_text(tmp_path):
    steps = random_model(spline_axis(0, knots=(0.5,)), dimension=1, function=True)
    root, commands, _ = read_svg(replace(steps, metadata={"source": NAME + "\0"}), tmp_path)
    assert commands == "MLML"
    assert len(list(root.iter())) == 4
    assert NAME in root.find("{*}desc").text


def test_svg_takes_a_3d_curve_only_if_it_is_level(tmp_path):
    model = CURVES["open-polynomial-3d"]
    with pytest.raises(InputError, match="x, y plane"):
        model.save(tmp_path / "curve.svg")
    assert read_svg(replace(model, values=model.values * [1, 1, 0]), tmp_path)[1] == "MCCCCC"


def read_obj(path, kind):
    rows = [line.split() for line in path.read_text().splitlines()]
    vertices = np.array([row[1:] for row in rows if row[0] == "v"], dtype=float)
    return vertices, np.array([row[1:] for row in rows if row[0] == kind], dtype=int) - 1


def test_an_obj_height_field_faces_up_and_covers_the_domain(tmp_path):
    model = SURFACES["heights"]
    model.save(tmp_path / "mesh.obj", samples=(5, 4))
    vertices, faces = read_obj(tmp_path / "mesh.obj", "f")
    assert np.array_equal(vertices[:, 2], model(vertices[:, :2]))
    a, b, c = vertices[faces.T]
    assert_allclose(np.cross(b - a, c - a)[:, 2] / 2, np.full(24, 12 / 24))


def test_a_closed_shape_has_no_seam(tmp_path):
    SURFACES["tube"].save(tmp_path / "mesh.obj", samples=(9, 3))
    _, faces = read_obj(tmp_path / "mesh.obj", "f")
    edges = Counter(frozenset((face[k - 1], face[k])) for face in faces for k in range(3))
    assert Counter(edges.values())[1] == 2 * 8
    CURVES["closed-polynomial-2d"].save(tmp_path / "loop.obj", samples=4)
    assert read_obj(tmp_path / "loop.obj", "l")[1].tolist() == [[0, 1], [1, 2], [2, 0]]


@pytest.mark.parametrize(("offset", "is_text"), [(0, False), (5e6, True)])
def test_stl_reads_back_even_at_map_coordinates(offset, is_text, tmp_path):
    model = replace(SURFACES["sheet"], values=SURFACES["sheet"].values + offset)
    model.save(path := tmp_path / "mesh.stl", samples=6)
    mesh = RWStl.ReadFile_s(str(path))
    assert path.read_bytes().startswith(b"solid") == is_text
    assert (mesh.NbNodes(), mesh.NbTriangles()) == (36, 50)
    nodes = [mesh.Node(number + 1).Coord() for number in range(36)]
    assert model.nearest(nodes).distances.max() < 1e-6


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts += [text] if text.strip() else []


def test_the_report_is_whole_and_keeps_names_as_text(tmp_path):
    x = np.arange(30.0)
    y = np.where(x == 11, 100.25, np.where(x == 3, np.nan, x))
    fit = fit_function(x, y, size=2, norm="l1", missing="drop")
    metadata = {"columns": [NAME], "parameters": [NAME], "source": NAME, "length_unit": NAME}
    fit = replace(fit, model=replace(fit.model, metadata=metadata), notes=(*fit.notes, NAME))
    fit.save(path := tmp_path / "report.html", command=f"fitkit fit '{NAME}'")
    page = Page(path.read_text(encoding="utf-8"))
    assert "script" not in dict(page.tags)
    (link,) = (each[key] for _, each in page.tags for key in ("src", "href") if key in each)
    assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert {f"fitkit fit '{NAME}'", f"l1 fit of {NAME}", *fit.notes} <= set(page.texts)
    assert dict(fit.table())["objective"] in page.texts
    header = page.texts.index("row")
    expected = [NAME, NAME, "distance", "outlier", "12", "11", "100.25", "89.25", "yes"]
    assert page.texts[header + 1 : header + 10] == expected


def test_the_report_gives_dates_as_dates(tmp_path):
    days = np.datetime64("2024-02-27") + np.arange(5)
    fit_function(days, [0, 0, 1, 0, 0], size=2).save(path := tmp_path / "report.html")
    texts = Page(path.read_text(encoding="utf-8")).texts
    assert "x from 2024-02-27 00:00:00 to 2024-03-02 00:00:00" in texts
    assert texts[texts.index("outlier") + 2] == "2024-02-29 00:00:00"


@pytest.mark.parametrize(("name", "message"), [("a.html", "needs the data"), ("a.stl", "a curve")])
def test_refusals(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        circle().save(tmp_path / name)
