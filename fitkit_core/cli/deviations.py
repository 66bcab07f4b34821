"""`fitkit eval --deviations`: a second scan, measured against a saved model."""

from typing import Any

import numpy as np

from fitkit_core.cli import terminal
from fitkit_core.cli.dataset import ColumnChoice, Dataset, complete_rows, dataset_of, sites_of
from fitkit_core.cli.outputs import OutputFlags
from fitkit_core.errors import InputError
from fitkit_core.geometry.deviations import Deviations, measure, require_sides
from fitkit_core.geometry.sampling import is_graph, shape_dimension
from fitkit_core.inputs.coercion import as_parameters
from fitkit_core.inputs.units import common_length
from fitkit_core.labels import parameter_names, value_names
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.model import Model
from fitkit_core.nonlinear.element_model import ElementModel
from fitkit_core.reading import Table, choice, plain_name


def report(model: Any, table: Table, columns: str | None, missing: str, to: OutputFlags) -> None:
    """Write or print each point's deviation, and their figures."""
    if isinstance(model, ElementModel):
        _report_element(model, dataset_of(table, ColumnChoice("element", columns), missing), to)
        return
    require_sides(model)
    found = measure(model, _points(model, table, columns, missing))
    if found.is_beyond.all():
        raise InputError(
            f"All the points of {table.metadata['source']} lie beyond the edge of the model. Give "
            "them in the same units and frame."
        )
    to.write_table(*_table(model, found))
    if to.plot is not None:
        from fitkit_core.plotting.deviations import plot_deviations

        title = f"Deviations of {table.metadata['source']}"
        OutputFlags(plot=to.plot).save(plot_deviations(model, found, title))
    if to.paths:
        terminal.print_table(_figures(found))
    else:
        terminal.note("; ".join(" ".join(pair) for pair in _figures(found)) + ".")


def _report_element(model: ElementModel, data: Dataset, to: OutputFlags) -> None:
    if to.plot is not None:
        raise InputError("An element is plotted with its own points. Use `fitkit element --plot`.")
    _check_frame(model, data.metadata.get("length_unit"), data.metadata.get("origin"))
    rows = np.column_stack([data.points, model.deviations(data.points)])
    names = [*(data.metadata["columns"] or "xyz"[: model.dimension]), "deviation"]
    to.write_table(names, rows)


def _coordinates(model: Model) -> list[str]:
    return [*(parameter_names(model) if is_graph(model) else ()), *value_names(model)]


def _points(model: Model, table: Table, columns: str | None, missing: str) -> FloatArray:
    """The chosen columns, or those named like the model's coordinates, or else the usual ones."""
    own = {plain_name(table.label(n)): n for n in range(len(table.columns))}
    named = [own.get(plain_name(name), -1) + 1 for name in _coordinates(model)]
    keys = columns or (named if all(named) else None)
    indices = choice.default_columns(table) if keys is None else choice.find(table, keys)
    if len(indices) != (count := shape_dimension(model)):
        raise InputError(
            f"A point of the model has {count} coordinates, not {len(indices)}. "
            + choice.offer(table)
        )
    table = complete_rows(table, indices, missing, by_default=keys is None)
    unit = table.metadata.get("length_unit") or common_length([table.label(n) for n in indices])
    _check_frame(model, unit, table.metadata.get("origin"))
    points = choice.matrix(table, indices)
    if is_graph(model) and "time" in model.metadata:  # The model counts from its own epoch.
        axes = len(model.space.axes)
        sites = as_parameters(sites_of(table, indices[:axes]), model.metadata)
        points[:, :axes] = sites.reshape(-1, axes)
    return points


def _check_frame(model: Model | ElementModel, unit: object, origin: object) -> None:
    for ours, theirs, what in (
        (model.metadata.get("length_unit"), unit, "units"),
        (model.metadata.get("origin"), origin, "map origins"),
    ):
        if ours and theirs and ours != theirs:
            raise InputError(
                f"The model and the points have different {what}: {ours} and {theirs}. Convert "
                "the points first."
            )


def _table(model: Model, found: Deviations) -> tuple[list[str], FloatArray]:
    columns = {"deviation": found.values, "beyond": found.is_beyond}
    if is_graph(model):
        heights = model(found.points[:, :-1].reshape(found.t.shape), extrapolate="nan")
        columns["residual"] = found.points[:, -1] - heights.ravel()
    names = [name + "_" * (name in columns) for name in _coordinates(model)]
    return [*names, *columns], np.column_stack([found.points, *columns.values()])


def _figures(found: Deviations) -> list[tuple[str, str]]:
    values, beyond = found.values[~found.is_beyond], int(found.is_beyond.sum())
    others = f", and {beyond:,} beyond the model's edge, which are not counted" * bool(beyond)
    figures = {
        "mean": values.mean(),
        "rms": np.sqrt(np.mean(values**2)),
        "lowest": values.min(),
        "highest": values.max(),
    }
    return [("points", f"{len(values):,}{others}"), *((k, f"{v:.6g}") for k, v in figures.items())]
