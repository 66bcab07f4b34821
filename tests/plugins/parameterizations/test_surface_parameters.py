import numpy as np
import pytest
from scipy.stats import special_ortho_group

from fitkit_core import InputError, read_points
from fitkit_plugins.parameterizations import Auto, Grid, Plane

SURFACES = {
    "hills": lambda u, v: (u, v, 0.1 * np.sin(3 * u) * np.cos(4 * v)),
    "strip": lambda u, v: (10 * u, v, 0.1 * u * v),
    "pipe": lambda u, v: (u, np.cos(6.1 * v), np.sin(6.1 * v)),
}


def lattice(rows, columns):
    return np.indices((rows, columns)).reshape(2, -1).T / [rows - 1, columns - 1]


def spoil(points, share):
    rng = np.random.default_rng(0)
    wild = rng.random(len(points)) < share
    return points + wild[:, None] * rng.normal(0, 3, points.shape), wild


@pytest.mark.parametrize("share", [0, 0.15])
@pytest.mark.parametrize("shape", [(24, 36), (40, 30)])
@pytest.mark.parametrize("name", SURFACES)
def test_a_grid_is_detected_and_outliers_do_not_move_it(name, shape, share):
    uv = lattice(*shape)
    points, wild = spoil(np.column_stack(SURFACES[name](*uv.T)), share)
    found = Auto().surface_parameters(points)
    assert f"grid, because the points form {shape[0]} lines of {shape[1]}" in found.notes[0]
    assert found.t == pytest.approx(uv, abs=0.02)
    assert np.mean(found.strays != wild) <= share / 5


def test_grid_parameters_are_chords():
    uv = lattice(6, 9) ** 2
    points = np.column_stack([uv, np.zeros(len(uv))])
    for grid in (Grid(), Grid(rows=6), Grid(columns=9), Grid(6, 9)):
        assert grid.surface_parameters(points).t == pytest.approx(uv)


def test_a_wrong_grid_is_refused():
    points = np.random.default_rng(0).random((60, 3))
    for grid, message in [(Grid(), "line by line"), (Grid(7), "7 rows"), (Grid(6, 9), "9 columns")]:
        with pytest.raises(InputError, match=message):
            grid.surface_parameters(points)
    with pytest.raises(InputError, match="rows=1"):
        Grid(rows=1)


def test_ragged_lines_are_not_a_grid():
    uv = lattice(40, 40)
    disc = uv[np.hypot(*(uv - 0.5).T) < 0.5]
    for count in range(len(disc) - 12, len(disc)):
        points = np.column_stack(SURFACES["hills"](*disc[:count].T))
        assert "param=plane" in Auto().surface_parameters(points).notes[0]


@pytest.mark.parametrize("share", [0, 0.15])
def test_the_plane_gives_the_rectangle_in_any_frame(share):
    uv = lattice(50, 30)
    np.random.default_rng(1).shuffle(uv[1:])
    flat = np.column_stack([uv * [2, 1], 0.05 * np.cos(4 * np.pi * uv[:, 0])])
    points, wild = spoil(flat, share)
    found = Plane().surface_parameters(1e3 * points @ special_ortho_group.rvs(3, 1, 2) + 5e6)
    assert found.t[~wild] == pytest.approx(uv[~wild], abs=0.1 if share else 1e-6)
    assert not found.strays[~wild].any()
    assert np.mean(found.strays != wild) <= share / 10
    assert "fold" not in str(found.notes)


def test_a_fold_is_reported_and_a_line_refused():
    points = np.random.default_rng(0).normal(size=(500, 3))
    ball = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert "fold" in Plane().surface_parameters(ball).notes[-1]
    for line in (np.outer(points[:, 0], [1, 2, 3]), np.ones((9, 3)), points[:2]):
        with pytest.raises(InputError, match="on a line"):
            Plane().surface_parameters(line)


@pytest.mark.parametrize(
    ("file", "note"),
    [("volcano.xyz", "87 lines of 61"), ("bun0.pcd", "param=plane"), ("topo.csv", "of x and y")],
)
def test_public_surfaces(data, file, note):
    found = Auto().surface_parameters(read_points(data / "surfaces" / file))
    assert note in found.notes[-1]
    assert not found.strays.any()
