"""Each kind of term against a known truth, awkward tables, and what the result can do."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fitkit_core import FitWarning, InputError, Model, Term, fit_additive, fit_function, load
from fitkit_core.additive import choosing, reml

SAVED = Path(__file__).parents[1] / "format_3"


def table(count=300, seed=0, noise=0.1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.random((count, 3)), columns=list("xzw"))
    frame["group"] = random.choice(list("abc"), count)
    truth = np.sin(5 * frame.x) + frame.z**2 + (frame.group == "b")
    return frame.assign(y=truth + random.normal(0, noise, count)), truth.to_numpy()


FRAME, TRUTH = table()
NOISE = FRAME.y.to_numpy() - TRUTH


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_the_default_terms_are_centred_and_add_up():
    fit = fit_additive(FRAME, "y")
    terms = fit.model.terms
    assert (fit.ok, list(terms), type(terms["x"])) == (True, ["x", "z", "w", "group"], Model)
    parts = [*(terms[name](FRAME[name]) for name in "xzw"), FRAME.group.map(terms["group"])]
    assert np.mean(parts, axis=1) == pytest.approx(np.zeros(4), abs=1e-12)
    assert fit.model.intercept + np.sum(parts, axis=0) == pytest.approx(fit.model(FRAME))
    assert fit.residuals == pytest.approx(FRAME.y - fit.model(FRAME))
    assert fit.partial_residuals("x") == pytest.approx(fit.residuals + parts[0])
    assert fit.edf == pytest.approx(1 + sum(fit.term_edf.values()))
    assert fit.term_edf["w"] < 2.5 < 5 < fit.term_edf["x"]
    assert rms(fit.model(FRAME) - TRUTH) < 0.03


@pytest.mark.parametrize(
    ("terms", "truth", "edf"),
    [
        ([Term("x", size=2)], lambda d: 3 * d.x, 1),
        ([Term("x", df=4.5)], lambda d: np.sin(4 * d.x), 4.5),
        ([Term("x", period=0.25)], lambda d: np.sin(8 * np.pi * d.x), None),
        ([Term("x", x_scale="log", constraints="concave")], lambda d: np.log(d.x), None),
        ([Term("x", by="group")], lambda d: np.where(d.group == "a", np.sin(4 * d.x), d.x), None),
        ([Term("x", by="w"), "w"], lambda d: d.w * np.sin(4 * d.x) + d.w**2, None),
        ([("x", "z")], lambda d: np.sin(3 * d.x * d.z), None),
        (["x", "z", ("x", "z")], lambda d: np.sin(6 * d.x) + d.x * d.z, None),
        ([Term(("x", "z"), period=1)], lambda d: np.sin(2 * np.pi * d.x) * d.z, None),
        ([("x", "z", "w")], lambda d: d.x * d.z + d.w**2, None),
        ([Term("x", basis="monomial"), Term("z", degree=1)], lambda d: d.x**3 + abs(d.z), None),
        ([Term("x", basis="nurbs:weights=1,2,2,1", size=4)], lambda d: 0 * d.x, None),
        ([Term("group", df=1.9)], lambda d: 0.3 * (d.group == "a"), 1.9),
    ],
    ids=lambda value: repr(value) if isinstance(value, list) else "",
)
def test_each_kind_of_term_finds_its_truth_and_is_saved(terms, truth, edf, tmp_path):
    fit = fit_additive(FRAME, truth(FRAME) + NOISE, terms)
    other, _ = table(seed=1)
    assert fit.ok
    assert rms(fit.model(other) - truth(other)) < 0.04
    assert edf is None or fit.edf - 1 == pytest.approx(edf, abs=1e-3)
    fit.save(tmp_path / "model.json")
    assert np.array_equal(load(tmp_path / "model.json")(other), fit.model(other))


def test_a_trend_and_a_season_over_dates_with_correlated_noise():
    random, days = np.random.default_rng(0), np.arange(1500)
    errors = np.convolve(random.normal(0, 0.2, 1600), 0.7 ** np.arange(101), "valid")
    season, trend = np.sin(2 * np.pi * days / 365), (days / 700) ** 2
    data = {"date": np.datetime64("2020-01-01") + days}
    terms = ["date", Term("date", period="365d")]
    fit = fit_additive(data, trend + season + errors, terms, noise="ar1")
    assert float(fit.notes[0].partition("rho=")[2].split()[0]) == pytest.approx(0.7, abs=0.05)
    assert fit.term_edf["date"] < 8
    assert rms(fit.model.terms["date (periodic)"](data["date"]) - season) < 0.08
    # A column in no order meets the errors as if they were independent.
    data["z"] = random.normal(size=1500)
    line = fit_additive(data, errors, ["date", Term("z", size=2)], noise="ar1")
    expected = 2 * 1.96 * errors.std() / 1500**0.5
    assert np.ptp(line.band(0, term="z", derivative=1)) == pytest.approx(expected, rel=0.1)
    lower, upper = 86400 * np.array(fit.band(data, term="date", derivative=1, simultaneous=True))
    assert np.all((lower < 2 * days / 700**2) & (2 * days / 700**2 < upper))


@pytest.mark.parametrize("norm", ["l2", "poisson"])
def test_bands_cover_the_whole_and_each_term(norm):
    covered = []
    for seed in range(24):
        frame, truth = table(200, seed, 0.3)
        if norm == "poisson":
            frame["y"] = np.random.default_rng(seed).poisson(truth := np.exp(truth + 1))
        fit, own = fit_additive(frame, "y", ["x", "z", "group"], norm=norm), np.sin(5 * frame.x)
        bands = fit.band(frame), fit.band(frame, term="x"), fit.band(frame, kind="prediction")
        held = zip(bands, (truth, own - own.mean(), frame.y), strict=True)
        covered.append([np.mean((low <= each) & (each <= high)) for (low, high), each in held])
    assert np.mean(covered, axis=0) == pytest.approx([0.955] * 3, abs=0.04)


def test_a_derivative_is_the_slope_of_the_prediction():
    model = fit_additive(FRAME, np.exp(FRAME.y), [Term("x", by="w"), "z"], y_scale="log").model
    for name in "xzw":
        ahead, behind = (model(FRAME.assign(**{name: FRAME[name] + h})) for h in (1e-6, -1e-6))
        assert model(FRAME, name) == pytest.approx((ahead - behind) / 2e-6, rel=1e-3, abs=1e-5)


def test_a_pin_replaces_the_centring_and_limits_hold_for_the_term():
    free = fit_additive(FRAME, "y", ["x", "z", "group"])
    pinned = fit_additive(FRAME, "y", [Term("x", constraints="value:at=0.5,value=2"), "z", "group"])
    assert pinned.model.terms["x"](0.5) == pytest.approx(2)
    assert pinned.model(FRAME) == pytest.approx(free.model(FRAME), abs=1e-3)
    assert np.ptp(pinned.band(0.5, term="x")) < 1e-6
    held = fit_additive(FRAME, "y", [Term("x", constraints="bounds:lower=-0.8,upper=0.5"), "z"])
    values = held.model.terms["x"](np.linspace(*held.model.terms["x"].domain, 5000))
    assert (values.min(), values.max()) == pytest.approx((-0.8, 0.5), abs=1e-5)


def test_the_size_grows_with_the_detail_and_a_limit_is_warned_of(monkeypatch):
    frame, truth = table(1500)
    waves = np.sin(150 * frame.w)
    fit = fit_additive(frame, frame.y + waves, ["x", "z", "w", "group"])
    assert rms(fit.model(frame) - truth - waves) < 0.04
    t = np.arange(360) / 12
    steep = 0.1 * t**2 + np.sin(2 * np.pi * t)
    assert rms(fit_additive(t, steep + frame.w[:360] / 10).model(t) - steep) < 0.1
    monkeypatch.setitem(choosing._LARGEST, 1, 25)
    with pytest.warns(FitWarning, match="pattern along the term 'w'"):
        assert not fit_additive(frame, frame.y + waves, ["x", "z", "w", "group"]).ok


@pytest.mark.parametrize("norm", ["l1", "huber", "tukey"])
def test_gross_outliers_do_not_choose_the_smoothness(norm):
    wild = np.arange(300) % 10 == 0
    fit = fit_additive(FRAME, FRAME.y + 1e4 * wild, ["x", "z", "group"], norm=norm)
    assert rms(fit.model(FRAME) - TRUTH) < 0.05
    assert np.array_equal(fit.outliers, wild)
    plane = 2 * FRAME.x - FRAME.z
    exact = fit_additive(FRAME, plane + 50 * (FRAME.index == 7), ["x", "z"], norm=norm)
    assert exact.model(FRAME) == pytest.approx(plane, abs=1e-5)


def test_units_order_copies_and_containers_change_nothing():
    fitted = fit_additive(FRAME, "y").model(FRAME)
    moved = FRAME.assign(x=1.7e9 + 1e5 * FRAME.x, z=1e-9 * FRAME.z, y=1e6 + 1e3 * FRAME.y)
    assert (fit_additive(moved, "y").model(moved) - 1e6) / 1e3 == pytest.approx(fitted, abs=1e-3)
    lists = FRAME.to_dict("list")
    for data in (
        FRAME[::-1],
        pd.concat([FRAME] * 3),
        lists,
        FRAME.to_dict("records"),
        pa.table(lists),
    ):
        assert fit_additive(data, "y").model(pl.DataFrame(lists)) == pytest.approx(fitted, abs=1e-3)
    assert fit_additive(FRAME, "y").model(FRAME.iloc[3]) == pytest.approx(fitted[3:4])
    array = FRAME.to_numpy()
    model = fit_additive(array, 4).model
    assert model(array) == pytest.approx(fitted) == model(array[:, :4])
    assert model.terms[0] is model.terms["0"]


def test_rounded_readings_do_not_give_a_scale_of_zero():
    fit = fit_additive(FRAME, np.round(3 * FRAME.x + NOISE), ["x", "z"], norm="huber")
    assert float(fit.notes[0].partition("scale=")[2].split()[0]) > 12**-0.5


def test_sigma_is_a_weight_with_a_known_scale():
    sigma = 0.1 + FRAME.w
    options = {"terms": ["x", "z"], "size": 6, "smooth": 0}
    given = fit_additive(FRAME.assign(s=sigma), "y", sigma="s", **options)
    weighted = fit_additive(FRAME, "y", weights=sigma**-2, **options)
    assert given.model(FRAME) == pytest.approx(weighted.model(FRAME))
    doubled = fit_additive(FRAME, "y", sigma=2 * sigma, **options)
    assert np.ptp(doubled.band(FRAME), axis=0) == pytest.approx(
        2 * np.ptp(given.band(FRAME), axis=0)
    )


@pytest.mark.parametrize(
    ("column", "note"),
    [
        (7.0, "'more', whose column is constant"),
        ("same", "'more', whose column is constant"),
        (3 - 2 * FRAME.x, "'more', which repeats"),
        (FRAME.group.str.upper(), "'more', which repeats"),
        (FRAME.x + FRAME.z, "cannot tell all of the term 'more'"),
        (FRAME.y, "'more', which is y itself"),
    ],
)
def test_a_column_that_says_nothing_new_is_noted(column, note):
    frame = FRAME.assign(more=column)
    fit = fit_additive(frame, "y")
    assert fit.ok
    assert note in " ".join(fit.notes)
    assert rms(fit.model(frame) - TRUTH) < 0.03


def spoiled(name, value):
    return FRAME.assign(**{name: FRAME[name].astype(object).where(FRAME.index != 5, value)})


@pytest.mark.parametrize(
    ("data", "terms", "options", "message"),
    [
        (spoiled("x", "<0.1"), None, {}, "'x' has the text '<0.1' in row 5"),
        (spoiled("y", "high"), None, {}, "'y' has the text 'high' in row 5"),
        (spoiled("x", "NA"), None, {}, "'x' holds empty cells.* rows: 5 .*missing="),
        (spoiled("group", None), None, {}, "'group' holds empty cells.* rows: 5 "),
        (FRAME, None, {"norm": "poisson"}, "values of 0 or more"),
        (FRAME.assign(y=2 * FRAME.w), "x", {"norm": "binomial"}, "0 to 1|0 and 1"),
        (FRAME, ["grop"], {}, "Did you mean 'group'"),
        (FRAME, ["x", "y"], {}, "both y and in a term"),
        (FRAME, [("x", "group")], {}, "give by='group'"),
        (FRAME, [Term("group", size=4)], {}, "levels, which have no size="),
        (FRAME, [Term("x", df=30, size=10)], {}, "from 1 to 9"),
        (FRAME, [Term("x", size=10**5)], {}, "up to 3,000"),
        (FRAME, [Term("x", constraints="bounds:lower=0")], {}, "mean of 0"),
        (FRAME, [Term("x", constraints="ends")], {}, "compares the model with the data"),
        (FRAME, "x", {"constraints": ["increasing", "derivative:at=0.5,value=-1"]}, "contradict"),
        (FRAME, None, {"tol": 0.1}, "option of an additive model 'tol'"),
        (FRAME.assign(id=FRAME.index.map("r{}".format)), None, {}, "level for every row"),
        (
            FRAME[abs(FRAME.x - 0.5) > 0.3],
            "x",
            {"knots": "uniform", "smooth": 0},
            "no data between",
        ),
        (FRAME.assign(x=1e160 * FRAME.x), None, {}, "values of 'x' reach"),
        (FRAME[["y"]], None, {}, "no terms"),
        (FRAME[:0], None, {}, "empty"),
        ({"x": [1, 2], "y": [1, 2, 3]}, None, {}, "2 rows, and y has 3"),
    ],
)
def test_bad_input_is_named(data, terms, options, message):
    with pytest.raises(InputError, match=message):
        fit_additive(data, "y", terms, **options)


def test_missing_cells_zero_weights_and_new_levels():
    frame, weights = spoiled("x", np.nan), 1.0 * (FRAME.index > 1)
    frame.loc[0, "group"] = "new"
    fit = fit_additive(frame, "y", missing="drop", weights=weights)
    kept = fit_additive(FRAME.drop([0, 1, 5]), "y").model(FRAME)
    assert fit.model(FRAME) == pytest.approx(kept)
    assert np.flatnonzero(np.isnan(fit.residuals)).tolist() == [0, 5]
    assert fit.residuals[1] == pytest.approx(FRAME.y[1] - kept[1])
    assert np.flatnonzero(np.isnan(fit.band(frame[1:]).lower)).tolist() == [4]
    with pytest.raises(InputError, match=r"level 'new', which the fit never saw.*a, b, c"):
        fit.model(frame)


def test_separated_outcomes_are_warned_of():
    for outcome in (FRAME.x > 0.5, (FRAME.group == "a") | (NOISE > 0)):
        with pytest.warns(FitWarning, match="separat"):
            fit = fit_additive(FRAME, outcome, ["x", "group"], norm="binomial")
        assert np.isfinite(fit.model(FRAME)).all()


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("norm", ["l2", "l1"])
def test_a_few_rows_or_constant_values_get_a_fit(count, norm):
    frame = FRAME[["x", "z"]][:count]
    for y in (1 + frame.x, np.full(count, 4.0)):
        fit = fit_additive(frame, y, norm=norm)
        assert fit.model(frame) == pytest.approx(y, abs=1e-6)
        assert "optimal" in repr(fit)


def test_more_terms_than_rows_get_a_note():
    table = np.random.default_rng(0).random((8, 12))
    assert "a degree of freedom for every row" in fit_additive(table, 0).notes[0]


@pytest.mark.parametrize("count", [6, 9, 12])
def test_a_short_table_is_not_interpolated(count):
    frame = FRAME[["x", "z"]][:count]
    assert fit_additive(frame, np.sin(5 * frame.x) + frame.z**2).edf <= count - 2


def test_the_units_of_a_multiplier_change_nothing():
    fits = [fit_additive(FRAME.assign(w=k * FRAME.w), "y", Term("x", by="w")) for k in (1, 1e-90)]
    assert fits[1].residuals == pytest.approx(fits[0].residuals, abs=1e-4)


def test_a_function_of_three_variables(tmp_path):
    sites = FRAME[["x", "z", "w"]].to_numpy()
    x, z, w = sites.T
    exact = fit_function(sites, x**2 * z - w, size=4)
    assert exact.model([0.5, 0.4, 0.3]) == pytest.approx(-0.2)
    assert exact.model(sites, (1, 1, 0)) == pytest.approx(2 * x)
    exact.model.terms[0, 1, 2].save(tmp_path / "term.json")
    assert load(tmp_path / "term.json")(sites) + exact.model.intercept == pytest.approx(
        x**2 * z - w
    )
    held = fit_function(sites, x + np.sin(3 * w), size=3, constraints="increasing:along=w")
    assert (
        held.model(np.mgrid[0.02:0.98:15j, 0.02:0.98:15j, 0.02:0.98:15j].T, (0, 0, 1)).min() > -1e-9
    )
    for scale in ("linear", "log"):  # These speak of the whole function, and not of a centred term.
        limits = ["value:at=0.5,0.5,0.5,value=3", "bounds:lower=2.5"]
        model = fit_function(sites, 2 + x, size=2, constraints=limits, y_scale=scale).model
        assert model([0.5] * 3) == pytest.approx(3)
        assert 2.5 - 1e-9 < model(sites).min() < 2.6
    with pytest.raises(InputError, match="tol= is for one or two variables"):
        fit_function(sites, x, tol=0.1)
    with pytest.raises(InputError, match="fit_additive"):
        fit_function(np.hstack([sites, sites]), x)


def test_a_fit_is_plotted_tabulated_pickled_and_saved_with_its_band(tmp_path):
    fit = fit_additive(FRAME, "y", ["x", "group", ("z", "w")])
    panels = fit.plot().axes
    assert [axes.get_xlabel() for axes in panels[:3]] == ["x", "group", "z"]
    assert panels[0].lines[0].get_ydata() == pytest.approx(fit.partial_residuals("x"))
    for name in ("model.json", "rows.csv"):
        fit.save(tmp_path / name, band=0.95)
    rows, band = pd.read_csv(tmp_path / "rows.csv"), np.array(fit.band(FRAME))
    assert rows.group.tolist() == FRAME.group.tolist()
    assert pytest.approx(band) == rows[["y_lower", "y_upper"]].to_numpy().T
    for copy in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert np.array(copy.band(FRAME)) == pytest.approx(band)
        assert copy.band("a", term="group") == pytest.approx(fit.band("a", term="group"))
    assert json.loads(json.dumps(fit.summary()))["terms"]["group"]["edf"] == pytest.approx(2)


def test_the_saved_sample_still_opens():
    model = load(SAVED / "additive.json")
    rows = {"day": ["2024-01-03", "2024-01-20"], "shop": ["b", "a"], "price": [1.5, 2.0]}
    assert model(rows) == pytest.approx([18.1247991, 6.7707578])
    assert model.band(rows).upper == pytest.approx([21.9990933, 9.2916226])


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved["variables"].pop(),
        lambda saved: saved["variables"][1]["levels"].pop(),
        lambda saved: saved["terms"].pop(),
        lambda saved: saved["terms"][0].update(level=1),
        lambda saved: saved.update(intercept=None),
        lambda saved: saved.update(link="cube"),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    damage(saved := json.loads((SAVED / "additive.json").read_text()))
    (tmp_path / "model.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "model.json")


def test_the_band_of_a_table_is_extrapolated_as_its_values_are(tmp_path):
    fit = fit_additive(FRAME.rename(columns={"y": "residual"}), "residual", ["x"])
    fit.save(tmp_path / "at.csv", at={"x": [0.5, 9]}, band=0.9, extrapolate="constant")
    _, values, lower, upper = pd.read_csv(tmp_path / "at.csv").to_numpy().T
    assert (lower + upper) / 2 == pytest.approx(values)
    fit.save(tmp_path / "rows.csv", derivative="x")
    slopes = pd.read_csv(tmp_path / "rows.csv")["dresidual/dx"]
    assert slopes.to_numpy() == pytest.approx(fit.model(FRAME, "x"))
    fit.save(tmp_path / "rows.csv")
    assert pd.read_csv(tmp_path / "rows.csv").residual_.to_numpy() == pytest.approx(FRAME.y)


def test_a_smooth_of_three_columns_names_them_in_its_table(tmp_path):
    smooth = fit_additive(FRAME, "y", [Term([*"xzw"], size=3)]).model.terms["x,z,w"]
    smooth.save(tmp_path / "at.csv", at=[[0.1, 0.2, 0.3]])
    (row,) = pd.read_csv(tmp_path / "at.csv").to_dict("records")
    assert [*row][:3] == [*"xzw"]
    assert [*row.values()][3] == pytest.approx(smooth([0.1, 0.2, 0.3]))
    with pytest.raises(InputError, match="three variables"):
        smooth.deviations([0, 0, 0, 0])


def test_a_band_for_counts_allows_for_the_choice_of_smoothness(monkeypatch):
    counts = np.random.default_rng(0).poisson(np.exp(TRUTH))
    fit = fit_additive(FRAME, counts, ["x"], norm="poisson")
    smoothed = fit._solved.choice.fit
    ahead, behind = (reml.Smoothed(smoothed.normal, smoothed.levels + h) for h in (0.01, -0.01))
    slope = (ahead.coefficients - behind.coefficients) / 0.02
    curvature = (ahead.criterion + behind.criterion - 2 * smoothed.criterion) / 2e-4
    added = smoothed.from_levels(np.ones(1, bool))
    assert added.trace() == pytest.approx(slope @ slope / curvature, rel=0.05)
    wider = np.ptp(fit.band(FRAME), axis=0)
    monkeypatch.setattr(reml, "_VAGUEST", 1e-9)
    assert (wider > np.ptp(replace(fit).band(FRAME), axis=0)).mean() > 0.99


def test_a_day_is_one_level_in_every_form():
    days = np.array(["2020-01-01", "2020-02-01"], "M8[ns]").repeat(5)
    fit = fit_additive({"day": days}, np.repeat([1.0, 3.0], 5), [Term("day", levels=True)])
    second = days[-1:]
    for form in (second, second.astype("M8[D]"), pd.Series(second), ["2020-02-01"]):
        assert fit.model({"day": form}) == pytest.approx([3.0])
