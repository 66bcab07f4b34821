"""Tables from instruments and people: the right points, or an error whose advice works."""

import re

import numpy as np
import pandas as pd
import pytest

from fitkit_core import InputError

POINTS = [[1.5, 7.25], [2.25, 3.5], [4.5, 9.75], [5.75, 6.5], [8.5, 2.25]]
ROWS = "".join(f"{x},{y}\n" for x, y in POINTS)
NAMED = "part,a,b\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in zip("ABCDE", POINTS, strict=True))
FRAME = pd.DataFrame(POINTS, columns=["a", "b"], index=[40, 7, 12, 90, 31])


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("label", ["Lot 3", "Q1 2020", "Gate 4 of 12", "Mast 2 (1998)"])
def test_spaces_never_win_over_a_consistent_separator(read, label, header, separator):
    text = f"site{separator}count\n" * header + f"{label}{separator}17\n{label}{separator}25\n"
    assert read(text) == [[17], [25]]
    assert "Left out column 1" in read.notes


@pytest.mark.parametrize(
    "text",
    [
        "t h\n1,5 7,25\n2,25 3,5\n",
        "P1 1,5 7,25\nP2 2,25 3,5\n",
        "1.5 7.25;\n2.25 3.5;\n",
        "1.5 7.25\tfirst\n2.25 3.5\tsecond\n",
        "(1.5, 7.25)\n(2.25, 3.5)\n",
        "x, y\n[1.5, 7.25],\n[2.25, 3.5],\n",
        "[[1.5  7.25]\n [2.25 3.5 ]]\n",
        "1.5 7.25\n\n\f\n2.25 3.5\n",
        "{1.5,7.25},\n{2.25,3.5}\n",
    ],
)
def test_other_punctuation_round_the_numbers(read, text):
    assert read(text) == POINTS[:2]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("Masse\n3,5\n4,25\n", [[[3.5], [4.25]], [[3, 5], [4, 25]]]),
        ("Probe Masse\nP1 3,5\nP2 4,25\n", [[[5], [25]], [[3.5], [4.25]]]),
        ("Jahr\tZahl\n7\t870\n9\t1.050\n", [[[7, 870], [9, 1.05]], [[7, 870], [9, 1050]]]),
    ],
)
def test_each_option_that_an_error_names_gives_one_of_the_two_readings(read, text, readings):
    with pytest.raises(InputError) as error:
        read(text)
    advice = re.findall(r'(separator|decimal)="(.+?)"', str(error.value))
    assert [read(text, **{option: value}) for option, value in advice] == readings


def test_thousands_far_down_a_long_table_are_in_doubt_too(read):
    text = "".join(f"{n} {n if n < 1000 else f'{n / 1000:.3f}'}\n" for n in range(100, 1100))
    with pytest.raises(InputError, match="two readings"):
        read(text)


def test_three_decimals_and_swiss_thousands_are_not_in_doubt(read):
    assert read("0 1.250\n1.500 2.750\n") == [[0, 1.25], [1.5, 2.75]]
    assert read("x;y\n1;3\u2019400.5\n2;12\u2019000\n") == [[1, 3400.5], [2, 12000]]


@pytest.mark.parametrize(
    ("cell", "unit"),
    [("{} mm", "mm"), ("{}%", "%"), ("${}", "$"), ("{} €", "€"), ("CHF {}", "CHF"), ("¥{}", "¥")],
)
@pytest.mark.parametrize("both", [False, True])
def test_a_unit_in_every_cell_is_an_error_that_names_the_way_out(read, cell, unit, both):
    rows = (f"{cell.format(x) if both else x},{cell.format(y)}\n" for x, y in POINTS)
    text = "a,b\n" + "".join(rows)
    for missing in ("error", "drop"):
        with pytest.raises(InputError, match=r"line 2.*Every row.*strip_units=True") as error:
            read(text, missing=missing)
        assert "drop" not in str(error.value)
    assert read(text, f"a,b ({unit})", strip_units=True) == POINTS


@pytest.mark.parametrize("separator", ["\t", " ", ","])
@pytest.mark.parametrize("inside", [" ", None])
def test_mixed_units_are_never_read_as_one(read, separator, inside):
    rows = [("1.5", "800", "mA"), ("2.5", "900", "mA"), ("3.5", "1.1", "A")]
    text = "".join(f"{t}{separator}{i}{inside or separator}{unit}\n" for t, i, unit in rows)
    for options in ({}, {"strip_units": True}, {"missing": "drop"}):
        with pytest.raises(InputError, match=r"units.*mA"):
            read(text, **options)


