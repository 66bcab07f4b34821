"""The speed of formulas and elements, as ratios. Run `python -m benchmarks.formulas`."""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from benchmarks.timing import by_turns
from fitkit_core import fit_element, fit_formula


def decays(x, a, b, c, d):
    return a * np.exp(-b * x) + c * np.exp(-d * x)


def peaks(x, a, b, c, d, e, f, g):
    return a * np.exp(-(((x - b) / c) ** 2)) + d * np.exp(-(((x - e) / f) ** 2)) + g


def logistic(x, top, middle, width):
    return top / (1 + np.exp((middle - x) / width))


# Each function, with its true parameters.
FORMULAS = {decays: (3, 2, 1, 0.2), peaks: (2, 3, 1, 1, 6, 1.5, 0.5), logistic: (4, 5, 0.8)}


def formulas():
    """Against SciPy with the settings that give it six digits: central differences, tight stops."""
    tight = {"jac": "3-point", "x_scale": "jac", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    for function, truth in FORMULAS.items():
        for count in (50, 100_000):
            x, start = np.linspace(0, 10, count), 1.2 * np.array(truth)
            y = np.random.default_rng(0).normal(function(x, *truth), 0.02)
            repeats = 30 if count < 1000 else 2

            def ours(function=function, x=x, y=y, start=start):
                return [*fit_formula(function, x, y, start).parameters.values()]

            def theirs(function=function, x=x, y=y, start=start):
                return least_squares(lambda p: y - function(x, *p), start, **tight).x

            mine, peer, found, wanted = by_turns(ours, theirs, repeats)
            print(
                f"{function.__name__:9} {count:7,} points: {1e3 * mine:6.1f} ms, {mine / peer:.2f} "
                f"times least_squares; they agree to {np.abs(found / wanted - 1).max():.0e}"
            )


def cylinder(count):
    rng = np.random.default_rng(0)
    angle, height = rng.uniform(0, 2 * np.pi, count), rng.uniform(-30, 30, count)
    radius = rng.normal(20 + 0.01 * np.cos(3 * angle), 0.01)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    points = points @ np.linalg.qr(rng.normal(size=(3, 3)))[0] + 100
    for norm in ("l1", "linf"):
        calls = (partial(fit_element, points, "cylinder", norm=each) for each in (norm, "l2"))
        seconds, plain, fit, _ = by_turns(*calls, repeats=3)
        print(f"cylinder, {norm}: {seconds:.2f} s, {seconds / plain:.2f} times l2, {fit.status}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1_000_000)
    formulas()
    cylinder(parser.parse_args().points)
