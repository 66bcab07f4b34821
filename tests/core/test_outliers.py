"""A fit's outliers are far for the noise where they lie, and leave the model abruptly."""

import numpy as np
import pytest

from fitkit_core import fit_function

X = np.linspace(0, 1, 600)
ROWS = np.arange(600)


def flagged(errors):
    return fit_function(X, np.sin(5 * X) + errors, norm="l1", size=6).outliers


@pytest.mark.parametrize("seed", range(3))
def test_a_noisier_stretch_has_only_its_own_outliers(seed):
    errors = np.random.default_rng(seed).normal(0, np.where(X > 0.8, 0.06, 0.01))
    errors[[100, 550]] += 0.15, 0.6
    found = flagged(errors)
    assert found[[100, 550]].all()
    assert found.sum() <= 5


@pytest.mark.parametrize("shift", [12, 25, 100])
def test_a_burst_is_flagged_even_if_it_is_low(shift):
    burst = (ROWS >= 300) & (ROWS < 330)
    found = flagged(np.random.default_rng(shift).normal(shift * burst) * 0.02)
    assert np.array_equal(found, burst)


def test_many_outliers_do_not_pass_for_noise():
    random = np.random.default_rng(0)
    wild = random.random(600) < 0.3
    errors = random.normal(0, 0.02, 600) + wild * random.choice([-1, 1], 600) * 0.5
    found = flagged(errors)
    assert found[wild].mean() > 0.93
    assert not found[~wild].any()