@pytest.mark.parametrize("word", ["ND", "<LOD", "dry"])
def test_a_column_that_is_mostly_a_word_still_holds_its_numbers(read, word):
    text = f"a,b,c\n1.5,{word},1\n2.5,0.25,2\n3.5,{word},3\n4.5,{word},4\n5.5,0.5,5\n"
    with pytest.raises(InputError, match=r'line 2, column 2.*columns="1,3".*only 2 of 5'):
        read(text)
    assert read(text, "a,b", missing="drop") == [[2.5, 0.25], [5.5, 0.5]]


def test_settings_beside_the_samples_are_not_offered_as_data(read):
    settings = ["Points,300", "Step,0.5", "Channel,A", "Gain,2"] + [","] * 296
    text = "".join(f"{each},,{n / 2},{n % 7}\n" for n, each in enumerate(settings))
    with pytest.raises(InputError, match='columns="4,5"') as error:
        read(text)
    assert "drop" not in str(error.value)
    assert read(text, "4,5") == [[n / 2, n % 7] for n in range(300)]


@pytest.mark.parametrize(
    "summary",
    [
        "Mean,4.5,5.85\nSt. Dev.,2.81,3.0\nMin,1.5,2.25\nMax,8.5,9.75\n",
        "\nAVERAGE,4.5,5.85\nSD,2.81,3.0\nn,5,5\n",
        "Total (all parts),22.5,29.25\n",
        "Total,,29.25\nMean,4.5,5.85\n",
        "All,22.5,29.25\n",
        "Yhteensä,22.5,29.25\n",
        ",22.5,29.25\n",
        "Max,8.5,9.75\n",
    ],
)
def test_summary_rows_are_not_points(read, summary):
    assert read(NAMED + summary) == POINTS
    assert "as a summary" in read.notes


@pytest.mark.parametrize(
    "text",
    [
        NAMED.replace("C,", "Subtotal,3.75,10.75\nC,") + "Subtotal,18.75,18.5\nTotal,22.5,29.25\n",
        NAMED.replace("C,", "Total,3.75,10.75\nC,") + "Total,18.75,18.5\n",
        NAMED.replace("A,", "Total,22.5,29.25\nA,"),
        "a,b\n" + ROWS.replace("4.5,", "Subtotal,10.75\n4.5,") + "Mean,5.85\nSD,3.0\n",
    ],
)
def test_summaries_amid_or_above_the_data(read, text):
    assert read(text) == POINTS
    assert "otal" in read.notes


def test_a_name_or_a_chance_sum_is_no_summary(read):
    assert read(NAMED.replace("E,", "Max,")) == POINTS
    assert read(NAMED.replace("E,", "SD,")) == POINTS
    assert len(read("k,a,b\np,0,0\nq,1,1\nr,2,2\ns,3,3\n")) == 4
    assert len(read(ROWS + "22.5,29.25\n", doubt="sum of the others")) == 6


def test_a_long_table_loses_its_summary_too(read):
    rows = "".join(f"p{n},{n + 0.5},{n % 9}\n" for n in range(600))
    assert len(read("k,a,b\n" + rows + "Min,0.5,0\nMax,599.5,8\n")) == 600


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_string(),
        FRAME.to_csv(),
        '"a" "b"\n' + "".join(f'"{n}" {a} {b}\n' for n, a, b in FRAME.itertuples()),
        pd.DataFrame(POINTS).to_csv(),
        pd.DataFrame(POINTS).to_string(),
    ],
    ids=range(5),
)
def test_an_index_is_not_a_coordinate(read, text):
    assert read(text) == POINTS
    assert "numbers the rows" in read.notes


def test_a_title_of_two_words_is_no_header_over_an_index(read):
    assert read("Pier survey\n10 1.5 2.5\n20 3.5 4.5\n") == [[10, 1.5, 2.5], [20, 3.5, 4.5]]


def test_headers_that_are_numbers(read):
    wide = np.c_[POINTS, np.arange(5.0)]
    assert read(pd.DataFrame(wide).to_csv(index=False), doubt="for the header") == wide.tolist()
    assert (
        read(pd.DataFrame(wide[:, 1:]).to_csv(index=False), doubt="for the header")
        == wide[:, 1:].tolist()
    )
    assert read(pd.Series(wide[:, 1]).to_csv()) == wide[:, [2, 1]].tolist()
    assert read("dose,0.1,2.5\n1.5,2,3\n2.5,4,5\n", ["dose", "2.5"]) == [[1.5, 3], [2.5, 5]]
    assert read("0,1\n" + ROWS, doubt="if it is a header") == [[0, 1], *POINTS]


