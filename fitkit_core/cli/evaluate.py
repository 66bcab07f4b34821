"""`fitkit eval`."""

import sys
from typing import Annotated, Any

import typer
from numpy.typing import NDArray

from fitkit_core import writing
from fitkit_core.cli.command import flag
from fitkit_core.cli.dataset import complete_rows, sites_of
from fitkit_core.cli.flags import ReadFlags, whole_numbers
from fitkit_core.cli.outputs import OutputFlags, SaveFlags
from fitkit_core.cli.questions import Questions
from fitkit_core.errors import InputError
from fitkit_core.labels import parameter_names
from fitkit_core.model import Model
from fitkit_core.reading import Table, choice, plain_name, read_table
from fitkit_core.splines.extrapolation import Extrapolation
from fitkit_core.storage import load, load_spline

_PANEL = "Evaluation"

# The flags that the help lists first.
MAIN_FLAGS = ("samples", "at", "deviations", "derivative", "output", "plot")


def evaluate(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model saved by fit -o NAME.json.")
    ],
    outputs: OutputFlags,
    saving: SaveFlags,
    reading: ReadFlags,
    questions: Questions,
    at: str | None = flag(
        _PANEL,
        "FILE",
        "Evaluate at the parameters or dates in this file, or in standard input for -.",
    ),
    deviations: str | None = flag(
        _PANEL,
        "FILE",
        "Measure the signed distances of this file's points, such as a second scan, from a "
        "surface or a plane curve.",
    ),
    columns: str | None = flag(
        _PANEL,
        "A,B",
        "The columns to take from the file of --at or --deviations. By default they are those "
        "named as in the model, or the only ones.",
    ),
    derivative: str | None = flag(
        _PANEL, "K", "Evaluate the derivative of this order, such as 1, or 1,0 for a surface."
    ),
    term: str | None = flag(
        _PANEL, "NAME", "Evaluate a smooth of an additive model, or list levels."
    ),
    extrapolate: str | None = flag(
        _PANEL,
        "RULE",
        "What to do outside the domain: continue (the default), linear, constant, nan or "
        "error. An additive model's default is linear.",
    ),
) -> None:
    """Evaluate a saved model, or convert it to another format.

    \b
    Examples:
      fitkit eval model.json --samples 200
      fitkit eval model.json --at levels.csv --derivative 1 -o slopes.csv
      fitkit eval model.json --solve 0.5
      fitkit eval model.json --deviations levels.csv --plot map.png
      fitkit eval model.json -o graph.dxf --unit mm

    Without -o it prints CSV: the parameters, and then the model's values there.
    """
    if deviations is not None:
        if at or derivative or questions.count or any(saving.options().values()):
            raise InputError(
                "--deviations goes only with --columns, -o, --plot and flags for reading."
            )
        from fitkit_core.cli.deviations import report

        outputs.check([model, deviations])
        spline, table = _measurable(model), read_table(deviations, reading.options())
        report(spline, table, columns, reading.missing or "error", outputs)
        return
    if not (at or term or saving.samples or questions.count or outputs.paths):
        raise InputError(
            "There is nothing to do. Give --samples N, --at FILE or -o OUT, or ask for "
            "--deviations FILE, --integral A,B, --solve VALUE or --extrema."
        )
    _check_request(at, columns, derivative, saving, questions, outputs)
    options, order = saving.options(), whole_numbers("--derivative", derivative) or 0
    outputs.check([model] if at is None else [model, at])
    loaded = load(model)
    if term is not None:
        from fitkit_core.cli import additive

        if isinstance(chosen := additive.term_of(loaded, term), dict):
            if at or order or questions.count or saving.samples or outputs.plot:
                raise InputError(f"The term {term} is a list of levels. Give only --band or -o.")
            outputs.write_table(*additive.levels_table(loaded, term, options))
            return
        loaded = chosen
    kind = getattr(loaded, "kind", None)
    if kind in ("formula", "element") and (questions.count or at or saving.samples):
        raise InputError(
            f"{model} holds a fitted {kind}, which cannot be sampled. Give -o alone, or "
            "use load() in Python."
        )
    if kind == "additive":
        from fitkit_core.cli.additive import predict

        asked = {"derivative": order, "extrapolate": extrapolate or "linear", **options}
        predict(loaded, at if columns is None else None, reading, outputs, asked)
        return
    rule = Extrapolation.named(extrapolate or "continue")
    if questions.integral is not None:
        writing.write_csv(sys.stdout, *questions.integral_table(loaded, rule))
        return
    sites = questions.sites(loaded) if questions.count else None
    if at is not None:
        table = read_table(at, reading.options())
        sites = _sites(table, loaded, columns, reading.missing or "error")
    if outputs.paths:
        outputs.save(loaded, at=sites, derivative=order, extrapolate=rule, **options)
    else:
        samples = writing.sample_table(
            loaded, options["samples"], sites, order, extrapolate=rule, **saving.band_options()
        )
        questions.print_samples(loaded, *samples)


def _check_request(
    at: str | None,
    columns: str | None,
    derivative: str | None,
    saving: SaveFlags,
    questions: Questions,
    outputs: OutputFlags,
) -> None:
    if at is not None and saving.samples is not None:
        raise InputError("--samples and --at both say where to evaluate. Give one of them.")
    if questions.count + (at is not None or saving.samples is not None) > 1:
        raise InputError("Give only one of --samples, --at, --integral, --solve and --extrema.")
    is_more = outputs.paths or derivative is not None or saving.band_options()
    if questions.integral is not None and is_more:
        raise InputError("--integral prints a row. Leave out -o, --plot, --band and --derivative.")
    if at is None and columns is not None:
        raise InputError("--columns chooses among the columns of --at FILE. Add that.")


def _measurable(path: str) -> Any:
    return loaded if getattr(loaded := load(path), "kind", None) == "element" else load_spline(path)


def _sites(table: Table, model: Model, columns: str | None, missing: str) -> NDArray[Any]:
    axes = len(model.space.axes)
    indices = _default_columns(table, model) if columns is None else choice.find(table, columns)
    if len(indices) != axes:
        raise InputError(
            f"The model takes {axes} column{'s' * (axes > 1)} of parameters, not {len(indices)}. "
            + choice.offer(table)
        )
    return sites_of(complete_rows(table, indices, missing), indices)


def _default_columns(table: Table, model: Model) -> list[int]:
    """The columns named as the model's parameters are, or its dates, or else all the numbers."""
    numeric = [n for n, column in enumerate(table.columns) if column.values is not None]
    wanted = [plain_name(name) for name in parameter_names(model)]
    named = [n for name in wanted for n in numeric if plain_name(table.label(n)) == name]
    if len(named) == len(wanted):
        return named
    dates = [n for n in numeric if table.columns[n].is_time]
    if len(dates) > 1 and (model.metadata.get("time") or {}).get("epoch"):
        dates = [n for n in dates if table.columns[n].holds_dates]
    if "time" in model.metadata and len(dates) == len(wanted) == 1:
        return dates
    if len(numeric) == len(wanted):
        return numeric
    return [n for n in numeric if not (table.columns[n].counts_rows or table.columns[n].aside)]
