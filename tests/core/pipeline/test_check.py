"""The check of the final model, on fits that are made wrong on purpose and on sound ones."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import shapes
from scipy.signal import lfilter

from fitkit_core import FitWarning, fit_curve, fit_function, fit_surface
from fitkit_core.plugin import Selection

SEEDS = range(3)


@dataclass
class Careless:
    """A selector with one answer, which the check takes for a choice of fitkit's."""

    size: int
    smoothing: float = 0.0
    knots: str | None = None

    def select(self, task):
        if len(task.requests) == 2:
            return Selection(fit_function(task.t, task.points, size=self.size).model.space)
        request = replace(task.requests[0], knots=self.knots)
        return Selection(replace(task, requests=(request,)).space(self.size), self.smoothing)


def table(signal, count, noise, seed):
    random = np.random.default_rng(seed)
    x = random.permutation(np.linspace(0, 1, count))
    return x, random.normal(signal(x), noise)


def waves(x):
    return np.sin(25 * x)


def with_outliers(x, y):
    return x, y + 9 * (np.arange(len(y)) % 17 == 0)


def ripples(seed):
    xy = np.random.default_rng(seed).random((1500, 2))
    return xy, np.random.default_rng(seed).normal(
        np.sin(18 * xy[:, 0]) * np.cos(9 * xy[:, 1]), 0.05
    )


def lopsided(seed):
    x, y = table(lambda x: np.sin(14 * x), 300, 0.05, seed)
    return np.where(x < 0.8, x / 40, x), np.where(x < 0.8, 0.05 * y, y)


