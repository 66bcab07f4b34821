"""Default height fields of generated terrain: against a thin-plate spline, and up to a million."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator

from benchmarks.timing import best, by_turns, cells, row
from fitkit_core import fit_function

NOISE = 0.01


def terrain(sites):
    """Ridges: the size of a sum of waves, whose amplitude falls with their length."""
    random = np.random.default_rng(0)
    waves = random.normal(size=(30, 2)) * np.geomspace(3, 300, 30)[:, None]
    terms = zip(waves, np.geomspace(1, 0.01, 30), random.uniform(0, 7, 30), strict=True)
    return np.abs(sum(height * np.cos(sites @ wave + phase) for wave, height, phase in terms))


def survey(count):
    """Scattered sites, their noisy heights, and 4,000 other sites."""
    random = np.random.default_rng(1)
    sites = random.random((count, 2))
    return sites, random.normal(terrain(sites), NOISE), random.uniform(0.02, 0.98, (4000, 2))


def terrain_against_plate():
    """Fitting 16,000 heights and predicting 4,000, beside a thin plate on 80 neighbours."""
    sites, heights, others = survey(16_000)
    ours, theirs, *found = by_turns(
        lambda: fit_function(sites, heights).model(others),
        lambda: RBFInterpolator(sites, heights, 80, 1e-6)(others),
        2,
    )
    errors = [np.std(each - terrain(others)) for each in found]
    row("terrain", ours, "RBFInterpolator", theirs, f"{errors[0] / errors[1]:.2f} of its error")


def terrain_growth():
    """Time, peak memory and error from 100,000 to a million heights, each in its own process."""
    for count in (100_000, 1_000_000):
        script = f"from benchmarks.fields import alone; alone({count})"
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=True)


def alone(count):
    fit_function(*survey(40_000)[:2], size=8)
    sites, heights, others = survey(count)
    seconds, fit = best(lambda: fit_function(sites, heights), 1)
    assert fit.ok
    lines = Path("/proc/self/status").read_text().splitlines()
    peak = next(int(line.split()[1]) for line in lines if "VmHWM" in line) * 1024 / 1e9
    error = np.std(fit.model(others) - terrain(others)) / NOISE
    cells(
        f"{count:,}",
        f"{fit.size}",
        f"{seconds:.3g} s",
        f"{peak:.2f} GB",
        f"{error:.2f} of the noise",
    )


TABLES = (terrain_against_plate, terrain_growth)
