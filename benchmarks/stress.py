"""Seeded hard problems, checked against Clarabel: python -m benchmarks.stress [COUNT [FIRST]]."""

import os
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from benchmarks import oracle, peers
from benchmarks.oracle import Condition
from fitkit_core import FitError, fit_curve, fit_function
from fitkit_plugins.solvers.problems import hard
from fitkit_plugins.solvers.problems.hard import degenerate_points

KINDS = tuple(hard.KINDS)
FAMILIES = (
    "classical",
    "hinged",
    "losses",
    "constrained",
    "penalised",
    "surface",
    "classical",
    "quantile",
    "constrained, penalised",
    "surface, constrained or penalised",
)
FALSE = ("false objective", "false bound", "false optimal", "broken constraint")
DOUBTS = ("inaccurate", "limit", "refused", "crashed", "fell back", "unchecked")


@dataclass
class Case:
    """A curve, or with (n, 2) parameters a height field. `constraints` maps specs to conditions."""

    kind: str
    norm: str
    t: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    size: int
    degree: int
    smooth: float = 0.0
    constraints: dict = field(default_factory=dict)

    def fit(self, **options):
        options |= {"weights": self.weights, "size": self.size, "degree": self.degree}
        options |= {"knots": "uniform", "norm": self.norm, "constraints": list(self.constraints)}
        if self.t.ndim == 2:
            return fit_function(self.t, self.points, smooth=self.smooth, **options)
        return fit_curve(self.points, t=self.t, smooth=self.smooth, **options)

    @property
    def axes(self):
        return self.t.reshape(len(self.t), -1).T

    @property
    def knots(self):
        """The knots on the unit interval, with the rounding that they have in the given units."""
        t = self.axes[0]
        return (peers.uniform_knots(t, self.size, self.degree) - t.min()) / np.ptp(t)

    def rows(self, shares, orders=(0, 0)):
        """The basis, or a derivative of it, at (k, axes) places on the unit interval or square."""
        basis = BSpline(self.knots, np.eye(self.size), self.degree)
        parts = [basis(column, order) for column, order in zip(shares.T, orders, strict=False)]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)

    def design(self):
        """The basis at the points."""
        parts = [peers.design_matrix(t, self.size, self.degree).toarray() for t in self.axes]
        dense = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)
        return sparse.csr_array(dense)

    def in_spans(self, nodes):
        """These shares of each span, as places on the unit interval."""
        breaks = np.unique(self.knots)
        return (breaks[:-1, None] + np.diff(breaks)[:, None] * nodes).ravel()

    def bending(self):
        """Rows whose squares add up to the bending or thin-plate energy, by Gauss's rule."""
        nodes, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        places = self.in_spans((nodes + 1) / 2)
        roots = np.sqrt(np.outer(np.diff(np.unique(self.knots)), weights / 2).ravel())
        value, slope, bend = (roots[:, None] * self.rows(places[:, None], [k]) for k in range(3))
        if self.t.ndim == 1:
            return bend
        return np.vstack(
            [np.kron(bend, value), 2**0.5 * np.kron(slope, slope), np.kron(value, bend)]
        )


