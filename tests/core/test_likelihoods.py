"""Poisson and binomial fits, and a likelihood of the caller's own."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit, log_ndtr, xlogy

from fitkit_core import (
    FitWarning,
    InputError,
    fit_curve,
    fit_function,
    load,
    prepare,
    solve,
)
from fitkit_core.comparing import compare_norms
from fitkit_core.convex.certificate import judge
from fitkit_core.plugin import Design, Likelihood, LinearConstraints, Problem, Selection, Solution
from fitkit_core.registry import Kind, create
from fitkit_core.sweeping import sweep_sizes
from fitkit_core.testing import BrokenPromiseError, check_norm
from tests.exponential_cone import deviance, least_deviance, mean

NORMS = ["poisson", "binomial"]
X, GRID = np.linspace(0, 1, 120), np.linspace(0, 1, 41)


def wave(x):
    return np.sin(6 * x)


def drawn(norm, eta, seed=0, weight=6):
    """Values and their weights."""
    random, weights = np.random.default_rng(seed), np.full(len(eta), weight)
    if norm == "poisson":
        return random.poisson(weights * np.exp(eta)) / weights, 1.0 * weights
    return random.binomial(weights, expit(eta)) / weights, 1.0 * weights


def fitted(norm, truth=wave, **options):
    y, weights = drawn(norm, truth(X))
    return fit_function(X, y, norm=norm, weights=weights, **options)


def splines(x, size):
    knots = np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1]
    return BSpline.design_matrix(x, knots, 3).toarray()


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_and_its_bound_agree_with_the_exponential_cone(norm, seed):
    random = np.random.default_rng(seed)
    x, size = np.linspace(0, 1, 40), int(random.integers(4, 9))
    eta = random.uniform(0.5, 1.5) * np.sin(random.uniform(2, 8) * x) + random.uniform(-0.5, 0.5)
    y, weights = drawn(norm, eta, seed, int(random.choice([4, 30, 1000])))
    design, steps = splines(x, size), np.diff(np.eye(size), axis=0)
    bending = np.diff(steps, axis=0) * 10 ** random.uniform(-1, 2) if seed % 2 else None
    rising = steps if seed % 4 > 1 else None
    rows = None if rising is None else LinearConstraints.between(rising, 0, np.inf, "rising")
    fit = solve(design, y, norm, weights=weights, penalty=bending, constraints=rows)

    theirs = least_deviance(norm, design, y, weights, bending, rising)
    least = deviance(norm, y, weights, design @ theirs)
    least += 0 if bending is None else np.sum((bending @ theirs) ** 2)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(deviance(norm, y, weights, design @ fit.coefficients))
    assert fit.objective + fit.penalty == pytest.approx(least, rel=1e-6)
    assert fit.lower_bound + fit.penalty <= least * (1 + 1e-7)
    assert np.allclose(fit.residuals, y - mean(norm, design @ fit.coefficients))


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("error", [1e-2, 0.3, 3.0])
def test_a_wrong_answer_gets_a_true_bound_and_no_proof(norm, error):
    (y, weights), design = drawn(norm, 2 * wave(X), weight=1), splines(X, 6)
    best = solve(design, y, norm)
    problem = Problem(Design.dense(design), y[:, None], weights, create(Kind.NORM, norm))
    moved = best.coefficients + error * np.random.default_rng(0).normal(size=6)
    verdict = judge(problem, Solution(moved[:, None]))
    assert verdict.status == "inaccurate"
    assert verdict.lower_bound <= best.objective


@pytest.mark.parametrize("norm", NORMS)
def test_a_rising_function_is_the_best_of_those_that_rise_everywhere(norm):
    fit = fitted(norm, size=7, knots="uniform", constraints="increasing")
    knots, dense = fit.model.knots, np.linspace(0, 1, 1500)
    rising = BSpline(knots, np.eye(7), 3)(dense, 1)
    theirs = least_deviance(norm, splines(X, 7), fit.points, fit.weights, rising=rising)
    least = deviance(norm, fit.points, fit.weights, splines(X, 7) @ theirs)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(least, rel=1e-5)
    assert fit.model(dense, 1).min() > -1e-10


@pytest.mark.parametrize("norm", NORMS)
def test_the_covariance_is_the_inverse_of_the_information(norm):
    fit, design = fitted(norm, size=6, knots="uniform"), splines(X, 6)
    means = fit.model(X)
    variances = means if norm == "poisson" else means * (1 - means)
    expected = np.linalg.inv(design.T * (fit.weights * variances) @ design)
    assert np.allclose(fit.covariance, expected)
    assert np.allclose(solve(design, fit.points, norm, weights=fit.weights).covariance, expected)
    reach = stats.norm.ppf(0.975) * np.sqrt(np.sum(design @ expected * design, axis=1))
    assert np.allclose(fit.band(X).upper, mean(norm, design @ fit.model.coefficients + reach))
    assert fit.edf == pytest.approx(6)


@pytest.mark.parametrize(("norm", "weight"), [("poisson", 1), ("binomial", 1), ("binomial", 12)])
def test_automatic_fits_are_close_and_their_bands_hold(norm, weight):
    x, truth, held, errors = np.linspace(0, 1, 300), mean(norm, 1.5 * wave(GRID)), [], []
    for seed in range(6):
        y, weights = drawn(norm, 1.5 * wave(x), seed, weight)
        fit = fit_function(x, y, norm=norm, weights=weights)
        lower, upper = fit.band(GRID)
        assert fit.ok
        assert lower.min() > 0
        held.append((lower <= truth) & (truth <= upper))
        errors.append((fit.model(GRID) - truth) ** 2 / np.mean(fit.residuals**2))
    assert 0.88 < np.mean(held) <= 1
    assert np.mean(errors) < 12 / len(x)  # As for an unbiased fit with 12 coefficients.


def test_a_height_field_of_counts():
    sites = np.random.default_rng(0).random((500, 2))
    eta = 1 + np.sin(4 * sites[:, 0]) * sites[:, 1]
    fit = fit_function(sites, drawn("poisson", eta, weight=1)[0], norm="poisson")
    lower, upper = fit.band(sites)
    assert fit.status == "optimal"
    assert np.std(np.log(fit.model(sites)) - eta) < 0.15
    assert np.mean((lower <= np.exp(eta)) & (np.exp(eta) <= upper)) > 0.85


def test_outcomes_one_by_one_give_the_fit_of_their_shares():
    x, outcomes = np.repeat(GRID, 8), drawn("binomial", wave(np.repeat(GRID, 8)), weight=1)[0]
    single = fit_function(x, outcomes.astype(bool), norm="binomial", size=6)
    shares = outcomes.reshape(-1, 8).mean(axis=1)
    pooled = fit_function(GRID, shares, norm="binomial", size=6, weights=np.full(41, 8))
    assert np.allclose(single.band(GRID), pooled.band(GRID))


def test_overdispersed_counts_get_a_note_and_the_quasi_likelihood_band():
    random = np.random.default_rng(0)
    y = random.poisson(random.gamma(10, 10, len(X)))
    fit = fit_function(X, y, norm="poisson", size=1, degree=0)
    assert any("times the variance" in note for note in fit.notes)
    assert fit.covariance[0, 0] == pytest.approx(y.var(ddof=1) / y.mean() ** 2 / len(y))
    assert fit_function(X, y, norm="poisson").edf < 4


def test_values_that_are_no_counts_give_the_same_fit_in_any_unit():
    y = drawn("poisson", 2 + wave(X), weight=1)[0]
    first, second = (fit_function(X, y * unit, norm="poisson") for unit in (1e-9, np.pi))
    assert any("Estimated a dispersion" in note for note in first.notes)
    assert np.allclose(np.divide(first.band(GRID), 1e-9), np.divide(second.band(GRID), np.pi), 1e-3)


@pytest.mark.parametrize("level", [0.3, 4.0, 2000.0])
def test_a_prediction_band_has_the_quantiles_of_the_counts(level):
    x = np.linspace(0, 1, 3000)
    y = np.random.default_rng(1).poisson(level, len(x))
    fit = fit_function(x, y, norm="poisson", size=2)
    edges = np.ravel(fit.band(0.5, kind="prediction"))
    assert np.array_equal(edges, edges.round())
    assert np.abs(edges - stats.poisson.ppf([0.025, 0.975], fit.model(0.5))).max() <= 1


def test_a_prediction_band_of_shares_stays_on_their_lattice():
    lower, upper = (fit := fitted("binomial", lambda x: 5 * wave(x))).band(X, kind="prediction")
    assert (lower.min(), upper.max()) == (0, 1)
    assert np.allclose(6 * upper, np.round(6 * upper))
    assert np.mean((lower <= fit.points) & (fit.points <= upper)) > 0.95


def test_only_a_count_that_its_mean_cannot_explain_is_an_outlier():
    y = drawn("poisson", 2 + 4 * X, weight=1)[0]
    y[10] = 40
    assert np.flatnonzero(fit_function(X, y, norm="poisson").outliers).tolist() == [10]


@pytest.mark.parametrize("options", [{}, {"size": 2}, {"size": 8}, {"smooth": "auto"}])
def test_separated_outcomes_are_warned_of(options):
    with pytest.warns(FitWarning, match="perfectly separated"):
        fit = fit_function(X, X > 0.4, norm="binomial", **options)
    assert not fit.ok
    assert np.array_equal(fit.model(X) > 0.5, X > 0.4)


def test_a_group_without_events_is_warned_of_and_spoils_no_other():
    design = np.column_stack([np.ones(6), [0, 0, 0, 1, 1, 1]])
    with pytest.warns(FitWarning, match="separated: the model meets 3 of 6 rows"):
        fit = solve(design, [2, 3, 7, 0, 0, 0], "poisson")
    assert fit.status == "optimal"
    assert fit.coefficients[0] == pytest.approx(np.log(4))


def test_bounds_give_separated_outcomes_an_optimum_and_a_note():
    bounds = "bounds:lower=0.01,upper=0.99"
    fit = fit_function(X, X > 0.4, norm="binomial", size=2, constraints=bounds)
    assert fit.ok
    assert fit.model(1) == pytest.approx(0.99)


@pytest.mark.parametrize("norm", NORMS)
def test_no_events_at_all_are_warned_of(norm):
    with pytest.warns(FitWarning, match="separated"):
        assert fit_function(X, 0 * X, norm=norm).model(GRID).max() < 1e-8


def test_rows_that_are_all_but_certain_are_no_separation():
    x, y = np.array([-2, -1, 0, 1, 2, 3, -400, 900]), np.array([0, 0, 1, 0, 1, 1, 0, 1])
    design = np.column_stack([np.ones(8), x])
    fit, near = solve(design, y, "binomial"), solve(design[:6], y[:6], "binomial")
    assert fit.coefficients == pytest.approx(near.coefficients)
    assert not fit.notes


def test_a_peak_among_zeros_is_no_separation():
    y = drawn("poisson", 5 - 400 * (X - 0.5) ** 2, weight=1)[0]
    fit = fit_function(X, y, norm="poisson")
    assert fit.ok
    assert fit.model(0.5) == pytest.approx(np.exp(5), rel=0.1)


@pytest.mark.parametrize(
    ("norm", "options", "words"),
    [
        ("poisson", {"y": [1, 2, -1, 4, 5]}, "is -1, in row 2 .* 0 or more"),
        ("binomial", {"y": [0, 1, 1, 4, 0]}, "is 4, in row 3 .* trials as weights"),
        ("poisson", {"y": np.ones((5, 2))}, "poisson takes one value"),
        ("poisson", {"tol": 0.1}, "tol= .* norm=poisson"),
        ("poisson", {"sigma": 1}, "norm=poisson .* sigma="),
        ("poisson", {"screen": "neighbours"}, "screen= .* norm=poisson"),
        ("poisson", {"basis": "nurbs"}, "norm=poisson .* NURBS"),
        ("poisson", {"solver": "highs"}, "highs cannot take the norm poisson"),
        ("binomial", {"y_scale": "log"}, "binomial has a logit link"),
        ("poisson", {"constraints": "concave"}, "concave.* predictor=true"),
        ("poisson", {"constraints": "ends"}, "ends.* count of 0"),
        ("poisson", {"constraints": "no-overshoot"}, "overshoot.* count of 0"),
        ("poisson", {"constraints": "value:at=1,value=0"}, "never gives"),
        ("poisson", {"constraints": "derivative:at=1,value=2"}, "not linear under a log link"),
        ("poisson", {"constraints": ["bounds:upper=2", "value:at=1,value=3"]}, '"bounds:upper=2"'),
    ],
)
def test_what_cannot_work_is_refused_by_name(norm, options, words):
    options = {"y": [0, 1, 0.5, 1, 0.5], **options}
    with pytest.raises(InputError, match=words):
        fit_function(range(5), norm=norm, **options)


def test_a_curve_is_refused():
    with pytest.raises(InputError, match="norm=poisson is for the values of a function"):
        fit_curve(np.column_stack([X, X**2]), norm="poisson")


def test_rows_that_take_no_part_may_hold_anything():
    y, weights = drawn("poisson", wave(X))
    y[3], y[7], weights[7] = np.nan, -999, 0
    fit = fit_function(X[::-1], y, norm="poisson", weights=weights, missing="drop")
    assert np.allclose(fit.residuals, y - fit.model(X[::-1]), equal_nan=True)


@pytest.mark.parametrize("norm", NORMS)
def test_constraints_speak_of_the_mean(norm):
    limits = ["bounds:lower=0,upper=0.6", "value:at=0.7,value=0.2", "derivative:at=0,value=0"]
    model = fitted(norm, constraints=limits, size=8).model
    assert model(np.linspace(0, 1, 2001)).max() == pytest.approx(0.6, abs=1e-5)
    assert (model(0.7), model(0, 1)) == pytest.approx((0.2, 0))
    bent = fitted(norm, constraints="concave:predictor=true", size=8).model
    assert bent.predictor(GRID, 2).max() < 1e-8


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "monomial"},
        {"basis": "bernstein"},
        {"knots": "optimal", "size": 6},
        {"closed": True, "period": 2 * np.pi / 6},
        {"smooth": 0},
        {"smooth": 1e-3},
        {"noise": "ar1"},
        {"y_scale": "log"},
    ],
    ids=str,
)
def test_other_options_work(options):
    fit = fitted("poisson", **options)
    lower, upper = fit.band(GRID, simultaneous=True)
    assert fit.ok
    assert np.std(np.log(fit.model(GRID)) - wave(GRID)) < 0.2
    assert np.all((lower < fit.model(GRID)) & (fit.model(GRID) < upper))


def test_df_is_that_of_the_deviance():
    assert fitted("binomial", df=5).edf == pytest.approx(5, rel=0.01)


def test_a_start_and_prepared_sites_repeat_the_fit():
    first = fitted("poisson")
    options = {"norm": "poisson", "weights": first.weights, "start": first}
    for again in (
        fit_function(X, first.points, **options),
        *prepare(X, **options).fit_all([first.points] * 2),
    ):
        assert np.allclose(again.model(GRID), first.model(GRID))


def test_comparisons_and_sweeps_take_a_likelihood():
    y = drawn("poisson", 2 + wave(X), weight=1)[0]
    rows = compare_norms(fit_function, X, y, norms=["poisson", "l2"]).rows
    assert [row.fit.model.link for row in rows] == ["log", "identity"]
    assert 4 <= sweep_sizes(fit_function, X, y, norm="poisson", sizes=range(2, 10)).level.size <= 7


def test_a_saved_model_and_a_pickled_fit_keep_their_bands(tmp_path):
    fit = fitted("binomial")
    fit.save(tmp_path / "shares.json", band=0.95)
    for copy in (load(tmp_path / "shares.json"), pickle.loads(pickle.dumps(fit))):
        for kind in ("confidence", "prediction"):
            assert np.allclose(copy.band(GRID, kind=kind), fit.band(GRID, kind=kind))


def test_the_dose_for_half_of_the_subjects():
    doses, shares = np.geomspace(1, 100, 8), np.array([0, 1, 3, 8, 12, 17, 19, 20]) / 20
    fit = fit_function(doses, shares, norm="binomial", weights=[20] * 8, x_scale="log", size=2)
    dose, lower, upper = fit.inverse(0.5)
    assert fit.model(dose) == pytest.approx(0.5)
    assert (fit.band(lower).upper, fit.band(upper).lower) == pytest.approx((0.5, 0.5))


@dataclass(frozen=True)
class Probit(Likelihood):
    """Its link is not the canonical one, so its curvature depends on the data."""

    link = "probit"
    is_discrete = True

    def deviance(self, y, eta):
        entropy = xlogy(y, y) + xlogy(1 - y, 1 - y)
        return 2 * (entropy - y * log_ndtr(eta) - (1 - y) * log_ndtr(-eta))

    def slope(self, y, eta):
        return 2 * ((1 - y) * self._hazard(eta) - y * self._hazard(-eta))

    def curvature(self, y, eta):
        up, down = self._hazard(eta), self._hazard(-eta)
        return 2 * ((1 - y) * up * (up - eta) + y * down * (down + eta))

    def _hazard(self, eta):
        return np.exp(stats.norm.logpdf(eta) - log_ndtr(-eta))


def test_a_likelihood_of_the_callers_own_gets_a_proof_and_a_band(tmp_path):
    check_norm(Probit())
    y, weights = drawn("binomial", 3 * X - 1)
    fit = fit_function(X, y, norm=Probit(), weights=weights, size=2)
    design, eta = np.column_stack([1 - X, X]), fit.model.predictor(X)
    shares, slopes = stats.norm.cdf(eta), stats.norm.pdf(eta)
    scores = weights * slopes / (shares * (1 - shares))
    assert fit.status == "optimal"
    assert np.allclose(scores * (y - shares) @ design, 0, atol=1e-6)
    assert np.allclose(fit.covariance, np.linalg.inv(design.T * (scores * slopes) @ design))
    fit.save(tmp_path / "probit.json", band=0.95)
    assert np.allclose(load(tmp_path / "probit.json").band(GRID), fit.band(GRID))


def test_a_wrong_derivative_is_found():
    class Halved(Probit):
        def slope(self, y, eta):
            return super().slope(y, eta) / 2

    with pytest.raises(BrokenPromiseError, match="slope"):
        check_norm(Halved())


def test_nearly_separated_shares_keep_their_slope():
    with pytest.warns(FitWarning, match="separated"):
        fit = fit_function(range(5), [0, 0, 0.5, 1, 1], norm="binomial", weights=[10] * 5)
    assert np.allclose(fit.residuals, 0, atol=1e-6)


def test_a_missed_pattern_is_warned_of_or_remarked_on():
    class Straight:
        def select(self, task):
            return Selection(task.space(2))

    with pytest.warns(FitWarning, match="misses a pattern in the data"):
        fitted("poisson", lambda x: 2 + wave(2 * x), selector=Straight())
    assert any("are correlated" in note for note in fitted("poisson", size=2).notes)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_squares_as_a_likelihood_are_least_squares_in_any_unit(unit):
    class Squares(Likelihood):
        link = "identity"

        def deviance(self, y, eta):
            return (y - eta) ** 2

        def slope(self, y, eta):
            return 2 * (eta - y)

        def curvature(self, y, eta):
            return np.full_like(eta, 2)

    y = unit * np.random.default_rng(0).normal(100 + wave(X), 0.1)
    fit, plain = (fit_function(X, y, norm=norm, smooth="auto") for norm in (Squares(), "l2"))
    assert np.allclose(fit.residuals / unit, plain.residuals / unit, atol=1e-3)
    assert (fit.status, fit.outliers.any()) == ("optimal", False)


@pytest.mark.parametrize("level", [-200, 200, 900])
def test_a_poor_start_does_no_harm(level):
    fit = solve(np.ones((3, 1)), [1, 2, 9], "poisson", start=[level])
    assert fit.coefficients == pytest.approx(np.log([4]))


@pytest.mark.parametrize("stiffness", [1, 30, 900])
def test_successes_alone_are_fitted_under_a_penalty_and_constraints(stiffness):
    steps = np.diff(np.eye(12), axis=0)
    rising = LinearConstraints.between(steps, 0, np.inf, "rising")
    options = {"penalty": stiffness * np.diff(steps, axis=0), "constraints": rising}
    with pytest.warns(FitWarning, match="separated"):
        fit = solve(splines(GRID, 12), np.ones(41), "binomial", **options)
    assert np.abs(fit.residuals).max() < 1e-6
