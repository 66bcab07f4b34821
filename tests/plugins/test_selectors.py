"""The automatic choice, on the kinds of data that mislead simpler rules."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapes
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm as normal

from fitkit_core import InputError, fit_curve, fit_function, read_points
from fitkit_core.events import Topic
from fitkit_core.optimize.nets import unjoined
from fitkit_core.plugin import Roughness, Shape
from fitkit_core.splines.stiffness import adapted_to
from fitkit_core.testing import make_task
from fitkit_core.toolkit.selecting import Smoother
from fitkit_plugins._shared.sizes import Limits, growing_spaces, shrinking_spaces
from fitkit_plugins.selectors import Validated
from fitkit_plugins.selectors.validated import pilots
from fitkit_plugins.selectors.validated.candidates import Pool, best_of
from fitkit_plugins.selectors.validated.families import candidates
from fitkit_plugins.selectors.validated.penalised import ample_spaces
from fitkit_plugins.selectors.validated.rule import leanest
from fitkit_plugins.selectors.validated.search import race, rising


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
@pytest.mark.parametrize("seed", range(3))
def test_a_crest_may_lie_in_a_gap(seed):
    x = np.sort(np.random.default_rng(seed).random(300))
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


def test_a_start_leaves_the_race_only_on_the_word_of_a_fit_that_averages():
    task = make_task(fit_curve, shapes.sample("s", 100, sigma=0.005).points)
    jittered = np.sort(np.random.default_rng(0).random(100))
    jittered = (jittered - jittered[0]) / np.ptp(jittered)
    starts = [task.t, jittered, jittered]
    pools = [Pool(replace(task, t=t), start, 1e-9) for start, t in enumerate(starts)]
    probes = [
        pool.unpenalised(pool.task.space(size))
        for pool, size in zip(pools, (12, 5, 60), strict=True)
    ]
    assert probes[2].score > 2 * probes[0].score
    runners = race([iter([each]) for each in probes])
    assert {start: list(fits) for start, fits in runners.items()} == {0: probes[:1], 2: probes[2:]}


@pytest.mark.parametrize("seed", range(6))
def test_the_sizes_that_a_pilot_spares_would_have_lost(seed):
    random = np.random.default_rng(seed)
    x = random.random(200)
    y = random.normal(np.sin((10 + 4 * seed) * x), 0.02)
    pool = Pool(make_task(fit_function, x, y), 0, 1e-9)
    tried = {each.space.size for each in candidates([pool]) if each.roughness is None}
    every = list(rising(pool.unpenalised, pool.spaces()))
    too_small = [each.score for each in every if each.space.size < min(tried)]
    assert len(too_small) > 2
    assert min(too_small) > 2 * best_of(every).score
    assert best_of(every).space.size in tried


def test_a_plain_fit_that_leads_the_pilot_shortens_the_search(monkeypatch):
    def searches():
        for seed in range(12):
            random = np.random.default_rng(seed)
            x = np.sort(random.random(100))
            y = random.normal(np.cos((8 + seed / 2) * x), 0.01)
            yield candidates([Pool(make_task(fit_function, x, y), 0, 1e-9)])

    short = list(searches())
    for name in ("leads", "is_smooth_throughout"):
        monkeypatch.setattr(pilots, name, lambda one, other: False)
    whole = list(searches())
    assert sum(map(len, short)) < 0.8 * sum(map(len, whole))
    scores = [[leanest(each).score for each in side] for side in (short, whole)]
    assert np.mean(np.divide(*scores)) < 1.02


@pytest.mark.parametrize("seed", range(4))
def test_plain_fits_stop_once_they_follow_the_noise(seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.random(100))
    y = random.normal(np.exp(-((40 * x - 25) ** 2)), 0.01)
    pool = Pool(make_task(fit_function, x, y), 0, 1e-9)
    pilot = best_of(list(map(pool.penalised, ample_spaces(pool))))
    tried, every = pilots.plain_fits(pool, pilot), list(pool.spaces())
    assert tried[-1].space.size < every[-1].size
    assert best_of(tried).score == best_of(list(map(pool.unpenalised, every))).score


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_on_a_smooth_trend_keeps_the_search_going(seed):
    x = np.linspace(0, 1, 300)
    y = np.random.default_rng(seed).normal(np.sin(4 * x) + np.exp(-((25 * x - 15) ** 2)), 0.02)
    found = candidates([Pool(make_task(fit_function, x, y), 0, 1e-9)])
    assert any(each.roughness and each.roughness.stiffness for each in found)


@pytest.mark.parametrize("period", [4, 4.5])
@pytest.mark.parametrize("count", [100, 400])
def test_a_cycle_that_neighbours_do_not_share_is_found(period, count):
    x = np.arange(float(count))
    truth = 4 * x / count + np.sin(2 * np.pi * x / period + 1)
    fit = fit_function(x, np.random.default_rng(0).normal(truth, 0.1))
    assert np.sqrt(np.mean((fit.model(x) - truth) ** 2)) < 0.15


@pytest.mark.parametrize("basis", ["bspline", "bernstein"])
def test_spaces_shrink_through_smaller_ones_that_the_basis_has(basis):
    x = np.linspace(0, 1, 200)
    task = make_task(fit_function, x, np.sin(x), basis=basis)
    growing = list(growing_spaces(task))
    sizes = [each.size for each in shrinking_spaces(task, growing[-2], Limits(task))][::-1]
    assert sizes[0] == growing[0].size
    assert np.all(np.diff([*sizes, growing[-2].size]) > 0)
    assert basis != "bspline" or sizes == [each.size for each in growing[:-2]]


@pytest.mark.parametrize("closed", [False, True])
def test_an_adaptive_penalty_blurs_the_bends_as_scipy_would(closed):
    x = np.linspace(0, 1, 80)
    model = fit_function(x, np.exp(4 * np.sin(2 * np.pi * x)), size=20, closed=closed).model
    places, stiffness = adapted_to(Shape(model.space, model.values), 14.0, x).stiffness
    squares = model(places, derivative=2) ** 2
    blurred = gaussian_filter1d(squares, 8.0, mode="wrap" if closed else "reflect", truncate=9)
    assert_allclose(1 / stiffness, blurred / blurred.mean() + 0.05, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_size_is_chosen_though_every_loss_overflows():
    random = np.random.default_rng(0)
    fit = fit_function(random.random((3, 2)), random.normal(size=3), norm="exp")
    assert fit.distances.max() < 1e-6


@pytest.mark.parametrize("axes", [1, 2])
def test_sizes_rise_until_the_residuals_are_noise(axes):
    random = np.random.default_rng(0)
    sites = random.random((1500, axes))

    def fits(frequency):
        values = np.sin(frequency * sites).prod(axis=1) + random.normal(0, 0.1, 1500)
        pool = Pool(make_task(fit_function, sites.squeeze(), values), 0, 1e-9)
        return list(rising(pool.unpenalised, growing_spaces(pool.task)))

    assert fits(2)[-1].space.sizes[0] < 30
    # Small spaces all miss this wave alike, which must not end the search.
    assert best_of(fits(45)).space.sizes[0] > 45 / np.pi


@pytest.mark.parametrize(
    "options", [{}, {"basis": "bernstein"}, {"knots": "uniform"}, {"degree": 1}]
)
@pytest.mark.parametrize("closed", [False, True])
def test_the_growing_spaces_of_a_curve_have_full_rank(options, closed):
    x = np.random.default_rng(0).random(40) ** 3
    task = make_task(fit_function, x, x, closed=closed, period=1 if closed else None, **options)
    spaces = list(growing_spaces(task))
    assert len(spaces) > 3
    assert all(one.size < other.size for one, other in pairwise(spaces))
    for space in map(unjoined, spaces):
        assert np.linalg.matrix_rank(space.design(task.t).matrix.toarray()) == space.size


def ties(count):
    """Exact and symmetric data, on which candidates differ by rounding alone."""
    x, e = np.linspace(-1, 1, count), np.random.default_rng(0).normal(0, 0.03, count)
    for y in (x, abs(x), 1.0 * (x > 0), np.cos(4 * x) + e + e[::-1]):
        yield fit_function, x, y
    yield fit_curve, np.column_stack([x, 2 * x])
    yield fit_curve, np.column_stack([np.cos(3 * x), np.sin(3 * x)])
    grid = np.mgrid[-1:1:7j, -1:1:7j].reshape(2, -1).T
    yield fit_function, grid, grid.sum(axis=1)
    yield fit_function, grid, np.exp(-4 * (grid**2).sum(axis=1))


@pytest.mark.parametrize("norm", ["l2", "l1"])
@pytest.mark.parametrize("count", [6, 41, 301])
def test_numpy_and_the_kernels_choose_alike(count, norm, monkeypatch):
    for call in ties(count):
        task, found = make_task(*call, norm=norm), []
        for rows in ("0", "999999999"):
            monkeypatch.setenv("FITKIT_KERNEL_ROWS", rows)
            found.append(Validated().select(task))
        one, other = found
        assert (one.start, one.space.sizes) == (other.start, other.space.sizes)
        assert_allclose(one.space.axes[0].knots, other.space.axes[0].knots, atol=1e-12)
        assert one.smoothing == pytest.approx(other.smoothing, rel=0.01)


@pytest.mark.parametrize("count", [101, 301])
def test_errors_that_are_mostly_zero_do_not_flatten_an_l1_fit(count):
    x = np.linspace(-1, 1, count)
    for y in (abs(x), np.exp(-200 * x**2)):
        assert fit_function(x, y, norm="l1").distances.mean() < 0.02


@pytest.mark.parametrize("smooth", ["auto", 1e-4])
def test_a_rule_for_the_knots_holds_under_a_penalty(smooth):
    random = np.random.default_rng(0)
    x = np.sort(random.random(200) ** 2)
    fit = fit_function(x, random.normal(np.sin(6 * x), 0.1), knots="uniform", smooth=smooth)
    steps = np.diff(np.unique(fit.model.knots))
    assert_allclose(steps, steps[0])
    assert np.std(fit.model(x) - np.sin(6 * x)) < 0.05


def test_the_notes_of_a_choice_have_their_topics():
    x = np.append(0, 2.0 ** np.arange(7))
    notes = Validated().select(make_task(fit_function, x, np.sqrt(x))).notes
    assert [note.topic for note in notes] == [Topic.SIZE, Topic.SMOOTHING]


def test_a_ridge_too_narrow_for_any_square_net_gets_a_long_one():
    random = np.random.default_rng(0)
    sites = random.random((12_000, 2))
    truth = np.exp(-(((sites[:, 0] - 0.4) / 0.012) ** 2)) + np.sin(3 * sites[:, 1])
    fit = fit_function(sites, random.normal(truth, 0.01))
    assert fit.size[1] < 12
    assert np.std(fit.model(sites) - truth) < 0.004
