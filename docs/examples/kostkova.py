"""Kostkova and Halir, figures 4c, 5 and 6: pot profiles by joined Bernstein pieces.

The cubic is the paper's, with generated noise. Its measured sherds are not published, and a
generated profile stands in for them.
"""

import numpy as np

from fitkit_core import fit_function
from fitkit_core.plotting import draw_fit, save_plot, styled_figure
from fitkit_core.sweeping import sweep_sizes

HEIGHT, NOISE = np.linspace(0, 60, 1500), 0.4
CUBIC = np.polyval([50, -90, 49, 18], HEIGHT / 60)
SHERD = CUBIC + 1.5 * np.sin(HEIGHT / 4.5) - 4 * np.exp(-HEIGHT / 5)


def measured(radius):
    return radius + np.random.default_rng(0).normal(0, NOISE, len(radius))


def fit(radius, intervals):
    return fit_function(HEIGHT, measured(radius), basis=f"bernstein:intervals={intervals}")


def sweep():
    """From 1 to 15 equal intervals."""
    options = {"basis": "bernstein", "knots": "uniform", "sizes": range(4, 19)}
    return sweep_sizes(fit_function, HEIGHT, measured(SHERD), **options)


def main(paths=("kostkova-profiles.png", "kostkova-sweep.png")):
    cases = [("The paper's cubic", CUBIC, 6), ("A sherd", SHERD, 2), ("A sherd", SHERD, 6)]
    with styled_figure(10, 5) as figure:
        columns = figure.subplots(2, 3, sharey="row", height_ratios=[2, 1]).T
        for (above, below), (name, radius, intervals) in zip(columns, cases, strict=True):
            result = fit(radius, intervals)
            draw_fit(above, result)
            above.set_title(f"{name}, {intervals} intervals: error {result.distances.mean():.3f}")
            above.set(xlabel="", ylabel="radius", ylim=(11, 31))
            below.plot(HEIGHT, result.residuals, ".", markersize=1.5)
            below.set(xlabel="height", ylabel="residual", xlim=above.get_xlim())
    save_plot(figure, paths[0])
    print(sizes := sweep())
    save_plot(sizes.plot(), paths[1])


if __name__ == "__main__":
    main()
