import io
import json
import pickle
import shlex
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from fitkit_core import Status, fit_function, load, progress
from fitkit_core.cli import app, terminal
from fitkit_core.cli.flags import FitFlags
from fitkit_core.cli.job import Job
from fitkit_core.inputs.keywords import Keywords
from fitkit_core.parts import registry
from fitkit_core.parts.hooks import hookimpl
from fitkit_core.parts.protocols import Accept, Decline

X = np.linspace(0, 3, 25)
Y = np.sin(X) + 0.01 * np.random.default_rng(0).normal(size=25)
WEIGHTS = 1 + np.arange(25) % 3
FIT = "fit a.csv --function --columns time,level --size 5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.c_[X, Y, WEIGHTS], delimiter=",", header="time,level,w", comments="")


def run(line, status=0, **options):
    result = CliRunner().invoke(app, shlex.split(line), **options)
    assert result.exit_code == status, result.output
    return result


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--size 6 --norm quantile:q=0.8", {"size": 6, "norm": "quantile:q=0.8"}),
        ("--knots 1,2.5 --degree 2", {"knots": [1, 2.5], "degree": 2}),
        ("--size 5 --weight-column w", {"size": 5, "weights": WEIGHTS}),
        ("--size 6 --closed --period 7", {"size": 6, "closed": True, "period": 7}),
    ],
)
def test_fit_is_the_python_function(flags, options):
    summary = json.loads(run(f"fit a.csv --function --columns 1,2 --json {flags}").stdout)
    assert summary["objective"] == fit_function(X, Y, **options).objective
    assert (summary["parameters"], summary["columns"]) == (["time"], ["level"])


def test_every_option_is_a_flag_and_a_job_can_be_pickled():
    flags = FitFlags(
        size="20x15", degree="3,4", knots="1,2/uniform", smooth="auto", constraint=["a"]
    )
    job = pickle.loads(pickle.dumps(flags.job("a.csv")))
    assert job.options == {
        "size": (20, 15),
        "degree": (3, 4),
        "knots": ((1, 2), "uniform"),
        "smooth": "auto",
        "constraints": ("a",),
    }
    names = {field.name for field in fields(FitFlags)} | {"weights", "triangles", "constraints"}
    assert Keywords.__optional_keys__ <= names


def test_the_command_in_a_report_repeats_the_fit():
    Path("a.csv").rename("my a.csv")
    flags = FitFlags(function=True, columns="time, level", size="5", norm="l1")
    repeated = run(flags.shell_command("my a.csv").removeprefix("fitkit ") + " --json")
    assert json.loads(repeated.stdout)["objective"] == flags.job("my a.csv").run().objective


def test_reference_value_of_a_trajectory(data):
    path = data / "curves/freiburg1_xyz-groundtruth.txt"
    line = f"fit {path} --t-column 1 --columns 2,3,4 --size 80 --knots uniform --norm l1 --json"
    assert json.loads(run(line).stdout)["objective"] == pytest.approx(8.36899432, rel=1e-6)


def test_a_height_field_and_a_surface_from_standard_input():
    u, v = (grid.ravel() for grid in np.meshgrid(np.arange(5), np.arange(4)))
    text = "u v x y z\n" + "".join(
        f"{a} {b} {2 * a} {b} {a * b}\n" for a, b in zip(u, v, strict=True)
    )
    run("fit - --function --size 2x3 --degree 1 -o height.json", input=text)
    assert load("height.json")([3, 2]) == pytest.approx(3)
    run("fit - --surface --uv u,v --size 2 --degree 1 -o patch.json", input=text)
    rows = table(run("eval patch.json --at - --derivative 1,0", input=text).stdout)
    np.testing.assert_allclose(rows[:, 2:], np.c_[2 + 0 * u, 0 * u, v], atol=1e-12)


