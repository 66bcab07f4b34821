"""The axes and profiles of generated pots."""

import numpy as np
import pytest
from scans import TURN

from benchmarks.sherds import sherd
from fitkit_core import Fit, FitWarning, fit_element, load
from fitkit_core.testing import check_family

SHARES = np.random.default_rng(0).random(900)


def turned(radii, heights, degrees, noise=0.1):
    rng = np.random.default_rng(1)
    angles = np.radians(rng.uniform(0, degrees, len(radii)))
    return rng.normal(np.c_[radii * np.cos(angles), radii * np.sin(angles), heights], noise) @ TURN


def degrees_off(fit, axis=TURN[2]):
    return np.degrees(np.arccos(min(abs(fit.parameters["direction"] @ axis), 1)))


@pytest.mark.parametrize("seed", [500, 501])
def test_a_sherd_among_outliers(seed, tmp_path):
    points, axis = sherd(seed, 600, noise=0.1)
    fit = fit_element(points, "revolution")
    assert degrees_off(fit, axis) < 2
    assert 0.04 < fit.outliers.mean() < 0.06
    assert isinstance(fit.profile, Fit)
    assert np.std(fit.deviations[~fit.outliers]) == pytest.approx(0.1, rel=0.1)
    fit.save(tmp_path / "a.json")
    np.testing.assert_array_equal(load(tmp_path / "a.json").deviations(points), fit.deviations)


def test_a_straight_wall_has_its_own_radius_and_its_outside():
    fit = fit_element(turned(80 + 0 * SHARES, 60 * SHARES, 60), "revolution", norm="l2")
    assert degrees_off(fit) < 1
    np.testing.assert_allclose(fit.profile.model.resample(9)[:, 0], 80, atol=1)
    assert fit.model.deviations(np.array([85, 0, 30]) @ TURN) == pytest.approx(5, abs=0.2)
    assert fit.plot().axes[0].get_xlabel() == "radius"


def test_a_profile_may_double_back():
    turns = 4.5 * SHARES - 1.5
    fit = fit_element(turned(60 + 25 * np.cos(turns), 25 * np.sin(turns), 80), "revolution")
    assert degrees_off(fit) < 1
    assert np.abs(fit.deviations).max() < 0.6


@pytest.mark.parametrize(
    "points",
    [
        turned(80 * np.cos(SHARES), 80 * np.sin(SHARES), 60),
        turned(50 + 40 * SHARES, 0 * SHARES, 60),
        turned(80 + 5 * np.sin(3 * SHARES), 15 * SHARES, 8),
    ],
    ids=["sphere", "plane", "chip"],
)
def test_an_axis_that_is_not_determined_is_warned_of(points):
    with pytest.warns(FitWarning, match="does not determine its axis"):
        assert not fit_element(points[:220], "revolution").ok


def test_the_family_keeps_its_promises():
    check_family("revolution", turned(80 + 9 * np.sin(5 * SHARES), 70 * SHARES, 90, 0)[:200])
