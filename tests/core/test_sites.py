import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fitkit_core.splines.sites import Sites

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    "t", [np.arange(40.0), RANDOM.integers(9, size=40) / 8, RANDOM.integers(4, size=(40, 2)) / 3]
)
def test_pooling_agrees_with_a_loop_over_the_sites(t):
    random = np.random.default_rng(1)
    points, weights, sites = random.normal(size=(40, 3)), random.uniform(1, 2, 40), Sites(t)
    assert_array_equal(sites.t, np.unique(t, axis=0))
    means, ranges = sites.means(points, weights), sites.ranges(points)
    for number, site in enumerate(sites.t):
        (rows,) = (t == site).reshape(40, -1).all(axis=1).nonzero()
        assert sites.first_rows[number] == rows[0]
        assert sites.sums(weights)[number] == pytest.approx(weights[rows].sum())
        assert_allclose(sites.at_rows(means)[rows[-1]], np.average(points[rows], 0, weights[rows]))
        assert_array_equal(ranges[number], np.ptp(points[rows], axis=0))


def test_the_ends_of_a_period_are_one_site():
    sites = Sites(np.array([2.0, 3, 4, 5]), period=(2, 5))
    assert sites.t.tolist() == [2, 3, 4]
    assert sites.means(np.array([[1.0], [0], [0], [3]]))[0, 0] == 2


def test_the_mean_of_copies_is_the_point_itself():
    assert Sites(np.zeros(3)).means(np.full((3, 1), 0.1))[0, 0] == 0.1
