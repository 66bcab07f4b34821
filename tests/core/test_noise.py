"""The estimate of the noise, and what the screen, the scales and the outlier flags make of it."""

import numpy as np
import pytest

from fitkit_core import fit_curve, fit_function, fit_surface, prepare
from fitkit_core.noise import Noise, pseudo_residuals
from fitkit_core.plugin import Screening

X = np.linspace(0, 1, 300)
ROWS = np.arange(300)


def noise_of(y, x=None, weights=None):
    x = np.arange(len(y), dtype=float) if x is None else x
    return Noise(np.reshape(y, (len(x), -1)), np.ones(len(x)) if weights is None else weights, x)


def normal(seed, count=300):
    return np.random.default_rng(seed).normal(size=count)


def scale_of(fit):
    return fit._task.norm.scale


@pytest.mark.parametrize("seed", range(3))
def test_the_level_is_that_at_weight_one_whatever_the_signal_and_a_few_outliers(seed):
    random = np.random.default_rng(seed)
    x, weights = random.random(4000), random.uniform(0.1, 10, 4000)
    y = (
        20 * np.sin(9 * x)
        + random.normal(0, 0.3 / weights**0.5)
        + 99 * (random.random(4000) < 0.03)
    )
    assert noise_of(y, x, weights).level == pytest.approx(0.3, rel=0.08)


def test_the_level_varies_only_if_the_noise_does():
    x = np.linspace(0, 1, 3000)
    assert np.all(noise_of(np.sin(9 * x) + normal(0, 3000), x).relative == 1)
    truth = 10 ** (x - 0.5)
    assert noise_of(truth * normal(0, 3000), x).relative == pytest.approx(truth, rel=0.3)


@pytest.mark.parametrize("count", [200, 20_000])
@pytest.mark.parametrize("spread", [1 / 3, 1, 5])
@pytest.mark.parametrize(("step", "offset"), [(1, 20), (0.1, 273.15), (1e-9, 0), (5 / 9, -1e4)])
def test_the_step_is_found_around_a_constant_and_among_outliers(step, offset, spread, count):
    for seed in range(3):
        y = offset + step * np.rint(seed / 4 + spread * normal(seed, count))
        assert noise_of(y).step == pytest.approx(step)
        y[::9] += 50 * step * normal(9, len(y[::9]))
        assert noise_of(y).floor == pytest.approx(step / 12**0.5)


def test_the_step_is_found_without_noise_if_there_are_many_levels():
    assert noise_of(np.sin(6 * X).round(1)).step == pytest.approx(0.1)


@pytest.mark.parametrize(
    "y",
    [
        normal(0),
        normal(0, 150).repeat(2),
        ROWS * 1.0,
        np.zeros(300),
        7.0 * (ROWS == 100),
        7.0 * (ROWS % 50 == 9),
        ROWS // 60 * 1.0,
        ROWS // 60 + 1.0 * (ROWS == 100),
        ROWS // 20 % 2 * 1.0,
        np.array([0, 4, -1, 2, -2, 3, 1, 9, 15, 30, 22, 11.0]).repeat(25),
    ],
    ids=lambda y: f"{len(set(y))} levels",
)
def test_exact_values_are_not_taken_for_rounded(y):
    assert noise_of(y).step == 0


def tables(seed):
    """Distinct sites, replicates, rounded replicates and a field, each with a few outliers."""
    random = np.random.default_rng(seed)
    tied, sites = np.linspace(0, 1, 15).repeat(8), random.integers(0, 9, (120, 2)) / 8
    errors = random.normal(0, 0.1, 120) + 5.3 * (random.random(120) < 0.04)
    x = random.random(120)
    return {
        "distinct": (x, np.sin(5 * x) + errors),
        "replicates": (tied, np.sin(5 * tied) + errors),
        "rounded": (tied, np.rint(4 * (np.sin(5 * tied) + errors))),
        "field": (sites, np.sin(3 * sites[:, 0]) * sites[:, 1] + errors),
    }


@pytest.mark.parametrize("times", [2, 3])
@pytest.mark.parametrize("kind", tables(0))
def test_copies_are_counted_and_change_no_figure(kind, times):
    x, y = tables(0)[kind]
    rows = np.random.default_rng(1).permutation(120 * times) % 120
    once, again = noise_of(y, x), noise_of(y[rows], x[rows])
    assert np.all(once.copies == 1)
    assert np.all(again.copies == times)
    assert np.array_equal(y[rows][again.originals], y[rows])
    assert (again.step, again.level) == (once.step, once.level)


@pytest.mark.filterwarnings("ignore::fitkit_core.errors.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"norm": "l1"},
        {"norm": "huber"},
        {"norm": "quantile:q=0.8"},
        {"norm": "tukey", "size": 5},
        {"size": 6, "smooth": "auto"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(tables(0))))
def test_a_function_does_not_depend_on_the_order_of_its_rows(seed, kind, options):
    random, (x, y) = np.random.default_rng([seed, len(str(options))]), tables(seed)[kind]
    name, values = random.choice(["weights", "sigma"]), random.choice([0.1, 0.15, 0.3], 120)
    orders = random.permutation(120), np.lexsort((y, *np.atleast_2d(x.T)))
    a, b = (fit_function(x[rows], y[rows], **{name: values[rows]}, **options) for rows in orders)
    assert a.model.coefficients == pytest.approx(b.model.coefficients, rel=1e-9, abs=1e-9)
    first, second = (np.argsort(rows) for rows in orders)
    assert a.residuals[first] == pytest.approx(b.residuals[second], abs=1e-9)
    assert np.array_equal(a.excluded[first], b.excluded[second])
    assert np.array_equal(a.outliers[first], b.outliers[second])


