"""OpenCASCADE and ezdxf read the CAD files back as the same shape."""

from dataclasses import replace
from itertools import product

import ezdxf
import numpy as np
import pytest
from occt import parts, read_shape
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve, BRepAdaptor_Surface
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE
from OCP.TopoDS import TopoDS
from sample_models import CURVES, EPOCH, SURFACES, ellipse, random_model, shape_at, spline_axis

from fitkit_core import InputError, fit_curve, fit_function

SHARES = np.linspace(0, 1, 33)
FORMATS = ["step", "iges", "dxf"]


def read_curves(path):
    """For each curve of the file: its first and last parameter, and a function to evaluate it."""
    if path.suffix == ".dxf":
        drawing = ezdxf.readfile(path)
        assert not drawing.audit().has_errors
        tools = [spline.construction_tool() for spline in drawing.modelspace()]
        return [(0, tool.max_t, lambda t, tool=tool: tool.point(t).xyz) for tool in tools]
    edges = [BRepAdaptor_Curve(TopoDS.Edge(e)) for e in parts(read_shape(path), TopAbs_EDGE)]
    return [
        (edge.FirstParameter(), edge.LastParameter(), lambda t, edge=edge: edge.Value(t).Coord())
        for edge in edges
    ]


def read_at(path, shares):
    """The file's one curve at shares of its domain. OpenCASCADE cuts an IGES curve at corners."""
    curves = read_curves(path)
    t = curves[0][0] + shares * (curves[-1][1] - curves[0][0])
    owners = np.searchsorted([start for start, _, _ in curves[1:]], t, side="right")
    return np.array([curves[owner][2](each) for owner, each in zip(owners, t, strict=True)])


def curve_error(model, path, scale=1.0):
    t = np.linspace(*model.domain, len(SHARES))
    expected = scale * shape_at(model, t)
    shares = (t - t[0]) / (t[-1] - t[0])
    return np.abs(read_at(path, shares) - expected).max() / np.ptp(expected, axis=0).max()


def surface_error(model, path):
    shape = read_shape(path)
    assert BRepCheck_Analyzer(shape).IsValid()
    (face,) = (TopoDS.Face(face) for face in parts(shape, TopAbs_FACE))
    bounded, surface = BRepAdaptor_Surface(face), BRep_Tool.Surface_s(face)
    bounds = [
        (bounded.FirstUParameter(), bounded.LastUParameter()),
        (bounded.FirstVParameter(), bounded.LastVParameter()),
    ]
    whole = [
        (surface.UKnot(1), surface.UKnot(surface.NbUKnots())),
        (surface.VKnot(1), surface.VKnot(surface.NbVKnots())),
    ]
    np.testing.assert_allclose(bounds, whole, atol=1e-6 * np.ptp(whole))

    def grid(domain):
        return np.array(list(product(*(np.linspace(*ends, 9) for ends in domain))))

    expected = shape_at(model, grid(model.domain))
    found = np.array([surface.Value(*each).Coord() for each in grid(whole)])
    return np.abs(found - expected).max() / np.ptp(expected, axis=0).max()


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("name", CURVES)
def test_curves_read_back(name, extension, tmp_path):
    path = tmp_path / f"curve.{extension}"
    CURVES[name].save(path)
    assert curve_error(CURVES[name], path) < 1e-9


@pytest.mark.parametrize("extension", ["step", "iges"])
@pytest.mark.parametrize("name", SURFACES)
def test_surfaces_read_back(name, extension, tmp_path):
    path = tmp_path / f"surface.{extension}"
    SURFACES[name].save(path)
    assert surface_error(SURFACES[name], path) < 1e-9


@pytest.mark.parametrize("extension", FORMATS)
def test_epoch_parameters_read_back(extension, tmp_path):
    model, path = random_model(spline_axis(domain=EPOCH)), tmp_path / f"curve.{extension}"
    model.save(path)
    assert curve_error(model, path) < 1e-9


