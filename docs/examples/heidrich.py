"""Heidrich, Bartels and Labahn (1997), figure 1 and the quarter circle of figure 2.

The paper's points are not published. These generated ones stand in for them.
"""

import numpy as np

from fitkit_core import fit_curve
from fitkit_core.plotting import PALETTE, draw_fit, save_plot, styled_figure

NORMS = ("l1-coordinate", "l2", "linf-coordinate")
T = np.linspace(0, 2 * np.pi, 21)
SINE = np.column_stack([T, np.sin(T)])


def sine_fits(errors):
    """Quadratic B-splines through 21 points of a sine, with these errors in y."""
    points = SINE + np.outer(errors, [0, 1])
    return {n: fit_curve(points, t=T, size=6, degree=2, knots="uniform", norm=n) for n in NORMS}


def one_outlier():
    return sine_fits(1.5 * (np.arange(21) == 13))


def noise(seed=0):
    return sine_fits(np.random.default_rng(seed).normal(0, 0.15, 21))


def quarter_circles():
    """The paper's method alone, by each rule for the weights, at the exact parameters."""
    t = np.linspace(0, 1, 11)
    points = np.column_stack([1 - t**2, 2 * t]) / (1 + t**2)[:, None]
    bases = {rule: f"nurbs:weights={rule},refine=false" for rule in ("l1", "l2", "linf")}
    return {rule: fit_curve(points, t=t, size=3, basis=basis) for rule, basis in bases.items()}


def main(path="heidrich.png"):
    with styled_figure(10, 7) as figure:
        rows = figure.subplots(3, 3, sharey="row")
        for row, case, fits in zip(
            rows, ("One outlier", "Noise"), (one_outlier(), noise()), strict=False
        ):
            for axes, (norm, fit), colour in zip(row, fits.items(), PALETTE, strict=False):
                miss = np.sqrt(np.mean((fit.model(T) - SINE)[:, 1] ** 2))
                print(f"{case}, {norm}: rms distance from the sine {miss:.3f}")
                draw_fit(axes, fit, colour)
                axes.plot(*SINE.T, ":", color="black", linewidth=1)
                axes.set(title=f"{case}: {norm}", ylim=(-1.6, 1.6))
        for axes, (rule, fit) in zip(rows[2], quarter_circles().items(), strict=True):
            print(f"Quarter circle, {rule}: weights {fit.model.weights.round(9)}")
            draw_fit(axes, fit)
            axes.set_title(f"Quarter circle: weights by {rule}")
    save_plot(figure, path)


if __name__ == "__main__":
    main()
