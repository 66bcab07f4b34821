"""`fitkit quantiles`."""

from dataclasses import replace

import numpy as np
import typer

from fitkit_core import api
from fitkit_core.batch.quantiles import checked_shares, fit_quantiles
from fitkit_core.cli import terminal
from fitkit_core.cli.command import Exit, flag
from fitkit_core.cli.flags import JSON, File, FitFlags, listed
from fitkit_core.cli.outputs import OutputFlags, SaveFlags
from fitkit_core.errors import InputError
from fitkit_core.model import Model
from fitkit_core.result import Fit, fitted_rows

# The flags that the help lists first.
MAIN_FLAGS = ("qs", "columns", "size", "constraint", "output", "plot")


def quantiles(
    file: File,
    flags: FitFlags,
    outputs: OutputFlags,
    saving: SaveFlags,
    qs: str = flag(
        "Method",
        "Q,Q",
        "The quantiles to fit, each between 0 and 1. The default is 0.1,0.5,0.9.",
        default="0.1,0.5,0.9",
    ),
    json: bool = JSON,
) -> None:
    """Fit quantile curves that do not cross, such as growth centiles.

    \b
    Examples:
      fitkit quantiles levels.csv --qs 0.05,0.5,0.95 --size 8 -o centiles.csv

    The last column is fitted over the one or two before it.
    """
    shares = checked_shares(listed("--qs", qs, ",", float, "shares, such as 0.1,0.9"))
    job, options = replace(flags, function=True).job(file), saving.options()
    if saving.band_options():
        raise InputError("--band is for one curve. Use `fitkit fit --norm quantile:q=0.9 --band`.")
    job.check()
    outputs.check([file])
    with terminal.showing_progress():
        data = job.load()
        assert data.sites is not None
        given = {"weights": data.weights, **data.sigmas, **job.options}
        found = fit_quantiles(data.sites, data.points, shares, **given)
    fits = [api.annotated(fit, data.metadata, data.notes) for fit in found]
    try:
        replace(outputs, plot=None).save(_together(fits, shares), **options)
        if outputs.plot is not None:
            from fitkit_core.plotting.quantiles import plot_quantiles

            replace(outputs, output=None).save(plot_quantiles(fits, shares))
    finally:  # The figures are worth having even if a file could not be written.
        _show(fits, shares, json)
    if not all(fit.status.good for fit in fits):
        raise typer.Exit(Exit.FAILED)


def _together(fits: list[Fit], shares: list[float]) -> Model:
    """The fits as one function, which has a coordinate for each quantile."""
    first = fits[0].model
    metadata = {key: value for key, value in first.metadata.items() if key != "quantile"}
    metadata["columns"] = [f"q{share:g}" for share in shares]
    values = np.hstack([fit.model.values for fit in fits])
    return Model(first.space, values, True, False, metadata, link=first.link)


def _show(fits: list[Fit], shares: list[float], json: bool) -> None:
    pairs = list(zip(shares, fits, strict=True))
    if json:
        terminal.print_json({"fits": [{"q": share} | fit.summary() for share, fit in pairs]})
        return
    rows = [
        [f"{share:g}", str(fit.status), f"{fit.objective:.9g}", f"{_share_below(fit):.1%}"]
        for share, fit in pairs
    ]
    terminal.print_table(rows, ["q", "status", "objective", "points below"])
    shared = [note for note in fits[0].notes if note in fits[-1].notes]
    terminal.print_lines(["", *(terminal.plain(terminal.in_flags(note)) for note in shared)])


def _share_below(fit: Fit) -> float:
    rows = fitted_rows(fit)
    return float(np.average(fit.residuals[rows] < 0, weights=fit.weights[rows]))
