import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from fitkit_core import (
    Fit,
    FitError,
    FitWarning,
    InputError,
    fit_curve,
    fit_function,
    fit_many,
    fit_surface,
)
from fitkit_core.linalg.threads import thread_count
from fitkit_core.parts import registry

T = np.linspace(0, 1, 40)
CRASHES, RAISES, WARNS = 11, 12, 13  # Numbers of points that make `Moody` misbehave.


def curve(seed, count=40):
    t = np.linspace(0, 3, count)
    return np.c_[np.cos(t), np.sin(t)] + 0.01 * np.random.default_rng(seed).normal(size=(count, 2))


def assert_same(fit, expected):
    assert isinstance(fit, Fit), fit
    for name in ("t", "residuals", "dual", "outliers", "objective", "lower_bound", "notes"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(expected, name))
    np.testing.assert_array_equal(fit.model.coefficients, expected.model.coefficients)
    assert fit.model.metadata == expected.model.metadata


class Moody:
    def parameters(self, points, closed):
        if len(points) == CRASHES:
            os.kill(os.getpid(), signal.SIGKILL)
        if len(points) == RAISES:
            raise ZeroDivisionError("no luck")
        if len(points) == WARNS:
            print("noise on standard output")
            threads = max(thread_count(), *(pool["num_threads"] for pool in threadpool_info()))
            warnings.warn(f"{threads} thread", FitWarning, stacklevel=1)
        return registry.create(registry.Kind.PARAM, "chord").parameters(points, closed)


@pytest.fixture(params=["here", "threads"])
def executor(request, monkeypatch):
    monkeypatch.setenv("FITKIT_THREADS", "1")
    with ThreadPoolExecutor(2) as threads:
        yield threads if request.param == "threads" else None
        assert threads.submit(abs, -1).result() == 1


def test_every_form_of_data_set_gives_what_a_single_call_gives(executor, tmp_path):
    points, weights = curve(0), 1 + np.arange(40) % 3
    np.save(tmp_path / "a.npy", points)
    frame = pd.DataFrame(points, columns=["east", "north"])
    uv = np.random.default_rng(1).random((60, 2))
    cloud = np.c_[uv, np.sin(uv.sum(axis=1))]
    options = {"size": 4, "distance": "parametric"}
    cases = [
        (points, fit_curve(points, **options)),
        (points.tolist(), fit_curve(points, **options)),
        (frame, fit_curve(frame, **options)),
        (tmp_path / "a.npy", fit_curve(points, **options)),
        (str(tmp_path / "a.npy"), fit_curve(points, **options)),
        ((T, points[:, 0]), fit_function(T, points[:, 0], **options)),
        ({"x": uv, "y": cloud[:, 2]}, fit_function(uv, cloud[:, 2], **options)),
        ({"points": cloud, "uv": uv}, fit_surface(cloud, uv=uv, **options)),
        (
            {"points": points, "t": T, "weights": weights, "size": 6, "norm": "l1"},
            fit_curve(points, t=T, weights=weights, size=6, norm="l1"),
        ),
    ]
    fits = fit_many((dataset for dataset, _ in cases), executor, **options)
    for fit, (_, expected) in zip(fits, cases, strict=True):
        assert_same(fit, expected)


def test_data_sets_can_share_their_sites(executor):
    stack = np.array([curve(0), curve(1)])
    assert_same(fit_many(stack, executor, t=T, size=5)[1], fit_curve(stack[1], t=T, size=5))
    rows = stack[:, :, 0]
    assert_same(fit_many(rows, executor, x=T, size=5)[1], fit_function(T, rows[1], size=5))
    assert fit_many([], executor) == []


def test_a_bad_data_set_costs_its_own_row(executor):
    bad = {
        "Cannot read": "nowhere.csv",
        "Give points, or x and y": {"x": T},
        "exclude each other": {"points": curve(0), "t": T, "uv": T},
        "Unknown option 'sise'": {"points": curve(0), "sise": 4},
        "NaN": curve(0) * np.nan,
    }
    *errors, fit = fit_many([*bad.values(), (T, T)], executor, size=4)
    assert fit.status == "optimal"
    for error, words in zip(errors, bad, strict=True):
        assert isinstance(error, InputError)
        assert words in str(error)