def hard_case(seed, most_points=6000):
    """A problem that is degenerate in one of the KINDS of ways, in awkward units."""
    random = np.random.default_rng(seed)
    kind, norm = KINDS[seed % len(KINDS)], random.choice(["l1", "l1", "linf", "linf", "l2"])
    dimension, degree = int(random.integers(1, 5)), int(random.integers(1, 6))
    size = degree + 1 + int(random.integers(0, 25))
    count = int(np.exp(random.uniform(np.log(size + 1), np.log(max(most_points, size + 2)))))
    t = (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
    if kind == "tied sites":
        t[: 2 * size] = np.linspace(0, 1, min(2 * size, count))
        t[2 * size :] = random.choice(t[: 2 * size], len(t[2 * size :]))
    points = degenerate_points(kind, peers.design_matrix(t, size, degree), t, dimension, random)
    spread = random.choice([0.0, 0.0, 1.0, 4.0])
    weights = np.exp(spread * random.uniform(-1, 1, count)) * 10.0 ** random.integers(-3, 4)
    scale = 10.0 ** random.choice([0, 0, -9, -3, 3, 9])
    points = scale * (points + random.choice([0, 0, 1e3, 5e6]))
    rows = random.permutation(count) if random.random() < 0.3 else np.arange(count)
    t = t * 60 + 1.7e9 if random.random() < 0.2 else t
    return Case(kind, str(norm), t[rows], points[rows], weights[rows], size, degree)


def hard_surface(seed, most_points):
    """The same for a height field, on a shaken grid."""
    random = np.random.default_rng([seed, 2])
    degree = int(random.integers(1, 4))
    size = degree + 1 + int(random.integers(0, 5))
    side = int(random.integers(size + 2, max(most_points**0.5, size + 3)))
    t = (np.indices((side, side)).reshape(2, -1).T + random.uniform(-0.3, 0.3, (side**2, 2))) / side
    kind, norm = KINDS[seed % len(KINDS)], str(random.choice(["l1", "l1", "linf", "linf", "l2"]))
    weights = np.exp(random.choice([0.0, 1.0, 4.0]) * random.uniform(-1, 1, len(t)))
    case = Case(kind, norm, t, t, weights, size, degree)
    points = degenerate_points(kind, case.design(), t[:, 0], random.choice([1, 1, 1, 3]), random)
    scale, offset = 10.0 ** random.choice([0, 0, -9, 3, 9]), random.choice([0, 0, 1e3, 5e6])
    return replace(case, points=scale * (points + offset))


def in_huber(case, seed):
    """The same data under Huber's loss, with a scale from far below the noise to above it."""
    extent = np.median(np.abs(case.points - np.median(case.points, axis=0)))
    share = 10.0 ** np.random.default_rng(seed).integers(-4, 1)
    return replace(case, norm=f"huber:scale={share * (extent or np.abs(case.points).max()):.3g}")


def in_hinges(case, seed):
    """The same data under an expectile, a dead zone or a cvar, from one extreme to the other."""
    random = np.random.default_rng([seed, 1])
    extent = np.median(np.abs(case.points - np.median(case.points, axis=0)))
    width = (extent or np.abs(case.points).max()) * 10.0 ** random.uniform(-3, 0.3)
    norms = (
        f"expectile:q={random.choice([0.001, 0.1, 0.5, 0.8, 0.99])}",
        f"deadzone:width={width:.3g}",
        f"cvar:share={random.choice([0.001, 0.01, 0.1, 0.5, 0.95, 1])}",
    )
    return replace(case, norm=str(random.choice(norms)))


def in_losses(case, seed):
    """The same data under Huber's loss or a power."""
    power = np.random.default_rng([seed, 3]).choice([0, 0, 0, 0, 1.2, 1.5, 3, 6])
    return replace(case, norm=f"lp:p={power}") if power else in_huber(case, seed)


def in_quantile(case, seed):
    """The same data under a quantile, from one extreme to the other."""
    q = np.random.default_rng([seed, 4]).choice([0.001, 0.05, 0.3, 0.5, 0.9, 0.99])
    return replace(case, norm=f"quantile:q={q}")


def in_any_norm(case, seed):
    choice = np.random.default_rng([seed, 5]).integers(6)
    return (in_hinges, in_losses, in_quantile)[choice](case, seed) if choice < 3 else case


def penalised(case, seed):
    """The same with a bending penalty, from one that hardly acts to one that leaves a line."""
    smooth = 10.0 ** np.random.default_rng([seed, 6]).integers(-10, 1)
    return replace(case, smooth=smooth, degree=max(case.degree, 2), size=max(case.size, 3))


def constrained(case, seed):
    """The same under one or two constraints that can be met, and mostly hold the model back."""
    random, axes = np.random.default_rng([seed, 7]), case.axes
    axis = int(random.integers(case.points.shape[1]))
    low, level, high = np.quantile(case.points[:, axis], [0.1, 0.5, 0.7]).tolist()
    at = [float(t.min() + np.ptp(t) * random.choice([0, 0.37, 1])) for t in axes]
    shares = (np.array([at]) - axes.min(axis=1)) / np.ptp(axes, axis=1)
    pin = f"value:at={','.join(map(repr, at))},value={level!r},coordinate={axis}"
    pinned = {pin: [Condition("equal", case.rows(shares), level, axis)]}

    def above(sign, order, least):
        if len(axes) == 2:  # Of degree 1, so that its coefficients are its extremes.
            return Condition("above", sign * np.eye(case.size**2), sign * least, axis)
        rows = case.rows(case.in_spans(oracle.NODES)[:, None], [order])
        return Condition("cubics", sign * rows, sign * least, axis)

    shapes = [{}]
    if case.degree <= (3 if len(axes) == 1 else 1):
        upper = f"bounds:upper={high!r},coordinate={axis}"
        shapes += [{upper: [above(-1, 0, high)]}]
        shapes += [{f"{upper},lower={low!r}": [above(-1, 0, high), above(1, 0, low)]}]
    for name, sign, order in (("increasing", 1, 1), ("decreasing", -1, 1), ("convex", 1, 2)):
        if len(axes) == 1 and order <= case.degree <= order + 3:
            shapes.append({f"{name}:coordinate={axis}": [above(sign, order, 0.0)]})
    shape = shapes[random.integers(len(shapes))]
    return replace(case, constraints=shape | (pinned if not shape or random.random() < 0.3 else {}))


def faults(case, fit, strictly=False):
    """What is untrue in this fit, judged by an objective that the peer has reached."""
    conditions = [each for group in case.constraints.values() for each in group]
    bending = case.bending() * fit.model.smoothing.factor**0.5 if case.smooth else None
    known = oracle.best_known(
        case.design(), case.points, case.norm, case.weights, bending, conditions, strictly
    )
    # What the rounding of the data alone could change, in either computation.
    blur = 16 * np.finfo(float).eps * np.abs(case.points).max()
    grown = fit.residuals + np.copysign(blur, fit.residuals)
    # In a quantile, a residual within the rounding costs most by crossing to the dear side.
    moved = (grown, fit.residuals + blur, fit.residuals - blur)
    slack = max(peers.objective(case.norm, each, case.weights) for each in moved)
    slack -= peers.objective(case.norm, fit.residuals, case.weights)
    recomputed = peers.objective(case.norm, case.points - fit.model(case.t), case.weights)
    coefficients, penalty = fit.model.coefficients.reshape(-1, case.points.shape[1]), 0.0
    if case.smooth:
        bent = np.abs(bending @ (coefficients - np.median(coefficients, axis=0)))
        penalty = np.sum(bent**2)
        slack += np.sum((bent + blur * np.abs(bending).sum(axis=1)[:, None]) ** 2) - penalty
        if case.norm.startswith("deadzone"):
            # The optimum may be 0, so allow what one point costs that rounding takes past the edge.
            slack += blur * case.weights.min()
    # A constraint is kept to the rounding of the coefficients, or a share of the residuals.
    allowed = 8 * max(blur, 16 * np.finfo(float).eps * np.abs(coefficients).max())
    allowed += 1e-8 * fit.distances.max()
    is_optimal = fit.status == "optimal"
    checks = {
        "false objective": abs(recomputed - fit.objective) > 1e-9 * recomputed + slack,
        "broken constraint": is_optimal
        and any(c.breach(coefficients) > allowed for c in conditions),
        "unchecked": known is None,
    }
    if known is not None:
        bound = fit.lower_bound + penalty if fit.lower_bound else 0.0
        checks["false bound"] = bound > known * (1 + 1e-9) + slack
        checks["false optimal"] = (
            is_optimal and fit.objective + penalty > known * (1 + 1e-6) + slack
        )
        if conditions and not strictly and (checks["false bound"] or checks["false optimal"]):
            # Only a model that keeps the constraints is evidence against the fit.
            return faults(case, fit, strictly=True)
    return [name for name, is_wrong in checks.items() if is_wrong]


def problem(seed):
    """The family and the case of a seed. One in eleven is large, for the methods that need that."""
    family, most_points = FAMILIES[seed // (2 * len(KINDS)) % len(FAMILIES)], 6000
    most_points = 300 if seed % 11 else most_points
    case = (hard_surface if "surface" in family else hard_case)(seed, most_points)
    if family == "classical":
        return family, case
    norms = {"hinged": in_hinges, "losses": in_losses, "quantile": in_quantile}
    case = norms.get(family, in_any_norm)(case, seed)
    is_penalised, is_constrained = "penalised" in family, "constrained" in family
    if " or " in family:
        is_penalised, is_constrained = seed % 5 < 2, seed % 5 > 0
    case = penalised(case, seed) if is_penalised else case
    return family, constrained(case, seed) if is_constrained else case


def findings(case):
    """The case's faults and doubts, and the fit's notes."""
    try:
        fit = case.fit()
    except Exception as error:
        return ["refused" if isinstance(error, FitError) else "crashed"], [repr(error)]
    found = faults(case, fit) + ["fell back"] * (fit.solver not in ("lstsq", "native", "irls"))
    return found + [str(fit.status)] * (fit.status != "optimal"), fit.notes


def main(count=20_000, first=0):
    warnings.simplefilter("ignore")
    tallies = {family: Counter() for family in (*FAMILIES, "all")}
    for seed in range(first, first + count):
        os.environ["FITKIT_KERNEL_ROWS"] = "0" if seed // len(KINDS) % 2 else "1000000000"
        family, case = problem(seed)
        found, notes = findings(case)
        for name in (family, "all"):
            tallies[name].update([*found, "problems"])
        if found:
            about = case.kind, case.norm, case.points.shape, case.size, case.smooth
            print(seed, found, *about, *case.constraints, *notes, flush=True)
    names = ("problems", *FALSE, *DOUBTS)
    print("| family |", " | ".join(names), "|")
    for family, tally in tallies.items():
        print(f"| {family} |", " | ".join(str(tally[name]) for name in names), "|")
    return int(any(tallies["all"][name] for name in FALSE))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