@pytest.mark.parametrize("extension", ["step", "iges"])
def test_map_coordinates_and_tiny_weights_read_back(extension, tmp_path):
    east, north = spline_axis(domain=(5e5, 5e5 + 200)), spline_axis(domain=(5e6, 5e6 + 100))
    model = random_model(east, north, dimension=1, function=True, rational=True)
    model = replace(model, space=replace(model.space, weights=1e-10 * model.space.weights))
    model.save(path := tmp_path / f"terrain.{extension}")
    assert surface_error(model, path) < 1e-9


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize("basis", ["bernstein", "monomial", "nurbs"])
def test_every_basis_reads_back_as_one_curve(basis, extension, tmp_path):
    t = np.linspace(3, 8, 60)
    fit = fit_curve(np.column_stack([np.cos(t), t * np.sin(t)]), t=t, basis=basis, size=8)
    fit.save(path := tmp_path / f"curve.{extension}")
    assert curve_error(fit.model, path) < 1e-9
    assert extension == "iges" or len(read_curves(path)) == 1


def test_public_data_read_back(data, tmp_path):
    poses = np.loadtxt(data / "curves/freiburg1_xyz-groundtruth.txt")
    track = fit_curve(poses[:, 1:4], t=poses[:, 0], size=80, knots="uniform", norm="l1")
    heights = np.loadtxt(data / "surfaces/volcano.xyz")
    hill = fit_function(heights[:, :2], heights[:, 2], size=(20, 15), knots="uniform")
    for extension in FORMATS:
        path = tmp_path / f"fit.{extension}"
        track.save(path)
        assert curve_error(track.model, path) < 1e-9
        if extension != "dxf":
            hill.save(path)
            assert surface_error(hill.model, path) < 1e-9


def test_dxf_keeps_every_bit(tmp_path):
    model = CURVES["open-rational-3d"]
    model.save(tmp_path / "curve.dxf")
    (spline,) = ezdxf.readfile(tmp_path / "curve.dxf").modelspace()
    assert np.array_equal(spline.control_points, model.coefficients)
    assert np.array_equal(spline.knots, model.knots)
    assert np.array_equal(spline.weights, model.weights)


@pytest.mark.parametrize("extension", ["step", "iges"])
@pytest.mark.parametrize(
    ("unit", "millimetres"),
    [("um", 1e-3), ("cm", 10), ("M", 1e3), ("km", 1e6), ("inch", 25.4), ("ft", 304.8)],
)
def test_the_reader_converts_from_the_stated_unit(unit, millimetres, extension, tmp_path):
    model, path = CURVES["open-polynomial-3d"], tmp_path / f"curve.{extension}"
    model.save(path, unit=unit)
    assert curve_error(model, path, millimetres) < 1e-9


@pytest.mark.parametrize(
    ("unit", "millimetres"),
    [("dm", 100), ("yards", 914.4), ("mils", 0.0254), ("US survey feet", 1.2e6 / 3937)],
)
def test_step_states_the_units_that_iges_may_lack(unit, millimetres, tmp_path):
    model, path = CURVES["open-polynomial-3d"], tmp_path / "curve.step"
    model.save(path, unit=unit)
    assert curve_error(model, path, millimetres) < 1e-9


@pytest.mark.parametrize("size", range(7, 12))
def test_a_closed_dxf_curve_ends_exactly_where_it_begins(size, tmp_path):
    random, angles = np.random.default_rng(size), np.linspace(0, 6, 40)
    points = np.c_[np.cos(angles), np.sin(angles)] * 37 + random.normal(70, 0.3, (40, 2))
    fit_curve(points, t=angles, closed=True, period=6.2, size=size).save(tmp_path / "a.dxf")
    ends = np.array(ezdxf.readfile(tmp_path / "a.dxf").modelspace()[0].control_points)[[0, -1]]
    assert ends[0].tolist() == ends[1].tolist()


def test_the_unit_is_the_callers_or_the_datas_or_millimetres(tmp_path):
    plain, path = CURVES["polyline"], tmp_path / "curve.dxf"
    metres = replace(plain, metadata={"length_unit": "m"})
    for model, unit, code in [(plain, None, 4), (metres, None, 6), (metres, "in", 1)]:
        model.save(path, unit=unit)
        assert ezdxf.readfile(path).units == code


