"""`fit_many` on the group-by of a data frame."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fitkit_core import FitWarning, InputError, fit_function, fit_many

DAYS = np.tile(np.arange(5.0), 2)
WELLS = {"well": np.repeat(["a", "b"], 5), "day": DAYS, "level": DAYS * np.repeat([2, -3], 5)}
both = pytest.mark.parametrize(
    "groups", [pd.DataFrame(WELLS).groupby("well"), pl.DataFrame(WELLS).group_by("well")]
)


def many(groups, **options):
    with ThreadPoolExecutor(1) as executor:
        return fit_many(groups, executor, size=2, **options)


def at_ten(fits):
    return {key: round(float(fit.model(10)), 6) for key, fit in fits.items()}


@both
def test_options_name_the_columns_and_the_fits_keep_the_keys(groups):
    fits = many(groups, x="day", y="level", weights="day")
    assert at_ten(fits) == at_ten(many(groups, x="day")) == {"a": 20, "b": -30}
    assert fits["a"].weights.tolist() == [0, 1, 2, 3, 4]
    assert fits["a"].model.metadata["columns"] == ["level"]
    for curves in (many(groups), many(groups, points=["day", "level"], t="day")):
        assert curves["b"].points.tolist() == [[day, -3 * day] for day in range(5)]
    with pytest.raises(InputError, match="Did you mean 'level'"):
        many(groups, x="day", y="levl")


def test_an_index_may_be_the_sites_and_a_bad_group_costs_only_its_fit():
    frame = pd.DataFrame(WELLS).set_index("day")
    assert at_ten(many(frame.groupby("well")["level"])) == {"a": 20, "b": -30}
    nested = pd.DataFrame(WELLS).set_index(["well", "day"])
    assert at_ten(many(nested["level"].groupby("well"))) == {"a": 20, "b": -30}
    frame.iloc[0, 1] = np.nan
    fits = many(frame.assign(site=1).groupby(["well", "site"]), x="day")
    assert isinstance(fits["a", 1], InputError)
    assert fits["b", 1].ok


def test_a_key_is_no_coordinate_however_it_is_given():
    wells = WELLS | {"well": np.repeat([1, 2], 5)}
    frame = pd.DataFrame(wells)
    for groups in (
        frame.groupby(frame.well),
        frame.groupby(pd.Grouper(key="well")),
        pl.DataFrame(wells).group_by(pl.col("well")),
    ):
        assert at_ten(many(groups, x="day")) == {1: 20, 2: -30}


def test_text_and_dates_are_not_taken_for_coordinates():
    with pytest.raises(InputError, match='x="day"'):
        many(pd.DataFrame(WELLS).assign(when=pd.Timestamp(0)).groupby("well"))
    with pytest.raises(InputError, match="Collect"):
        many(pl.LazyFrame(WELLS).group_by("well"))


def test_a_guess_about_a_file_is_warned_of(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n1,2\n2,-9999\n3,4\n4,5\n")
    with pytest.warns(FitWarning, match="na=-9999"):
        many([path], t=[0, 1, 2, 3])


def test_a_doubt_about_a_fit_names_its_group(monkeypatch):
    doubtful = replace(fit_function([0, 1], [0, 1], size=2), _warnings=("It swings.",))
    monkeypatch.setattr("fitkit_core.api.fit_function", lambda **_: doubtful)
    with pytest.warns(FitWarning, match=r"Data set [ab]: It swings"):
        many(pd.DataFrame(WELLS).groupby("well"), x="day")
