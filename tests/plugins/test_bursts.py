"""The screen takes the rows that a glitch has shifted, and leaves the sound rows around them."""

import numpy as np
import pytest

from fitkit_core import fit_curve, fit_function
from fitkit_core.plugin import Sample
from fitkit_plugins.screens import Neighbours

# Each burst's first row, its length and its shift.
LAYOUTS = {
    "alike": [(1000, 60, 1), (1100, 80, 1), (1200, 50, 1), (1400, 70, 1)],
    "adjacent": [(1000, 60, 1), (1060, 80, -0.7), (1140, 50, 1.6)],
    "overlapping": [(1000, 100, 1), (1040, 120, 0.8), (1080, 150, -2.5)],
    "nested": [(1000, 300, 0.6), (1100, 50, 1.5)],
    "long": [(8000, 1400, 1.5)],
    "near an end": [(12, 200, 1)],
}


def glitched(bursts, count, dimension, seed):
    """Parameters, the true points, those points with noise and bursts, and which are shifted."""
    x, shifts = np.linspace(0, 1, count), np.zeros(count)
    truth = np.column_stack([4 * x, np.sin(9 * x)])[:, -dimension:]
    for start, length, shift in bursts:
        shifts[start : start + length] += shift
    noise = np.random.default_rng(seed).normal(0, 0.01, truth.shape)
    return x, truth, truth + noise + shifts[:, None], shifts != 0


def screened(x, points):
    return Neighbours().screen(Sample(points, x if points.shape[1] == 1 else None)).outliers


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_exactly_the_shifted_rows_are_screened(layout, dimension):
    for seed in range(3):
        x, _, points, shifted = glitched(LAYOUTS[layout], 20_000, dimension, seed)
        assert np.array_equal(screened(x, points), shifted)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_scattered_outliers_do_not_hide_a_burst(layout, dimension):
    x, _, points, shifted = glitched(LAYOUTS[layout], 20_000, dimension, 0)
    random = np.random.default_rng(1)
    wild = random.random(len(x)) < 0.05
    points[wild] += random.normal(size=points[wild].shape)
    found = screened(x, points)
    assert found[shifted].mean() > 0.99
    assert found[~shifted & ~wild].mean() < 0.002


def test_the_sound_rows_between_two_erratic_runs_stay():
    for seed in range(4):
        x, _, points, wild = glitched([(5000, 300, 1e-9), (5340, 300, 1e-9)], 50_000, 2, seed)
        points[wild] += np.random.default_rng(seed).normal(size=(600, 2))
        found = screened(x, points)
        assert found[wild].mean() > 0.99
        assert not found[~wild].any()


def test_heavy_tails_are_no_burst():
    x = np.linspace(0, 1, 150_000)
    for seed in range(3):
        noise = 0.01 * np.random.default_rng(seed).standard_t(3, len(x))
        found = screened(x, (np.sin(9 * x) + noise)[:, None])
        assert found[np.abs(noise) < 0.01].mean() < 0.001


@pytest.mark.parametrize(("dimension", "count", "norm"), [(1, 120_000, "l1"), (2, 20_000, "huber")])
def test_a_fit_follows_none_of_many_bursts(dimension, count, norm):
    random = np.random.default_rng(0)
    starts, lengths = random.integers(100, count - 500, 20), random.integers(5, count // 300, 20)
    bursts = zip(starts, lengths, random.uniform(0.5, 2, 20), strict=True)
    x, truth, points, shifted = glitched(bursts, count, dimension, 1)
    if dimension == 1:
        fit = fit_function(x, points[:, 0], norm=norm)
        errors = np.abs(fit.model(x) - truth[:, 0])
    else:
        fit = fit_curve(points, norm=norm)
        errors = fit.model.nearest(truth[::50]).distances
    assert np.array_equal(fit.excluded, shifted)
    assert errors.max() < 0.01