@pytest.mark.parametrize("extension", FORMATS)
def test_a_step_function_is_one_line_for_each_step(extension, tmp_path):
    model = random_model(spline_axis(0, knots=(0.5,)), dimension=1, function=True)
    model.save(path := tmp_path / f"steps.{extension}")
    ends = [[at(start), at(stop)] for start, stop, at in read_curves(path)]
    low, high = model.values[:, 0]
    expected = [[[-1, low, 0], [0.5, low, 0]], [[0.5, high, 0], [2, high, 0]]]
    np.testing.assert_allclose(ends, expected, atol=1e-14)


@pytest.mark.parametrize("extension", FORMATS)
def test_separate_pieces_that_meet_are_one_curve(extension, tmp_path):
    apart = random_model(spline_axis(knots=[0.4] * 4))
    values = apart.values.copy()
    values[4] = values[3]
    joined, path = replace(apart, values=values), tmp_path / f"curve.{extension}"
    joined.save(path)
    assert curve_error(joined, path) < 1e-9
    assert extension == "iges" or len(read_curves(path)) == 1
    apart.save(path)
    assert len(read_curves(path)) == 2


@pytest.mark.parametrize("extension", FORMATS)
def test_a_basis_without_a_spline_form_needs_a_tolerance(extension, tmp_path):
    path = tmp_path / f"ellipse.{extension}"
    with pytest.raises(InputError, match=r"no exact spline form.*tolerance="):
        ellipse().save(path)
    ellipse().save(path, tolerance=1e-5)
    shares = np.linspace(0, 1, 301)
    errors = np.linalg.norm(read_at(path, shares) - shape_at(ellipse(), 2 * np.pi * shares), axis=1)
    assert 1e-8 < errors.max() < 1e-5
    assert "1e-05" in path.read_text()


@pytest.mark.parametrize("extension", FORMATS)
def test_names_stay_text(extension, tmp_path):
    name = "a');\nENDSEC;#1=X('\\X2\\ é😀 /* 3H,; \n0\nEOF\n^J" * 3
    model = replace(CURVES["circle"], metadata={"source": name, "columns": [name, name]})
    model.save(path := tmp_path / f"it's (ü); 1H,.{extension}")
    path = path.rename(tmp_path / f"plain.{extension}")
    assert curve_error(model, path) < 1e-9
    lines = path.read_text(encoding="utf-8").splitlines()
    if extension == "iges":
        assert {len(line) for line in lines} == {80}
    else:
        assert (lines.count("ENDSEC;"), lines.count("EOF")) in [(2, 0), (0, 1)]


@pytest.mark.parametrize(
    ("model", "name", "options", "message"),
    [
        (random_model(dimension=4), "a.step", {}, "4 coordinates"),
        (random_model(spline_axis(0)), "a.iges", {}, "degree 0"),
        (random_model(spline_axis(26)), "a.step", {}, "degree 26"),
        (replace(SURFACES["sheet"], values=SURFACES["sheet"].values / 1e9), "a.step", {}, "small"),
        (SURFACES["sheet"], "a.dxf", {}, r"\.step"),
        (CURVES["circle"], "a.iges", {"unit": "nm"}, "no unit nm"),
        (CURVES["circle"], "a.step", {"unit": "mn"}, "Unknown unit"),
    ],
)
def test_refusals_leave_no_file(model, name, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        model.save(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("twist", [0, 1])
def test_iges_flags_a_curve_in_any_plane(twist, tmp_path):
    t = np.linspace(0, 1, 9)
    points = np.c_[4 * t + twist * t**3, 3 * t, t**2]
    fit_curve(points, t=t, size=4).save(path := tmp_path / "a.igs")
    record = "".join(line[:64].strip() for line in path.read_text().splitlines() if line[72] == "P")
    fields = [float(each) for each in record.rstrip(";").split(",")]
    assert [fields[3], *fields[-3:]] == pytest.approx((1 - twist) * np.array([1, -0.6, 0.8, 0]))
