import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from fitkit_core.cli import app

X = np.linspace(0, 3, 40)
Y = np.sin(2 * X) + 0.02 * np.random.default_rng(0).normal(size=40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.c_[X, Y], delimiter=",", header="time,$level^{$", comments="")


def run(line, status=0, **options):
    result = CliRunner().invoke(app, shlex.split(line), **options)
    assert result.exit_code == status, result.output
    return result


def test_compare_marks_the_diagonal_and_draws():
    lines = run("compare a.csv --function --plot a.svg").stdout.splitlines()
    assert [(line.split()[0], line.split().index("*")) for line in lines[1:4]] == [
        ("l1", 2),
        ("l2", 3),
        ("linf", 4),
    ]
    assert any(line.startswith("All rows share") for line in lines)
    assert "<svg" in Path("a.svg").read_text()


def test_compare_takes_several_bases():
    line = "compare a.csv --function --size 6 --basis bspline --basis monomial --norm l1 --norm l2"
    lines = run(f"{line} --plot a.svg").stdout.splitlines()
    assert lines[0].split()[:3] == ["basis", "size", "norm"]
    assert "monomial l2 fit" in Path("a.svg").read_text()
    rows = json.loads(run(f"{line} --json").stdout)["rows"]
    assert [(row["basis"], row["norm"]) for row in rows] == [
        (basis, norm) for basis in ("bspline", "monomial") for norm in ("l1", "l2")
    ]
    assert rows[3]["errors"]["l2"] == pytest.approx(np.polyfit(X, Y, 5, full=True)[1][0])
    assert sum("l2" in row["best"] for row in rows) == 1


def test_compare_reaches_the_reference_values(data):
    flags = "--function --size 12 --knots uniform --json"
    rows = json.loads(run(f"compare {data}/functions/mcycle.csv {flags}").stdout)["rows"]
    diagonal = [row["errors"][row["norm"]] for row in rows]
    assert diagonal == pytest.approx([2001.57049, 63284.1812, 63.1367012], rel=4e-6)


def test_compare_reads_standard_input_once_and_keeps_the_other_rows():
    line = "compare - --function --norm huber --norm l1 --norm l2 --solver irls --json"
    rows = json.loads(run(line, 2, input=Path("a.csv").read_text()).stdout)["rows"]
    assert [row["status"] for row in rows] == ["optimal", "failed", "optimal"]
    assert "irls cannot take the norm l1" in rows[1]["error"]


def test_sweep_lists_sizes_skips_and_draws():
    flags = "--function --basis bernstein --sizes 4-6,8-14:2,99"
    summary = json.loads(run(f"sweep a.csv {flags} --json --plot a.svg").stdout)
    assert [row["intervals"] for row in summary["rows"]] == [1, 2, 3, 5, 7, 9, 11, None]
    assert summary["rows"][-1]["status"] == "skipped"
    assert "<svg" in Path("a.svg").read_text()
    marked = [line for line in run(f"sweep a.csv {flags}").stdout.splitlines() if "<-" in line]
    assert [int(line.split()[0]) for line in marked] == [summary["level"]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep a.csv --sizes 9-4", "rising ranges"),
        ("sweep a.csv --sizes 4-9:0", "rising ranges"),
        ("sweep a.csv --sizes 1-999999999", "1 to 1000"),
        ("sweep a.csv --size 5", "Give --sizes"),
        ("sweep a.csv --knots 0.5", "--knots uniform"),
        ("sweep a.csv --plot a.csv", "replace an input"),
        ("compare a.csv --plot a.txt", "Cannot plot"),
        ("compare a.csv --norm l3", "Unknown norm"),
        ("compare b.csv", "b.csv"),
    ],
)
def test_bad_input(line, message):
    result = run(line, 2)
    assert message in result.stderr
    assert not result.stdout
