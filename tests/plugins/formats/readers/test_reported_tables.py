"""Tables that were once misread. Each value here was worked out from the file's text."""

from datetime import UTC, datetime

import pytest

from fitkit_core import InputError, read_points

FIVE = [[0.5, 1.25], [1.5, 2.75], [2.5, 3.5], [3.5, 4.25], [4.5, 6.5]]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.fixture
def tables(data):
    if not (folder := data.parent / "faults" / "files" / "tables").is_dir():
        pytest.skip("the tables are not in ../shared/faults/files")
    return folder


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((f"total_lab_{kind}.csv", {}) for kind in ("all", "es", "gap", "longer", "stats")),
        *((name, {}) for name in ("total_lab_nolabel.csv", "subtotals.csv")),
        *((name, {}) for name in ("r_table_subset.txt", "pandas_print_xy.txt")),
        *((name, {}) for name in ("tuples.txt", "pretty.json", "lines.jsonl")),
        *((name, {"columns": [2, 3]}) for name in ("time_counter.csv", "day_counter.csv")),
        ("hdr_numeric_frac.csv", {"columns": [1, 2]}),
        *(
            (f"{name}.csv", {"strip_units": True})
            for name in ("percent", "dollar", "euro", "units")
        ),
        *((name, {"transpose": True}) for name in ("rowwise.csv", "rowwise_nolab.txt")),
        *((name, {"item": 2}) for name in ("preamble_numeric.csv", "two_widths_rev.csv")),
        ("two_tables.csv", {"item": 1}),
    ],
)
def test_the_same_five_points(tables, name, options):
    assert read_points(tables / name, **options).tolist() == FIVE


LAST_ROWS = {
    "f_ampm_tab.tsv": [13.5 * 3600, 3.5],
    "tod_ampm.csv": [13.25 * 3600, 3.5],
    "tod_ampm_spaced.txt": [13.25 * 3600, 3.5],
    "mmss_frac.csv": [3599.5, 3.5],
    "f_date_ampm_spaced.txt": [utc(2024, 3, 25, 13, 30), 35],
    "f_month_int.csv": [utc(2024, 4, 1), 38],
    "month_monyyyy.csv": [utc(2024, 1, 1), 3.5],
    "date_sas.csv": [utc(2024, 2, 3), 3.5],
    "date_wk.csv": [utc(2024, 2, 3), 3.5],
    "midnight_bare.csv": [utc(2024, 1, 14, 1), 3.5],
    "tz_utc.csv": [utc(2024, 1, 3, 9), 3.5],
    "date_time_cols.csv": [utc(2024, 1, 3, 9), 3.5],
    "z_datetime.xlsx": [utc(2024, 1, 3, 9), 3.5],
    "f_date_time_1day.csv": [utc(2024, 1, 2, 12), 3.5],
    "campbell.dat": [utc(2024, 1, 2, 10, 4), 6.5],
    "f_week_int.csv": [38],
    "thou_ch.csv": [7, 1234567.5],
    "pandas_series.csv": [4, 6.5],
    "esri.asc": [125, 205, 6.5],
}


@pytest.mark.parametrize("name", LAST_ROWS)
def test_the_last_row(tables, name):
    assert read_points(tables / name)[-1].tolist() == LAST_ROWS[name]


REFUSALS = {
    "date_format=": "f_yymmdd_long.csv date_yymmdd.csv date_yymmdd_slash.csv month_monyy.csv",
    "decimal=": "thou_de_int.tsv f_thou_de_space.txt dec_comma_onecol.csv",
    "strip_units=": "f_unit_both.csv f_unit_y.csv usd_3col.csv yen_3col.csv",
    "units.*mV": "f_unit_tab.tsv units_mixed_spaced.txt",
    "line 2.*'ND'": "miss_z_words.csv miss_mostly_ND.csv",
    'columns="4,5"': "f_tek_long.csv",
    "line 1,": "fortran.dat",
    "JCAMP": "jcamp.jdx",
}


@pytest.mark.parametrize(
    ("name", "cause"), [(name, cause) for cause in REFUSALS for name in REFUSALS[cause].split()]
)
def test_the_refusal_names_its_cause(tables, name, cause):
    with pytest.raises(InputError, match=cause):
        read_points(tables / name)