@pytest.mark.parametrize(
    ("datasets", "options", "words"),
    [
        ([], {"norm": "l7"}, "Unknown norm"),
        ([], {"sise": 4}, "Did you mean 'size'"),
        ([], {"t": T, "size": (4, 4)}, "A curve takes one number"),
        ([], {"executor": 4}, "executor=4"),
        ([], {"executor": ThreadPoolExecutor}, "executor="),
        (curve(0), {}, "single data set"),
        ("a.csv", {}, "single data set"),
        ({"a": curve(0)}, {}, "mapping"),
        (None, {}, "Give a list"),
    ],
)
def test_a_wrong_call_raises(datasets, options, words):
    with pytest.raises(InputError, match=words):
        fit_many(datasets, **options)


def test_a_status_warns_once_at_the_callers_line(executor):
    with pytest.warns(FitWarning, match="Data set 1: The fit's status is limit") as caught:
        fits = fit_many([(T, T), (T, curve(0)[:, 0])], executor, size=6, tol=1e-6)
    assert [fit.status.good for fit in fits] == [True, False]
    assert [each.filename for each in caught] == [__file__]


def test_a_part_that_cannot_be_pickled_runs_here(monkeypatch):
    monkeypatch.setenv("FITKIT_THREADS", "2")
    part = Moody()
    part.lock = threading.Lock()
    fits = fit_many([curve(0), curve(1)], param=part, size=4, distance="parametric")
    assert [fit.status for fit in fits] == ["optimal"] * 2


def test_local_processes_match_single_calls_whatever_befalls_other_rows(monkeypatch):
    class Local(type(registry.create(registry.Kind.BASIS, "bspline"))):
        pass

    monkeypatch.setenv("FITKIT_THREADS", "2")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    options = {"param": Moody(), "basis": Local(), "size": 5, "distance": "parametric"}
    datasets = [{"points": curve(n), "norm": ("l1", "l2", "linf")[n % 3]} for n in range(30)]
    odd = {9: curve(0, CRASHES), 15: curve(0, RAISES), 20: curve(0, WARNS), 25: threading.Lock()}
    with pytest.warns(FitWarning, match="Data set 20: 1 thread"):
        fits = fit_many([odd.get(n, each) for n, each in enumerate(datasets)], **options)
    assert [n for n, fit in enumerate(fits) if isinstance(fit, FitError)] == [9, 15, 25]
    assert "signal 9" in str(fits[9])
    assert "ZeroDivisionError: no luck" in str(fits[15])
    assert "in parameters" in fits[15].__notes__[0]
    assert "pickle" in str(fits[25])
    for n in set(range(30)) - set(odd):
        assert_same(fits[n], fit_curve(**datasets[n], **options))
        assert type(fits[n].model.space.basis) is Local
        arrays = (fits[n].points, fits[n].t, fits[n].residuals, fits[n].model.values)
        assert not any(array.flags.writeable for array in arrays)


def test_a_broken_pool_is_replaced(monkeypatch, caplog):
    monkeypatch.setenv("FITKIT_THREADS", "1")
    datasets = [curve(0), curve(1), curve(2), curve(3, CRASHES)]
    options = {"param": Moody(), "size": 5, "distance": "parametric"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        *fits, error = fit_many(datasets[::-1], pool, **options)[::-1]
    assert "signal 9" in str(error)
    assert "executor is broken" in caplog.text
    for fit, points in zip(fits, datasets, strict=False):
        assert_same(fit, fit_curve(points, **options))


def test_a_script_needs_no_main_guard(tmp_path, monkeypatch):
    monkeypatch.setenv("FITKIT_THREADS", "2")
    (tmp_path / "script.py").write_text(
        "import numpy as np\n"
        "from fitkit_core import fit_many\n"
        "from fitkit_core.plugin import Parameters\n"
        "class Even:\n"
        "    def parameters(self, points, closed):\n"
        "        return Parameters(np.linspace(0, 1, len(points)))\n"
        "print('begun')\n"
        "sets = [[[0, 0], [1, k], [2, 2 * k]] for k in (1, 2)]\n"
        "fits = fit_many(sets, param=Even(), size=2, distance='parametric')\n"
        "print([round(float(fit.model(1)[1]), 9) for fit in fits])\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("begun\n[2.0, 4.0]\n", "")
