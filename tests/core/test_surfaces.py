"""Surfaces from end to end: size, holes, outliers, feet and tolerances."""

import numpy as np
import pytest
from scipy.interpolate import LSQBivariateSpline, RBFInterpolator
from scipy.spatial import KDTree

from fitkit_core import InputError, fit_function, fit_surface, read_points
from fitkit_core.errors import FitWarning
from fitkit_core.optimize.nets import unjoined
from fitkit_core.plugin import Joined, has

NORMS = ["l2", "l1", "linf"]
NOISE = 0.02


def wave(sites):
    return np.sin(3 * sites[:, 0]) * np.cos(2 * sites[:, 1])


def scattered(count, noise=NOISE, ring=False, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-1, 1, (count, 2))
    if ring:
        sites = sites[np.abs(np.hypot(*sites.T) - 0.67) < 0.33]
    return sites, wave(sites) + noise * rng.normal(size=len(sites))


def lattice(rows, columns, domain=((-1, 1), (-1, 1))):
    lines = np.linspace(*domain[0], rows), np.linspace(*domain[1], columns)
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)


def everywhere(fit, count=40):
    return lattice(count, count, fit.model.domain)


def net(fit):
    return tuple(axis.size for axis in fit.model.space.axes)


def is_calmed(fit):
    return any("calm" in note or "penalty smooths" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("norm", "objective", "solver"),
    [("l2", 5685.95402, "lstsq"), ("l1", 3946.45511, "native"), ("linf", 3.2385379, "native")],
)
def test_volcano_reaches_the_reference(data, norm, objective, solver):
    points = read_points(data / "surfaces/volcano.xyz")
    fit = fit_function(points[:, :2], points[:, 2], size=(20, 15), knots="uniform", norm=norm)
    assert (fit.status, fit.solver, fit.notes) == ("optimal", solver, ())
    assert fit.objective == pytest.approx(objective, rel=3e-6)


@pytest.mark.parametrize("norm", NORMS)
def test_sparse_heights_look_like_a_thin_plate(data, norm):
    points = read_points(data / "surfaces/topo.csv", columns=["x", "y", "z"])
    fit = fit_function(points[:, :2], points[:, 2], norm=norm)
    sites = everywhere(fit)
    apart = fit.model(sites) - RBFInterpolator(points[:, :2], points[:, 2])(sites)
    assert fit.status == "optimal"
    assert apart.std() < 0.04 * np.ptp(points[:, 2])


def test_a_range_scan_is_followed_down_its_steep_sides(data):
    points = read_points(data / "surfaces/bun0.pcd")
    fit, extent = fit_surface(points), np.ptp(points, axis=0).max()
    assert fit.status == "converged"
    assert np.sqrt(np.mean(fit.distances**2)) < 0.01 * extent
    assert KDTree(points).query(fit.model(everywhere(fit)))[0].max() < 0.5 * extent


def test_data_that_determine_the_fit_get_no_penalty():
    sites, values = scattered(1500)
    knots = [-0.5, 0.0, 0.5], [-0.3, 0.3]
    fit = fit_function(sites, values, knots=knots)
    other = LSQBivariateSpline(*sites.T, values, *knots)
    assert fit.notes == ()
    assert fit.objective == pytest.approx(other.get_residual(), rel=1e-9)


def test_each_axis_gets_the_size_it_needs():
    sites = lattice(60, 30)
    truth = np.sin(12 * sites[:, 0]) + sites[:, 1] ** 2
    fit = fit_function(sites, truth + np.random.default_rng(0).normal(0, NOISE, len(sites)))
    assert net(fit)[0] >= 18
    assert net(fit)[1] == 4
    assert not is_calmed(fit)
    assert np.std(fit.model(sites) - truth) < NOISE / 2


def test_knots_may_fix_one_axis():
    fit = fit_function(*scattered(1500), knots=(None, [0.0]))
    assert net(fit)[0] > 5
    assert fit.model.space.axes[1].knots.tolist() == [0.0]


@pytest.mark.parametrize("size", [None, 16])
@pytest.mark.parametrize("norm", NORMS)
def test_holes_and_ragged_borders_stay_calm(norm, size):
    sites, values = scattered(1500, ring=True)
    fit = fit_function(sites, values, norm=norm, size=size)
    assert fit.status == "optimal"
    assert is_calmed(fit)
    assert np.std(fit.model(sites) - wave(sites)) < NOISE
    assert np.abs(fit.model(everywhere(fit))).max() < 1.5


def test_the_note_repeats_the_fit():
    sites, values = scattered(600, ring=True)
    fit = fit_function(sites, values, size=12, norm="l1")
    smooth = float(fit.notes[0].split("smooth=")[1].split()[0])
    again = fit_function(sites, values, size=12, norm="l1", smooth=smooth)
    assert again.objective == pytest.approx(fit.objective, rel=1e-9)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("count", [3, 5, 40])
