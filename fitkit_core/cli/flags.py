"""The flags that several commands share. Take a group as a parameter; see `command`."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Annotated, TypeVar

import typer

from fitkit_core.cli import shell
from fitkit_core.cli.command import flag
from fitkit_core.cli.dataset import ColumnChoice
from fitkit_core.cli.job import Job
from fitkit_core.errors import InputError
from fitkit_core.inputs.coercion import as_times
from fitkit_core.reading import ReadOptions
from fitkit_core.storage import load_spline

_Number = TypeVar("_Number", int, float)

_COLUMNS, _READING, _MODEL, _METHOD = "Columns", "Reading", "Model", "Method"


File = Annotated[
    str, typer.Argument(metavar="FILE", help="A file of points, or - for standard input.")
]
JSON = flag("Output", None, "Print JSON instead of a table.")


@dataclass(frozen=True)
class ReadFlags:
    """How to read a file."""

    item: str | None = flag(
        _READING, "N", "Read one of several curves or sheets, by its name or its number from 1."
    )
    missing: str | None = flag(
        _READING,
        "error|drop",
        "Whether a row with an empty or unreadable cell is an error (the default) or is dropped.",
    )
    reader: str | None = flag(
        _READING,
        "NAME",
        "The file's format, if it is not recognised. `fitkit plugins` lists the readers.",
    )
    separator: str | None = flag(
        _READING, "CHAR", "What separates the cells: one character, or the word tab or space."
    )
    decimal: str | None = flag(
        _READING, ".|,", "The decimal mark, if the file could be read with either."
    )
    encoding: str | None = flag(_READING, "NAME", "The text encoding, such as utf-8 or cp1252.")
    date_format: str | None = flag(_READING, "FORMAT", "The layout of dates, such as %d/%m/%Y.")
    group_by: str | None = flag(
        _READING, "COLUMN", "Split the rows into one item for each value of this column."
    )
    na: list[str] | None = flag(
        _READING, "VALUE", "A value that marks a missing cell, such as -999. Repeat for several."
    )
    transpose: bool = flag(_READING, None, "Read a table that has one point in each column.")
    project: bool = flag(_READING, None, "Turn latitude and longitude into local metres.")
    strip_units: bool = flag(_READING, None, "Read cells such as 12 mm or $5 as numbers.")

    def options(self) -> ReadOptions:
        """These flags as the readers take them."""
        names = {each.name for each in fields(ReadOptions)} & vars(self).keys()
        return ReadOptions(**{name: getattr(self, name) for name in names})


@dataclass(frozen=True)
class FitFlags(ReadFlags):
    """How to read a file, which columns to take, and how to fit them."""

    function: bool = flag(
        _COLUMNS,
        None,
        "Fit a function: the last column over the one or two before it, or all the chosen "
        "columns over --t-column. By default the fit is a curve.",
    )
    surface: bool = flag(_COLUMNS, None, "Fit a parametric surface to points in space.")
    columns: str | None = flag(
        _COLUMNS, "A,B,C", "The columns to fit, by name or by number from 1."
    )
    t_column: str | None = flag(
        _COLUMNS,
        "C",
        "The column that holds each point's parameter, or two columns for a surface.",
        "--t-column",
        "--t",
        "--uv",
    )
    weight_column: str | None = flag(
        _COLUMNS, "C", "The column that holds each point's weight.", "--weight-column", "--weights"
    )
    sigma: str | None = flag(
        _COLUMNS,
        "S",
        "The standard error of the points: one number, or one for each coordinate, such as "
        "0.1,0.1,0.5.",
    )
    sigma_column: str | None = flag(
        _COLUMNS,
        "C",
        "The columns of each point's standard errors: one, one for each coordinate, or the "
        "upper triangle of its covariance, row by row.",
    )
    sigma_x: str | None = flag(_COLUMNS, "S", "The standard error of a function's sites.")
    sigma_x_column: str | None = flag(
        _COLUMNS, "C", "The column that holds the standard error of each site."
    )
    x_scale: str | None = flag(
        _MODEL, "linear|log", "With log, the function is a spline in log x. The default is linear."
    )
    y_scale: str | None = flag(
        _MODEL, "linear|log", "With log, the norm measures log y. The default is linear."
    )
    basis: str | None = flag(
        _MODEL,
        "SPEC",
        "The basis: bspline (the default), nurbs, bernstein, monomial or a plugin's.",
    )
    size: str | None = flag(
        _MODEL,
        "N",
        "The number of control points, such as 20, or 20x15 for a surface. By default it is "
        "chosen from the data.",
    )
    degree: str | None = flag(
        _MODEL, "K", "The degree, such as 2, or 3,4 for a surface. The default is 3."
    )
    knots: str | None = flag(
        _MODEL,
        "RULE",
        "How to place the knots: uniform, quantile or optimal. Or give their values, as in "
        "1936,1964 or 2024-03-01,2024-09-01. A slash separates the two axes of a surface: "
        "10,20/uniform.",
    )
    closed: bool = flag(_MODEL, None, "Fit a closed curve or a periodic function.")
    period: str | None = flag(
        _MODEL,
        "T",
        "The period of a closed fit: a number in the parameter's units, or a duration such as 24h.",
    )
    tol: float | None = flag(
        _MODEL,
        "D",
        "Use few control points, and keep every point within this distance, or this "
        "multiple of its error bar. 0 interpolates.",
    )
    polyline: bool = flag(
        _MODEL,
        None,
        "Treat the points as the vertices of a polyline, and keep --tol along its edges too.",
    )
    trim: bool = flag(_MODEL, None, "Bound a surface by the outline and holes of its points.")
    smooth: str | None = flag(
        _MODEL, "W|auto", "The weight of a penalty on bending, or auto to choose it by REML."
    )
    df: float | None = flag(
        _MODEL, "N", "The effective degrees of freedom that the penalty is to leave."
    )
    noise: str | None = flag(
        _MODEL, "KIND", "auto for independent errors, or ar1 or ar1:rho=R for correlated ones."
    )
    constraint: list[str] | None = flag(
        _MODEL,
        "SPEC",
        "A condition to meet, such as ends, increasing or bounds:lower=0. Repeat for several.",
        "--constraint",
        "--constraints",
    )
    norm: str | None = flag(
        _METHOD,
        "SPEC",
        "What to minimise: l2 (the default) for noise, l1 or huber for outliers, linf for the "
        "largest error, quantile:q=0.9, and others that `fitkit plugins` lists.",
    )
    distance: str | None = flag(
        _METHOD,
        "KIND",
        "Measure each distance at the point's own parameter (parametric), or to the nearest "
        "place (orthogonal). The default is parametric if parameters are given.",
    )
    param: str | None = flag(
        _METHOD,
        "SPEC",
        "How the points get their parameters: auto (the default), chord, cloud for points in "
        "no order, and others.",
    )
    screen: str | None = flag(
        _METHOD,
        "SPEC",
        "How gross outliers are found before the fit: auto (the default), neighbours or none.",
    )
    selector: str | None = flag(
        _METHOD,
        "SPEC",
        "How the model is chosen: auto (the default), arcs, and others.",
    )
    solver: str | None = flag(
        _METHOD, "SPEC", "The solver: auto (the default), native, clarabel, highs, and others."
    )
    start: str | None = flag(
        _METHOD, "MODEL", "A saved model to start from. The fit keeps its knots and its penalty."
    )

    def job(self, path: str) -> Job:
        """The job of fitting this file as the flags say."""
        if self.function and self.surface:
            raise InputError(
                "--function and --surface exclude each other. For heights over x and y, "
                "give --function with three columns."
            )
        selection = ColumnChoice(
            "function" if self.function else "surface" if self.surface else "curve",
            self.columns,
            self.t_column,
            self.weight_column,
            self.sigma_column,
            self.sigma_x_column,
        )
        parts = ("basis", "norm", "screen", "param", "selector", "solver")
        as_given = (*parts, "distance", "tol", "missing", "x_scale", "y_scale", "df", "noise")
        options = {name: getattr(self, name) for name in as_given} | {
            "size": whole_numbers("--size", self.size),
            "degree": whole_numbers("--degree", self.degree),
            "knots": None if self.knots is None else knots_of(self.knots),
            "smooth": None if self.smooth is None else number_or_word(self.smooth),
            "period": None if self.period is None else number_or_word(self.period),
            "start": None if self.start is None else load_spline(self.start),
            "sigma": _sigmas("--sigma", self.sigma, self.sigma_column),
            "sigma_x": _sigmas("--sigma-x", self.sigma_x, self.sigma_x_column),
            "closed": self.closed or None,
            "trim": self.trim or None,
            "polyline": self.polyline or None,
            "constraints": tuple(self.constraint) if self.constraint else None,
        }
        given = {name: value for name, value in options.items() if value is not None}
        return Job(path, selection, self.options(), given)

    def shell_command(self, path: str, *more: str) -> str:
        """The command that repeats this fit."""
        return shell.joined(["fitkit", "fit", shell.as_argument(path), *more, *self._words()])

    def _words(self) -> Iterator[str]:
        for each in fields(self):
            name, value = f"--{each.name.replace('_', '-')}", getattr(self, each.name)
            if value is True:
                yield name
            elif value is not None and value is not False:
                for item in value if isinstance(value, list) else [value]:
                    yield from (name, str(item))


def whole_numbers(name: str, text: str | None) -> int | tuple[int, ...] | None:
    """The value of a flag such as 20, 20,15 or 20x15."""
    if text is None:
        return None
    values = listed(name, text, r"[,xX]", int, "whole numbers, such as 3 or 3,4")
    return values[0] if len(values) == 1 else values


def listed(
    name: str, text: str, separator: str, kind: Callable[[str], _Number], wanted: str
) -> tuple[_Number, ...]:
    """The numbers in the value of a flag. `wanted` says what to give, if they are not such."""
    try:
        return tuple(kind(item) for item in re.split(separator, text))
    except ValueError:
        raise InputError(f"{name} {text[:50]!r} is not allowed. Give {wanted}.") from None


def _sigmas(name: str, text: str | None, column: str | None) -> object:
    if text is None:
        return None
    if column is not None:
        raise InputError(f"{name} and {name}-column both give the errors. Leave out one.")
    values = listed(name, text, ",", float, f"numbers, or name columns with {name}-column")
    return values[0] if len(values) == 1 else values


def knots_of(text: str) -> object:
    """A rule's name or values, and for a surface two of these with a slash between."""
    if "/" in text:
        return tuple(knots_of(part) for part in text.split("/"))
    if text.strip()[:1].isalpha():
        return text
    if as_times(places := tuple(each.strip() for each in text.split(","))) is not None:
        return places
    wanted = "the name of a rule, or numbers or ISO dates with commas between"
    return listed("--knots", text, ",", float, wanted) if text.strip() else ()


def number_or_word(text: str) -> float | str:
    """The number that the text is, or else the text."""
    try:
        return float(text)
    except ValueError:
        return text
