import numpy as np
import pytest
from shapes import SHAPES, sample

from fitkit_core import fit_curve
from fitkit_core.plugin import Sample
from fitkit_plugins.parameterizations import Auto, Centripetal, Chord, Robust, Uniform


@pytest.mark.parametrize(
    ("points", "param"),
    [
        (sample("spiral", 300, 0).points, Chord()),
        (sample("s", 12, 0).points, Chord()),
        (sample("spiral", sigma=0.01).points, Robust()),
        (sample("spiral", sigma=0, outliers=0.1).points, Robust()),
    ],
)
def test_alone_it_gives_the_arc_length(points, param):
    assert Auto().parameters(points, False).t == pytest.approx(param.parameters(points, False).t)


def test_it_proposes_each_classical_rule_once():
    uneven = Sample(np.array([[0, 0], [10, 0], [10.3, 0.3], [10.3, 10]]))
    found = Auto().proposals(uneven, None)
    for each, param in zip(found, (Chord(), Centripetal(), Uniform()), strict=True):
        assert each.t == pytest.approx(param.parameters(uneven.points, False).t)
        assert f"param={type(param).__name__.lower()}, because" in each.notes[0]
    assert len(Auto().proposals(Sample(np.outer(np.arange(9.0), [1, 2])), None)) == 1


def test_points_at_equal_times_get_uniform_parameters():
    s = np.linspace(0, 1, 40)
    fit = fit_curve(np.column_stack([s**3, s - s**2]))
    assert fit.notes[0].startswith("Chose param=uniform")
    assert fit.size == 4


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
    uneven = sample("ellipse", 400, 0.002, spacing="random").points
    for rows in (points[points[:, 0].argsort()], uneven[uneven[:, 0].argsort()], jumbled):
        assert "cloud" in Auto().parameters(rows, True).notes[-1]


@pytest.mark.parametrize("seed", range(40))
def test_any_small_input_gets_rising_parameters(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 2 + seed % 5, (2 + seed, 1 + seed % 3)).astype(float)
    for closed in (False, True):
        t = Auto().parameters(points, closed).t
        assert 0 == t[0] < t[-1] <= 1
        assert np.all(np.diff(t) >= 0)
