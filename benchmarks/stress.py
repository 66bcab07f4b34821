"""Seeded hard problems, each checked against Clarabel: python -m benchmarks.stress [COUNT]."""

import os
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import peers
from fitkit_core import fit_curve

KINDS = (
    "normal",
    "outliers",
    "cauchy",
    "exact",
    "mostly exact",
    "collinear",
    "nearly collinear",
    "integers",
    "tied sites",
    "uneven noise",
    "one huge outlier",
    "constant",
)


@dataclass
class Case:
    kind: str
    norm: str
    t: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    size: int
    degree: int

    def fit(self, **options):
        return fit_curve(
            self.points,
            t=self.t,
            weights=self.weights,
            size=self.size,
            degree=self.degree,
            knots="uniform",
            norm=self.norm,
            **options,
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


def degenerate_points(kind, design, t, dimension, random):
    shape = (len(t), dimension)
    exact = design @ random.normal(size=(design.shape[1], dimension))
    noise, wild = 0.05 * random.normal(size=shape), random.random((len(t), 1))
    line = (exact + noise + 20 * noise * (wild < 0.1))[:, :1] * random.normal(size=dimension)
    recipes = {
        "outliers": exact + noise + (wild < 0.4) * random.normal(size=shape),
        "cauchy": exact + 0.05 * random.standard_cauchy(shape),
        "exact": exact,
        "mostly exact": exact + 40 * noise * (wild < 0.15),
        "collinear": line,
        "nearly collinear": line + 1e-3 * noise,
        "integers": np.round(2 * exact + 10 * noise),
        "uneven noise": exact + noise * 10 ** (3 * t[:, None] - 2),
        "one huge outlier": exact + noise + 1e6 * (wild == wild.min()),
        "constant": np.ones(shape) + (wild < 0.02),
    }
    return recipes.get(kind, exact + noise)


def faults(case, fit):
    """What is untrue in this fit, judged by an objective that the peer has reached."""
    design = peers.design_matrix(case.t, case.size, case.degree)
    known = peers.best_known(design, case.points, case.norm, case.weights)
    # What the rounding of the data alone could change, in either computation.
    blur = 16 * np.finfo(float).eps * np.abs(case.points).max()
    grown = fit.residuals + np.copysign(blur, fit.residuals)
    slack = peers.objective(case.norm, grown, case.weights) - peers.objective(
        case.norm, fit.residuals, case.weights
    )
    recomputed = peers.objective(case.norm, case.points - fit.model(case.t), case.weights)
    checks = {
        "false objective": abs(recomputed - fit.objective) > 1e-9 * recomputed + slack,
        "false bound": fit.lower_bound > known * (1 + 1e-9) + slack,
        "false optimal": fit.status == "optimal" and fit.objective > known * (1 + 1e-6) + slack,
    }
    return [name for name, is_wrong in checks.items() if is_wrong]


def cases(count, first):
    """The seeds and their problems. Every fifth is posed again in huber, and all with hinges."""
    for seed in range(first, first + count):
        case = hard_case(seed)
        yield seed, case
        yield seed, in_hinges(case, seed)
        if seed % 5 == 0:
            yield seed, in_huber(case, seed)


def main(count=2000, first=0):
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed, case in cases(count, first):
        os.environ["FITKIT_KERNEL_ROWS"] = "0" if seed // len(KINDS) % 2 else "1000000000"
        fit = case.fit()
        found = faults(case, fit)
        found += ["fell back"] * (fit.solver not in ("lstsq", "native", "irls"))
        found += [str(fit.status)] * (fit.status != "optimal")
        tally.update([*found, "problems"])
        if found:
            print(seed, case.kind, case.norm, case.points.shape, case.size, *found, *fit.notes)
    names = ("false objective", "false bound", "false optimal", "inaccurate", "limit", "fell back")
    print(f"{tally['problems']} problems:", ", ".join(f"{tally[name]} {name}" for name in names))
    return int(any(tally[name] for name in names[:3]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
