"""Everyday problems, of which two grow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import fitkit_core
from fitkit_core.plugin import Case, FloatArray
from fitkit_plugins.solvers.problems.counts import rising_counts

_NOISE, _OUTLIER_SHARE = 0.02, 0.05
_WITH_OUTLIERS = ("function", "loop")


@dataclass(frozen=True)
class Standard:
    """Noisy functions, curves and a height field: two at each size, and four at the middle one."""

    # Few enough that the slowest built-in solver takes about a second.
    points: tuple[int, ...] = (300, 1200, 4800)

    def __post_init__(self) -> None:
        rising_counts(self.points)

    def cases(self, seed: int) -> Iterator[Case]:
        """See `ProblemSet`."""
        counts = rising_counts(self.points)
        middle = [counts[(len(counts) - 1) // 2]]
        plan: list[tuple[str, Sequence[int], dict[str, Any]]] = [
            ("function", counts, {"norm": "l1"}),
            ("plane curve", counts, {"norm": "linf"}),
            ("space curve", middle, {"norm": "l2"}),
            ("loop", middle, {"norm": "huber", "closed": True, "period": 1.0}),
            ("staircase", middle, {"norm": "quantile:q=0.9", "constraints": ["increasing"]}),
            ("height field", middle, {"norm": "linf", "size": 6}),
        ]
        for label, sizes, own in plan:
            family, options = f"{own['norm']} {label}", {"size": 20, "knots": "uniform", **own}
            for count in sizes:
                name, (t, points) = f"{family} {count}", _generated(label, count, seed)
                if points.ndim == 1:
                    yield Case(name, fitkit_core.fit_function, (t, points), options, family)
                else:
                    yield Case(name, fitkit_core.fit_curve, (points,), {**options, "t": t}, family)


def _generated(label: str, count: int, seed: int) -> tuple[FloatArray, FloatArray]:
    random = np.random.default_rng([count, seed])
    t, across = np.sort(random.random(count)), random.random(count)
    angle = 2 * np.pi * t
    coordinates = {
        "function": [np.sin(2 * angle) + t],
        "plane curve": [(1 + t) * np.cos(2 * angle), (1 + t) * np.sin(2 * angle)],
        "space curve": [np.cos(2 * angle), np.sin(2 * angle), t],
        "loop": [np.cos(angle) + 0.3 * np.cos(2 * angle), np.sin(angle)],
        "staircase": [t + 0.1 * np.sin(2 * angle)],
        "height field": [np.sin(3 * t) * np.cos(3 * across)],
    }[label]
    points = np.column_stack(coordinates)
    points += _NOISE * random.standard_normal(points.shape)
    if label in _WITH_OUTLIERS:
        is_outlier = random.random(count) < _OUTLIER_SHARE
        points[is_outlier] += random.standard_normal(points[is_outlier].shape)
    sites = np.column_stack([t, across]) if label == "height field" else t
    return sites, points[:, 0] if len(coordinates) == 1 else points