def test_a_screen_of_the_callers_own_sees_the_rows_as_they_were_given():
    class Eighth:
        def screen(self, sample):
            return Screening(np.arange(len(sample.points)) == 7)

    fit = fit_function(*tables(0)["distinct"], norm="l1", screen=Eighth())
    assert np.flatnonzero(fit.excluded).tolist() == [7]


@pytest.mark.parametrize("norm", ["huber", "tukey", "cauchy"])
@pytest.mark.parametrize("spread", [1 / 3, 1])
def test_rounded_readings_have_a_scale_and_no_outliers_but_the_real_one(spread, norm):
    y = np.rint(20.2 + spread * normal(0)) + 40 * (ROWS == 50)
    for fit in fit_function(X, y, norm=norm), fit_function(X, y, norm=norm, size=4):
        assert scale_of(fit) > 12**-0.5
        assert np.flatnonzero(fit.outliers | fit.excluded).tolist() == [50]
        assert fit.model(X).mean() == pytest.approx(20.2, abs=0.13)


def test_prepared_fits_have_the_same_floor():
    ys = np.rint(20.2 + normal(0, 600).reshape(2, 300) / 3)
    for y, fit in zip(ys, prepare(X, size=4, norm="huber").fit_all(ys), strict=True):
        assert fit.objective == pytest.approx(fit_function(X, y, size=4, norm="huber").objective)


def test_a_scale_that_is_given_has_no_floor():
    assert scale_of(fit_function(X, np.rint(normal(0)), norm="huber:scale=0.01", size=4)) == 0.01


def test_rounded_heights_are_not_screened():
    sites = np.random.default_rng(0).random((300, 2))
    fit = fit_function(sites, np.rint(2 * sites[:, 0] + normal(1) / 3), norm="huber")
    assert not (fit.excluded | fit.outliers).any()


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_leaves_a_noisy_stretch_and_takes_the_outliers_beside_it(seed):
    x, wild = np.linspace(0, 1, 2000), np.arange(2000) % 50 == 7
    stretch = np.abs(x - 0.5) < 0.07
    y = np.sin(6 * x) + np.where(stretch, 0.2, 0.01) * normal(seed, 2000) + 0.5 * (wild & ~stretch)
    found = fit_function(x, y, norm="huber").excluded
    assert found[wild & (np.abs(x - 0.5) > 0.12)].all()
    assert found[stretch].mean() < 0.05


@pytest.mark.parametrize("name", ["sigma", "weights"])
@pytest.mark.parametrize("axes", [1, 2])
def test_the_screen_leaves_the_rows_that_are_known_to_be_imprecise(axes, name):
    x = np.random.default_rng(0).random((300, axes))
    sigma = np.where(ROWS % 10, 0.01, 0.4)
    y = x[:, 0] + sigma * normal(1) + 3 * (ROWS == 55)
    known = {name: sigma if name == "sigma" else sigma**-2}
    fit = fit_function(x.squeeze(), y, norm="huber", **known)
    assert np.flatnonzero(fit.excluded).tolist() == [55]


def test_a_point_within_its_stated_error_is_no_outlier():
    y = X + 0.01 * normal(0) + 0.2 * (ROWS == 50) + 2 * (ROWS == 90)
    fit = fit_function(X, y, norm="l1", size=4, sigma=0.1)
    assert np.flatnonzero(fit.outliers).tolist() == [90]


@pytest.mark.parametrize("bend", [0, 0.5])
def test_errors_that_take_one_direction_are_no_outliers(bend):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    points = np.c_[x, y, bend * x**2 + 0.005 * normal(1, 2000)]
    for given in {"distance": "parametric"}, {"uv": points[:, :2]}:
        assert fit_surface(points, size=5, **given).outliers.sum() <= 2
    values = np.c_[x + normal(2, 2000), x + 0.01 * normal(3, 2000)]
    assert fit_function(x, values, size=4).outliers.sum() <= 2


@pytest.mark.parametrize("kind", ["curve", "grid", "scan"])
def test_rows_logged_twice_keep_their_parameters_and_their_flags(kind):
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 15), np.linspace(0, 2, 20)), -1).reshape(-1, 2)
    scattered = np.random.default_rng(0).random((300, 2))
    sites = {"curve": 3 * X[:, None] ** 1.5, "grid": grid, "scan": scattered}[kind]
    points = np.c_[sites, np.sin(2 * sites[:, 0]) / 2 + 0.01 * normal(1) + 2 * (ROWS % 70 == 50)]
    fit = fit_curve if kind == "curve" else fit_surface
    once, twice = (
        fit(each, size=6, norm="l1", distance="parametric")
        for each in (points, points.repeat(2, 0))
    )
    assert twice.t == pytest.approx(once.t.repeat(2, 0), abs=1e-9)
    assert np.array_equal(twice.outliers, once.outliers.repeat(2))
    assert once.outliers[50]


@pytest.mark.parametrize("dimension", [1, 3])
def test_a_pseudo_residual_is_the_miss_of_the_line_through_the_neighbours(dimension):
    random = np.random.default_rng(0)
    t, weights = np.array([0, 1, 1, 1, 2.5, 3, 7]), random.uniform(0.5, 2, 7)
    values = random.normal(size=(7, dimension))
    for row, found in enumerate(pseudo_residuals(values, weights, t), 1):
        left, right = t[row - 1], t[row + 1]
        share = (t[row] - left) / (right - left) if right > left else 0.5
        factors, near = np.array([share - 1, 1, -share]), slice(row - 1, row + 2)
        expected = factors @ values[near] / np.sqrt(factors**2 @ (1 / weights[near]))
        assert found == pytest.approx(expected)
