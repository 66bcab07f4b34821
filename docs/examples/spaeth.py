"""Spaeth (2007), examples 1 to 3: polynomials x(t), y(t) by orthogonal distance.

The points, the first parameters and the sums of squares S are the paper's. Examples 2 and 3
get below its S by swinging far out of the frame, where no point holds them.
"""

import numpy as np

from fitkit_core import fit_curve
from fitkit_core.plotting import draw_fit, save_plot, styled_figure

X = [-1, -3, -5, -6, -5, -2, 0, 3, 5, 4, 2, -1]
Y = [-7, -5, -4, -2, 0, 1, 0, -2, -1, 2, 3, 4]
POINTS = np.column_stack([X, Y])
START = np.arange(1, 13) + np.tile([0.25, -0.25], 6)
PUBLISHED = {(2, 2): 22.31, (3, 3): 2.749, (3, 4): 2.727}


def fit(degrees, method="gauss-newton"):
    """The paper's own method is "alternate"."""
    distance = f"orthogonal:method={method}"
    return fit_curve(POINTS, t=START, basis="monomial", degree=degrees, distance=distance)


def main(path="spaeth.png"):
    with styled_figure(10, 3.9) as figure:
        panels = figure.subplots(1, 3, sharex=True, sharey=True)
        for axes, (degrees, published) in zip(panels, PUBLISHED.items(), strict=True):
            result = fit(degrees)
            title = f"Degrees {degrees}\nS = {result.objective:.4g}, published {published}"
            print(*title.splitlines(), f"{result.iterations} steps", sep="; ")
            draw_fit(axes, result)
            feet = result.model(result.t)
            axes.plot(*np.transpose([POINTS, feet], (2, 0, 1)), color="grey", linewidth=0.7)
            axes.set(title=title, xlim=(-8.5, 7.5), ylim=(-8.5, 6))
    save_plot(figure, path)


if __name__ == "__main__":
    main()
