import numpy as np
import pytest
from scipy.stats import special_ortho_group
from shapes import SHAPES, distance, sample

from fitkit_core import fit_curve, read_points
from fitkit_plugins.parameterizations import Chord, Robust

SPOILT = {
    "scattered": {"outliers": 0.2, "ends": 3},
    "displaced": {"outliers": 0.2, "kind": "noise", "spacing": "random"},
    "bursts": {"outliers": 0.2, "burst": 30, "ends": 10},
    "shifted bursts": {"outliers": 0.1, "burst": 30, "kind": "shift"},
}


@pytest.mark.parametrize("spoilt", SPOILT)
@pytest.mark.parametrize("sigma", [1e-4, 0.01])
@pytest.mark.parametrize("name", SHAPES)
def test_follows_the_true_arc_length(name, sigma, spoilt):
    made = sample(name, sigma=sigma, **SPOILT[spoilt])
    found = Robust().parameters(made.points, made.closed)
    errors = np.linalg.norm(made.points - SHAPES[name].curve(made.u), axis=1)
    assert found.strays[errors > 0.15].all()
    assert np.sum(found.strays & ~made.outliers) <= 40
    assert np.abs(found.t - made.arc)[~made.outliers].max() < 0.02
    assert np.all(np.diff(found.t) >= 0)


@pytest.mark.parametrize("name", ["spiral", "helix"])
def test_an_l1_fit_at_these_parameters_is_within_four_sigma(name):
    made = sample(name, sigma=0.01, outliers=0.2, ends=3)
    found = Robust().parameters(made.points, False)
    sound = ~found.strays
    fit = fit_curve(made.points[sound], t=found.t[sound], size=30, norm="l1")
    assert distance(fit.model, name) < 0.04


def polyline(corners, count):
    corners = np.array(corners, float)
    sides = np.linspace(corners[:-1], corners[1:], count, endpoint=False).swapaxes(0, 1)
    return np.vstack([*sides, corners[-1]])


def rounded_rectangle():
    angles = np.linspace(0, np.pi / 2, 12) + np.arange(4)[:, None] * np.pi / 2
    centres = np.array([[9, 5], [-9, 5], [-9, -5], [9, -5]])[:, None]
    return (centres + np.stack([np.cos(angles), np.sin(angles)], axis=-1)).reshape(-1, 2)


SPIRAL = sample("spiral", 400, 0).points
CLEAN = {
    "two": SPIRAL[[0, 50]],
    "three": SPIRAL[[0, 50, 300]],
    "sparse": SPIRAL[::30],
    "constant": np.ones((30, 3)),
    "collinear": np.outer(np.arange(30.0) ** 2, [1, 2, 3]),
    "one coordinate": np.arange(30.0)[:, None],
    "repeats": np.repeat(SPIRAL, 1 + np.arange(400) % 5, axis=0),
    "corners": polyline([[0, 0], [1, 0], [1, 1], [1.1, 0.1], [2, 0]], 25),
    "uneven": sample("sine", 300, 0, spacing="random").points,
    "gaps": np.delete(SPIRAL, np.r_[100:140, 170:210, 360:380], axis=0),
    "sparse stretch": np.vstack([SPIRAL[:150], SPIRAL[150:250:12], SPIRAL[250:]]),
    "bare edges": rounded_rectangle(),
}


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("case", CLEAN)
def test_clean_points_get_their_chords(case, closed):
    found = Robust().parameters(CLEAN[case], closed)
    assert not found.strays.any()
    assert not found.notes
    assert found.t == pytest.approx(Chord().parameters(CLEAN[case], closed).t, abs=1e-12)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(
    "file", ["airfoils/e387.dat", "airfoils/s1223.dat", "airfoils/goe187.dat", "curves/Monza.csv"]
)
def test_public_outlines_get_their_chords(data, file, closed):
    points = read_points(data / file, columns=[1, 2])
    found = Robust().parameters(points, closed)
    assert not found.strays.any()
    assert found.t == pytest.approx(Chord().parameters(points, closed).t, abs=1e-12)


@pytest.mark.parametrize("name", SHAPES)
def test_random_spacing_and_a_long_closing_chord_are_not_outliers(name):
    for seed in range(3):
        points = sample(name, 300, 0, spacing="random", seed=seed).points
        assert not Robust().parameters(points, True).strays.any()


def test_a_pixel_outline_is_measured_without_its_stairs():
    made = sample("thin-wall", 20_000, 0)
    found = Robust().parameters(np.round(300 * made.points), True)
    assert not found.strays.any()
    assert np.abs(found.t - made.arc).max() < 0.005


def test_a_gap_in_noisy_points_keeps_its_width():
    made = sample("ellipse", sigma=0.01, outliers=0.1)
    rows = np.r_[:600, 750:2000]
    found = Robust().parameters(made.points[rows], True)
    assert np.abs(found.t - made.arc[rows])[~made.outliers[rows]].max() < 0.015


@pytest.mark.parametrize("row", [0, 1, 7, 18, 19])
def test_one_outlier_among_few_points(row):
    points = SPIRAL[:200:10].copy()
    points[row] += [4, 5]
    assert np.flatnonzero(Robust().parameters(points, False).strays).tolist() == [row]


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 5e6)])
def test_a_similar_copy_in_more_dimensions_gets_the_same(scale, shift):
    points = sample("helix", outliers=0.2, ends=2).points
    moved = scale * points @ special_ortho_group.rvs(7, random_state=1)[:3] + shift
    first, second = (Robust().parameters(each, False) for each in (points, moved))
    assert np.array_equal(first.strays, second.strays)
    assert first.t == pytest.approx(second.t, abs=1e-6)


@pytest.mark.parametrize("seed", [6, 12, 16, 22])
def test_near_outliers_do_not_cut_off_a_sound_stretch(seed):
    rng = np.random.default_rng(seed)
    points = np.outer(np.linspace(0, 1, 2000), [1, 0.5]) + rng.normal(0, 0.02, (2000, 2))
    outliers = rng.random(2000) < 0.2
    points[outliers] += rng.normal(0, 0.3, (outliers.sum(), 2))
    assert np.sum(Robust().parameters(points, False).strays & ~outliers) <= 25


@pytest.mark.parametrize("name", ["spiral", "flower"])
def test_steps_far_below_the_noise_add_up_to_the_arc_length_across_a_gap_too(name):
    made = sample(name, 40_000, sigma=0.01, spacing="random")
    rows = np.r_[:15_000, 15_400:40_000]
    found = Robust().parameters(made.points[rows], made.closed)
    assert np.abs(found.t - made.arc[rows]).max() < 0.01
