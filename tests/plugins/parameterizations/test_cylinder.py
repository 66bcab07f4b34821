import numpy as np
import pytest
import scans

from fitkit_core import FitWarning, InputError, fit_surface
from fitkit_core.plugin import Parameters, Sample
from fitkit_core.toolkit.paths import folds
from fitkit_plugins.parameterizations import Cylinder, Plane

QUICK = {"size": 6, "distance": "parametric"}


@pytest.mark.parametrize("name", ["pipe", "ring", "bowl", "oval", "limb"])
def test_the_axis_is_found_among_outliers(name):
    points = scans.tube(name, 1500, outliers=0.1)
    found = Cylinder().surface_parameters(1e3 * points + 5e6)
    heights, kept = (points @ scans.TURN.T)[:, 2], ~found.strays
    assert found.closed
    assert abs(np.corrcoef(found.t[kept, 1], heights[kept])[0, 1]) > 0.98
    assert "fold" not in str(found.notes)


def test_a_vase_among_outliers_is_recovered_to_its_rims():
    fit = fit_surface(scans.tube("vase", 8000, outliers=0.1), closed=True, norm="l1")
    assert "param=cylinder" in str(fit.notes)
    assert scans.distance(fit.model, scans.of_tube("vase")) < 4 * 0.005
    assert 0.09 < fit.excluded.mean() < 0.105


def test_half_a_pipe_stays_open():
    fit = fit_surface(
        scans.tube("vase", 3000, turns=0.5), param="cylinder", size=9, distance="parametric"
    )
    assert not fit.model.space.axes[0].closed
    assert scans.distance(fit.model, lambda uv: scans.of_tube("vase")(uv * [0.5, 1])) < 0.025


@pytest.mark.parametrize(
    ("points", "message"),
    [(np.eye(4, 3), "at least 12"), (scans.lattice(5, 5) @ scans.TURN[:2], "one plane")],
)
def test_points_without_an_axis_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        fit_surface(points, param="cylinder")


@pytest.mark.parametrize(
    ("points", "param"),
    [
        (scans.tube("vase", 1000), "auto"),
        (np.vstack(scans.sections(scans.blade, True)), "plane"),
        (np.vstack([scans.tube("oval", 600), 0.7 * scans.tube("oval", 600, seed=1)]), "cylinder"),
    ],
)
def test_a_fold_gets_a_warning_with_the_remedy(points, param):
    with pytest.warns(FitWarning, match='fold over.*param="cylinder"'):
        fit_surface(points, param=param, **QUICK)


def test_an_outside_parameterization_is_checked_for_folds_too():
    class Above:
        def surface_parameters(self, points):
            return Parameters((points[:, :2] - points[:, :2].min(0)) / np.ptp(points[:, :2], 0))

    with pytest.warns(FitWarning, match="fold over"):
        fit_surface(scans.tube("vase", 1000), param=Above(), **QUICK)


@pytest.mark.parametrize("count", [200, 5000])
def test_noise_outliers_cliffs_and_rounding_are_no_folds(count):
    rng = np.random.default_rng(0)
    xy, noise = rng.uniform(-1, 1, (count, 2)), rng.normal(size=count)
    z, wild = 0.4 * np.sin(3 * xy[:, 0]) * np.cos(2 * xy[:, 1]), rng.random(count) < 0.15
    for heights in (z + noise / 5, z + 2 * wild * noise, xy[:, 0] > 0, z.round(2), 1e3 * z + noise):
        points = np.column_stack([xy, heights])
        assert not folds(points, Plane().proposals(Sample(points, axes=2), None)[0].t)


def folds_over_its_plane(points):
    return folds(points, Plane().proposals(Sample(points, axes=2), None)[0].t)


@pytest.mark.parametrize("count", [40, 300, 3000])
@pytest.mark.parametrize("radius", [0.5, 0.005])
def test_a_pipe_folds_however_thin_or_sparse(count, radius):
    rng = np.random.default_rng(count)
    a, z = rng.uniform(0, 2 * np.pi, (2, count))
    points = np.column_stack([radius * np.cos(a), radius * np.sin(a), z])
    assert folds_over_its_plane(rng.normal(points, radius / 50) @ scans.TURN)


@pytest.mark.parametrize(("rings", "count"), [(3, 12), (3, 200), (8, 50)])
@pytest.mark.parametrize("gap", [1, 20])
@pytest.mark.parametrize("turns", [1, 0.35])
def test_rings_fold_however_far_apart_and_arcs_do_not(rings, count, gap, turns):
    z, a = np.indices((rings, count)).reshape(2, -1) * [[gap], [2 * np.pi * turns / count]]
    points = np.random.default_rng(0).normal(np.column_stack([np.cos(a), np.sin(a), z]), 0.002)
    assert folds_over_its_plane(points @ scans.TURN) == (turns == 1)


def test_a_sherd_is_unrolled_about_its_own_axis():
    points = scans.tube("vase", 600, sigma=0.001, turns=50 / 360)
    assert "go 50 degrees" in Cylinder().surface_parameters(points).notes[0]


@pytest.mark.parametrize("turns", [1, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_points_are_not_bent_to_a_richer_shape(seed, turns):
    random = np.random.default_rng(seed)
    angles, heights = 2 * np.pi * turns * random.random(14), 2 * random.random(14)
    points = random.normal(np.c_[np.cos(angles), np.sin(angles), heights], 0.01)
    v = Cylinder().surface_parameters(points @ scans.TURN).t[:, 1]
    assert abs(np.corrcoef(v, heights)[0, 1]) > 0.998
