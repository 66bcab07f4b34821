"""`fitkit compile` runs in a process of its own, but shares the cache with the other tests."""

import errno
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import fitkit_core
from fitkit_core import cli, fit_curve, fit_function, fit_quantiles, fit_surface, prepare
from fitkit_core.cli import compile as command
from fitkit_core.linalg import jit, kernel_cache, switch

ROOT = Path(fitkit_core.__file__).parents[1]


def other_fits():
    """Unlike the command's own in their options, and in the layout of their arrays."""
    random = np.random.default_rng(1)
    for count in (150, 40_000):
        t, sites = random.random(count), random.random((count, 2))
        ring = random.normal(np.c_[np.cos(7 * t), np.sin(7 * t)], 0.01)
        y, weights = ring[:, 0], random.uniform(1, 2, count)
        ring.flags.writeable = weights.flags.writeable = t.flags.writeable = False
        for norm in ("l1", "linf", "quantile:q=0.8", "deadzone:width=0.01"):
            fit_curve(ring, t=t, size=9, degree=2, closed=True, weights=weights, norm=norm)
            fit_function(t, y, size=9, smooth=1e-6, norm=norm)
        fit_function(sites, y, size=5, norm="l1")
        fit_function(t, y, weights=weights).band(t[:9])
        fit_curve(ring[np.argsort(t)], norm="l1").model.nearest(ring)
    t, y, ring = t[:100], y[:100], ring[np.argsort(t)][::400]
    fit_function(t, y, tol=0.05)
    fit_curve(ring[:90], tol=0.05, closed=True)
    fit_curve(ring[:70], sigma=[0.01, 0.02], size=8)
    fit_surface(np.c_[sites[:100], np.sin(sites[:100, 0])], size=4)
    fit_quantiles(t, y, [0.2, 0.8], size=8)
    prepare(t, size=8, norm="l1").fit_all([y, -y])


def omissions():
    """The kernels that the command does not reach, and those that other fits compile again."""
    command.compile()
    for file in ROOT.glob("fitkit_*/**/*.py"):
        if "linalg.jit import" in file.read_text("utf-8") and file.parent.name != "_released":
            import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    signatures, reached = {each: len(each.signatures) for each in jit._kernels}, set()
    for each in filter(signatures.get, signatures):
        list(kernel_cache._ingredients(each, reached))
    switch.as_one_fit(switch.KERNEL_ROWS, other_fits)
    again = [each for each, count in signatures.items() if len(each.signatures) > count]
    return [f"{each.__module__}.{each.__name__}" for each in {*signatures} - reached | {*again}]


def test_no_kernel_is_left_for_a_later_fit_to_compile():
    printed = subprocess.check_output([sys.executable, __file__], text=True).splitlines()
    assert printed[0] == "All the kernels are compiled."
    assert json.loads(printed[1]) == []


def test_the_command_fails_if_the_kernels_cannot_be_saved(monkeypatch):
    monkeypatch.setattr(command, "_sample_fits", list)
    monkeypatch.setattr(jit, "cache_failure", lambda: OSError(errno.ENOSPC, "No space left"))
    ended = CliRunner().invoke(cli.app, ["compile"])
    assert ended.exit_code == 1
    assert "No space left" in ended.output


if __name__ == "__main__":
    print(json.dumps(omissions()))