def test_a_plane_is_reproduced_from_few_points(count, norm):
    sites = scattered(count)[0]
    fit = fit_function(sites, sites @ [2, -1] + 3, norm=norm)
    assert fit.model(everywhere(fit)) == pytest.approx(everywhere(fit) @ [2, -1] + 3, abs=1e-6)


@pytest.mark.parametrize(("share", "height"), [(0.1, 0.3), (0.25, 1e5)])
@pytest.mark.parametrize("ring", [False, True])
def test_outliers_mislead_neither_size_nor_smoothing(ring, share, height):
    sites, values = scattered(1500, ring=ring)
    values[np.random.default_rng(1).random(len(values)) < share] += height
    values[sites.sum(axis=1).argmax()] += height
    fit = fit_function(sites, values, norm="l1")
    assert np.abs(fit.model(sites) - wave(sites)).max() < 4 * NOISE


def test_clean_detail_is_not_taken_for_outliers():
    sites, values = scattered(800, noise=0)
    assert fit_function(sites, values, norm="l1").distances.max() < 1e-3


@pytest.mark.parametrize("norm", NORMS)
def test_feet_descend_without_folding(norm):
    sites, values = scattered(300, ring=True)
    points = np.column_stack([sites, values / 2])
    fit = fit_surface(points, size=8, norm=norm)
    assert fit.status == "converged"
    assert np.all(np.diff(fit.history) <= 0)
    assert fit.objective < fit_surface(points, size=8, norm=norm, distance="parametric").objective
    assert fit.residuals == pytest.approx(points - fit.model(fit.uv), abs=1e-9)
    places = fit.model(everywhere(fit)).reshape(40, 40, 3)
    normals = np.cross(np.diff(places, axis=0)[:, 1:], np.diff(places, axis=1)[1:])
    assert len(np.unique(np.sign(normals[..., 2]))) == 1
    assert np.abs(places).max() < 1.6


def test_outliers_do_not_mislead_the_feet():
    sites, values = scattered(500)
    points = np.column_stack([sites, values / 2])
    points[::12, 2] += 0.5
    fit = fit_surface(points, norm="l1")
    places = fit.model(fit.uv[np.arange(len(points)) % 12 > 0])
    assert np.abs(places[:, 2] - wave(places) / 2).max() < 3 * NOISE


def test_tol_puts_knots_where_it_is_broken():
    sites = lattice(45, 45)
    values = np.exp(-40 * ((sites - 0.4) ** 2).sum(axis=1))
    fit, even = (fit_function(sites, values, tol=0.02, knots=rule) for rule in (None, "uniform"))
    assert max(np.abs(each.model(sites) - values).max() for each in (fit, even)) <= 0.02
    assert fit.status == "converged"
    assert np.prod(net(fit)) < 0.7 * np.prod(net(even))


def test_tol_holds_for_the_points_not_flagged():
    sites, values = scattered(800, noise=0.003, ring=True)
    values[::20] += 3
    fit = fit_function(sites, values, tol=0.03, norm="l1")
    assert np.flatnonzero(fit.outliers).tolist() == list(range(0, len(values), 20))
    assert fit.distances[~fit.outliers].max() <= 0.03


def test_tol_is_not_met_by_swinging_between_the_points():
    sites, values = scattered(40)
    fit = fit_function(sites, values, tol=1e-3)
    assert fit.distances.max() <= 1e-3
    assert np.abs(fit.model(everywhere(fit))).max() < 2


def test_a_tol_out_of_reach_is_a_limit():
    sites = np.tile(lattice(6, 6), (2, 1))
    with pytest.warns(FitWarning, match="is not met"):
        fit = fit_function(sites, wave(sites) + np.repeat([0, 0.1], 36), tol=0.01)
    assert fit.status == "limit"
    assert fit.distances.max() == pytest.approx(0.05, rel=2e-3)


@pytest.mark.parametrize("basis", ["bernstein", "bernstein:continuity=1", "monomial", "nurbs"])
def test_every_basis_fits_a_ring(basis):
    sites, values = scattered(800, ring=True)
    fit = fit_function(sites, values, basis=basis)
    assert fit.residuals == pytest.approx(values - fit.model(sites), abs=1e-9)
    assert np.std(fit.model(sites) - wave(sites)) < NOISE
    assert fit.status == ("converged" if basis == "nurbs" else "optimal")


def test_weights_make_a_cylinder_exact():
    uv = lattice(12, 6, ((0, 1), (0, 1)))
    u, v = uv.T
    points = np.column_stack([(1 - u**2) / (1 + u**2), 2 * u / (1 + u**2), v])
    fit = fit_surface(points, uv=uv, basis="nurbs", size=(3, 2))
    assert np.hypot(*fit.model(everywhere(fit)).T[:2]) == pytest.approx(1, abs=1e-8)


