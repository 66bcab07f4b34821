"""The automatic choice, on the kinds of data that mislead simpler rules."""

from dataclasses import replace

import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose
from scipy.stats import norm as normal

from fitkit_core import InputError, fit_curve, fit_function, read_points
from fitkit_core.plugin import Roughness
from fitkit_core.testing import make_task
from fitkit_core.toolkit.selecting import Smoother
from fitkit_plugins.selectors.validated.candidates import Pool
from fitkit_plugins.selectors.validated.rule import contenders


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("power", "tension"), [(0, 0), (1.5, 0.3)])
def test_the_leverages_give_the_errors_of_real_refits(closed, power, tension):
    random = np.random.default_rng(0)
    x, weights = np.sort(random.random(40)), random.uniform(0.5, 2, 40)
    y = np.sin(2 * np.pi * x)[:, None] + random.normal(0, 0.2, (40, 1))
    space = fit_function(x, y, size=12, closed=closed, period=1 if closed else None).model.space
    roughness = Roughness(power, tension, x)
    fit = Smoother(space, x, y, weights).penalised(roughness).reml()
    design, bends = space.design(x).matrix.toarray(), roughness.rows(space).matrix.toarray()
    for row in range(0, 40, 3):
        others = weights * (np.arange(40) != row)
        system = design.T * others @ design + fit.factor * bends.T @ bends
        missed = y[row] - design[row] @ np.linalg.solve(system, design.T * others @ y)
        assert fit.residuals[row] / (1 - fit.leverages[row]) == pytest.approx(missed, rel=1e-6)


@pytest.mark.parametrize("norm", ["l1", "huber"])
@pytest.mark.parametrize("seed", range(6))
def test_a_robust_norm_follows_a_plain_sine(norm, seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.random(300))
    truth = np.sin(8 * np.pi * x) - x
    fit = fit_function(x, truth + random.normal(0, 0.01, 300), norm=norm)
    assert np.abs(fit.model(x) - truth).max() < 0.05


@pytest.mark.parametrize("seed", range(8))
def test_doubling_doses_get_no_hump(seed):
    random, x = np.random.default_rng(seed), np.append(0, 3.0 ** np.arange(7))
    y = 100 / (1 + x / random.uniform(3, 30)) + random.normal(0, 1, 8)
    values = fit_function(x, y).model(np.linspace(0, x[-1], 5000))
    assert (values - np.minimum.accumulate(values)).max() < 8
    assert values.min() > -10


@pytest.mark.parametrize("seed", range(12))
def test_a_few_uneven_sites_get_no_overshoot(seed):
    random = np.random.default_rng(seed)
    x, y = (
        np.cumsum(np.exp(random.normal(0, 2, 4 + seed % 3))),
        random.uniform(0, 100, 4 + seed % 3),
    )
    values = fit_function(x, y).model(np.linspace(x[0], x[-1], 2000))
    assert y.min() - np.ptp(y) / 2 < values.min()
    assert values.max() < y.max() + np.ptp(y) / 2


@pytest.mark.parametrize(("q", "sign"), [(0.05, 1), (0.9, -1)])
@pytest.mark.parametrize("seed", range(3))
def test_a_quantile_passes_the_peaks_that_it_hardly_minds(q, sign, seed):
    random, x = np.random.default_rng(seed), np.linspace(0, 1, 1000)
    peaks = np.exp(-(((x[:, None] - random.uniform(0.1, 0.9, 5)) / 0.006) ** 2)).sum(axis=1)
    y = np.cos(3 * x) + sign * peaks + random.normal(0, 0.005, 1000)
    fit = fit_function(x, y, norm=f"quantile:q={q}")
    assert np.abs(fit.model(x) - np.cos(3 * x)).max() < 0.025
    assert "baseline" in fit.notes[1]


def test_a_low_quantile_lies_under_a_raman_spectrum(data):
    x, y = read_points(data / "functions/raman.txt").T
    top = np.where(x > 1000, y, 0).argmax()
    assert fit_function(x, y, norm="quantile:q=0.05").model(x[top]) < y[top] / 2


def test_a_quantile_follows_a_spread_that_the_mean_does_not_show():
    random = np.random.default_rng(0)
    x = np.sort(random.random(3000))
    spread = 1 + 0.7 * np.sin(14 * x)
    fit = fit_function(x, spread * random.normal(size=3000), norm="quantile:q=0.9")
    assert np.sqrt(np.mean((fit.model(x) - normal.ppf(0.9) * spread) ** 2)) < 0.2


def test_a_quantile_follows_a_precise_wave():
    x = np.linspace(0, 1, 1000)
    y = np.sin(30 * x) + np.random.default_rng(0).normal(0, 0.01, 1000)
    assert np.abs(fit_function(x, y, norm="quantile:q=0.9").model(x) - np.sin(30 * x)).max() < 0.04


