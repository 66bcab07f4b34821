"""Dates and durations among the options give the fit that their seconds give."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fitkit_core import InputError, fit_function

HOURS = np.arange(168)
TIMES = np.datetime64("2024-01-01", "ns") + HOURS * np.timedelta64(1, "h")
NEW_YEAR = 1_704_067_200
Y = np.sin(HOURS * np.pi / 12)


@pytest.mark.parametrize(
    "period",
    [
        *(TIMES[24] - TIMES[0], np.timedelta64(1, "D"), timedelta(days=1), pd.Timedelta(hours=24)),
        *("24h", "1 day", "24:00", 86400),
    ],
    ids=str,
)
def test_a_period_of_a_day_in_any_form(period):
    model = fit_function(TIMES, Y, closed=True, period=period, size=12).model
    assert np.ptp(model.domain) == 86400
    assert_allclose(model(TIMES), Y, atol=1e-3)


@pytest.mark.parametrize(
    "knots",
    [
        TIMES[[48, 96]],
        TIMES[[48, 96]].astype("datetime64[D]"),
        [date(2024, 1, 3), datetime(2024, 1, 5)],
        ["2024-01-03", "2024-01-05T01:00+01:00"],
        pd.to_datetime(["2024-01-03", "2024-01-05"]),
    ],
    ids=range(5),
)
def test_knots_as_dates(knots):
    breaks = fit_function(TIMES, Y, knots=knots).model.space.axes[0].breaks
    assert (breaks - NEW_YEAR).tolist() == [0, 2 * 86400, 4 * 86400, 167 * 3600]


def test_knots_count_from_the_epoch_of_a_short_series():
    times = TIMES[0] + HOURS * np.timedelta64(1, "ms")
    assert fit_function(times, Y, knots=times[[100]]).model.space.axes[0].breaks[1] == 0.1


def test_knots_as_dates_along_one_axis_of_a_height_field():
    sites = pd.DataFrame({"depth": HOURS % 7, "when": TIMES})
    model = fit_function(sites, Y, knots=([3], TIMES[[48]]), degree=1).model
    assert [axis.breaks[1] for axis in model.space.axes] == [3, NEW_YEAR + 2 * 86400]


@pytest.mark.parametrize(
    ("x", "at", "site"),
    [(TIMES, "2024-01-03T06:00", TIMES[54]), (TIMES - TIMES[0], "54h", 54 * 3600)],
    ids=["date", "duration"],
)
def test_a_constraint_at_a_time(x, at, site):
    model = fit_function(x, Y, size=8, constraints=[f"value:at={at},value=5"]).model
    assert model(site) == pytest.approx(5)


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (HOURS, {"closed": True, "period": timedelta(days=1)}, "plain numbers"),
        (HOURS, {"knots": TIMES[[48]]}, "holds dates, but the parameters are plain numbers"),
        (TIMES, {"knots": [timedelta(days=2)]}, "holds durations, but the parameters are dates"),
        (TIMES, {"closed": True, "period": TIMES[24]}, "is a date"),
        (TIMES, {"closed": True, "period": np.timedelta64(1, "M")}, "no fixed length"),
    ],
)
def test_a_time_of_the_wrong_kind_is_refused(x, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_function(x, Y, **options)