def test_every_column_that_is_left_out_is_named(read):
    text = "frame,a,b,who,z\n1,1.5,7.25,Al,\n2,2.25,3.5,Bo,\n3,4.5,9.75,Cy,\n"
    assert read(text) == POINTS[:3]
    assert all(f"({name!r})" in read.notes for name in ("frame", "who", "z"))
    assert read(text, "a,b") == POINTS[:3]
    assert not read.notes


@pytest.mark.parametrize(
    ("first", "rows"),
    [
        ("gain,offset\n4,0.5\n", [[4, 0.5]]),
        ("k,mid,top\n9,2.5,3\n7,4.5,6\n", [[9, 2.5, 3], [7, 4.5, 6]]),
        ("u,v\n" + "0.5,1\n" * 500, [[0.5, 1]] * 500),
    ],
    ids=["settings", "wider", "long"],
)
def test_two_tables_are_two_items(read, first, rows):
    text = f"{first}\nSecond run\nt,h\n{ROWS}"
    with pytest.raises(InputError, match=r"2 tables.*'t,h'.*item="):
        read(text, missing="drop")
    assert (read(text, item=1), read(text, "t,h", item=2)) == (rows, POINTS)


@pytest.mark.parametrize("top", ["t,h\n", "Run 4\nt,h\ns,mm\n", "\ufefft,h\n"])
@pytest.mark.parametrize("times", [1, 120])
def test_a_repeated_header_is_skipped(read, top, times):
    assert read(f"{top}{ROWS * times}\n{top}{ROWS}{top.upper()}{ROWS}") == POINTS * (times + 2)
    assert "amid the data" in read.notes


def test_a_logger_with_four_lines_of_header(read):
    text = (
        '"TOA5","hut","CR300"\n"TIMESTAMP","RECORD","Wind","Rain"\n"TS","RN","m/s","mm"\n'
        '"","","Avg","Tot"\n"1970-01-01 00:01:00",51,2.5,0\n"1970-01-01 00:02:00",52,3.5,0.2\n'
    )
    assert read(text, "timestamp,wind") == [[60, 2.5], [120, 3.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" 1.50E+00-7.25E+00\n 2.25E+00 3.50E+00\n 4.50E+00 9.75E+00\n", "line 1,"),
        ("##TITLE=s\n##XYDATA=(X++(Y..Y))\n10 5 6\n12 7 8\n##END=\n", "JCAMP-DX"),
        ('<?xml version="1.0"?>\n<a>\n1 2\n3 4\n</a>\n', "is XML"),
    ],
)
def test_what_is_no_table_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("units", [("kg", "lb"), ("°C", "°F"), ("E-3", "E-4"), ("KB", "MB")])
def test_a_column_of_units_must_agree_within_each_group(read, units):
    text = "".join(f"{x} {y} {units[n % 2]}\n" for n, (x, y) in enumerate(POINTS))
    with pytest.raises(InputError, match=r"different units.*group_by=3"):
        read(text)
    assert read(text, group_by=3, item=1) == POINTS[::2]


@pytest.mark.parametrize("text", ["a,b\n1,900\n2,1.2k\n4,3k\n", "lat,lon\n47.5S,8W\n47.6S,9W\n"])
def test_a_letter_that_changes_the_value_is_not_stripped(read, text):
    with pytest.raises(InputError, match="not a finite number") as error:
        read(text, strip_units=True)
    assert "strip_units" not in str(error.value)


def test_hemispheres_give_signs_and_other_letters_are_labels(read):
    assert read("lat,ns,lon,ew\n0.5,N,8.5,W\n0.25,S,8.5,W\n") == [[0.5, -8.5], [-0.25, -8.5]]
    assert read("a,b,sex\n1.5,7.25,m\n2.25,3.5,f\n") == POINTS[:2]
    assert (
        read("group,a,b\nnone,1.5,7.25\nsham,2.25,3.5\nsham,4.5,9.75\n10,1,1\n")[:3] == POINTS[:3]
    )
    assert read("[1] 1.5 7.25\n[3] 2.25 3.5\n", "2,3") == POINTS[:2]


@pytest.mark.parametrize(
    "text",
    [
        "id,a,b\n1,1.5,7.25\n2,2.25,3.5\nMean,1.88,5.38\nMin,1.5,3.5\nMax,2.25,7.25\n",
        "k a b\np 1.5 7.25\nq 2.25 3.5\nMean 1.88 5.38\nStd Dev 0.53 2.65\nMax 2.25 7.25\n",
    ],
)
def test_more_summaries_than_data(read, text):
    assert read(text) == POINTS[:2]


def test_x_and_y_over_three_spaced_fields_are_no_title(read):
    with pytest.raises(InputError, match="2 names over 3 fields"):
        read("x y\n1.5 1 200\n2.5 2 400\n")