WRONG = {
    "too few control points": lambda s: fit_function(
        *table(waves, 200, 0.1, s), selector=Careless(5)
    ),
    "too heavy a penalty": lambda s: fit_function(
        *table(waves, 200, 0.1, s), selector=Careless(40, 1.0)
    ),
    "one peak among many rows": lambda s: fit_function(
        *table(lambda x: 3 * x + np.exp(-(((x - 0.3) / 0.001) ** 2)), 20_000, 0.05, s),
        selector=Careless(20),
    ),
    "a fine cycle taken for noise": lambda s: fit_function(
        *table(lambda x: np.sin(6000 * x), 20_000, 0.05, s), selector=Careless(10)
    ),
    "a step rounded off": lambda s: fit_function(
        *table(lambda x: x > 0.4, 400, 0.02, s), selector=Careless(8)
    ),
    "a period that the data lack": lambda s: fit_function(
        *table(lambda x: x, 300, 0.02, s), closed=True, period=1.01, selector=Careless(8)
    ),
    "knots in the wrong place": lambda s: fit_function(
        *lopsided(s), selector=Careless(6, knots="quantile")
    ),
    "a flat line among outliers": lambda s: fit_function(
        *with_outliers(*table(waves, 300, 0.05, s)), norm="l1", selector=Careless(4)
    ),
    "a stiff curve": lambda s: fit_curve(
        shapes.sample("flower", 200, sigma=0.005, seed=s).points, closed=True, selector=Careless(5)
    ),
    "a stiff field": lambda s: fit_function(*ripples(s), selector=Careless(4)),
    "a stiff surface": lambda s: fit_surface(
        np.column_stack(ripples(s)) * [1, 1, 0.1], uv=ripples(s)[0], selector=Careless(4)
    ),
    "noise interpolated": lambda s: fit_function(
        *table(np.exp, 80, 0.05, s), selector=Careless(80, 1e-16)
    ),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_choice_is_warned_of_with_a_remedy(kind, seed):
    finding = (
        "follows a zigzag.*Give df=" if "interpolated" in kind else "misses a pattern.*Give size="
    )
    with pytest.warns(FitWarning, match=finding):
        fit = WRONG[kind](seed)
    assert fit.status.good
    assert not fit.ok
    assert not pickle.loads(pickle.dumps(fit)).ok


@pytest.mark.parametrize("seed", range(12))
def test_a_sound_fit_is_ok_and_has_no_word_of_correlation(seed):
    random = np.random.default_rng(seed)
    x = random.choice(np.linspace(0, 1, 150), random.choice([30, 100, 600]))
    errors = random.standard_t(random.choice([3, 30]), len(x))
    fit = fit_function(x, np.sin(6 * x) + 0.1 * errors, norm=("l2", "huber")[seed % 2])
    assert fit.ok
    assert not any("correlated" in note for note in fit.notes)


def test_an_exact_table_may_be_interpolated():
    x = np.linspace(0, 30, 40)
    assert fit_function(x, np.sin(x)).ok


@pytest.mark.parametrize("count", [300, 100_000])
def test_the_callers_own_size_gets_a_note_in_any_order_of_the_rows(count):
    x, random = np.linspace(0, 1, count), np.random.default_rng(0)
    y = x + lfilter([0.05], [1, -0.7], random.normal(size=count))
    for rows in (slice(None), random.permutation(count)):
        fit = fit_function(x[rows], y[rows], size=4)
        assert fit.ok
        assert 'noise="ar1"' in fit.notes[0]
    (note,) = fit_function(x, y, size=4, noise="ar1").notes
    assert note.startswith("Chose rho=")


def test_very_uneven_noise_gets_a_note_unless_the_weights_allow_for_it():
    x = np.linspace(0, 1, 400)
    level = 0.01 + x**2
    y = np.random.default_rng(0).normal(x, level)
    assert "very uneven" in fit_function(x, y, size=4).notes[0]
    assert not fit_function(x, y, size=4, weights=level**-2).notes


def test_a_curve_that_scribbles_on_a_tube_is_warned_of():
    along, around = np.random.default_rng(5).uniform(0, [[12], [2 * np.pi]], (2, 500))
    with pytest.warns(FitWarning, match="wanders within the scatter"):
        fit_curve(
            np.c_[along, np.cos(around), np.sin(around)][along.argsort()],
            param="uniform",
            selector=Careless(90),
        )


def test_a_missed_tolerance_is_not_ok():
    with pytest.warns(FitWarning):
        assert not fit_function(*table(waves, 50, 0.1, 0), tol=0.01, size=5).ok


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("seed", SEEDS)
def test_runs_of_dry_days_are_no_pattern(norm, seed):
    rng = np.random.default_rng(seed)
    rain = rng.exponential(size=200) * (rng.random(200) < 0.15)
    assert fit_function(np.arange(200), rain, norm=norm).ok


def test_a_pull_of_outliers_gets_a_remedy_that_works():
    x, rng = np.linspace(0, 1, 150), np.random.default_rng(0)
    y = np.cos(5 * x) + rng.normal(0, 0.01, 150) + 3 * (rng.random(150) < 0.05)
    with pytest.warns(FitWarning, match='try norm="l1"'):
        fit_function(x, y)
    assert fit_function(x, y, norm="l1").ok


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rho", [0.0, 0.6, 0.9])
def test_correlated_noise_that_the_model_follows_gets_a_note(rho, seed):
    x = np.linspace(0, 1, 600)
    noise = lfilter([1], [1, -rho], np.random.default_rng(seed).normal(0, 0.1, 600))
    fit = fit_function(x, np.sin(7 * x) + noise)
    assert fit.ok
    assert any('noise="ar1"' in note for note in fit.notes) == (rho > 0)


@pytest.mark.parametrize("period", [9, 20])
def test_a_quick_smooth_wave_is_not_called_correlated_noise(period):
    x = np.arange(600.0)
    y = np.random.default_rng(0).normal(np.sin(2 * np.pi * x / period), 0.1)
    assert not any("ar1" in note for note in fit_function(x, y).notes)


def cycling(period, count):
    x = np.arange(float(count))
    truth = np.sin(3 * x / count) + 0.3 * np.cos(2 * np.pi * x / period + 0.2)
    return x, np.random.default_rng(count).normal(truth, 0.05)


@pytest.mark.parametrize("period", [2, 2.4, 3, 3.3])
@pytest.mark.parametrize(("count", "norm"), [(60, "l2"), (300, "huber"), (40_000, "l2")])
def test_a_cycle_too_quick_to_follow_is_warned_of_with_its_period(period, count, norm):
    with pytest.warns(FitWarning, match=f"misses a cycle of {period:g} points"):
        assert not fit_function(*cycling(period, count), norm=norm, screen="none").ok


def test_the_remedies_for_a_missed_cycle_work():
    x, y = cycling(3, 90)
    assert fit_function(x, y, df=5).ok
    assert np.abs(fit_function(x, y, tol=0.15).residuals).max() <= 0.15 + 1e-9


@pytest.mark.parametrize("count", [14, 25, 60])
def test_noise_passes_for_no_cycle(count):
    random, x = np.random.default_rng(count), np.linspace(0, 1, count)
    assert all(fit_function(x, random.normal(x, 1.0)).ok for _ in range(40))
