"""The errors of the default fits on generated data, as ratios to a peer's.

A function's error is the root mean square distance from the truth, and its peer is SciPy's
smoothing spline by GCV, which is spared the outliers. A curve's error is the largest distance from
the truth, both ways, and its peer is the polyline through the good points.

    python -m benchmarks.quality [seeds]
"""

import sys
from functools import partial

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.spatial import KDTree

from fitkit_core import fit_curve, fit_function


def _waves(random):
    turns, phase = random.uniform(1, 4), random.uniform(0, 7)
    return np.sort(random.random(200)), lambda x: np.sin(2 * np.pi * turns * x + phase), 0.2


def _peak(random):
    at = random.uniform(0.2, 0.8)
    return np.linspace(0, 1, 500), lambda x: x + np.exp(-(((x - at) / 0.02) ** 2)), 0.05


def _jump(random):
    at = random.uniform(0.2, 0.8)
    return np.linspace(0, 1, 500), lambda x: np.sin(3 * x) + (x > at), 0.05


def _doses(random):
    half = 2 ** random.uniform(2, 6)
    return np.append(0, 2.0 ** np.arange(10)), lambda x: 1 / (1 + (x / half) ** 1.5), 0.02


def _table(random):
    rate = random.uniform(1, 5)
    return np.linspace(0, 1, 12), lambda x: 1 - np.exp(-rate * x), 0.03


def _route(random):
    """Straight roads, with a vertex every so often and several round each corner."""
    turns = random.uniform(-1.5, 1.5, (12, 1)) * [0.25, 0.25, 0.25, 0.25, 0, 0]
    steps = np.where(turns, 1.0, random.uniform(5, 60, turns.shape)).ravel()
    places = np.cumsum(steps * np.exp(1j * np.cumsum(turns)))
    truth = np.column_stack([places.real, places.imag])
    return truth + random.normal(0, 0.3, truth.shape), truth


def _outline(random):
    """A smooth outline, sampled sparsely and unevenly."""
    bulges = random.uniform(-0.15, 0.15, (3, 1))

    def at(angle):
        radius = 1 + (bulges * np.cos(np.arange(2, 5)[:, None] * angle)).sum(axis=0)
        return np.column_stack([2 * radius * np.cos(angle), radius * np.sin(angle)])

    steps = np.cumsum(random.uniform(0.5, 1.5, 40))
    return at(5.5 * (steps - steps[0]) / np.ptp(steps)), at(np.linspace(0, 5.5, 500))


def _scan(random):
    """A spiral, sampled densely and with noise."""
    angle = np.linspace(0, random.uniform(5, 10), 600)
    truth = (1 + angle / 4)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return truth + random.normal(0, 0.03, truth.shape), truth


def _function_ratio(make, norm, seed):
    random = np.random.default_rng(seed)
    x, truth, noise = make(random)
    y = truth(x) + random.normal(0, noise, len(x))
    wild = (random.random(len(x)) < 0.1) & (norm != "l2")
    spoilt = y + wild * noise * random.uniform(8, 40, len(x)) * random.choice([-1, 1], len(x))
    grid = np.interp(np.linspace(0, len(x) - 1, 2000), np.arange(len(x)), x)
    ours, peer = fit_function(x, spoilt, norm=norm).model, make_smoothing_spline(x[~wild], y[~wild])
    return np.linalg.norm(ours(grid) - truth(grid)) / np.linalg.norm(peer(grid) - truth(grid))


def _curve_ratio(make, norm, seed):
    random = np.random.default_rng(seed)
    good, truth = make(random)
    after = np.sort(random.choice(np.arange(2, len(good) - 1), (norm != "l2") * len(good) // 10))
    away = np.exp(2j * np.pi * random.random(len(after))) * random.uniform(0.3, 1, len(after))
    wild = good[after] + np.ptp(good, axis=0).max() * np.column_stack([away.real, away.imag])
    model = fit_curve(np.insert(good, after, wild, axis=0), norm=norm).model
    return _apart(model(np.linspace(0, 1, 4000)), truth) / _apart(good, truth)


def _apart(first, second):
    first, second = _dense(first), _dense(second)
    return max(KDTree(first).query(second)[0].max(), KDTree(second).query(first)[0].max())


def _dense(line):
    along = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    places = np.linspace(0, along[-1], 10_000)
    return np.column_stack([np.interp(places, along, column) for column in line.T])


KINDS = {
    "waves": partial(_function_ratio, _waves, "l2"),
    "peak": partial(_function_ratio, _peak, "l2"),
    "jump": partial(_function_ratio, _jump, "l2"),
    "doses": partial(_function_ratio, _doses, "l2"),
    "table": partial(_function_ratio, _table, "l2"),
    "waves, outliers, huber": partial(_function_ratio, _waves, "huber"),
    "peak, outliers, l1": partial(_function_ratio, _peak, "l1"),
    "route": partial(_curve_ratio, _route, "l2"),
    "outline": partial(_curve_ratio, _outline, "l2"),
    "scan": partial(_curve_ratio, _scan, "l2"),
    "route, outliers, l1": partial(_curve_ratio, _route, "l1"),
    "outline, outliers, l1": partial(_curve_ratio, _outline, "l1"),
    "scan, outliers, l1": partial(_curve_ratio, _scan, "l1"),
}


def ratios(kind, seeds):
    """The ratio of our error to the peer's, for each of so many seeds."""
    return np.array([KINDS[kind](seed) for seed in range(seeds)])


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


class Quality:
    """The ratios, for asv."""

    params, param_names, timeout = list(KINDS), ("kind",), 300

    def setup(self, kind):
        self.ratios = ratios(kind, 10)

    def track_mean_ratio(self, kind):
        return geometric_mean(self.ratios)

    def track_worst_ratio(self, kind):
        return float(self.ratios.max())

    track_mean_ratio.unit = track_worst_ratio.unit = "ratio"


if __name__ == "__main__":
    print("| Data | Geometric mean | Worst |\n|---|---|---|")
    for name in KINDS:
        found = ratios(name, int(sys.argv[1]) if sys.argv[1:] else 30)
        print(f"| {name} | {geometric_mean(found):.2f} | {found.max():.2f} |", flush=True)
