"""`fit_formula` against NIST, SciPy, linear programs and identities."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import arctan, cos, exp, pi, sin
from scipy.optimize import curve_fit, least_squares, minimize

from fitkit_core import FitWarning, InputError, fit_formula, load, solve
from fitkit_core.registry import Kind, create

X = np.linspace(0, 5, 40)


def decay(x, height, rate):
    return height * exp(-rate * x)


def noisy(seed=0, sigma=0.05):
    return np.random.default_rng(seed).normal(decay(X, 3, 0.7), sigma)


def numbers(named):
    return np.array([*named.values()])


def _ratio(x, *b):
    half = len(b) // 2 + 1
    return np.polyval(b[:half][::-1], x) / np.polyval([*b[half:][::-1], 1], x)


def _waves(x, *b):
    waves = zip((12, b[3], b[6]), b[1::3], b[2::3], strict=True)
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in waves)


NIST = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Chwirut1 Chwirut2": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _waves,
    "Eckerle4": lambda x, a, b, c: a / b * exp(-(((x - c) / b) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": lambda x, *b: (
        decay(x, *b[:2]) + sum(b[n] * exp(-(((x - b[n + 1]) / b[n + 2]) ** 2)) for n in (2, 5))
    ),
    "Hahn1 Kirby2 Thurber": _ratio,
    "Lanczos1 Lanczos2 Lanczos3": lambda x, *b: sum(decay(x, *b[n : n + 2]) for n in (0, 2, 4)),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + decay(x, b, d) + decay(x, c, e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}


@pytest.mark.parametrize(("name", "function"), [(n, f) for k, f in NIST.items() for n in k.split()])
def test_the_certified_values_of_nist(data, name, function):
    lines = (data / f"nist-nonlinear/{name}.dat").read_text().splitlines()
    rows = [line.split("=")[1].split() for line in lines if re.match(r"\s*b\d+ =", line)]
    *starts, values, errors = np.array(rows, float).T
    y, *x = np.loadtxt(lines[60:]).T
    for start in starts:
        fit = fit_formula(function, np.squeeze(x), np.log(y) if name == "Nelson" else y, start)
        assert fit.ok
        np.testing.assert_allclose(numbers(fit.parameters), values, rtol=1e-6)
        # The residuals of Lanczos1 are 1e-13, so rounding its data leaves them three digits.
        rtol = 1e-2 if name == "Lanczos1" else 1e-4
        np.testing.assert_allclose(numbers(fit.standard_errors), errors, rtol=rtol)


@pytest.mark.parametrize("way", ["plain", "weights", "sigma"])
def test_least_squares_is_that_of_curve_fit(way):
    sigma = np.ones(40) if way == "plain" else 0.02 + X / 50
    options = {"plain": {}, "weights": {"weights": sigma**-2}, "sigma": {"sigma": sigma}}[way]
    fit = fit_formula(decay, X, noisy(), [1, 1], **options)
    values, covariance = curve_fit(decay, X, noisy(), [3, 1], sigma, way == "sigma", ftol=1e-14)
    assert [*fit.parameters] == [*fit.standard_errors] == ["height", "rate"]
    np.testing.assert_allclose(numbers(fit.parameters), values, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(fit.residuals, noisy() - fit.model(X))


NORMS = ["l1", "linf", "quantile:q=0.8", "huber:scale=0.05", "tukey:scale=0.2", "lp:p=3"]
NORMS += ["expectile:q=0.3", "cvar", "deadzone:width=0.03", "exp:scale=0.1", "l1-linearized"]


@pytest.mark.parametrize("norm", NORMS)
def test_no_search_improves_on_a_fit(norm):
    y, weights = noisy(1), np.random.default_rng(1).uniform(0.5, 2, 40)
    fit, part = (
        fit_formula(decay, X, y, [1, 0.1], norm=norm, weights=weights),
        create(Kind.NORM, norm),
    )

    def objective(p):
        return part.value((y - decay(X, *p))[:, None], weights)

    assert fit.ok
    assert fit.objective == pytest.approx(objective(numbers(fit.parameters)))
    options = {"xatol": 1e-8, "fatol": 1e-10}
    assert fit.objective <= minimize(
        objective, [3, 0.7], method="Nelder-Mead", options=options
    ).fun * (1 + 1e-7)


@pytest.mark.parametrize("norm", ["l1", "linf", "l1-coordinate"])
def test_vectors_that_are_linear_give_the_proven_optimum(norm):
    y = np.random.default_rng(0).normal(np.outer(X, [1, 2]) + 3, 0.1)
    fit = fit_formula(lambda x, *b: np.outer(x, b[:2]) + b[2:], X, y, [0] * 4, norm=norm)
    assert fit.objective == pytest.approx(solve(np.c_[X, X**0], y, norm).objective, rel=2e-6)


@pytest.mark.parametrize("norm", ["l1", "huber", "tukey", "cauchy"])
@pytest.mark.parametrize("wild", [0, 1e4])
def test_exact_data_survive_a_gross_outlier(norm, wild):
    fit = fit_formula(decay, X, decay(X, 3, 0.7) + wild * (np.arange(40) == 30), [1, 1], norm=norm)
    np.testing.assert_allclose(numbers(fit.parameters), [3, 0.7], rtol=1e-5)
    assert np.flatnonzero(fit.outliers).tolist() == [30] * bool(wild)


@pytest.mark.parametrize(
    ("origin", "x_unit", "y_unit"), [(1.7e9, 10, 1), (0, 1e-9, 1e9), (-2, 1, 1e-9)]
)
def test_units_and_origins_change_nothing(origin, x_unit, y_unit):
    def peak(x, height, middle, width, floor):
        return height * exp(-(((x - middle) / width) ** 2)) + floor

    y, units = (
        np.random.default_rng(0).normal(peak(X, 2, 2.2, 0.6, 0), 0.05),
        [y_unit, x_unit, x_unit, y_unit],
    )
    plain = fit_formula(peak, X, y, start := np.array([1, 2, 1, 0]))
    moved = fit_formula(peak, origin + x_unit * X, y_unit * y, start * units + [0, origin, 0, 0])
    found = (numbers(moved.parameters) - [0, origin, 0, 0]) / units
    np.testing.assert_allclose(found, numbers(plain.parameters), atol=1e-6)
    np.testing.assert_allclose(
        numbers(moved.standard_errors) / units, numbers(plain.standard_errors), 1e-4
    )


@pytest.mark.parametrize(
    "bounds", [{"rate": (None, 0.5)}, ([0, 0], [np.inf, 0.5]), {"rate": (0.5, 0.5)}]
)
@pytest.mark.parametrize("norm", ["l2", "l1", "linf", "huber:scale=0.1"])
def test_a_bound_is_reached_and_never_passed(bounds, norm):
    def guarded(x, height, rate):
        tried.append(rate)
        return decay(x, height, rate)

    tried, is_held = [], bounds == {"rate": (0.5, 0.5)}
    fit = fit_formula(guarded, X, noisy(), [1, 0.5 if is_held else 0.1], norm=norm, bounds=bounds)
    assert max(tried) == fit.parameters["rate"] == 0.5
    assert fit.objective == pytest.approx(
        solve(exp(-X / 2)[:, None], noisy(), norm).objective, 2e-6
    )
    assert ("on its bound" in str(fit.notes)) != is_held


@pytest.mark.parametrize("refusal", ["raise", "nan"])
@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_a_refusal_shortens_the_step_and_is_an_error_at_the_start(refusal, norm):
    def root(x, a):
        refused.append(a < 0)
        if a < 0 and refusal == "raise":
            raise ArithmeticError("negative")
        return np.sqrt(a) * x

    refused = []
    fit = fit_formula(root, X, 0.1 * X, [4], norm=norm)
    assert fit.parameters["a"] == pytest.approx(0.01, 1e-6)
    assert any(refused)
    with pytest.raises(InputError, match=r"at the start, root\(x, a=-1\)"):
        fit_formula(root, X, X, [-1], norm=norm)


@pytest.mark.parametrize(
    ("function", "start", "named"),
    [
        (lambda x, a, b, c: a * b * exp(-c * x), [1, 2, 1], "a, b"),
        (lambda x, a, b, c: a * exp(b - c * x), [1, 1, 1], "a, b"),
        (lambda x, a, b, c: a * exp(-c * x), [1, 1, 1], "b"),
        (lambda x, a, b, c: a * exp(-c * x) + exp(-b * (x + 1)), [1, 60, 1], "b"),
    ],
)
@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_undetermined_parameters_are_named(function, start, named, norm):
    with pytest.warns(FitWarning, match=f"do not determine {named}:"):
        fit = fit_formula(function, X, noisy(2) - 0.1 * (X == 0), start, norm=norm)
    assert not fit.ok
    assert fit.standard_errors["b"] == np.inf
    assert abs(fit.parameters["c"] - 0.7) < 4 * fit.standard_errors["c"] < 0.15


def test_a_poor_minimum_and_a_stall_are_warned_of():
    x = np.linspace(0, 20, 200)
    with pytest.warns(FitWarning, match="poor local minimum"):
        fit_formula(lambda x, a, b: a * sin(b * x), x, sin(3 * x), [1, 1])
    with pytest.warns(FitWarning, match="stalled"):
        fit_formula(lambda x, a: np.where(a < 1, np.nan, a * x), X, noisy() / 100 + 0.9 * X, [2])


def test_bands_cover_as_they_claim():
    hits = {"l2": [], "huber": [], "new": []}
    for seed in range(40):
        for norm in ("l2", "huber")[: 1 + (seed < 15)]:
            fit = fit_formula(decay, X, noisy(seed), [3, 0.7], norm=norm)
            lower, upper = fit.band(X, 0.8)
            hits[norm].append((lower < decay(X, 3, 0.7)) & (decay(X, 3, 0.7) < upper))
        lower, upper = fit.band(X, 0.8, "prediction")
        hits["new"].append((lower < noisy(seed + 99)) & (noisy(seed + 99) < upper))
    assert all(0.68 < np.mean(each) < 0.92 for each in hits.values())


def test_a_prediction_band_follows_uneven_error_bars_and_is_saved(tmp_path):
    sigma = 0.05 * decay(X, 3, 0.7)
    fit = fit_formula(decay, X, noisy(sigma=sigma), [1, 1], sigma=sigma)
    fit.save(tmp_path / "decay.json")
    for model in (fit.model, load(tmp_path / "decay.json").using(decay)):
        lower, upper = model.band(X, kind="prediction")
        assert (upper - lower) / (2 * 1.96 * sigma) == pytest.approx(1.03, abs=0.03)
    level = fit_formula(lambda x, a: a, X, np.ones(len(X)), [2], sigma=sigma)
    for each in (fit, level):
        for x in ([], 1.0, [1.0, 2.0]):
            assert each.band(x, kind="prediction").upper.shape == np.shape(x)


def test_a_band_is_infinite_just_where_an_undetermined_parameter_acts(tmp_path):
    def stepped(x, a, b, rate, step):
        return decay(x, a * b, rate) + step * (x > 9)

    with pytest.warns(FitWarning, match="do not determine a, b, step"):
        fit_formula(stepped, X, noisy(), [1, 1, 1, 1]).save(tmp_path / "step.json")
    upper = load(tmp_path / "step.json").using(stepped).band([1, 10]).upper
    assert upper[0] == pytest.approx(fit_formula(decay, X, noisy(), [1, 1]).band(1).upper)
    assert upper[1] == np.inf


def test_shares_have_a_band_within_their_range_and_a_warning_if_separated():
    def logistic(x, a, b):
        return 1 / (1 + exp(a - b * x))

    outcomes = np.random.default_rng(0).random(len(X)) < logistic(X, 3, 2)
    lower, upper = fit_formula(logistic, X, outcomes, [1, 1], norm="binomial").band(X)
    assert (lower.min(), upper.max()) == (0, 1)
    with pytest.warns(FitWarning, match="perfectly separated"):
        fit_formula(logistic, X, X > 2, [1, 1], norm="binomial")


def test_the_band_of_a_line_is_the_textbooks():
    from scipy.stats import f, t

    fit = fit_formula(lambda x, a, b: a + b * x, X, y := X + noisy() / 9, [0, 0])
    scale = np.sqrt(np.polyfit(X, y, 1, full=True)[1][0] / 38)
    error = scale * np.sqrt(1 / 40 + (7 - X.mean()) ** 2 / (40 * X.var()))
    assert np.ptp(fit.band(7)) / 2 == pytest.approx(t.ppf(0.975, 38) * error)
    wide = np.ptp(fit.band(7, simultaneous=True)) / 2
    assert wide == pytest.approx(np.sqrt(2 * f.ppf(0.95, 2, 38)) * error)
    with pytest.raises(InputError, match="few worst points"):
        fit_formula(decay, X, noisy(), [1, 1], norm="linf").band(1)


def test_counts_and_shares_have_their_likelihoods():
    rng, design = np.random.default_rng(0), np.c_[X**0, X]
    for norm, function, y, weights in [
        ("poisson", lambda x, a, b: exp(a + b * x), rng.poisson(exp(3 - X)), None),
        (
            "binomial",
            lambda x, a, b: 1 / (1 + exp(-a - b * x)),
            rng.binomial(9, X / 5) / 9,
            9 * X**0,
        ),
    ]:
        fit = fit_formula(function, X, y, [0, 0], norm=norm, weights=weights)
        linear = solve(design, y, norm, weights=weights)
        assert fit.objective == pytest.approx(linear.objective)
        np.testing.assert_allclose(fit.covariance, linear.covariance, rtol=1e-3)


def test_rows_and_layouts_of_x():
    def plane(x, a, b, c=0.0):
        return a * x[0] + b * x[1] + c

    x, y = np.array([X, sin(X)]), noisy() / 50 + X + 2 * sin(X)
    wanted = least_squares(lambda p: (y - plane(x, *p))[2:], [0, 0]).x
    holed, weights = np.where(np.arange(40) == 0, np.nan, x), np.arange(40.0) != 1
    fit = fit_formula(plane, holed, y, {"b": 0, "a": 0}, weights=weights, missing="drop")
    np.testing.assert_allclose(numbers(fit.parameters), wanted, 1e-6)
    assert np.isnan(fit.residuals).tolist() == [True] + [False] * 39
    frame = pd.DataFrame({"u": x[0], "v": x[1]})
    by_name = fit_formula(lambda d, a, *, b: a * d.u + b * d.v, frame[2:], y[2:], {"a": 0, "b": 0})
    np.testing.assert_allclose(numbers(by_name.parameters), wanted, 1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": "a * x"}, "no text is ever evaluated"),
        ({"function": lambda x, a, b: x[1:]}, "shape"),
        ({"function": lambda x, a, b: 1j * x}, "complex"),
        ({"start": [1]}, "rate"),
        ({"start": [1, 1, 1]}, "takes 2 after x"),
        ({"start": {"height": 1, "rat": 1}}, "Did you mean 'rate'"),
        ({"start": [1, np.nan]}, "finite"),
        ({"bounds": {"rate": (2, 3)}}, "outside its bounds"),
        ({"bounds": [1, 2, 3]}, "not understood"),
        ({"y": np.where(X > 4, np.nan, X)}, "missing="),
        ({"nrom": "l1"}, "Did you mean 'norm'"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_formula(**{"function": decay, "x": X, "y": noisy(), "start": [1, 1], **change})


def test_a_fit_is_saved_without_its_code(tmp_path):
    fit = pickle.loads(pickle.dumps(fit_formula(decay, X, noisy(), [1, 1])))
    for name in ("a.json", "a.csv"):
        fit.save(tmp_path / name, band=0.9)
    loaded = load(tmp_path / "a.json")
    with pytest.raises(InputError, match=r"using\(function\)"):
        loaded(X)
    np.testing.assert_array_equal(loaded.using(decay).band(X), fit.band(X))
    table = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(table[["y_lower", "y_upper"]].T, fit.band(X, 0.9))
    assert json.loads(json.dumps(fit.summary()))["parameters"] == fit.parameters
    assert fit.plot(band=0.9).axes[1].get_ylabel() == "residual"
    with pytest.raises(InputError, match="does not hold this formula"):
        fit.save(tmp_path / "a.step")
    sample = load(Path(__file__).parents[1] / "format_3/formula.json").using(decay)
    assert sample(2) == pytest.approx(3 * exp(-1))
    assert np.ptp(sample.band(0)) / 2 == pytest.approx(0.1 * 1.959964)


@pytest.mark.parametrize("norm", ["l2", "linf"])
def test_a_factor_that_starts_far_too_small_does_not_send_the_fit_across_a_pole(norm):
    def saturating(x, top, half):
        return top * x / (half + x)

    x = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
    y = np.random.default_rng(0).normal(saturating(x, 210, 0.06), 10)
    near, far = (fit_formula(saturating, x, y, start, norm=norm) for start in ([210, 0.06], [1, 1]))
    assert far.objective == pytest.approx(near.objective, rel=1e-6)


def test_a_fit_far_worse_than_the_mean_is_warned_of_whatever_x_is():
    table = {"t": np.arange(6.0)}
    with pytest.warns(FitWarning, match="misses most"):
        fit_formula(lambda x, a: a * x["t"], table, 20 - table["t"], [1])


def test_a_plot_shows_dates_and_is_not_flattened_by_a_pole():
    days = pd.date_range("1970-01-02", periods=40)
    fit = fit_formula(
        lambda x, a: a / (x / 86400 - 20.501), days, 1 / (np.arange(40) - 19.501), [2]
    )
    axes = fit.plot().axes[0]
    assert axes.get_xlim() == pytest.approx((1, 40), abs=3)
    assert np.ptp(axes.get_ylim()) <= 3.001 * np.ptp(fit.points)


def test_a_table_has_dates_as_dates_and_no_name_twice(tmp_path):
    days = pd.Series(pd.date_range("2020-01-01", periods=len(X)), name="outlier")
    fit = fit_formula(lambda t, a, b: a + b * (t - 1.58e9), days, noisy(), [0, 0])
    fit.save(tmp_path / "rows.csv", band=0.9)
    rows = pd.read_csv(tmp_path / "rows.csv", parse_dates=[0])
    assert [*rows] == ["outlier_", "y", "y_fit", "y_lower", "y_upper", "residual", "outlier"]
    assert (rows.outlier_ == days).all()


def test_a_count_that_is_far_by_its_deviance_is_an_outlier():
    counts = np.random.default_rng(0).poisson(decay(np.repeat(X, 5), 300, 0.4))
    counts[90] *= 2
    fit = fit_formula(decay, np.repeat(X, 5), counts, [100, 1], norm="poisson")
    assert np.flatnonzero(fit.outliers).tolist() == [90]
    assert "dispersion" in dict(fit.table())["scale"]


@pytest.mark.parametrize("norm", ["l2", "huber:scale=100"])
def test_each_coordinate_of_a_vector_has_its_own_noise(norm, tmp_path):
    y = np.random.default_rng(0).normal(0, [0.05, 5], (400, 2))

    def levels(x, first, second):
        return np.tile([first, second], (x.shape[1], 1))

    fit = fit_formula(levels, np.ones((3, 400)), y, [1, 1], norm=norm)
    assert numbers(fit.standard_errors) == pytest.approx(y.std(axis=0, ddof=1) / 20, rel=0.01)
    fit.save(tmp_path / "levels.json")
    band = load(tmp_path / "levels.json").using(levels).band(np.ones((3, 1)), 0.95, "prediction")
    assert np.ptp(band, axis=0)[0] == pytest.approx([0.196, 19.6], rel=0.15)


def test_dates_are_seconds_since_1970_however_short_their_span():
    def line(t, level, slope):
        return level + slope * (t - 1_704_067_200)

    ticks = np.arange(40) * np.timedelta64(125, "ms")
    fit = fit_formula(line, np.datetime64("2024") + ticks, 1 + np.arange(40) / 4, [0, 1])
    assert numbers(fit.parameters) == pytest.approx([1, 2])
    assert fit.model(np.datetime64("2024")) == pytest.approx(1)
    with pytest.warns(FitWarning, match="span 0.039 s"):
        fit_formula(line, np.datetime64("2024") + ticks // 125, np.arange(40), [0, 1])


def test_only_the_empty_cells_that_a_function_reads_drop_rows_of_a_table():
    frame = pd.DataFrame({"t": X, "unused": X, "label": "a"})
    frame.loc[3, "t"] = frame.loc[5, "unused"] = np.nan
    fit = fit_formula(lambda x, *p: decay(x.t, *p), frame, noisy(), [1, 1], missing="drop")
    expected = fit_formula(decay, np.delete(X, 3), np.delete(noisy(), 3), [1, 1])
    assert numbers(fit.parameters) == pytest.approx(numbers(expected.parameters))
    assert np.flatnonzero(np.isnan(fit.residuals)).tolist() == [3]


def test_the_table_of_a_constant_has_every_row_and_refuses_what_it_cannot_hold(tmp_path):
    fit = fit_formula(lambda x, level: level, X, noisy() - decay(X, 3, 0.7), [1])
    fit.save(path := tmp_path / "level.csv", samples=3, band=0.9)
    assert pd.read_csv(path).y.tolist() == pytest.approx([fit.parameters["level"]] * 3)
    for name, value in {"samples": 0, "derivative": 1}.items():
        with pytest.raises(InputError, match=name):
            fit.save(path, **{name: value})


@pytest.mark.parametrize("tiny", [1e-41, 1e-200])
def test_a_parameter_that_is_all_but_zero_is_still_moved(tiny):
    fit = fit_formula(lambda x, a, b: a * x + b, X, 2 * X + 3 + np.sin(9 * X) / 10, [1, tiny])
    expected = np.polyfit(X, 2 * X + 3 + np.sin(9 * X) / 10, 1)
    assert numbers(fit.parameters) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_mean_that_reaches_zero_does_not_stick_there(seed):
    counts, design = np.random.default_rng(seed).poisson(X**2 / 4), np.vander(X, 2)
    fit = fit_formula(lambda x, a, b: a * x + b, X, counts, [0, 5], norm="poisson")
    # With the line through 0 at x = 0, the likeliest slope matches the total.
    means = X * counts.sum() / X.sum()
    assert np.sum(1 - counts[1:] / means[1:]) > -1  # A higher line would be less likely.
    assert design @ numbers(fit.parameters) == pytest.approx(means, abs=1e-5)
    assert (fit.ok, "edge of its range" in fit.notes[-1]) == (True, True)
