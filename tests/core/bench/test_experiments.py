"""A benchmark as an experiment: its grid, its set-up, its files, and its repetition."""

import json
import shlex
import time
from dataclasses import replace
from html.parser import HTMLParser
from math import prod
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import fitkit_core
from fitkit_core import InputError, fit_function, solve
from fitkit_core.bench import Benchmark, Record, benchmark
from fitkit_core.bench.grid import grid
from fitkit_core.bench.records import SHIFT, shifted_means
from fitkit_core.bench.setup import Setup
from fitkit_core.cli import app
from fitkit_core.parts import registry
from fitkit_core.plugin import Accept, Case, Solution, hookimpl

X = np.linspace(0, 6, 60)
Y = np.sin(X) + np.random.default_rng(0).laplace(0, 0.1, 60)
NAME = "</script><b>$x$"


class Rough:
    """It misses a median by a share that it reads from the gap, but never by under 1e-5."""

    def assess(self, problem):
        return Accept(1)

    def solve(self, problem):
        time.sleep(0.002)
        return Solution(np.array([[2 + 8 * max(problem.gap / 2, 1e-5)]]) / problem.design.values[0])


@pytest.fixture(scope="module", autouse=True)
def _no_kernels():
    """The runs have processes of their own, which would load or compile them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FITKIT_KERNEL_ROWS", "999999999")
        yield


@pytest.fixture(scope="module")
def median():
    case = Case(NAME, solve, (np.ones((3, 1)), [1, 2, 9]), {"norm": "l1"})
    return benchmark(case, ["native", Rough(), "lstsq"], repeats=2)


def test_success_and_time_are_given_at_each_accuracy(median):
    native, rough, _ = median.records
    assert [each.accuracy for each in rough.accuracies] == [1e-3, 1e-6, 1e-9]
    assert [each.solved for each in rough.accuracies] == [True, False, False]
    assert [each.error for each in rough.accuracies] == pytest.approx([5e-4, 1e-5, 1e-5], rel=0.01)
    assert all(each.solved for each in native.accuracies)
    assert len(rough.times) == len(rough.objectives) == 2
    assert all(0.002 <= a < b for a, b in zip(rough.solver_times, rough.times, strict=True))
    counts = {
        row["solver"]: (row["solved"], row["failed"], row["skipped"]) for row in median.summary()
    }
    assert [row["slowdown"] for row in median.summary()[-3:]] == [1, None, None]
    assert counts == {"native": (1, 0, 0), "Rough": (0, 1, 0), "lstsq": (0, 0, 1)}


@pytest.mark.parametrize("kind", ["json", "csv", "html"])
def test_every_file_holds_the_whole_benchmark(median, tmp_path, kind):
    median.save(path := tmp_path / f"a.{kind}")
    loaded = Benchmark.load(path)
    loaded.save(tmp_path / "b.json"), median.save(tmp_path / "c.json")
    assert (tmp_path / "b.json").read_text() == (tmp_path / "c.json").read_text()
    assert loaded.setup["versions"]["fitkit-curves"] == fitkit_core.__version__
    assert all(loaded.setup[key] for key in ("date", "processor", "threads", "system"))
    with pytest.raises(InputError, match="Give problems= again"):
        benchmark(repeat_from=path)
    if kind == "html":
        page, tags, texts = HTMLParser(), [], []
        page.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
        page.handle_data = texts.append
        page.feed(path.read_text())
        assert [found["src"][:11] for _, found in tags if "src" in found] == ["data:image/"] * 2
        assert "b" not in dict(tags)
        assert {NAME, "1e-06, 1e-09", median.setup["processor"]} <= set(texts)


def test_changes_are_those_beyond_noise(median):
    native, rough, lstsq = median.records
    assert replace(median, earlier=median).changes == []
    records = (
        replace(native, times=[9.0, 9.1], seconds=9.05, objective=9.0),
        replace(rough, status="limit", times=[0.0, 9.0]),
        replace(lstsq, checksum="other"),
    )
    found = Benchmark(records, {**median.setup, "threads": 99, "date": "later"}, median).changes
    assert [what for _, what, *_ in found] == ["threads", "data", "objective", "seconds", "status"]


def test_a_saved_grid_of_files_is_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        np.savetxt(f"{name}.txt", np.c_[Y, X])
    line = "a.txt b.txt --function --columns 2,1 --size 6 --norm l2 --norm l1 --solver native"
    line += " --repeats 1 --accuracy 1e-6 -o first.json"
    assert CliRunner().invoke(app, ["bench", *shlex.split(line)]).exit_code == 0
    np.savetxt("b.txt", np.c_[2 * Y, X])
    again = CliRunner().invoke(app, ["bench", "--repeat-from", "first.json", "--json"])
    rows, first = json.loads(again.stdout), json.loads(Path("first.json").read_text())
    assert [row["problem"] for row in rows] == ["l2 a.txt", "l1 a.txt", "l2 b.txt", "l1 b.txt"]
    assert rows[1]["objective"] == pytest.approx(fit_function(X, Y, size=6, norm="l1").objective)
    assert rows[3]["objective"] == pytest.approx(2 * first[3]["objective"])
    assert "l1 b.txt, data" in again.stderr
    assert "a.txt, objective" not in again.stderr


def test_the_penalty_counts():
    options = {"size": 12, "norm": "deadzone:width=0.8", "smooth": 1e-3}
    solvers = ["native", "native:max_iterations=1"]
    case = Case("zone", fit_function, (X, Y), options)
    best, stunted = benchmark(case, solvers, repeats=1, accuracies=[]).records
    model = fit_function(X, Y, **options).model
    grid = np.linspace(0, 6, 2001)
    energy = np.trapezoid(model(grid, derivative=2) ** 2, grid) * 6**3
    assert best.penalty == pytest.approx(model.smoothing.factor * energy, rel=1e-3)
    assert (best.solved, stunted.solved, stunted.excess > 0.1) == (True, False, True)


def test_the_grid_names_each_problem_and_the_seed_fixes_its_data():
    setup = Setup(["standard:points=200"], norms=["l1"], bases=["bspline", "nurbs"], seeds=[1, 2])
    first, second = ([each.fields for each in grid(setup)] for _ in range(2))
    assert first == second
    assert len({each["problem"] for each in first}) == len(first) == 24
    assert len({each["checksum"] for each in first}) == 12
    assert first[-1]["problem"] == "nurbs l1 height field 200 seed 2"


def test_a_package_can_offer_problems(monkeypatch):
    class Medians:
        def __init__(self, last: int = 9):
            self.last = last

        def cases(self, seed):
            yield Case(f"median {seed}", solve, (np.ones((3, 1)), [1, 2, self.last]))

    class Package:
        @hookimpl
        def fitkit_problems(self):
            return {"medians": Medians}

    monkeypatch.setattr(registry, "_installed", known := registry.Registry())
    known.add(Package(), "package")
    (posed,) = grid(Setup(["medians:last=5"], seeds=[4]))
    assert (posed.case.name, posed.case.data[1], posed.fields["basis"]) == (
        "median 4",
        [1, 2, 5],
        None,
    )


def test_the_hard_problems_can_all_be_solved():
    for posed in grid(Setup(["hard:points=200"])):
        case = posed.case
        assert case.fitter(*case.data, **case.options).status == "optimal", case.name


def test_a_shifted_mean_charges_the_limit_for_a_failure():
    runs = [
        Record(name, name, 1, "s", "optimal", solved=seconds < 3, seconds=seconds)
        for name, seconds in zip("abc", (1.0, 2.0, 4.0), strict=True)
    ]
    expected = prod(each + SHIFT for each in (1, 2, 30)) ** (1 / 3) - SHIFT
    assert shifted_means(runs, 30.0) == {"s": pytest.approx(expected)}
