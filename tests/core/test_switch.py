import subprocess
import sys
from runpy import run_path

import numpy as np
import pytest
import shapes

from fitkit_core import fit_curve, fit_many
from fitkit_core.linalg import switch
from fitkit_core.linalg.jit import kernel
from fitkit_core.toolkit import running


@pytest.fixture(autouse=True)
def fresh_process(monkeypatch):
    monkeypatch.delenv("FITKIT_KERNEL_ROWS", raising=False)
    monkeypatch.setattr(switch, "account", switch.Account())


def goes_to_kernels(jobs=1, rows=200):
    return switch.as_one_fit(rows, lambda: any(switch.prefers_kernels(200) for _ in range(jobs)))


def test_small_work_switches_between_fits_once_it_has_cost_as_much_as_loading():
    assert not goes_to_kernels(switch.LOADING - 1)
    assert not goes_to_kernels(100)
    assert goes_to_kernels()
    assert not switch.prefers_kernels(200)
    assert not switch.uses_kernels(200)


def test_small_work_compiles_only_once_it_has_cost_as_much_and_is_loaded_sooner_after(tmp_path):
    (tmp_path / "part.py").write_text("def double(x): return 2 * x")

    def fit_after(count):
        """A fit in a new process, which has done so much small work."""
        double = kernel(run_path(tmp_path / "part.py", run_name="__main__")["double"])
        switch.account = switch.Account(count)
        return switch.as_one_fit(200, lambda: double(4.0) if switch.prefers_kernels(200) else None)

    assert fit_after(switch.LOADING) is None
    assert fit_after(switch.COMPILING - 1) is None
    assert fit_after(switch.account.count) == 8
    assert fit_after(switch.LOADING - 1) is None
    assert fit_after(switch.LOADING) == 8


def test_the_milliseconds_of_a_released_plugin_still_count():
    asked = [switch.as_one_fit(200, lambda: running.prefers_kernels(200, 600)) for _ in range(3)]
    assert asked == [False, False, True]


def test_a_large_fit_uses_kernels_for_its_small_work_too():
    assert goes_to_kernels(rows=1_000_000)
    assert not goes_to_kernels()


def test_the_setting_makes_the_choice_depend_on_the_rows_alone(monkeypatch):
    monkeypatch.setenv("FITKIT_KERNEL_ROWS", "500")
    switch.account.count = switch.COMPILING
    assert not switch.as_one_fit(1_000_000, lambda: switch.prefers_kernels(499))
    assert switch.as_one_fit(10, lambda: switch.prefers_kernels(500))


@pytest.mark.parametrize(("expected", "first"), [(0, 100), (150, 0)])
def test_a_long_batch_switches(expected, first):
    tasks = switch.one_batch(enumerate([goes_to_kernels] * 150), expected)
    assert [task() for _, task in tasks] == [False] * first + [True] * (150 - first)
    assert goes_to_kernels()


@pytest.mark.parametrize("count", [switch.LOADING - 1, switch.COMPILING])
def test_single_calls_repeat_a_batch_to_the_bit_on_either_side_of_the_switch(count):
    switch.account.count = count
    datasets = [shapes.sample("s", 60, sigma=0.01, seed=seed).points for seed in range(4)]
    for points, fit in zip(datasets, fit_many(datasets), strict=True):
        assert np.array_equal(fit.model.values, fit_curve(points).model.values)
    assert goes_to_kernels()


def test_a_worker_compiles_if_its_caller_would_or_once_its_own_work_has_cost_as_much():
    def may_compile():
        switch.as_one_fit(200, lambda: switch.prefers_kernels(200) and switch.check_compiling())
        return switch.account.count == workers

    for callers, workers, expected in [
        (switch.LOADING, 0, False),
        (switch.COMPILING, 0, True),
        (switch.LOADING, switch.COMPILING, True),
    ]:
        switch.account = switch.Account(callers)
        ((_, task),) = switch.one_batch([(0, may_compile)], 1)
        switch.account = switch.Account(workers)
        assert task() == expected


def test_a_first_fit_loads_no_compiler_and_later_ones_do_not_wait_for_it(tmp_path, monkeypatch):
    script = """
import sys, numpy as np, fitkit_core
from fitkit_core.linalg import switch
t = np.linspace(0, 6, 300)
points = np.c_[t, np.sin(t)] + np.random.default_rng(0).normal(0, 0.01, (300, 2))
first = fitkit_core.fit_curve(points, norm="l1")
assert "numba" not in sys.modules
switch.account.count = switch.LOADING
later = fitkit_core.fit_curve(points, norm="l1")
assert "numba" in sys.modules and switch.account.count > switch.LOADING
assert np.array_equal(later.model.values, first.model.values) and later.notes == first.notes
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(tmp_path.rglob("*.nbc"))