def test_eval_samples_evaluates_at_the_named_column_and_converts():
    run(f"{FIT} -o m.json")
    model = load("m.json")
    sampled = run("eval m.json --samples 4 --derivative 1").stdout
    assert table(sampled).tolist() == np.c_[range(4), model(range(4), 1)].tolist()
    assert table(run("eval m.json --at a.csv").stdout).tolist() == np.c_[X, model(X)].tolist()
    run("eval m.json --samples 4 --derivative 1 -o s.csv -o part.step --unit cm")
    assert Path("s.csv").read_text() == sampled
    assert ".CENTI." in Path("part.step").read_text()


@pytest.mark.parametrize(
    ("header", "flags", "stated"),
    [
        ("x (µm),y (um)", "", ".MICRO."),
        ("x [inch],y [inch]", "", "'INCH'"),
        ("x,y", "--unit Feet", "'FOOT'"),
    ],
)
def test_any_spelling_of_a_unit_reaches_the_cad_file(header, flags, stated):
    Path("u.csv").write_text(f"{header}\n0,0\n1,2\n2,4\n", encoding="utf-8")
    run(f"fit u.csv --function --size 2 -o part.step {flags}")
    assert stated in Path("part.step").read_text()


def test_dates_go_from_the_file_to_the_model_and_back():
    Path("d.csv").write_text("v,day\n1,2024-01-01\n3,2024-01-03\n")
    run("fit d.csv --function --size 2 -o m.json")
    assert load("m.json").metadata["time"]["unit"] == "s"
    assert table(run("eval m.json --at -", input="7 2024-01-02\n").stdout)[0, 1] == pytest.approx(2)


def test_dropped_rows_are_counted_and_located():
    Path("a.csv").write_text(Path("a.csv").read_text() + "4,,1\n")
    assert "line 27, column 2 ('level') is empty" in run(FIT, 2).stderr
    assert "--missing drop" in run(FIT, 2).stderr
    shown = run(f"{FIT} --missing drop").stdout
    assert "Dropped 1 of 26 rows" in shown
    assert "line 27" in shown


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "Cannot read absent.csv"),
        ("fit absent.csv --norm l11", "Did you mean 'l1'"),
        ("fit absent.csv -o m.jsn", "Did you mean '.json'"),
        ("fit absent.csv -o no/m.json", "no/m.json"),
        ("fit absent.csv --size 999999999999", "--size 999999999999 is not allowed"),
        ("fit absent.csv --samples 99999999999", "--samples"),
        ("fit absent.csv --unit furlong", "Unknown unit"),
        ("fit a.csv --reader nothing", "Unknown reader"),
        ("fit a.csv --size many", "whole numbers"),
        ("fit a.csv --function --surface", "exclude"),
        ("fit a.csv --surface --columns 1,2", "three coordinates"),
        ("fit a.csv --function --columns 1", "2 or 3 columns"),
        ("fit a.csv --t-column 1,2", "names 2 columns"),
        ("fit a.csv --columns 1,3 --weight-column 1 --period 2", "Add --closed"),
        ("fit a.csv -o ./a.csv", "would replace an input"),
        ("fit a.csv -o b.png --plot b.png", "named twice"),
        ("eval a.csv --samples 5", "not whole JSON"),
        ("eval m.json", "nothing to do"),
        ("eval m.json -o m.json", "would replace an input"),
        ("eval m.json --samples 5 --at a.csv", "one of them"),
    ],
)
def test_bad_input_is_one_line_and_status_2(line, message):
    before = Path("a.csv").read_bytes()
    result = run(line, 2)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert Path("a.csv").read_bytes() == before


def test_an_output_does_not_replace_an_input_through_a_link():
    Path("soft.csv").symlink_to("a.csv")
    Path("hard.csv").hardlink_to("a.csv")
    for name in ("soft.csv", "hard.csv"):
        assert "would replace" in run(f"{FIT} -o {name}", 2).stderr


