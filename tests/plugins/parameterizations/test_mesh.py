"""A disc is laid flat, and any other mesh gets an error with a remedy."""

import numpy as np
import pytest
from meshes import areas, bulb, sheet, shuffled
from scipy.spatial import Delaunay
from scipy.stats import special_ortho_group

from fitkit_core import InputError, fit_curve, fit_surface
from fitkit_core.inputs.mesh import border
from fitkit_core.plugin import Sample
from fitkit_plugins.parameterizations import Auto, Mesh, disc, flattening, mesh

TURN = 2 * np.pi


def flat(points, triangles, outliers=None):
    return Mesh().proposals(Sample(points, axes=2, triangles=triangles), outliers)[0]


def without(points, triangles, gone):
    rows, triangles = np.unique(triangles[~gone[triangles].any(axis=1)], return_inverse=True)
    return points[rows], triangles.reshape(-1, 3)


def tube(u, v):
    return np.cos(TURN * u), np.sin(TURN * u), 3 * v


def torus(u, v):
    radius = 3 + np.cos(TURN * v)
    return radius * np.cos(TURN * u), radius * np.sin(TURN * u), np.sin(TURN * v)


def test_a_rolled_sheet_unrolls_without_stretching():
    def roll(u, v):
        angle = 4 + 8 * u
        return angle * np.cos(angle), angle * np.sin(angle), 20 * v

    points, triangles = shuffled(*sheet(roll, 50, 10))
    ratios = areas(flat(points, triangles).t, triangles) / areas(points, triangles)
    assert ratios / ratios.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("degrees", [90, 165])
def test_a_bulb_with_a_hole_lies_flat_alike_in_any_frame(degrees):
    points, triangles = bulb(600, degrees)
    points, triangles = without(points, triangles, points @ [0.6, 0, 0.8] > 0.95)
    found = flat(points, triangles)
    assert areas(found.t, triangles).min() > 0
    assert not found.notes
    moved = 1e-3 * points @ special_ortho_group.rvs(3, random_state=1) + 50
    assert flat(moved, triangles).t == pytest.approx(found.t, abs=0.01)


def test_a_sheet_that_would_overlap_itself_goes_into_a_circle(monkeypatch):
    def ramp(u, v):
        return (0.2 + v) * np.cos(10 * u), (0.2 + v) * np.sin(10 * u), u / 5

    # A strip curls slowly, so the usual steps end before it meets itself.
    monkeypatch.setattr(flattening, "_GROWTH", 1.0)
    monkeypatch.setattr(flattening, "_MOST_STEPS", 1000)
    points, triangles = sheet(ramp, 40, 5)
    found = flat(points, triangles)
    assert "circle" in found.notes[0]
    assert areas(found.t, triangles).min() > 0


def test_a_hole_too_warped_for_a_plane_has_a_lid_too():
    angle = np.linspace(0, TURN, 15, endpoint=False)
    lid = disc._lid(np.c_[np.sin(angle), np.sin(2 * angle), np.cos(angle) / 3])
    assert sorted(border(lid).tolist()) == [[k, (k - 1) % 15] for k in range(15)]


def test_a_spike_takes_no_room():
    points, triangles = sheet(lambda u, v: (2 * u, v, 0 * u), 12, 12)
    spiked, outliers = points.copy(), np.arange(144) == 65
    spiked[outliers, 2] = 9
    assert flat(spiked, triangles, outliers).t == pytest.approx(flat(points, triangles).t, abs=1e-3)


def test_an_untidy_overhanging_mesh_is_fitted():
    points, triangles = bulb(300)
    flipped = np.where(np.arange(len(triangles))[:, None] % 7, triangles, triangles[:, ::-1])
    soup = np.vstack([points[flipped].reshape(-1, 3), 5 + np.eye(3), [[9, 9, 9]]])
    loose = np.arange(len(soup) - 1).reshape(-1, 3)
    fit = fit_surface(
        soup, triangles=np.vstack([loose, loose[:2], [[0, 0, 1]]]), size=10, trim=True
    )
    assert "Chose param=mesh" in str(fit.notes)
    assert np.count_nonzero(fit.weights) == len(points)
    assert fit.distances[fit.weights > 0].max() < 0.01
    assert (fit.model.curvature([0.5, 0.5]) < 0).all()  # The normal still points outwards.