def test_constraints_that_bind_have_a_say():
    x = np.linspace(0, 1, 400)
    y = x + 0.1 * np.sin(150 * x) + np.random.default_rng(0).normal(0, 0.02, 400)
    assert fit_function(x, y, constraints="convex").size < 30 < 50 < fit_function(x, y).size


def test_precise_points_are_not_shrunk_by_a_penalty():
    made = shapes.sample("twist", sigma=0.0005)
    assert shapes.distance(fit_curve(made.points, norm="l1").model, "twist") < 0.002


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("name", ["spiral", "hairpin", "flower", "trefoil"])
def test_converged_means_that_a_restart_gains_under_one_percent(name, norm):
    made = shapes.sample(name, 300, sigma=0.003)
    options = {"norm": norm, "closed": made.closed, "screen": "none"}
    fit = fit_curve(made.points, size=14, **options)
    again = fit_curve(made.points, t=fit.t, knots=fit.model.knots, distance="orthogonal", **options)
    assert fit.status == "converged"
    assert again.objective > 0.99 * fit.objective


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_peak_does_not_set_the_knots_of_all_the_rest(seed, norm):
    x = np.linspace(0, 1, 8000)
    truth = np.sin(9 * x) + np.exp(-(((x - 0.4137) / 1e-3) ** 2))
    fit = fit_function(x, np.random.default_rng(seed).normal(truth, 0.01), norm=norm)
    errors = fit.model(x) - truth
    assert fit.size < 50
    # Least squares with m control points has the mean square error m / n of the noise's variance.
    assert np.mean(errors**2) < 2 * 50 / len(x) * 0.01**2
    assert np.abs(errors).max() < 0.04


def test_smooth_0_forbids_a_penalty():
    x = np.array([0, 1, 2, 4, 8, 16, 32, 64.0])
    y = np.sqrt(x)
    assert "penalty" in str(fit_function(x, y).notes)
    plain = fit_function(x, y, smooth=0)
    assert_allclose(plain.model(x), fit_function(x, y, knots=plain.model.knots).model(x), atol=1e-9)


@pytest.mark.parametrize(
    ("selector", "remedy"), [("fixed", "Give size="), ("tolerance", "Give tol=")]
)
def test_a_selector_names_the_option_that_it_needs(selector, remedy):
    with pytest.raises(InputError, match=remedy):
        fit_function(range(9), range(9), selector=selector)


def test_a_closed_models_knots_are_taken_with_parameters_from_another_period():
    t = np.arange(100) / 100
    points = shapes.SHAPES["eight"].curve(t)
    model = fit_curve(points, t=t, size=10, closed=True, period=1).model
    again = fit_curve(points, t=t - (t > 0.97), knots=model.knots, closed=True).model
    assert again.domain == pytest.approx((0, 1))
    assert_allclose(again(t), model(t), atol=1e-9)


def test_a_dead_zone_wider_than_every_error_costs_nothing():
    x = np.linspace(0, 1, 60)
    fit = fit_function(x, x + np.random.default_rng(0).normal(0, 0.01, 60), norm="deadzone:width=1")
    assert (fit.status, fit.objective) == ("optimal", 0)


@pytest.mark.filterwarnings("ignore:The model swings wide")
def test_a_crest_may_lie_in_a_gap():
    x = np.sort(np.random.default_rng(0).random(300))
    x = x[np.abs(x - 0.5) > 0.02]
    truth = np.cos(50 * (x - 0.5))
    fit = fit_function(x, truth + np.random.default_rng(1).normal(0, 0.002, len(x)))
    assert np.abs(fit.model(x) - truth).max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_shadow_between_steep_edges_is_bridged_near_its_chord(seed):
    random, up = np.random.default_rng(seed), np.linspace(0, 1, 50)
    width, slants = random.uniform(2, 5), random.uniform(-0.3, 0.3, 2)
    points = np.r_[np.c_[slants[0] * (up - 1), up - 1], np.c_[width + slants[1] * up, up]]
    fit = fit_curve(points + random.normal(0, 0.002, (100, 2)))
    assert np.abs(fit.model(np.linspace(fit.t[49], fit.t[50], 200))[:, 1]).max() < width / 10


def test_a_start_leaves_the_race_only_on_the_word_of_a_fit_that_smooths():
    made = shapes.sample("s", 100, sigma=0.005)
    task = make_task(fit_curve, made.points)
    sites = task.t

    def probe(t, size):
        pool = Pool(replace(task, t=t), 0, 1e-9)
        return pool.unpenalised(pool.task.space(size))

    jittered = np.sort(np.random.default_rng(0).random(100))
    jittered = (jittered - jittered[0]) / np.ptp(jittered)
    probes = [probe(sites, 12), probe(jittered, 5), probe(jittered, 60)]
    assert probes[2].score > 2 * probes[0].score
    assert contenders(probes) == [True, False, True]
