"""The outline and holes of the points bound a surface in its files and plots."""

import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapely
from meshes import areas, bulb
from occt import area_of, faces_of, is_valid, read_shape
from sample_models import SURFACES, random_model, spline_axis

from fitkit_core import InputError, fit_curve, fit_function, fit_surface, load, read_mesh
from fitkit_core.geometry.outline import enclosed
from fitkit_core.inputs.mesh import border

RING = shapely.Point(0, 0).buffer(1, 64) - shapely.Point(0.1, 0).buffer(0.4, 64)
ELL = shapely.box(-1, -1, 1, 1) - shapely.box(0, 0, 1, 1)
PAIR = shapely.box(-1, -1, -0.3, 1) | shapely.box(0.3, -1, 1, 1)
GRID = np.mgrid[-1:1:81j, -1:1:81j].reshape(2, -1).T


def within(region, xy):
    return xy[shapely.intersects_xy(region, xy)]


def scattered(region, count=3000, seed=0):
    return within(region, np.random.default_rng(seed).uniform(-1, 1, (count, 2)))


def field(xy, **options):
    return fit_function(xy, xy[:, 0] * 0.75, size=2, **options)


def kept(model):
    return shapely.MultiPolygon([(outline, holes) for outline, *holes in model.trim])


@pytest.mark.parametrize("sites", ["grid", "jittered", "random", "twice"])
@pytest.mark.parametrize(
    ("region", "loops"), [(RING, [2]), (ELL, [1]), (PAIR, [1, 1])], ids=range(3)
)
def test_the_trim_is_the_part(region, loops, sites):
    xy = (
        scattered(region, seed=len(sites)) if sites in ("random", "twice") else within(region, GRID)
    )
    xy = np.random.default_rng(0).normal(xy, 0.003) if sites == "jittered" else xy
    model = field(xy.repeat(1 + (sites == "twice"), axis=0), trim=True).model
    assert [len(face) for face in model.trim] == loops
    assert (kept(model) ^ region).area < 0.05 * region.area
    assert shapely.dwithin(kept(model), shapely.points(xy), 1e-9).all()


@pytest.mark.parametrize("seed", range(5))
def test_chance_and_density_make_no_holes(seed):
    rng = np.random.default_rng(seed)
    xy = np.vstack([rng.uniform(-1, 1, (500, 2)), rng.uniform(-0.3, 0.3, (2000, 2))])
    fit = field(xy, trim=True)
    assert [len(face) for face in fit.model.trim] == [1]
    assert kept(fit.model).area > 0.95 * 4
    assert "far from" not in str(field(xy[:500]).notes)


def test_units_and_origins_do_not_matter():
    xy = scattered(RING)
    plain = kept(field(xy, trim=True).model).area
    assert kept(field(xy * 1e3 + 5e6, trim=True).model).area == pytest.approx(1e6 * plain)
    unlike = field(xy * [1e-4, 1e4], trim=True).model
    assert len(unlike.trim[0]) == 2
    assert kept(unlike).area == pytest.approx(plain, rel=0.1)


def test_notes():
    assert "nothing was trimmed" in field(np.delete(GRID, 900, axis=0), trim=True).notes[-1]
    xy = np.vstack([scattered(ELL), [[0.9, 0.9]]])
    assert "1 face, leaving 1 point outside" in str(field(xy, trim=True).notes)
    (note,) = (note for note in field(scattered(RING)).notes if "trim=True" in note)
    assert 20 < int(note.split()[1][:-1]) <= 100 * (1 - RING.area / 4)


@pytest.mark.parametrize("count", [3, 4, 10])
def test_few_points_keep_their_hull(count):
    xy = np.random.default_rng(count).random((count, 2))
    region = kept(field(xy, trim=True).model)
    assert shapely.dwithin(region, shapely.points(xy), 1e-9).all()


def test_a_curve_has_no_trim():
    with pytest.raises(InputError, match="trim= is for a surface"):
        fit_curve(np.eye(3), trim=True)


def test_a_void_between_loops_that_touch_stays_empty():
    corners = np.array([[0.0, 0], [2, 0], [1, 2], [1, 0], [1.5, 1], [0.5, 1]])
    assert enclosed(corners[border(np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]]))]).area == 1.5


