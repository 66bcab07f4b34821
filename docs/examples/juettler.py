"""Juettler (1998), figures 3 and 4 and table 1: l1 and linf by a polygon of 12 sides.

The paper's points are not published. These generated ones stand in for them, so the table
has the paper's pattern and not its numbers.
"""

import numpy as np

from fitkit_core import fit_curve
from fitkit_core.comparing import compare_norms
from fitkit_core.plotting import save_plot

NORMS = ("l1-linearized:sides=12", "l2", "linf-linearized:sides=12")
METHOD = {"param": "centripetal", "distance": "parametric", "solver": "highs", "norms": NORMS}
OUTLIERS = [12, 33, 56]


def uncertain_data():
    """71 unevenly spaced points with some outliers, and a cubic of 26 control points."""
    random = np.random.default_rng(0)
    angle = np.linspace(0.2, 5.6, 71) + random.uniform(-0.025, 0.025, 71)
    radius = 1 + 0.25 * np.cos(3 * angle) + random.normal(0, 0.003, 71)
    radius[OUTLIERS] += [0.2, -0.17, 0.18]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return compare_norms(fit_curve, points, size=26, **METHOD)


def zig_zag():
    x = np.linspace(0, 5, 51)
    points = np.column_stack([x, 1.6 * abs((x + 1) % 2 - 1)])
    return compare_norms(fit_curve, points, size=12, **METHOD)


def main(paths=("juettler-outliers.png", "juettler-zig-zag.png")):
    for comparison, path in zip((uncertain_data(), zig_zag()), paths, strict=True):
        print(comparison, end="\n\n")
        save_plot(comparison.plot(), path)


if __name__ == "__main__":
    main()
