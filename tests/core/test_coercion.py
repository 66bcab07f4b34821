from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fitkit_core import InputError, fit_curve, fit_function, load

DAYS = np.datetime64("2024-02-25") + np.arange(10)
SECONDS = 1708819200 + 86400.0 * np.arange(10)
Y = np.arange(10.0) ** 2
NAIVE = DAYS.astype("datetime64[us]").tolist()
ZONE = timezone(timedelta(hours=-5))
FORMS = {
    "numpy days": DAYS,
    "numpy nanoseconds": DAYS.astype("datetime64[ns]"),
    "dates": DAYS.tolist(),
    "datetimes": NAIVE,
    "aware datetimes": [each.replace(tzinfo=UTC).astimezone(ZONE) for each in NAIVE],
    "iso text": [str(day) for day in DAYS],
    "pandas index": pd.DatetimeIndex(NAIVE),
    "pandas zoned": pd.Series(NAIVE).dt.tz_localize("UTC").dt.tz_convert(ZONE),
    "pandas frame": pd.DataFrame({"day": NAIVE}),
    "polars dates": pl.Series(DAYS.tolist()),
    "polars zoned": pl.Series(NAIVE).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_in_any_form_are_the_same_instants(form):
    fit = fit_function(FORMS[form], Y, size=4)
    assert np.array_equal(fit.t, SECONDS)
    assert fit.model.metadata["time"] == {"unit": "s", "epoch": "1970-01-01T00:00:00"}
    np.testing.assert_allclose(fit.model(FORMS[form]).ravel(), Y, atol=1e-9)


def test_a_saved_model_still_takes_dates(tmp_path):
    fit_function(DAYS, Y, size=4).save(tmp_path / "a.json")
    model = load(tmp_path / "a.json")
    assert model(datetime(2024, 2, 26, 12)) == pytest.approx(1.5**2)
    assert model(date(2024, 2, 27)) == model(SECONDS[2])


def test_nanoseconds_are_not_lost_to_the_epoch():
    ticks = np.datetime64("2024-02-25T10:00:00", "ns") + np.arange(10)
    np.testing.assert_allclose(fit_function(ticks, Y, size=4).model(ticks), Y, atol=1e-9)


def test_durations_are_seconds():
    fit = fit_function([timedelta(minutes=n) for n in range(10)], Y, size=4)
    assert fit.model(120) == pytest.approx(4) == fit.model(np.timedelta64(2, "m"))


def test_dates_are_refused_by_a_model_of_numbers():
    with pytest.raises(InputError, match="not fitted to dates"):
        fit_function(range(10), Y, size=4).model(DAYS)
    with pytest.raises(InputError, match="not durations"):
        fit_function(DAYS, Y, size=4).model(timedelta(days=1))


def test_a_date_can_be_one_site_of_a_height_field():
    day, depth = (grid.ravel() for grid in np.meshgrid(DAYS, np.arange(4)))
    sites = pd.DataFrame({"day": day, "depth": depth})
    heights = (day - DAYS[0]).astype(float) * depth
    model = fit_function(sites, heights, size=2, degree=1).model
    np.testing.assert_allclose(model(sites), heights, atol=1e-9)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_give_their_numbers_nulls_and_names(library):
    frame = library.DataFrame({"east": [*range(9), None], "north": Y, "day": [None, *NAIVE[1:]]})
    frame = frame.convert_dtypes() if library is pd else frame
    fit = fit_curve(frame[["east", "north"]], t=frame["day"], size=4, missing="drop")
    assert np.isnan(fit.distances).nonzero()[0].tolist() == [0, 9]
    np.testing.assert_allclose(fit.model(DAYS[9]), [9, 81], atol=1e-7)
    metadata = fit.model.metadata
    assert (metadata["columns"], metadata["parameters"]) == (["east", "north"], ["day"])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_text_is_named(library):
    with pytest.raises(InputError, match="column 'who' of points"):
        fit_curve(library.DataFrame({"x": [1, 2, 3], "who": ["a", "b", "c"]}))