@pytest.mark.parametrize("order", ["line by line", "none"])
def test_the_bare_points_of_a_cup_with_upright_walls_are_laid_flat(order):
    blank = np.array(
        [(x, y) for x in range(-16, 17) for y in range(-16, 17) if x * x + y * y <= 256]
    )
    blank = blank if order != "none" else np.random.default_rng(0).permutation(blank)
    radii = np.hypot(*blank.T).clip(1e-9)
    drawn = np.interp(radii, [0, 7, 13, 16], [0, 7, 7, 10]) / radii
    cup = np.c_[blank * drawn[:, None], np.interp(radii, [7, 13], [0, 6])]
    found = Auto().surface_parameters(cup)
    assert "param=mesh" in found.notes[0]
    cells = Delaunay(blank).simplices
    turns = np.sign(areas(found.t, cells[np.ptp(blank[cells], axis=1).max(axis=1) == 1]))
    assert abs(turns.mean()) == 1


def test_points_beyond_the_sample_follow_it():
    u, v = np.random.default_rng(0).random((2, 6000))
    found = Mesh().surface_parameters(np.c_[np.cos(5 * u), np.sin(5 * u), 3 * v])
    for column, truth in zip(found.t.T, (u, v), strict=True):
        assert min(np.abs(column - truth).max(), np.abs(1 - column - truth).max()) < 0.03


def test_bare_points_that_are_no_sheet_are_not_laid_flat():
    angle, height = np.random.default_rng(0).random((2, 600))
    ring = np.c_[np.cos(TURN * angle), np.sin(TURN * angle), height]
    assert "param=plane" in Auto().surface_parameters(ring).notes[0]
    with pytest.raises(InputError, match="do not hang together"):
        Mesh().surface_parameters(np.vstack([ring, ring + 9]))
    with pytest.raises(InputError, match="needs triangles, or more than 24"):
        Mesh().surface_parameters(ring[:20])


def refused():
    ring = sheet(torus, 16, 10, wrap=(True, True))
    ball, triangles = bulb(300)

    def strip(u, v):
        radius = 3 + (v - 0.5) * np.cos(np.pi * u)
        return radius * np.cos(TURN * u), radius * np.sin(TURN * u), (v - 0.5) * np.sin(np.pi * u)

    twisted, band = sheet(strip, 20, 4)
    return {
        "closed": ring,
        "1 handle": without(*ring, np.arange(160) == 0),
        'tube and not a disc. Use param="cylinder"': sheet(tube, 24, 16, wrap=(True, False)),
        "2 pieces": (np.vstack([ball, ball / 2]), np.vstack([triangles, triangles + len(ball)])),
        "non-manifold": (ball, np.vstack([triangles, [*triangles[200, :2], 0]])),
        "one side": (twisted[:76], np.where(band >= 76, 79 - band, band)),
    }


@pytest.mark.parametrize("message", refused())
def test_other_topologies_are_named(message):
    points, triangles = shuffled(*refused()[message])
    param = "mesh" if message in ("non-manifold", "one side") else "auto"
    with pytest.raises(InputError, match=message):
        fit_surface(points, triangles=triangles, param=param)


def test_a_mesh_that_is_no_disc_falls_back_on_its_points(monkeypatch):
    points, triangles = shuffled(*sheet(tube, 16, 8, wrap=(True, False)))
    assert fit_surface(points, triangles=triangles, closed=True, size=(8, 4)).model.closed
    monkeypatch.setattr(mesh, "MAX_VERTICES", 50)
    points, triangles = shuffled(*sheet(lambda u, v: (u, v, u * v / 4), 9, 9))
    notes = str(fit_surface(points, triangles=triangles, size=4).notes)
    assert "param=plane" in notes
    assert "Decimate" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"triangles": [[0, 1, 99]]}, "Count the rows from 0"),
        ({"triangles": [[0.0, 1, 2]]}, "array of integers"),
        ({"triangles": [[0, 1, 2], [1, 2]]}, "array of integers"),
        ({"triangles": [[0, 0, 1]]}, "three distinct corners"),
    ],
)
def test_bad_triangles(options, message):
    with pytest.raises(InputError, match=message):
        fit_surface(bulb(30)[0], **options)


def test_a_mesh_on_a_line_is_refused():
    with pytest.raises(InputError, match="lie on a line"):
        fit_surface(np.arange(9).reshape(3, 3), triangles=[[0, 1, 2]])


def test_a_curve_has_no_triangles():
    with pytest.raises(InputError, match="for a surface"):
        fit_curve(np.eye(3), triangles=[[0, 1, 2]])