def test_a_format_that_refuses_does_not_cost_the_other_outputs():
    run(f"{FIT} -o no.stl -o m.json", 2)
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "m.json"]


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [(KeyboardInterrupt, 130, "Interrupted"), (MemoryError, 1, "memory"), (KeyError, 1, "DEBUG")],
)
def test_no_ending_shows_a_traceback(monkeypatch, error, status, text):
    def fail(_):
        raise error

    monkeypatch.setattr(Job, "run", fail)
    assert text in run(FIT, status).stderr


def test_a_fit_that_is_not_good_is_saved_and_has_status_1(monkeypatch):
    fit = replace(fit_function(X, Y, size=5), status=Status.LIMIT)
    monkeypatch.setattr(Job, "run", lambda _: fit)
    assert "limit" in run(f"{FIT} -o m.json", 1).stdout
    assert load("m.json").size == 5


@pytest.mark.parametrize("is_terminal", [False, True])
def test_names_stay_text(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    terminal.print_table([("[red]a[/] :smile:", "\x1b[2J\x9b\u202e")])
    shown = capsys.readouterr().out
    assert "[red]a[/] :smile:" in shown
    assert r"\x1b[2J\x9b\u202e" in shown


def test_keywords_become_flags_but_spec_options_do_not():
    message = 'size=40 fails. Leave out knots=, add smooth="auto" or closed=True; see x:degree=2.'
    expected = "--size 40 fails. Leave out --knots, add --smooth auto or --closed; see x:degree=2."
    assert terminal.in_flags(message) == expected
    assert terminal.in_flags("Skipped 'run 4 size=20'.") == "Skipped 'run 4 size=20'."


def test_progress_shows_only_for_long_work_and_is_wiped(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with monkeypatch.context() as patch:
        patch.setattr(terminal.time, "monotonic", iter([0.0, 0.1, 3.0]).__next__)
        with terminal.showing_progress():
            progress.report("early")
            progress.report("late")
    assert capsys.readouterr() == ("", "\r3 s: late\r\r         \r")


def test_plugins_shows_origins_options_support_failures_and_clashes(monkeypatch):
    class Flat:
        """Takes single values only."""

        def __init__(self, steps: int = 7): ...

        def assess(self, problem):
            return Accept(1) if problem.dimension == 1 else Decline("it has several coordinates")

    class Plugin:
        @hookimpl
        def fitkit_solvers(self):
            return {"flat": Flat, "needy": lambda steps: Flat(steps)}

        @hookimpl
        def fitkit_parameterizations(self):
            return {"chord": Flat}

    known = registry.Registry()
    known.load_entry_points()
    known.add(Plugin(), "outsider")
    known.failures.append(registry.Failure("bad.module", "bad", "ImportError: no"))
    monkeypatch.setattr(registry, "_installed", known)
    listing = json.loads(run("plugins --json").stdout)
    taken = {(each["norm"], each["solver"]): each["dimensions"] for each in listing["support"]}
    assert (taken["l1", "flat"], taken["l1", "lstsq"], taken["l2", "lstsq"]) == ([1], [], [1, 2, 3])
    assert listing["clashes"][0]["origins"] == ["fitkit-curves", "outsider"]
    shown = run("plugins").stdout
    for text in ("Takes single values only. Options: steps=7", "1-D", "ImportError: no", "clash"):
        assert text in shown
    assert "steps=REQUIRED" in shown
    assert "? The answer depends" in shown


def test_a_small_fit_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "fitkit_core", *FIT.split(), "--norm", "l1"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in result.stderr.splitlines()}
    assert "optimal" in result.stdout
    heavy = {"numba", "pyomo", "matplotlib", "ezdxf", "pandas", "polars", "scipy.interpolate"}
    heavy |= {"fitkit_core.additive", "fitkit_core.nonlinear.element", "fitkit_core.bench"}
    assert not imported & (heavy | {"scipy.special"})


@pytest.mark.parametrize("line", ["fit", "eval", "batch a.csv"])
def test_a_missing_argument_is_a_usage_error(line):
    assert "Missing" in run(line, status=2).output
