import numpy as np
import pytest
from shapes import SHAPES, sample

from fitkit_plugins.parameterizations import Auto, Centripetal, Chord, Robust


@pytest.mark.parametrize(
    ("points", "name", "param"),
    [
        (sample("spiral", 300, 0).points, "chord", Chord()),
        (sample("s", 12, 0).points, "chord", Chord()),
        (sample("spiral", sigma=0.01).points, "robust", Robust()),
        (sample("spiral", sigma=0, outliers=0.1).points, "robust", Robust()),
        (np.array([[0, 0], [10, 0], [10.3, 0.3], [10.3, 10]]), "centripetal", Centripetal()),
    ],
)
def test_says_what_it_picked(points, name, param):
    found = Auto().parameters(points, False)
    (note,) = found.notes
    assert f"param={name}, because" in note
    assert found.t == pytest.approx(param.parameters(points, False).t)


@pytest.mark.parametrize("name", SHAPES)
def test_points_to_cloud_only_for_unordered_rows(name):
    for count, outliers in [(15, 0), (100, 0), (2000, 0.2)]:
        made = sample(name, count, outliers=outliers)
        assert "cloud" not in str(Auto().parameters(made.points, made.closed).notes)
    for count in (60, 2000):
        made = sample(name, count, shuffled=True)
        found = Auto().parameters(made.points, made.closed)
        assert "cloud" in found.notes[-1]
        assert np.all(np.diff(found.t) >= 0)


def test_sorted_rows_and_jumbled_stretches_look_unordered():
    points = sample("ellipse", 800, 0.002).points
    jumbled = points.reshape(8, 100, 2)[[0, 4, 1, 6, 3, 7, 2, 5]].reshape(-1, 2)
    for rows in (points[points[:, 0].argsort()], jumbled):
        assert "cloud" in Auto().parameters(rows, True).notes[-1]


@pytest.mark.parametrize("seed", range(40))
def test_any_small_input_gets_rising_parameters(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 2 + seed % 5, (2 + seed, 1 + seed % 3)).astype(float)
    for closed in (False, True):
        t = Auto().parameters(points, closed).t
        assert 0 == t[0] < t[-1] <= 1
        assert np.all(np.diff(t) >= 0)
