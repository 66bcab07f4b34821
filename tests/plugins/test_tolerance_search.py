"""`tol` together with constraints and smoothing, and its independence of rounding."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from fitkit_core import FitWarning, InputError, fit_curve, fit_function
from fitkit_core.plugin import Selection

seeds = pytest.mark.parametrize("seed", range(3))


def dense(model):
    breaks = np.unique(model.knots.clip(*model.domain))
    return np.unique(np.linspace(breaks[:-1], breaks[1:], 60))


def noisy_sine(seed, count=40):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(0, 10, count))
    return x, np.sin(x) + random.normal(0, 0.05, count)


@pytest.mark.parametrize("seed", range(8))
def test_a_table_with_a_steep_step_is_met_by_a_rising_function(seed):
    random = np.random.default_rng(seed)
    count, tol = random.integers(4, 12), 10 ** random.uniform(-2, 0)
    runs, rises = random.uniform(5, 40, count), random.uniform(0, 2, count) * (seed % 2)
    step = random.integers(1, count)
    runs[step], rises[step] = 10 ** random.uniform(-1, 0.5), 80
    x, y = runs.cumsum(), rises.cumsum() + random.uniform(-0.7, 0.7, count) * tol
    fit = fit_function(x, y, tol=tol, constraints="increasing", degree=[3, 2, 3, 5][seed % 4])
    assert fit.status == "converged"
    assert np.abs(fit.model(x) - y).max() <= tol
    assert np.diff(fit.model(dense(fit.model))).min() >= -1e-7
    assert fit.size <= 8 * count


@seeds
def test_a_rising_table_has_no_ripples_between_its_points(seed):
    random = np.random.default_rng(seed)
    x, y = random.integers(1, 8, 6).cumsum(), np.exp(random.normal(1.5, 1.3, 6)).cumsum()
    grid = np.linspace(x[0], x[-1], 5000)
    slopes = fit_function(x, y, tol=0.002, constraints="increasing").model(grid, derivative=1)
    steady = PchipInterpolator(x, y)(grid, 1)
    assert np.abs(np.diff(slopes)).sum() < 2 * np.abs(np.diff(steady)).sum()


def test_pins_get_the_knots_that_they_need_and_contradictions_are_named():
    x, at = np.linspace(0, 1, 40), np.linspace(0.1, 0.9, 7)
    values = at + 0.004 * (-1) ** np.arange(7)
    pins = [f"value:at={a},value={b}" for a, b in zip(at, values, strict=True)]
    fit = fit_function(x, x, tol=0.01, constraints=pins)
    assert fit.status == "converged"
    assert fit.model(at) == pytest.approx(values)
    with pytest.raises(InputError, match="contradict"):
        fit_function(x, x, tol=0.01, constraints=["value:at=0.5,value=2", "bounds:upper=1.5"])


@seeds
@pytest.mark.parametrize("options", [{}, {"knots": "uniform", "tol": 0.15}, {"tol": 0}])
def test_an_automatic_smoothing_gives_way_to_the_tolerance(options, seed):
    x, y = noisy_sine(seed, 25)
    options = {"tol": 0.04, **options}
    x = np.linspace(0, 10, 25) if options["tol"] == 0 else x
    fit = fit_function(x, y, smooth="auto", **options)
    assert fit.status == "converged"
    assert np.abs(fit.model(x) - y).max() <= options["tol"] + 1e-9


def test_a_given_smoothing_is_kept_and_gets_the_knots_that_it_needs():
    x = np.linspace(0, 1, 40)
    fit = fit_function(x, np.sin(6 * x), tol=0.01, smooth=1e-4)
    assert fit.status == "converged"
    assert np.abs(fit.model(x) - np.sin(6 * x)).max() <= 0.01
    assert not any("smooth=" in note for note in fit.notes)


@pytest.mark.parametrize(("count", "size"), [(20, None), (60, None), (20, 30)])
def test_optimal_knots_take_an_automatic_smoothing(count, size):
    x, y = noisy_sine(count, count)
    fit = fit_function(x, y, knots="optimal", smooth="auto", size=size)
    assert fit.status in ("optimal", "converged")
    assert np.std(fit.model(x) - np.sin(x)) < 0.06


def test_an_interpolant_that_swings_wide_on_ruled_knots_is_a_limit():
    x, y = noisy_sine(0)
    with pytest.warns(FitWarning, match="strays"):
        fit = fit_function(x, y, tol=0, knots="quantile")
    assert np.abs(fit.model(dense(fit.model))).max() > 10
    assert fit.status == "limit"


@pytest.mark.parametrize("options", [{}, {"knots": "uniform"}])
@pytest.mark.parametrize(
    ("constraint", "value"),
    [("increasing", 100), ("convex", 200), ("bounds:lower=0", -1), ("value:at=12,value=144", 150)],
)
def test_tol_0_names_the_row_that_breaks_a_constraint(constraint, value, options):
    x = np.random.default_rng(0).permutation(30) * 1.0
    y, weights = np.where(x == 12, value, x**2), 1.0 * (x != 20)
    with pytest.raises(InputError, match=f"at row {np.argmax(x == 12)} "):
        fit_function(x, y, tol=0, constraints=constraint, weights=weights, **options)


def test_the_space_of_another_selector_is_kept_in_the_corridor():
    class Even:
        def select(self, task):
            return Selection(task.space(len(task.t)))

    x = np.arange(12.0)
    y = np.where(x > 5, 1.0, 0.0)
    grid = np.linspace(0, 11, 2000)
    fit = fit_function(x, y, tol=0.08, selector=Even(), polyline=True)
    assert fit.status == "converged"
    assert np.abs(fit_function(x, y, size=12).model(grid) - np.interp(grid, x, y)).max() > 0.1
    assert np.abs(fit.model(grid) - np.interp(grid, x, y)).max() <= 0.08


@pytest.mark.parametrize("closed", [False, True])
def test_the_knots_do_not_rest_on_rounding(closed, monkeypatch):
    random = np.random.default_rng(3)
    angle = np.linspace(0, 2 * np.pi if closed else 7, 150, endpoint=False)
    radius = 1 + 0.2 * np.sin(3 * angle) + (not closed) * angle / 4
    points = random.normal(radius[:, None] * np.c_[np.cos(angle), np.sin(angle)], 0.002)
    found = []
    for rows, scale in (("0", 1), ("999999", 1), ("0", 1 + 4e-16)):
        monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
        found.append(fit_curve(scale * points, tol=0.008, closed=closed).model.knots)
    assert found[1] == pytest.approx(found[0], abs=1e-9)
    assert found[2] == pytest.approx(found[0], abs=1e-9)


@seeds
def test_a_corner_on_the_seam_or_between_two_points_is_found(seed):
    random = np.random.default_rng(seed)
    vertices = np.array([[0, 0], [4, 0], [5, 3], [1, 2], [0, 0]])
    along = np.sort(np.append(0, random.uniform(0, 4, 400)))
    points = np.column_stack([np.interp(along, range(5), each) for each in vertices.T])
    fit = fit_curve(points, tol=0.02, closed=True)
    assert fit.status == "converged"
    assert fit.size <= 14


def test_the_rounding_of_steps_does_not_limit_how_well_a_knot_is_placed():
    x = np.linspace(0, 1, 41)
    fit = fit_function(x, np.abs(x - 0.3137), degree=1, size=3, knots="optimal")
    assert fit.model.knots[2] == pytest.approx(0.3137, abs=1e-9)


@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_step_far_narrower_than_the_other_runs_is_resolved(width):
    x, y = np.array([0, 30, 60, 60 + width, 90, 120]), np.array([0, 1, 1.5, 20, 21, 21.5])
    fit = fit_function(x, y, tol=2, polyline=True, constraints="increasing")
    assert fit.status == "converged"
    assert np.abs(fit.model(x) - y).max() <= 2
