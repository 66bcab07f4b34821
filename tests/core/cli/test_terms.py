"""`fit --y --term`, and `eval` of an additive model."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from fitkit_core import Term, fit_additive, load
from fitkit_core.cli import app

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "day": pd.date_range("2024-01-01", periods=60),
        "price (EUR)": RANDOM.random(60),
        "shop": RANDOM.choice(["north", "=south"], 60),
        "till": np.arange(60) % 3 + 1,
        "units": RANDOM.poisson(20, 60),
    }
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("sales.csv")


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == status, result.output
    return result


def test_terms_are_fitted_saved_and_evaluated_as_in_python():
    run(
        "fit sales.csv --y Units --norm poisson -o model.json --term day:period=7d,size=5 "
        "--term price:by=shop,constraints=decreasing,bounds:lower=-1,upper=1,df=2 "
        "--term till:levels"
    )
    limits = ["decreasing", "bounds:lower=-1,upper=1"]
    terms = [
        Term("day", period="7d", size=5),
        Term("price (EUR)", by="shop", constraints=limits, df=2),
        Term("till", levels=True),
    ]
    fit = fit_additive(FRAME, "units", terms, norm="poisson")
    rows = pd.read_csv(io.StringIO(run("eval model.json --at sales.csv").stdout))
    assert rows.units.to_numpy() == pytest.approx(fit.model(FRAME), rel=1e-4)
    assert (rows.day[1], set(rows.shop)) == ("2024-01-02", {"north", "'=south"})
    run("fit sales.csv --y units --term day --term shop --band -o model.json")
    run("eval model.json --at sales.csv --band -o rows.csv")
    assert pd.read_csv("rows.csv").units_upper.to_numpy() == pytest.approx(
        load("model.json").band(FRAME).upper
    )
    week = pd.read_csv(io.StringIO(run("eval model.json --term day --samples 4 --band").stdout))
    assert week.shape == (4, 4)
    shops = pd.read_csv(io.StringIO(run("eval model.json --term shop --band").stdout))
    model = load("model.json")
    assert shops.effect.tolist() == pytest.approx(list(model.terms["shop"].values()))
    assert shops.effect_upper[1] == pytest.approx(model.band("north", term="shop").upper)


def test_by_default_every_column_is_a_term_but_the_row_numbers():
    figures = json.loads(run("fit sales.csv --y units --json").stdout)
    assert list(figures["terms"]) == ["day", "price (EUR)", "shop", "till"]
    assert figures["objective"] == pytest.approx(fit_additive(FRAME, "units").objective)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit sales.csv --term day", "Give it with --y"),
        ("fit sales.csv --y units --term dey", "Did you mean 'day'"),
        ("fit sales.csv --y units --term day:sise=4", "Did you mean 'size'"),
        ("fit sales.csv --y units --tol 1", "--tol does not go with --y"),
        ("fit broken.csv --y units", "line 4, column 2"),
        ("eval model.json --samples 5", "Give --at FILE"),
        ("eval model.json --at other.csv", "level 'east'"),
        ("eval model.json --term shop --samples 5", "list of levels"),
    ],
)
def test_bad_input_is_one_clear_line(line, message):
    FRAME.astype(object).replace({FRAME["price (EUR)"][2]: "dear"}).to_csv(
        "broken.csv", index=False
    )
    FRAME.assign(shop="east").to_csv("other.csv")
    fit_additive(FRAME, "units", ["day", "shop"]).save("model.json")
    assert message in run(line, 2).output
