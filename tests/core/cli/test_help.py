"""Each command's help starts with examples that work, and then lists its main flags."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from fitkit_core import InputError, __version__, fit_curve, fit_function
from fitkit_core.cli import app

COMMANDS = typer.main.get_command(app).list_commands(None)
QUICKER = {"batch": "--jobs 1", "bench": "--repeats 1"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    day = np.arange(60)
    level = np.sin(day / 10) + np.random.default_rng(0).normal(0, 0.02, 60)
    ellipse = np.c_[3 * np.cos(day * np.pi / 30), np.sin(day * np.pi / 30)]
    for name, header, rows in [
        ("levels.csv", "day,level", np.c_[day, level]),
        ("wells.csv", "well,day,level", np.c_[day % 2, day, level]),
        ("outline.csv", "x,y", ellipse),
    ]:
        np.savetxt(name, rows, "%g", delimiter=",", header=header, comments="")
    fit_function(pd.Series(day, name="day"), level, size=8).save("model.json")


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), env={"COLUMNS": "80", "NO_COLOR": "1"})
    assert result.exit_code == status, result.output
    return re.sub(r"\x1b\[[\d;]*m", "", result.output)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_examples_come_before_any_flag_and_work(command):
    opening = re.split(r"Arguments|Main options|Options", run(f"{command} --help"))[0]
    examples = re.findall(r"^ +fitkit (.*?) *$", opening, re.M)
    assert examples
    for example in examples:
        assert example.startswith(command)
        run(f"{example.replace('*', '')} {QUICKER.get(command, '')}")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_main_flags_are_listed_first(command):
    panels = re.findall(r"^[╭┌+][─-] (.*?) [─-]", run(f"{command} --help"), re.M)
    first = "Help" if command == "compile" else "Main options"  # It has no flags.
    assert next(name for name in panels if name != "Arguments") == first


def test_the_version_is_that_of_the_package():
    assert run("--version") == f"fitkit {__version__}\n"


def test_the_former_name_of_export_error_works_and_is_hidden():
    fit = "fit outline.csv --size 6 --degree 5"
    for name, flag in [("new", "--export-error 0.01"), ("old", "--tolerance 0.01")]:
        run(f"{fit} {flag} -o {name}.svg")
        assert "within 0.01" in Path(f"{name}.svg").read_text()
    assert "former name" in run(f"{fit} --export-error 1 --tolerance 1", status=2)
    assert "--tolerance" not in run("fit --help")


def test_the_former_keyword_of_export_error_works():
    fit = fit_curve(np.loadtxt("outline.csv", delimiter=",", skiprows=1), size=6, degree=5)
    for name in ("export_error", "tolerance"):
        fit.save("curve.svg", **{name: 0.02})
        assert "within 0.02" in Path("curve.svg").read_text()
    with pytest.raises(InputError, match="former name"):
        fit.save("curve.svg", export_error=1, tolerance=1)