def cut(model):
    """The model within a slanted outline, which has a hole."""
    outline = np.array([[0, 0.1], [0.9, 0], [1, 0.7], [0.5, 0.8], [0.2, 1]])
    hole = np.array([[0.1, 0.3], [0.4, 0.6], [0.7, 0.2]])
    low, high = np.transpose(model.domain)
    return replace(model, trim=((low + outline * (high - low), low + hole * (high - low)),))


@cache
def pipe(seam):
    """A unit pipe of length 3 with a hole in its wall, which may be where the seam is."""
    angle, z = np.mgrid[0:1:41j, 0:3:25j][:, :-1].reshape(2, -1)
    points = np.c_[np.cos(2 * np.pi * angle), np.sin(2 * np.pi * angle), z]
    rows = np.linalg.norm(points - [1 if seam else -1, 0, 1.5], axis=1) > 0.6
    uv = np.c_[angle, z][rows]
    return fit_surface(points[rows], uv=uv, closed=True, period=1, size=(10, 4), trim=True).model


@pytest.mark.parametrize(
    "name",
    [*sorted(SURFACES.keys() - {"tube"}), "creased", "stepped", "pipe", "pipe cut at the seam"],
)
def test_cad_files_and_meshes_hold_the_same_valid_faces(name, tmp_path):
    if "pipe" in name:
        model = pipe("seam" in name)
    else:
        axis = spline_axis(1, knots=(0.5, 0.5) if name == "stepped" else (0.3, 0.6))
        model = cut(
            SURFACES.get(name) or random_model(axis, spline_axis(), dimension=1, function=True)
        )
    model.save(tmp_path / "a.obj", samples=101)
    area = areas(*read_mesh(tmp_path / "a.obj")).sum()
    found = []
    for path in (tmp_path / "a.step", tmp_path / "a.iges"):
        model.save(path)
        shape = read_shape(path)
        assert is_valid(shape)
        assert len(faces_of(shape)) == 1 + (name == "stepped")
        found.append(area_of(shape))
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    if name != "stepped":  # A mesh bridges the step.
        assert found[0] == pytest.approx(area, rel=0.02)
    if "pipe" in name:
        assert area == pytest.approx(6 * np.pi - np.pi * 0.6**2, rel=0.02)


def test_a_trimmed_mesh_has_no_cracks(tmp_path):
    model = field(scattered(RING), trim=True).model
    model.save(tmp_path / "a.stl", samples=(14, 30))
    points, triangles = read_mesh(tmp_path / "a.stl")
    assert areas(points[:, :2], triangles).sum() == pytest.approx(kept(model).area)
    assert areas(points[:, :2], triangles).min() >= 0
    rim = np.linalg.norm(np.diff(points[border(triangles), :2], axis=1), axis=2).sum()
    assert rim == pytest.approx(kept(model).length, rel=1e-5)


def test_the_border_of_a_mesh_is_its_trim(tmp_path):
    points, triangles = bulb(300, 120)
    triangles = triangles[(points[triangles] @ [0.6, 0, 0.8]).max(axis=1) < 0.98]
    fit = fit_surface(points, triangles=triangles, size=8, distance="parametric", trim=True)
    assert [len(face) for face in fit.model.trim] == [2]
    fit.save(tmp_path / "a.step")
    shape = read_shape(tmp_path / "a.step")
    assert is_valid(shape)
    assert area_of(shape) == pytest.approx(areas(points, triangles).sum(), rel=0.05)


def test_a_plot_leaves_out_what_is_trimmed():
    xy = scattered(RING, 1500)
    figure = fit_function(xy, xy.sum(axis=1), size=2, trim=True).plot()
    shape, contours, _ = figure.axes
    assert shape.get_zlim()[1] < 1.8
    assert contours.collections[0].get_clip_path() is not None
    assert 1.4 < contours.collections[0].levels[-1] < 1.8


def test_a_trim_is_saved(tmp_path):
    sample = Path(__file__).parent / "format_3/trim.json"
    model = pickle.loads(pickle.dumps(load(sample)))
    assert kept(model).area == 7
    model.save(path := tmp_path / "a.json")
    document = json.loads(path.read_text())
    assert document == json.loads(sample.read_text())
    for trim in ([], [[]], [[[[0, 0], [1, 1], [1, 0], [0, 1]]]], [[[[0, 0]]]], 3):
        path.write_text(json.dumps(document | {"trim": trim}))
        with pytest.raises(InputError, match="damaged"):
            load(path)
