import re
from dataclasses import replace

import numpy as np
import pytest
from shapes import SHAPES, distance, sample, to_polyline

from fitkit_core import FitWarning, fit_curve
from fitkit_core.toolkit.paths import trace
from fitkit_plugins._shared.tracing import principal_curve
from fitkit_plugins.parameterizations import Cloud
from fitkit_plugins.screens import Neighbours


def disagreement(t, arc, closed):
    """How far most parameters are from the truth, for the best start and direction."""
    if not closed:
        return min(np.quantile(np.abs(each - arc), 0.97) for each in (t, 1 - t))
    turns = [np.exp(2j * np.pi * (each - arc)) for each in (t, -t)]
    return min(np.quantile(np.abs(np.angle(z / z.mean())), 0.97) for z in turns) / (2 * np.pi)


@pytest.mark.parametrize("sigma", [1e-4, 0.015])
@pytest.mark.parametrize("name", SHAPES)
def test_follows_the_true_arc_length(name, sigma):
    made = sample(name, sigma=sigma, shuffled=True)
    found = Cloud().parameters(made.points, made.closed)
    assert disagreement(found.t, made.arc, made.closed) < 0.02
    assert found.strays.sum() <= 2
    assert not found.ordered
    assert "closed" not in str(found.notes)


@pytest.mark.parametrize("name", ["hairpin", "flower", "helix"])
def test_scattered_points_are_strays(name):
    made = sample(name, outliers=0.05, shuffled=True)
    found = Cloud().parameters(made.points, made.closed)
    sound = ~made.outliers
    assert disagreement(found.t[sound], made.arc[sound], made.closed) < 0.02
    assert found.strays[made.outliers].mean() > 0.6


@pytest.mark.parametrize("seed", range(4))
def test_a_crossing_is_not_two_corners(seed):
    made = sample("eight", sigma=0.008, spacing="random", shuffled=True, seed=seed)
    assert disagreement(Cloud().parameters(made.points, True).t, made.arc, True) < 0.02


def test_gaps_are_crossed():
    made = sample("spiral", sigma=0.005, shuffled=True)
    kept = (made.arc * 5 % 1 < 0.85) | (made.arc > 0.9)
    found = Cloud().parameters(made.points[kept], False)
    assert disagreement(found.t, made.arc[kept], False) < 0.01


def test_row_order_repeats_and_frame_do_not_matter():
    points = sample("flower", 600).points
    rows = np.random.default_rng(0).permutation(np.r_[:600, :100])
    moved = 1e-9 * points[rows] @ [[0.6, 0.8, 0], [0, 0, 1]]
    expected = Cloud().parameters(points, True).t[rows]
    assert Cloud().parameters(points[rows], True).t.tolist() == expected.tolist()
    assert disagreement(Cloud().parameters(moved, True).t, expected, True) < 0.003


def test_an_open_ring_is_cut_at_its_widest_gap():
    made = sample("ellipse", 500, 0.001)
    found = Cloud().parameters(np.delete(made.points, [200, 201], axis=0), False)
    assert {found.t.argmin(), found.t.argmax()} == {199, 200}
    assert "looks closed" in found.notes[-1]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("count", [2, 3, 4, 9, 40])
def test_few_collinear_and_constant_points(count, closed):
    along = np.random.default_rng(count).permutation(count) / (count - 1)
    t = Cloud().parameters(np.outer(along, [3, 4]), closed).t
    assert 0 <= t.min() < t.max() <= 1
    assert closed or disagreement(t, along, False) < 1e-9
    assert np.ptp(Cloud().parameters(np.ones((count, 2)), closed).t) > 0


@pytest.mark.parametrize(
    ("name", "closed", "strays", "longest_step"),
    [("bot", False, range(4), 1.2), ("vase", True, [7], 0.015), ("sdm_01", False, range(2), 0.2)],
)
def test_public_clouds_are_ordered_without_a_leap(data, name, closed, strays, longest_step):
    points = np.random.default_rng(0).permutation(np.loadtxt(data / "clouds" / f"{name}.txt"))
    found = Cloud().parameters(points, closed)
    path = points[~found.strays][np.argsort(found.t[~found.strays])]
    assert found.strays.sum() in strays
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() < longest_step


@pytest.mark.filterwarnings("ignore:The cloud is ambiguous. clutter hides just where")
@pytest.mark.parametrize("name", ["spiral", "hairpin", "helix", "eight", "thin-wall"])
def test_half_the_points_may_be_clutter(name):
    made = sample(name, outliers=0.5, shuffled=True)
    fit = fit_curve(made.points, param="cloud", norm="l1", closed=made.closed)
    assert distance(fit.model, name) < 4 * 0.01
    assert fit.excluded[fit.distances > 6 * 0.01].mean() > 0.98
    assert fit.excluded[~made.outliers].mean() < 0.02


@pytest.mark.parametrize(
    ("name", "count", "sigma", "share", "seed"),
    [
        ("thin-wall", 600, 0.01, 0.3, 0),
        ("thin-wall", 2000, 0.01, 0.5, 3),
        ("thin-wall", 2000, 0.02, 0.5, 2),
        ("hairpin", 2000, 0.02, 0.5, 1),
        ("flower", 600, 0.01, 0.3, 1),
    ],
)
def test_clutter_neither_bridges_a_wall_nor_draws_a_detour(name, count, sigma, share, seed):
    made = sample(name, count, sigma, share, shuffled=True, seed=seed)
    found, truth = trace(made.points, made.closed), SHAPES[name].curve(np.linspace(0, 1, 2000))
    assert to_polyline(found.line.nodes[5:-5], truth).max() < 3 * sigma
    assert to_polyline(truth, found.line.vertices).max() < 4 * sigma
    assert found.line.width == pytest.approx(sigma, rel=0.2)
    assert found.flaw is None


