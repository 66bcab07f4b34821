"""Everyday calls away from the standard workload. `ratios` prints these tables."""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, splprep

from benchmarks.timing import best, by_turns, cells, warm_up
from benchmarks.workload import workload
from fitkit_core import fit_curve, fit_function

NOISE = 0.01


def coil(count, seed):
    """Even parameters, and noisy points of a curve in space."""
    s = np.linspace(0, 1, count)
    truth = np.column_stack([np.sin(9 * s) + s, (1 + s) * np.cos(6 * s), np.sin(4 * s)])
    return s, np.random.default_rng(seed).normal(truth, NOISE)


def table(count, seed):
    """Sorted sites, and noisy values of a wave."""
    x, y = workload(count, 20, 1, seed=seed)
    return x, y[:, 0]


def short_function(seed):
    from whittaker_eilers import WhittakerSmoother

    x, y = table(100, seed)

    def peer():
        return WhittakerSmoother(1.0, 2, len(x), x_input=(100 * x).tolist()).smooth_optimal(list(y))

    return partial(fit_function, x, y), peer


def short_curve(seed):
    points = workload(200, 20, 2, seed=seed)[1]
    return partial(fit_curve, points), partial(splprep, points.T, s=points.size * NOISE**2)


def coiled(count, norm, seed):
    s, points = coil(count, seed)
    peer = partial(splprep, points.T, u=s, s=points.size * NOISE**2)
    return partial(fit_curve, points, norm=norm), peer


def interpolated(peer, constraints, seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.5, 1.5, 2000)), np.cumsum(random.normal(size=2000))
    return partial(fit_function, x, y, tol=0, constraints=constraints), partial(peer, x, y)


def one_value(seed):
    model = fit_function(*table(100, seed), size=20).model
    return tuple(
        partial(lambda call: [call(0.3) for _ in range(100)], each)
        for each in (model, model.to_scipy())
    )


def bounded_loop(seed):
    angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    truth = np.column_stack([np.cos(angle) * (1 + 0.2 * np.sin(3 * angle)), np.sin(angle)])
    points = np.random.default_rng(seed).normal(truth, 0.002)
    free = partial(fit_curve, points, norm="tukey", closed=True)
    return partial(free, constraints="bounds:lower=-0.97,coordinate=1"), free


# Each gives our call and the peer's for a seed.
CALLS = {
    "function, 100 points": short_function,
    "workload, 200 points": short_curve,
    "coil, 200 points, l2": partial(coiled, 200, "l2"),
    "coil, 200 points, l1": partial(coiled, 200, "l1"),
    "coil, 20,000 points, l2": partial(coiled, 20_000, "l2"),
    "coil, 20,000 points, l1": partial(coiled, 20_000, "l1"),
    "tol=0 without overshoot": partial(interpolated, PchipInterpolator, "no-overshoot"),
    "tol=0": partial(interpolated, CubicSpline, None),
    "100 single values": one_value,
    "tukey loop under a bound": bounded_loop,
}


def everyday(seeds=20):
    """Each call as a multiple of its peer's time: the median and the range over 20 seeds."""
    # The natural spline through a random walk overshoots, and says so.
    warnings.filterwarnings("ignore", "The model swings wide")
    for name, make in CALLS.items():
        warm_up(make(0)[0])
        times = np.array([by_turns(*make(seed), 2)[:2] for seed in range(seeds)])
        ratios, (ours, theirs) = np.divide(*times.T), 1000 * np.median(times, axis=0)
        spread = f"{np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g})"
        cells(name, f"{ours:.3g} ms", f"peer: {theirs:.3g} ms", spread)


def _spiral(u):
    return (0.2 + u)[:, None] * np.column_stack([np.cos(14 * u), np.sin(14 * u)])


def _cornered(u):
    return np.column_stack([u, np.abs(3 * u % 1 - 0.5)])


def _peak(u):
    return np.column_stack([u, np.exp(-(((u - 0.4) / 0.02) ** 2)) + 0.2 * u])


def _default_call(kind, shape, count, seed):
    """A call with no option but the norm, on a shape whose last coordinate may be a height."""
    random, (name, norm) = np.random.default_rng(seed), kind.split()
    u = np.linspace(0, 1, count) if name == "curve" else random.random(count)
    points = random.normal(shape(u), NOISE)
    if name == "curve":
        return partial(fit_curve, points, norm=norm)
    if name == "function":
        return partial(fit_function, u, points[:, -1], norm=norm)
    v = random.random(count)
    return partial(fit_function, np.column_stack([u, v]), points[:, -1] + np.sin(3 * v), norm=norm)


def _median_times(kind, shape, counts):
    """The counts take turns, so that a busy spell of the machine slows them all."""
    times = np.full((20, len(counts)), np.nan)
    for seed, column in np.ndindex(times.shape):
        if seed < 3 or counts[column] <= (10_000 if seed < 7 else 1000):
            times[seed, column] = best(_default_call(kind, shape, counts[column], seed), 2, 0.5)[0]
    return np.nanmedian(times, axis=0)


def growth(kinds=("function l2", "function l1", "curve l2", "curve l1", "field l2", "field l1")):
    """Default fits of 100 to a million points: seconds, and the range of each over the last.

    Chance decides how many searches a fit takes, so each time is a median over seeds.
    """
    counts = (100, 1000, 10_000, 30_000, 100_000, 1_000_000)
    cells("fit", *(f"{count:,}" for count in counts), "least step", "most for ten times the points")
    for kind, shape in product(kinds, (_spiral, _cornered, _peak)):
        warm_up(_default_call(kind, shape, 10_000, 0))
        times = _median_times(kind, shape, counts)
        tenfold = np.delete(times, 3)
        steps = (times[1:] / times[:-1]).min(), (tenfold[1:] / tenfold[:-1]).max()
        cells(f"{kind}, {shape.__name__[1:]}", *(f"{each:.3g}" for each in (*times, *steps)))


_TWICE = """
import sys, time
from benchmarks.workload import workload
from fitkit_core import fit_curve
points = workload(100_000, 100, 3)[1]
for _ in range(2):
    start = time.perf_counter()
    fit_curve(points, norm=sys.argv[1])
    print(time.perf_counter() - start)
"""


def compiling():
    """A default curve of 100,000 points with an empty cache of kernels, and then once more."""
    for norm in ("l2", "l1"):
        with tempfile.TemporaryDirectory() as cache:
            printed = subprocess.check_output(
                [sys.executable, "-c", _TWICE, norm],
                cwd=Path(__file__).parents[1],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                stderr=subprocess.DEVNULL,
            )
        first, second = map(float, printed.split())
        cells(norm, f"first: {first:.3g} s", f"second: {second:.3g} s")


TABLES = (everyday, growth, compiling)
