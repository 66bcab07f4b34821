"""Optimal steps and breakpoints, against enumeration."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from fitkit_core import FitWarning, fit_function

seeds = pytest.mark.parametrize("seed", range(2))


def best(x, y, **options):
    return fit_function(x, y, knots="optimal", **options)


def check_loss(q):
    return lambda y, w: min(w @ np.maximum(q * (y - c), (q - 1) * (y - c)) for c in y)


STEP_COSTS = {
    "l2": lambda y, w: w @ (y - np.average(y, weights=w)) ** 2,
    "l1": lambda y, w: 2 * check_loss(0.5)(y, w),
    "quantile:q=0.8": check_loss(0.8),
    "linf": lambda y, w: np.ptp(y) / 2,
}


@seeds
@pytest.mark.parametrize("norm", STEP_COSTS)
def test_steps_are_the_best_of_all(norm, seed):
    random = np.random.default_rng(seed)
    x, y = random.permutation(np.arange(20) // 2), random.normal(size=20).round(1)
    w = np.ones(20) if norm == "linf" else random.uniform(0.2, 3, 20)
    rows = {(a, b): (a <= x) & (x < b) for a, b in combinations(range(11), 2)}
    costs = {ends: STEP_COSTS[norm](y[own], w[own]) for ends, own in rows.items()}
    total, cuts = max if norm == "linf" else sum, combinations(range(1, 10), 3)
    least = min(total(costs[ends] for ends in pairwise((0, *inner, 10))) for inner in cuts)
    fit = best(x, y, degree=0, size=4, norm=norm, weights=w, screen="none")
    assert fit.objective == pytest.approx(least, 1e-5)


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize(("count", "size"), [(200, None), (5000, None), (5000, 5)])
def test_a_short_pulse_is_found_among_long_steps(count, size, norm):
    random, jumps = np.random.default_rng(0), np.array([41, 47, 90, count - 33])
    y = random.normal(np.array([0, 14, 0, 9, -3])[jumps.searchsorted(np.arange(count), "right")])
    y[10::61] += 200 * (norm == "l1")
    fit = best(np.arange(count), y, degree=0, size=size, norm=norm)
    assert fit.model.knots[1:-1] == pytest.approx(jumps - 0.5)


@seeds
def test_a_tolerance_takes_the_fewest_steps(seed):
    y = np.random.default_rng(seed).integers(-1, 2, 80).cumsum()
    fewest = [0]
    for stop in range(1, len(y) + 1):
        starts = (a for a in range(stop) if np.ptp(y[a:stop]) <= 3)
        fewest.append(1 + fewest[next(starts)])
    fit = fit_function(np.arange(80), y, degree=0, tol=1.5)
    assert fit.ok
    assert fit.size == fewest[-1]
    assert np.abs(fit.model(np.arange(80)) - y).max() <= 1.5


def hinges(x, knots):
    knots = np.array(knots)
    lines = np.tile(np.c_[x**0, x], (len(knots), 1, 1))
    return np.concatenate([lines, (x[:, None] - knots[:, None]).clip(0)], axis=2)


@seeds
@pytest.mark.parametrize(("breaks", "parts"), [(1, 20), (2, 4), (3, 2)])
def test_breakpoints_beat_a_scan(breaks, parts, seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(0, 10, 14))
    y = random.normal(np.sin(x), 0.3)
    grid = np.interp(np.arange(1, 13 * parts) / parts, range(14), x)
    designs = hinges(x, list(combinations(grid, breaks)))
    misses = designs @ np.linalg.pinv(designs, 1e-9) @ y - y
    assert best(x, y, degree=1, size=breaks + 2).objective <= (misses**2).sum(1).min() * 1.000001


@seeds
def test_a_breakpoint_in_l1_beats_a_scan(seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(0, 10, 10))
    y = np.sin(x / 2) + 0.2 * random.standard_cauchy(10)
    designs = hinges(x, np.interp(np.arange(1, 90) / 10, range(10), x)[:, None])
    rows = np.array(list(combinations(range(10), 3)))  # An l1 fit passes through three points.
    lines = np.linalg.pinv(designs[:, rows]) @ y[rows, None]
    least = np.abs((designs[:, None] @ lines)[..., 0] - y).sum(axis=2).min()
    assert best(x, y, degree=1, size=3, norm="l1", screen="none").objective <= least * 1.00001


@pytest.mark.parametrize(("norm", "noise"), [("l2", 0), ("l2", 0.02), ("l1", 0.02)])
def test_the_number_of_breakpoints_is_found(norm, noise):
    x = np.linspace(0, 1, 101)
    y = np.random.default_rng(0).normal(np.abs(x - 0.3137) + 2 * np.abs(x - 0.716), noise)
    y[7::23] += 30 * (norm == "l1")
    knots = best(1.7e9 + 1e3 * x, y, degree=1, norm=norm).model.knots[2:-2]
    assert (knots - 1.7e9) / 1e3 == pytest.approx([0.3137, 0.716], abs=noise + 1e-7)


@pytest.mark.parametrize("degree", [0, 1])
def test_noise_alone_has_no_breaks(degree):
    noises = (np.random.default_rng(seed).normal(size=80) for seed in range(5))
    assert [best(np.arange(80), y, degree=degree).size for y in noises] == [1 + degree] * 5


@seeds
@pytest.mark.parametrize("degree", [0, 1])
def test_uneven_or_correlated_noise_makes_no_breaks(degree, seed):
    x, white = np.arange(200.0), np.random.default_rng(seed).normal(size=200)
    signal = 8 * np.maximum(x - 59.5, 0) / 20 if degree else 20.0 * (x > 59.5)
    uneven = best(x, signal + white * (1 + (x / 130) ** 4), degree=degree)
    shared = best(x, signal + lfilter([0.5], [1, -0.8], white), degree=degree, noise="ar1:rho=0.8")
    for fit in (uneven, shared):
        assert np.unique(fit.model.knots)[1:-1] == pytest.approx([59.5], abs=4)


@pytest.mark.parametrize("count", [12, 30])
def test_short_tables_of_noise_rarely_have_steps(count):
    noises = np.random.default_rng(0).normal(size=(40, count))
    assert np.mean([best(np.arange(count), y, degree=0).size > 1 for y in noises]) <= 0.075


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize(("levels", "rows"), [([1, 4, 2], 3), ([1, 4], 3), (range(10), 5)])
def test_exact_steps_are_found_in_a_short_table(levels, rows, norm):
    y = np.repeat(levels, rows)
    fit = best(np.arange(len(y)), y, degree=0, norm=norm)
    assert fit.model.values.ravel() == pytest.approx(list(levels), abs=1e-5)


@pytest.mark.parametrize("count", [20, 80])
def test_copies_of_rows_are_no_evidence_of_steps(count):
    y = np.random.default_rng(0).normal(size=count)
    assert best(np.arange(count).repeat(6), y.repeat(6), degree=0).size == 1


def test_stairs_that_are_taken_for_rounding_get_a_warning_with_the_remedy():
    x = np.arange(100) / 10
    with pytest.warns(FitWarning, match='steps of 1, .* degree=0 and knots="optimal"'):
        fit_function(x, np.floor(x))
    assert best(x, np.floor(x), degree=0).distances.max() < 1e-9
    assert fit_function(x, np.random.default_rng(0).normal(x, 0.3).round()).ok