def test_walls_within_the_noise_of_each_other_get_a_warning():
    made = sample("thin-wall", 2000, 0.04, 0.4, shuffled=True)
    assert Cloud().parameters(made.points, True).warnings


def test_an_end_that_clutter_may_continue_gets_a_warning_with_its_place():
    rng, x = np.random.default_rng(0), np.linspace(0, 3, 300)
    line = np.column_stack([x, rng.normal(0, 0.005, 300)])
    clutter = rng.uniform([-1, -1], [4, 1], (400, 2))
    clutter = clutter[(np.abs(clutter[:, 1]) > 0.05) | (np.abs(clutter[:, 0] - 1.5) < 1.4)]
    assert not Cloud().parameters(np.vstack([line, clutter]), False).warnings
    (warning,) = Cloud().parameters(np.vstack([line, clutter, [3.045, 0]]), False).warnings
    place = re.search(r"where the curve ends near \((.*?),", warning)
    assert float(place[1]) == pytest.approx(3, abs=0.05)


def test_a_robust_fit_traces_its_cloud_once(monkeypatch):
    calls, find = [], principal_curve.find_clutter
    monkeypatch.setattr(principal_curve, "find_clutter", lambda p: calls.append(p) or find(p))
    points = sample("ellipse", 401, outliers=0.3, shuffled=True).points
    assert fit_curve(points, param="cloud", norm="l1", closed=True, size=8).excluded.sum() > 90
    assert len(calls) == 1


def test_a_trace_of_other_points_is_not_taken_over():
    class EverySecond:
        def screen(self, given):
            found = Neighbours().screen(replace(given, points=given.points[::2]))
            return replace(found, outliers=np.zeros(len(given.points), bool))

    points = sample("s", 300, 0.003, shuffled=True).points
    fit = fit_curve(points, param="cloud", screen=EverySecond(), size=10)
    assert distance(fit.model, "s") < 0.02


@pytest.mark.parametrize("sigma", [0, 0.005])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_straight_line_among_clutter_stays_straight_across_a_gap(dimension, sigma):
    random = np.random.default_rng(dimension)
    points = random.normal(0, sigma, (600, dimension))
    points[:, 0] += np.r_[random.uniform(-1, -0.15, 300), random.uniform(0.15, 1, 300)]
    found = trace(np.vstack([points, random.uniform(-1.2, 1.2, (300, dimension))]), False)
    assert np.abs(found.line.nodes[:, 1:]).max() < 0.005
    assert found.outliers[:600].mean() < 0.01
    assert found.outliers[600:].mean() > 0.95


def test_a_stretch_hardly_denser_than_the_clutter_is_found_by_its_direction():
    made = sample("spiral", 600, outliers=0.3, shuffled=True)
    assert Cloud().parameters(made.points, False).strays[~made.outliers].mean() < 0.05


def test_few_noisy_points_are_one_curve():
    points = sample("ellipse", 150, spacing="random", shuffled=True, seed=7).points
    assert not Cloud().parameters(points, True).warnings


def test_clutter_under_least_squares_gets_a_warning():
    points = sample("ellipse", 600, outliers=0.3, shuffled=True).points
    with pytest.warns(FitWarning, match='norm="l1"'):
        fit_curve(points, param="cloud", closed=True, size=6, distance="parametric")


@pytest.mark.parametrize("seed", range(2))
def test_the_middle_of_a_thick_stretch_is_followed(seed):
    made = sample("ellipse", 1000, 0.0, spacing="random", seed=seed)
    sigma = 0.005 + 0.06 * np.exp(-(((made.u - 0.25) / 0.08) ** 2))
    points = made.points + sigma[:, None] * np.random.default_rng(seed).normal(size=(1000, 2))
    fit = fit_curve(points, param="cloud", closed=True)
    assert distance(fit.model, "ellipse") < 0.04
    assert fit.model.arc_length() == pytest.approx(6.78, rel=0.02)


@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_the_monitor_is_one_loop(data, norm):
    points = np.loadtxt(data / "clouds/monitor.txt")
    x, y = fit_curve(points, param="cloud", closed=True, norm=norm).model(np.linspace(0, 1, 4000)).T
    top = (y > 0.3) & (np.abs(x) < 0.15)
    steps = np.diff(x)[top[1:] & top[:-1]]
    assert (steps > 0).all() or (steps < 0).all()
    assert np.abs(y[top] - 0.42).max() < 0.025


def strokes(*ends):
    rng = np.random.default_rng(0)
    lines = [a + rng.random((250, 1)) * np.subtract(b, a) for a, b in ends]
    return np.vstack(lines) + rng.normal(0, 0.005, (250 * len(ends), 2))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (strokes(([0, 0], [1, 1]), ([0, 0], [-1, 1]), ([0, 0], [0, -1])), "branch"),
        (strokes(([-1, 0], [1, 0]), ([0, -1], [0, 1])), "branch"),
        (strokes(([0, 0], [2, 0]), ([0, 0.5], [2, 0.5])), "pieces"),
        (np.random.default_rng(0).random((600, 2)), "fit_surface"),
    ],
)
def test_points_that_are_not_one_curve_get_a_warning(points, message):
    with pytest.warns(FitWarning, match=f"not one curve.*{message}"):
        fit_curve(points, param="cloud", size=8, distance="parametric")


def test_branches_among_clutter_get_a_warning():
    points = strokes(([0, 0], [1, 1]), ([0, 0], [-1, 1]), ([0, 0], [0, -1]))
    clutter = np.random.default_rng(0).uniform(-1.4, 1.4, (500, 2))
    assert "not one curve" in Cloud().parameters(np.vstack([points, clutter]), False).warnings[0]
