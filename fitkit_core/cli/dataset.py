"""Turns the columns that the flags choose into the arguments of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core import api, progress
from fitkit_core.batch.fitters import AXES, Shape, fit_shape
from fitkit_core.cli import terminal
from fitkit_core.errors import InputError
from fitkit_core.inputs.units import common_length
from fitkit_core.linalg.arrays import FloatArray, IntArray
from fitkit_core.reading import Table, choice, gaps, quoted
from fitkit_core.reading.caveats import checked
from fitkit_core.result import Fit

_MESH = "The file is a mesh, and this is a curve through its vertices. Add --surface for a surface."


@dataclass(frozen=True)
class ColumnChoice:
    """The kind of shape to fit, and which columns hold what, each written as "A,B,C"."""

    shape: Shape = "curve"
    columns: str | None = None
    parameters: str | None = None
    weights: str | None = None
    sigma: str | None = None
    sigma_x: str | None = None


@dataclass(frozen=True, eq=False)
class Dataset:
    """The arguments of a fit, and the metadata and notes to attach to it.

    A row that is to be dropped is still here, as NaN, so that results line up with the file.
    """

    shape: Shape
    points: FloatArray
    sites: NDArray[Any] | None
    weights: FloatArray | None
    metadata: Mapping[str, Any]
    notes: tuple[str, ...]
    sigmas: Mapping[str, FloatArray] = field(default_factory=dict)
    sag: float | None = None
    triangles: IntArray | None = None

    def fit(self, **options: Any) -> Fit:
        """Fit the data. The options are those of `fit_curve`."""
        progress.report(f"fitting {len(self.points):,} points")
        if self.triangles is not None and (self.shape == "surface" or options.get("trim")):
            options = {"triangles": self.triangles, **options}
        notes, tol = self.notes, options.get("tol")
        if self.sag is not None and tol:  # It is to hold against the curves that were drawn.
            if not self.sag < tol:
                raise InputError(
                    f"tol={tol:g} is finer than curves are read. Give over {self.sag:.2g}."
                )
            options |= {"tol": tol - self.sag, "polyline": True}
            if self.sag:
                notes += (f"Flattening the curves took {self.sag:.2g} of the tolerance.",)
        fit = fit_shape(
            self.shape,
            self.points,
            self.sites,
            **{"weights": self.weights, **self.sigmas, **options},
        )
        return api.annotated(fit, self.metadata, notes)


def dataset_of(table: Table, selection: ColumnChoice, missing: str = "error") -> Dataset:
    """The arguments for fitting these columns of a table."""
    weights = _exactly(table, selection.weights, "--weight-column", (1,))
    counts = AXES[selection.shape]
    sites = _exactly(table, selection.parameters, "--t-column", counts)
    named = {"sigma": selection.sigma, "sigma_x": selection.sigma_x}
    errors = {name: choice.find(table, keys) for name, keys in named.items() if keys is not None}
    others = [*weights, *(index for indices in errors.values() for index in indices)]
    is_function = selection.shape == "function"
    if selection.columns is None:
        values = choice.default_columns(table, sites + others, is_function, bool(sites))
    else:
        values = choice.find(table, selection.columns)
    hint = choice.date_hint(table, range(len(table.columns))) if len(values) == 1 else ""
    if is_function and not sites:
        sites, values = values[:-1], values[-1:]
        if len(sites) not in counts:
            raise InputError(
                f"--function takes 2 or 3 columns, the site and then the value, and has "
                f"{len(sites) + 1}. Choose them with --columns, or for more give --y and --term."
                + hint
            )
    elif len(values) == 1 and not sites:
        raise InputError(
            f"Only {_label(table, values[0])} is left to fit, and a point needs two coordinates "
            f"or a parameter. Choose with --columns or --t-column.{hint}"
        )
    elif selection.shape == "surface" and len(values) == 2 and not sites:
        raise InputError(
            "--surface needs three coordinates, and has two. Choose them with --columns, "
            "or leave it out to fit a curve."
        )
    elif selection.shape == "curve" and table.is_height_field and selection.columns is None:
        raise InputError(
            "The file is a matrix of heights, not a curve. Add --function for a height field, "
            "or --surface."
        )
    table, dropped = checked(table, sites + values + others, missing, selection.columns is None)
    points = choice.matrix(table, values)
    return Dataset(
        shape=selection.shape,
        points=points[:, 0] if is_function and len(values) == 1 else points,
        sites=sites_of(table, sites) if sites else None,
        weights=_weights(table, weights[0]) if weights else None,
        metadata=_metadata(table, values, sites, is_function),
        notes=(
            _columns_note(table, values, sites, weights),
            *table.notes,
            *([_MESH] if table.triangles is not None and selection.shape == "curve" else []),
            *([gaps.dropped_note(table, dropped)] if dropped.any() else []),
        ),
        sigmas={
            name: _sigmas(
                choice.matrix(table, indices), name, len(values if name == "sigma" else sites)
            )
            for name, indices in errors.items()
        },
        sag=table.sag if selection.shape == "curve" and not sites else None,
        triangles=table.triangles,
    )


def complete_rows(
    table: Table, indices: Sequence[int], missing: str, by_default: bool = False
) -> Table:
    """The rows that have a value in each of these columns. The notes on reading are printed."""
    table, dropped = checked(table, indices, missing, by_default)
    for note in gaps.notes_on(table, dropped):
        terminal.note(note)
    return table.take(np.flatnonzero(~dropped)) if dropped.any() else table


def sites_of(table: Table, indices: Sequence[int]) -> NDArray[Any]:
    """Columns as parameters. Dates stay dates, so that the model can count them its own way."""
    columns = [np.asarray(table.columns[index].values) for index in indices]
    if len(columns) == 1:
        return columns[0]
    if any(table.columns[index].is_time for index in indices):
        return np.rec.fromarrays(columns)
    return np.column_stack(columns)


def _exactly(table: Table, keys: str | None, flag: str, counts: Sequence[int]) -> list[int]:
    """The columns that a flag names, whose number must be one of `counts`."""
    indices = [] if keys is None else choice.find(table, keys)
    if indices and len(indices) not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(f"{flag} {keys} names {len(indices)} columns. Give {wanted} here.")
    return indices


def _weights(table: Table, index: int) -> FloatArray:
    weights = choice.matrix(table, [index])[:, 0]
    if len(negative := np.flatnonzero(weights < 0)):
        raise InputError(
            f"The weight in {table.row_word} {table.line(negative[0])} is "
            f"{weights[negative[0]]:g}, and a weight cannot be negative. Give 0 or more; "
            "0 leaves the point out."
        )
    return weights


def _sigmas(columns: FloatArray, name: str, dimension: int) -> FloatArray:
    """Standard errors, or covariances from the columns of their upper triangles."""
    rows, others = np.triu_indices(dimension)
    if columns.shape[1] in (1, dimension):
        return columns[:, 0] if columns.shape[1] == 1 else columns
    if name != "sigma" or columns.shape[1] != len(rows):
        triangle = f", or {len(rows)} for a covariance" * (name == "sigma" and dimension > 1)
        raise InputError(
            f"--{name.replace('_', '-')}-column names {columns.shape[1]} columns. Give one, or "
            f"one for each of {dimension} coordinates{triangle}."
        )
    covariances = np.empty((len(columns), dimension, dimension))
    covariances[:, rows, others] = covariances[:, others, rows] = columns
    return covariances


def _metadata(
    table: Table, values: list[int], sites: list[int], is_function: bool
) -> dict[str, Any]:
    def names(indices: list[int]) -> list[str] | None:
        named = any(table.columns[index].name for index in indices)
        return [table.label(index) for index in indices] if named else None

    coordinates = [table.columns[n].name for n in values + sites * is_function]
    return {
        "columns": names(values),
        "parameters": names(sites),
        "length_unit": common_length(coordinates),
        **table.metadata,
    }


def _columns_note(table: Table, values: list[int], sites: list[int], weights: list[int]) -> str:
    parts = [
        f"{lead} {', '.join(_label(table, index) for index in indices)}"
        for lead, indices in (("Fitted", values), ("over", sites), ("weighted by", weights))
        if indices
    ]
    return " ".join(parts) + "."


def _label(table: Table, index: int) -> str:
    """A column's name, in quotes if it could be taken for an option."""
    name = table.label(index)
    return quoted(name) if "=" in name else name
