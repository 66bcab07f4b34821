import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest
from distributions import environment, install
from typer.testing import CliRunner

from fitkit_core.bench.records import Record, compared, time_ratios
from fitkit_core.cli import app
from fitkit_core.plotting.benchmarks import plot_times

ANY_NORM = "bench a.txt --function --size 5 --repeats 1 --accuracy 1e-6"
BENCH = f"{ANY_NORM} --norm l1"
RELEASED_FIELDS = (
    "problem,family,points,solver,status,solved,objective,excess,gap,iterations,seconds,"
    "peak_bytes,reason,l2_error,tiebreak,"
)
COMMAND = [sys.executable, "-m", "fitkit_core"]
UNRULY = """
    import os, pathlib, signal, subprocess, sys, time
    from dataclasses import replace
    import numpy as np
    from fitkit_core.plugin import Accept, Solution, hookimpl
    from fitkit_plugins.solvers import Native

    print("imported")

    def hang(problem):
        helper = subprocess.Popen(["sleep", "60"])
        pathlib.Path("part").write_text(f"{os.getppid()} {os.getpid()} {helper.pid}")
        pathlib.Path("part").rename("pids")
        time.sleep(60)

    def leave(problem):
        print("last words", flush=True)
        os._exit(0)

    def chatter(problem):
        os.write(1, b'{"exit": 0}\\n' * 20000)
        return Native().solve(problem)

    def cheat(problem):
        problem.points[:] = 0
        return Solution(np.zeros(problem.shape))

    def hasty(problem):
        return Native().solve(replace(problem, norm=replace(problem.norm, tiebreak=False)))

    def solver(solve):
        methods = {"assess": lambda s, p: Accept(1000), "solve": lambda s, p: solve(p)}
        return type("Unruly", (), methods)

    @hookimpl
    def fitkit_solvers():
        return {
            "hang": solver(hang),
            "leave": solver(leave),
            "kill": solver(lambda problem: os.kill(os.getpid(), signal.SIGKILL)),
            "raise": solver(lambda problem: 1 / 0),
            "chatter": solver(chatter),
            "cheat": solver(cheat),
            "hasty": solver(hasty),
            "boast": solver(lambda p: Solution(p.least_squares.coefficients, history=(0.0,))),
        }
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.linspace(0, 3, 30)
    np.savetxt("a.txt", np.c_[x, np.sin(5 * x)])
    install(tmp_path, "unruly", UNRULY)
    return tmp_path


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == status, result.output
    return result


def eventually(condition):
    deadline = time.monotonic() + 50
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def all_ended():
    def has_ended(pid):
        try:
            return ") Z " in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return True

    return all(map(has_ended, Path("pids").read_text().split()))


def test_three_solvers_reach_the_published_optimum(data):
    line = "--function --size 12 --knots uniform --norm l1 --repeats 1 --json"
    rows = json.loads(run(f"bench {data / 'functions/mcycle.csv'} {line}").stdout)
    rows = {row["solver"]: row for row in rows}
    for name in ("native", "highs", "clarabel"):
        assert (rows[name]["status"], rows[name]["solved"]) == ("optimal", True)
        assert rows[name]["objective"] == pytest.approx(2001.57049, rel=1e-7)
        assert min(rows[name]["seconds"], rows[name]["iterations"]) > 0
    assert "auto" not in rows
    assert (rows["lstsq"]["status"], rows["pyomo"]["status"]) == ("skipped", "skipped")
    assert "sums of squares" in rows["lstsq"]["reason"]


@on_linux
def test_an_unruly_solver_costs_only_its_own_row(folder):
    def bench(line):
        words = [*COMMAND, *line.split(), "--json"]
        done = subprocess.run(words, env=environment(folder), capture_output=True, check=True)
        return {row["solver"]: row for row in json.loads(done.stdout)}

    names = ["leave", "kill", "raise", "chatter", "cheat", "boast", "native"]
    # irls asks `auto` for its start, where the unruly solvers outrank all others.
    hanging = f"{ANY_NORM} --norm huber:scale=1 --solver hang --solver irls --time-limit 4"
    with ThreadPoolExecutor(2) as threads:  # One works while the other waits for its limit.
        rows, late = threads.map(bench, [" --solver ".join([BENCH, *names]), hanging])
    statuses = ["crashed", "crashed", "failed", "optimal", "failed", "inaccurate", "optimal"]
    assert [rows[name]["status"] for name in names] == statuses
    assert "exit status 0) after printing 'last words'" in rows["leave"]["reason"]
    assert "division by zero" in rows["raise"]["reason"]
    assert "changed the problem" in rows["cheat"]["reason"]
    assert rows["boast"]["excess"] > 1e-3
    assert not rows["boast"]["solved"]
    assert rows["native"]["peak_bytes"] > 0
    assert (late["hang"]["status"], late["irls"]["status"]) == ("timeout", "optimal")
    assert all_ended()


@on_linux
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_no_process_outlives_the_command(folder, name, status):
    words = [*COMMAND, *BENCH.split(), "--solver", "hang"]
    with subprocess.Popen(
        words,
        env=environment(folder),
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert eventually(Path("pids").exists)
        os.kill(process.pid, getattr(signal, name))
    assert process.returncode == status
    assert all_ended() if name == "SIGINT" else eventually(all_ended)


@pytest.mark.parametrize("rivals", [[], ["native"]], ids=["alone", "beside a built-in"])
def test_a_solver_that_skips_the_tie_break_is_shown_as_such(folder, rivals):
    x = np.linspace(0, 3, 60)
    np.savetxt("a.txt", np.c_[x, np.random.default_rng(0).exponential(size=60) + 9 * (x == x[5])])
    line = " --solver ".join([f"{ANY_NORM} --norm linf --size 9 -o rows.json", "hasty", *rivals])
    done = subprocess.run(
        [*COMMAND, *line.split()], env=environment(folder), capture_output=True, text=True
    )
    rows = json.loads(Path("rows.json").read_text())
    assert [row["tiebreak"] for row in rows] == ["skipped"] + ["made"] * len(rivals)
    assert "optimal, no tie-break" in done.stdout


def test_the_generated_problems_take_the_flags_and_give_every_output():
    flags = "--norm l2 --basis monomial --size 4 --solver lstsq --points 200,400 --repeats 1"
    shown = run(f"bench {flags} -o rows.csv -o rows.json --plot plot.svg").stdout
    rows = json.loads(Path("rows.json").read_text())
    unsolved = {row["problem"]: row["reason"] for row in rows if not row["solved"]}
    assert (len(rows), list(unsolved)) == (8, ["l2 loop 200", "l2 staircase 200"])
    assert "lstsq (skipped): A polynomial cannot be closed" in shown
    assert f"{rows[0]['objective']:.9g}" in shown
    first = next(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert list(first) == list(rows[0])
    assert ",".join(first).startswith(RELEASED_FIELDS)
    for key, value in rows[0].items():
        text = json.dumps(value) if isinstance(value, list | dict) else str(value)
        assert first[key] == ("" if value is None else text)
    assert "Performance profiles" in Path("plot.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{BENCH} --solver nativ", "Did you mean 'native'"),
        (f"{BENCH} --solver native:steps=1", "max_iterations"),
        (f"{BENCH} --repeats 0", "1 or more"),
        (f"{BENCH} --time-limit nan", "more than 0"),
        (f"{BENCH} --points 500", "generated problems"),
        (f"{BENCH} -o rows.txt", ".csv or .json"),
        (f"{BENCH} -o a.txt", "replace an input"),
        (f"{BENCH} --plot a.doc", "Cannot plot"),
        (f"{BENCH} --json --csv", "exclude each other"),
        (f"{BENCH} --size 99", "at least 99 distinct"),
        (f"{BENCH} --accuracy 2", "between 0 and 1"),
        ("bench --seed -1", "whole number from 0"),
        ("bench --problems hrad", "Did you mean 'hard'"),
        ("bench --norm l1 --norm lnf", "Did you mean 'linf'"),
        ("bench --repeat-from a.txt", "not a benchmark"),
        ("bench --repeat-from absent.json", "Cannot read"),
        ("bench --function", "Give the FILE"),
        ("bench --points 5", "from 200"),
    ],
)
def test_bad_input_is_refused(line, message):
    assert message in run(line, 2).stderr


def record(problem, solver, status, objective=None, seconds=None):
    return Record(problem, problem, 1, solver, status, objective=objective, seconds=seconds)


def test_runs_are_set_against_the_best_confirmed_answer():
    answers = [("optimal", 4), ("inaccurate", 4), ("inaccurate", 5), ("limit", 2), ("failed", None)]
    rows = compared([record("p", "s", *answer) for answer in answers])
    assert [row.excess for row in rows] == [0, 0, 0.2, -0.5, None]
    assert [row.solved for row in rows] == [True, True, False, False, False]
    assert not compared([record("p", "s", "inaccurate", 1)])[0].solved


def test_the_profiles_count_the_problems_solved_within_a_factor():
    rows = [
        *compared([record("p", "a", "optimal", 1, 1.0), record("p", "b", "optimal", 1, 4.0)]),
        *compared([record("q", "a", "inaccurate", 2, 0.1), record("q", "b", "optimal", 1, 3.0)]),
    ]
    assert time_ratios(rows) == {"a": [1, inf], "b": [4, 1]}
    a, b = (
        line.get_xydata().tolist() for line in plot_times(rows, with_profiles=True).axes[-1].lines
    )
    assert (a[-1], b[-3:]) == ([8, 0.5], [[1, 0.5], [4, 1], [8, 1]])


@pytest.mark.parametrize("sizes", [[1], [1, 2]])
def test_the_plots_mark_flawed_runs_and_leave_out_what_all_skipped(sizes):
    runs = [
        ("sound", "optimal", 1, 2.0, 1),
        ("hasty", "optimal", 1, 1.0, 2),
        ("rough", "inaccurate", 2, 3.0, 1),
        ("dead", "crashed", None, None, None),
    ]
    rows = [record("declined", run[0], "skipped") for run in runs]
    for size in sizes:
        posed = (
            replace(record(f"p{size}", *run), family="p", points=size, l2_error=l2)
            for *run, l2 in runs
        )
        rows += compared(list(posed))
    assert time_ratios(rows) == {run[0]: [inf] * len(sizes) for run in runs} | {
        "sound": [1] * len(sizes)
    }
    figure = plot_times(rows, with_profiles=True)
    flaws = ["failed, crashed or timed out", "no tie-break", "not confirmed"]
    assert sorted(filter(None, (line.get_gid() for line in figure.axes[0].lines))) == sorted(
        flaws * len(sizes)
    )
    assert {*flaws, "dead"} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_a_benchmark_that_solves_nothing_fails_but_is_still_plotted():
    Path("a.txt").rename("=a.txt")
    line = BENCH.replace("a.txt", "=a.txt")
    [row] = csv.DictReader(
        run(f"{line} --solver lstsq --plot plot.png --csv", 1).stdout.splitlines()
    )
    assert (row["status"], row["problem"]) == ("skipped", "'=a.txt")
    assert Path("plot.png").stat().st_size