def test_a_pipe_closes():
    uv = lattice(25, 8, ((0, 2 * np.pi), (0, 3)))[:-8]
    points = np.column_stack([np.cos(uv[:, 0]), np.sin(uv[:, 0]), uv[:, 1]])
    fit = fit_surface(points, uv=uv, closed=True, period=2 * np.pi, norm="l1")
    assert np.hypot(*fit.model(everywhere(fit)).T[:2]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("norm", NORMS)
def test_units_and_origins_do_not_matter(norm):
    sites, values = scattered(500, ring=True)
    fit = fit_function(sites, values, norm=norm)
    moved = fit_function(sites * [3600, 1e-3] + [1.7e9, 5], values * 1e3 + 1e7, norm=norm)
    assert net(moved) == net(fit)
    assert moved.status == "optimal"
    assert moved.residuals / 1e3 == pytest.approx(fit.residuals, abs=NOISE / 20)


def test_a_moved_cloud_gives_the_same_surface():
    sites, values = scattered(300, ring=True)
    points = np.column_stack([sites, values / 2])
    fit, moved = fit_surface(points), fit_surface(points * 100 + [5e5, 5e6, 300])
    assert moved.distances / 100 == pytest.approx(fit.distances, abs=NOISE / 20)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (np.outer(np.arange(30.0), [0.1, 0.7]) + np.array([1.7e9, 0]), {}, "lie on one line"),
        (np.array([[0.0, 0], [1, 1]]), {}, "at least 3"),
        (lattice(6, 6), {"knots": "optimal"}, "is for curves"),
        (lattice(6, 6), {"size": 9, "smooth": 0}, "without data"),
    ],
)
def test_refusals_name_the_cause(sites, options, message):
    with pytest.raises(InputError, match=message):
        fit_function(sites, np.arange(len(sites)), **options)


def test_a_steered_field_of_joined_patches_has_the_freedom_of_its_splines():
    random = np.random.default_rng(0)
    sites = random.random((150, 2))
    heights = random.normal(np.abs(sites[:, 0] - sites[:, 1]), 0.01)
    fit = fit_function(sites, heights, basis="bernstein:continuity=1", degree=3)
    assert any("ridges" in note for note in fit.notes)
    splines = unjoined(fit.model.space)
    design = splines.design(sites).matrix.toarray()
    bends = fit._task.penalty(splines).design.matrix.toarray()
    hat = design @ np.linalg.solve(design.T @ design + bends.T @ bends, design.T)
    assert fit.edf == pytest.approx(np.trace(hat), rel=1e-3)
    assert np.isfinite(fit.band(sites)).all()


@pytest.mark.parametrize(("degree", "continuity"), [(3, 1), (3, 0), (4, 2)])
def test_a_closed_field_of_joined_patches_averages_its_noise(degree, continuity):
    sites = np.indices((12, 10)).reshape(2, -1).T / [12, 9]
    truth = np.cos(2 * np.pi * sites[:, 0]) * (1 + sites[:, 1] ** 2 / 3)
    heights = np.random.default_rng(0).normal(truth, 0.01)
    basis = f"bernstein:continuity={continuity}"
    fit = fit_function(sites, heights, basis=basis, degree=degree, closed=True, period=1)
    assert not has(unjoined(fit.model.space).basis, Joined)
    assert np.std(fit.model(sites) - truth) < 0.009


def test_a_surface_that_swings_between_its_points_says_so():
    sites = np.indices((12, 12)).reshape(2, -1).T / 11
    heights = np.random.default_rng(0).normal(sites[:, 0], 0.02)
    with pytest.warns(FitWarning, match="swings wide of its points near"):
        fit = fit_function(sites, heights, basis="monomial", tol=0)
    assert np.abs(fit.model(np.random.default_rng(1).random((10_000, 2)))).max() > 2
    assert fit_function(sites, heights, tol=0).ok


def test_nearly_singular_nets_do_not_steer_the_proportions(path):
    random = np.random.default_rng(0)
    u, noise, v = random.random(1000), random.normal(0, 0.01, (1000, 2)), random.random(1000)
    heights = np.exp(-(((u - 0.4) / 0.02) ** 2)) + 0.2 * u + np.sin(3 * v) + noise[:, 1]
    along, across = fit_function(np.column_stack([u, v]), heights).model.space.sizes
    assert along > 50
    assert across < 10


def test_an_l1_field_through_nearly_all_its_points_has_sensible_freedom(path):
    random = np.random.default_rng(0)
    u, noise, v = random.random(100), random.normal(0, 0.01, (100, 2)), random.random(100)
    heights = (0.2 + u) * np.sin(14 * u) + np.sin(3 * v) + noise[:, 1]
    fit = fit_function(np.column_stack([u, v]), heights, norm="l1")
    assert np.mean(np.abs(fit.residuals) < 1e-8) > 0.8
    assert 50 < fit.edf < 95
