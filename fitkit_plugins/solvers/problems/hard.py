"""Problems that are degenerate, badly scaled or ill-conditioned."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import fitkit_core
from fitkit_core.plugin import Case, FloatArray, LinearConstraints
from fitkit_plugins.solvers.problems.counts import rising_counts

# Each kind of data, with a number of coordinates and options that it is hard for.
KINDS: dict[str, tuple[int, dict[str, Any]]] = {
    "normal": (1, {"norm": "l2", "constraints": ["convex"]}),
    "outliers": (2, {"norm": "huber:scale={scale}"}),
    "cauchy": (1, {"norm": "quantile:q=0.99"}),
    "exact": (1, {"norm": "linf"}),
    "mostly exact": (1, {"norm": "l1"}),
    "collinear": (2, {"norm": "l1"}),
    "nearly collinear": (3, {"norm": "linf"}),
    "integers": (1, {"norm": "quantile:q=0.9", "constraints": ["increasing"]}),
    "tied sites": (1, {"norm": "linf"}),
    "uneven noise": (1, {"norm": "l1", "smooth": 1e-6}),
    "one huge outlier": (1, {"norm": "l1"}),
    "constant": (2, {"norm": "l1-coordinate"}),
}
_SIZE, _DEGREE = 16, 3


@dataclass(frozen=True)
class Hard:
    """Twelve kinds of degenerate data, in awkward units and weights, and three designs."""

    points: tuple[int, ...] = (500,)

    def __post_init__(self) -> None:
        rising_counts(self.points)

    def cases(self, seed: int) -> Iterator[Case]:
        """See `ProblemSet`."""
        for number, kind in enumerate([*KINDS, *_DESIGNS]):
            for count in rising_counts(self.points):
                random = np.random.default_rng([seed, number, count])
                if kind in KINDS:
                    fitter, (data, options) = fitkit_core.fit_curve, _curve(kind, count, random)
                    yield Case(f"{kind} {count}", fitter, data, options, kind)
                else:
                    data, options = _DESIGNS[kind](count, random)
                    yield Case(f"{kind} {count}", fitkit_core.solve, data, options, kind)


_Posed = tuple[tuple[Any, ...], dict[str, Any]]


def _curve(kind: str, count: int, random: np.random.Generator) -> _Posed:
    from scipy.interpolate import BSpline

    t = (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
    if kind == "tied sites":
        t = np.resize(np.linspace(0, 1, 2 * _SIZE), count)
    knots = np.pad(np.linspace(t.min(), t.max(), _SIZE - _DEGREE + 1), _DEGREE, mode="edge")
    dimension, own = KINDS[kind]
    points = degenerate_points(kind, BSpline.design_matrix(t, knots, _DEGREE), t, dimension, random)
    scale, offset = 10.0 ** random.choice([0, -9, 9]), random.choice([0, 1e3, 5e6])
    weights = np.exp(random.choice([0, 1, 4]) * random.uniform(-1, 1, count))
    options = {"t": t, "weights": weights, "size": _SIZE, "knots": "uniform", **own}
    options["norm"] = own["norm"].format(scale=f"{scale / 1000:g}")
    return (scale * (points + offset),), options


def degenerate_points(
    kind: str, design: Any, t: FloatArray, dimension: int, random: np.random.Generator
) -> FloatArray:
    """Points of one of the `KINDS`, around a random model of this design."""
    shape = (len(t), dimension)
    exact = design @ random.normal(size=(design.shape[1], dimension))
    noise, draw = 0.05 * random.normal(size=shape), random.random((len(t), 1))
    line = (exact + noise + 20 * noise * (draw < 0.1))[:, :1] * random.normal(size=dimension)
    recipes = {
        "outliers": exact + noise + (draw < 0.4) * random.normal(size=shape),
        "cauchy": exact + 0.05 * random.standard_cauchy(shape),
        "exact": exact,
        "mostly exact": exact + 40 * noise * (draw < 0.15),
        "collinear": line,
        "nearly collinear": line + 1e-3 * noise,
        "integers": np.round(2 * exact + 10 * noise),
        "uneven noise": exact + noise * 10 ** (3 * t[:, None] - 2),
        "one huge outlier": exact + noise + 1e6 * (draw == draw.min()),
        "constant": np.ones(shape) + (draw < 0.02),
    }
    return np.asarray(recipes.get(kind, exact + noise))


def _powers(count: int, random: np.random.Generator) -> _Posed:
    """The minimax polynomial of a kink, in the ill-conditioned powers of x."""
    x = random.random(count)
    return (np.vander(x, 12), np.abs(x - 0.5)), {"norm": "linf"}


def _mixture(count: int, random: np.random.Generator) -> _Posed:
    """Decays that look alike, of which most end on their bound of 0."""
    design = np.exp(-np.outer(random.random(count), np.geomspace(1, 300, 12)))
    values = design[:, [2, 7]].sum(axis=1) + random.laplace(0, 0.01, count)
    positive = LinearConstraints.between(np.eye(12), 0, np.inf, "positive")
    return (design, values), {"norm": "l1", "constraints": positive}


def _levels(count: int, random: np.random.Generator) -> _Posed:
    """A median polish of small whole numbers, which has a great many optima."""
    rows = np.arange(count)
    first, second = (sparse.eye_array(size, format="csr")[rows % size] for size in (13, 14))
    design = sparse.hstack([first, second[:, 1:]], format="csr")
    return (design, random.poisson(2, count).astype(float)), {"norm": "l1"}


_DESIGNS = {"powers": _powers, "mixture": _mixture, "levels": _levels}
