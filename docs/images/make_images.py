"""Draws the pictures in this folder, from generated data: `python make_images.py`."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from fitkit_core import fit_function
from fitkit_core.cli.job import Job
from fitkit_core.comparing import compare_norms
from fitkit_core.options import resolve
from fitkit_core.plotting import PALETTE, render, styled_figure
from fitkit_core.registry import Kind
from fitkit_core.sweeping import sweep_sizes

FOLDER = Path(__file__).resolve().parent
SCAN = str(FOLDER.parent / "examples" / "outliers.csv")
X = np.linspace(0, 10, 150)
TRUTH = np.sin(X) + 0.15 * X
POINTS = {"marker": "o", "linestyle": "", "color": "#7d8791", "markersize": 2.8, "mew": 0}


def save(figure, name):
    """A palette of colours makes the file a third of the size."""
    image = Image.open(io.BytesIO(render(figure, "png"))).convert("RGB")
    image = image.quantize(128, Image.Quantize.FASTOCTREE)
    image.putpalette([255 if level > 251 else level for level in image.getpalette()])  # Pure white.
    image.save(FOLDER / f"{name}.png", optimize=True)


def misses(errors, norms):
    """The fits, and the rms distance of each from the truth."""
    fits = [fit_function(X, TRUTH + errors, size=10, norm=norm) for norm in norms]
    return [(fit, np.sqrt(np.mean((fit.model(X) - TRUTH) ** 2))) for fit in fits]


def draw_row(row, case, errors, norms):
    results = misses(errors, norms)
    least = min(miss for _, miss in results)
    for axes, norm, (fit, miss), colour in zip(row, norms, results, PALETTE, strict=False):
        axes.plot(X, fit.points, **POINTS)
        axes.plot(X, fit.model(X), color=colour, linewidth=1.8)
        axes.plot(X, TRUTH, "k--", linewidth=0.8)
        axes.set_title(f"{norm}: off by {miss:.3f}", weight="bold" if miss == least else "normal")
    row[0].set_ylabel(case, weight="bold")


def kinds_of_error():
    random = np.random.default_rng(0)
    spikes = (random.random(len(X)) < 0.12) * random.uniform(1, 3, len(X))
    cases = {
        "outliers": random.normal(0, 0.05, len(X)) + spikes,
        "normal noise": random.normal(0, 0.25, len(X)),
        "rounded to 0.5": np.round(2 * TRUTH) / 2 - TRUTH,
    }
    with styled_figure(9, 6) as figure:
        rows = figure.subplots(3, 3, sharex=True, sharey="row")
        for row, (case, errors) in zip(rows, cases.items(), strict=True):
            draw_row(row, case, errors, ("l1", "l2", "linf"))
    return figure


def one_sided_outliers():
    random = np.random.default_rng(0)
    spikes = (random.random(len(X)) < 0.25) * random.uniform(1, 3, len(X))
    with styled_figure(9, 2.6) as figure:
        errors = random.normal(0, 0.1, len(X)) + spikes
        draw_row(figure.subplots(1, 3, sharey=True), "", errors, ("huber", "l1", "tukey"))
    return figure


def losses():
    distances = np.linspace(0, 4, 400)
    names = ("huber", "cauchy", "tukey", "welsch", "exp")
    norms = {"l2": "l2", "l1": "lp:p=1"} | {name: f"{name}:scale=1" for name in names}
    with styled_figure(9, 3) as figure:
        cost, pull = figure.subplots(1, 2)
        for (name, spec), colour in zip(norms.items(), PALETTE[-1:] + PALETTE, strict=False):
            norm = resolve(Kind.NORM, spec)
            cost.plot(distances, norm.loss(distances), color=colour, label=name)
            pull.plot(distances[1:], (distances * norm.weight(distances))[1:], color=colour)
        cost.set(title="What a point costs: N(d)", xlabel="distance, in scales", ylim=(0, 4))
        pull.set(title="How hard it pulls: N'(d)", xlabel="distance, in scales", ylim=(-0.05, 3))
        figure.legend(loc="outside right center")
    return figure


def quantiles():
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 600)
    y = np.sin(x) + (0.1 + 0.07 * x) * random.gamma(2, size=len(x))
    with styled_figure(9, 3) as figure:
        axes = figure.subplots()
        axes.plot(x, y, **POINTS)
        for q in (0.9, 0.5, 0.1):
            model = fit_function(x, y, size=8, norm=f"quantile:q={q}").model
            axes.plot(X, model(X), linewidth=1.8, label=f"quantile:q={q}")
        axes.legend(loc="upper left")
    return figure


def main():
    scan = Job(SCAN).load()
    save(scan.fit(norm="l1").plot(), "outliers")
    save(compare_norms(scan.fit).plot(), "compare")
    save(sweep_sizes(scan.fit, norm="l1", sizes=range(6, 25, 2)).plot(), "sweep")
    for draw in (kinds_of_error, one_sided_outliers, losses, quantiles):
        save(draw(), draw.__name__.replace("_", "-"))


if __name__ == "__main__":
    main()
