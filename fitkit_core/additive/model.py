"""A fitted additive model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Unpack, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fitkit_core.additive.columns import Variable, cells_of, columns_of, is_table
from fitkit_core.additive.parts import Part, side_by_side
from fitkit_core.caching import cached_property
from fitkit_core.convex.links import LINKS
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.keywords import BandKind, Extrapolate
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.model import Model
from fitkit_core.splines.extrapolation import Extrapolation, has_value
from fitkit_core.splines.linked import Mean
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_core.uncertainty.bands import Band, BandRequest, Uncertainty, check_band
from fitkit_core.uncertainty.covariance import Resamples, Sandwich, mirrored
from fitkit_core.writing.tables import derived_name

if TYPE_CHECKING:
    from fitkit_core.writing.output import OtherOutput, SaveOptions

Orders = int | str | Sequence[int]


class Terms(dict[str, Any]):
    """Something for each term, by its name. A column's number, or a tuple of columns, does too."""

    def __missing__(self, key: object) -> Any:
        name = ",".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if name not in self:
            raise KeyError(str(unknown_name("term", name, self)))
        return self[name]


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveModel:
    """An intercept plus a sum of terms. Call it with a table to predict.

    A model is immutable, and holds none of the data. Get one from `fit_additive` or from `load`.

    Attributes
    ----------
    intercept : float
        What is added to the terms.
    link : str
        "identity", or the link of a likelihood or of `y_scale`. The intercept and the terms are on
        the scale of the link, and the model returns values on that of the data.
    metadata : dict
        JSON values about the data, such as the name of y.

    Examples
    --------
    >>> from fitkit_core import fit_additive
    >>> data = {"x": [0, 1, 2, 0, 1, 2], "group": list("aaabbb"), "y": [0, 2, 4, 1, 3, 5]}
    >>> model = fit_additive(data, "y").model
    >>> model({"x": [0.5], "group": ["b"]}).round(4)
    array([2.])
    >>> print(model.terms["x"](2).round(4), round(model.terms["group"]["b"], 4))
    2.0 0.5
    """

    kind: ClassVar[str] = "additive"

    intercept: float
    _parts: tuple[tuple[Part, Model], ...]
    _variables: tuple[Variable, ...]
    link: str = "identity"
    metadata: Mapping[str, Any] = field(default_factory=dict)
    _uncertainty: Uncertainty | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that it needs, in the order that it takes them from an array."""
        return tuple(variable.name for variable in self._variables)

    @cached_property
    def terms(self) -> Mapping[str, Any]:
        """Each term by its name: a smooth's ordinary `Model`, or a dict of each level's effect."""
        found = Terms()
        for part, spline in self._splines.values():
            levels = self._variable(part.columns[0]).levels
            effects = spline.values[:, 0].tolist()
            found[part.name] = dict(zip(levels, effects, strict=True)) if levels else spline
        return found

    def __call__(
        self, data: Any, derivative: Orders = 0, *, extrapolate: Extrapolate = "linear"
    ) -> FloatArray:
        """Predict y for each row of a table.

        Parameters
        ----------
        data : data frame, mapping or array_like of shape (n, columns)
            The rows. A column of a mapping may be one value for all of them.
        derivative : str or sequence of int, optional
            The name of a column to differentiate by, or an order for each of `columns`.
        extrapolate : {"linear", "continue", "constant", "nan", "error"}, default "linear"
            What each smooth does beyond its data, as for a `Model`.

        Returns
        -------
        ndarray of shape (n,)
            The values. A row with a missing cell gets NaN.

        Raises
        ------
        InputError
            A column is absent, or has a level that the fit never saw.
        """
        rule, orders = Extrapolation.named(extrapolate), self._orders(derivative)
        sites, shape = self._sites(data)
        return self._at(sites, orders, rule).reshape(shape)

    def _at(
        self,
        sites: FloatArray,
        orders: tuple[int, ...] = (),
        rule: Extrapolation = Extrapolation.LINEAR,
    ) -> FloatArray:
        orders = orders or self._orders(0)
        result, known = np.full(len(sites), np.nan), self._has_value(sites, rule)
        if known.any():
            design = partial(_Whole(self, rule).design, sites[known])
            if self.link == "identity":
                result[known] = design(orders).apply_once(self._values)[:, 0]
            else:
                result[known] = Mean(LINKS[self.link], design, self._values).derivative(orders)[
                    :, 0
                ]
        return result

    def band(
        self,
        data: Any,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        term: str | None = None,
        derivative: Orders = 0,
        simultaneous: bool = False,
    ) -> Band:
        """Compute a band, as `AdditiveFit.band` does, for a model that was saved with one.

        Parameters
        ----------
        data : data frame, mapping or array_like
            Where to evaluate the band.
        level : float, default 0.95
            The probability that the band covers.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether the band is to cover the true mean, or a new point.
        term : str, optional
            The term that the band is for; by default the whole model.
        derivative : int, str or sequence of int, optional
            The derivative that the band is for.
        simultaneous : bool, default False
            Whether the band is to cover everywhere at once.

        Returns
        -------
        Band
            The named tuple `(lower, upper)`.
        """
        check_band(level, kind)
        if term is not None:
            return self._band_of_term(term, data, level, kind, derivative, simultaneous)
        sites, shape = self._sites(data)
        asked = BandRequest(level, kind, self._orders(derivative), simultaneous)
        return Band(*self._band(sites, asked).reshape(2, *shape))

    def _band(self, sites: FloatArray, asked: BandRequest) -> FloatArray:
        if (uncertainty := self._uncertainty) is None:
            raise InputError(
                "The model has no covariance. Use the band of the fit, or save it with band=0.95."
            )
        whole, edges = _Whole(self, Extrapolation.LINEAR), np.full((2, len(sites)), np.nan)
        if len(sites := sites[known := self._has_value(sites, whole.rule)]):
            asked = replace(asked, over=sites)
            # The noise was measured along the predictor.
            along = whole.design(sites, self._orders(0)).apply_once(self._values)
            spline = Shape(cast(Space, whole), self._values)
            edges[:, known] = uncertainty.edges(spline, sites, along, asked, LINKS[self.link])[
                ..., 0
            ]
        return edges

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the model to a .json file, which `load` can read.

        Parameters
        ----------
        path : str or path
            The file.
        **options
            The options of `fitkit_core.writing.save`.
        """
        from fitkit_core.writing import save

        save(self, path, **options)

    def to_document(self) -> dict[str, Any]:
        """Collect the fields of the saved model.

        Returns
        -------
        dict
            Arrays and JSON values.
        """
        from fitkit_core.additive.saved import document_of

        return document_of(self)

    def tabulated(self, output: OtherOutput) -> tuple[list[str], NDArray[Any]]:
        """Tabulate the model for a writer.

        Parameters
        ----------
        output : OtherOutput
            The request, whose `at` is a table.

        Returns
        -------
        names, rows
            The model's columns, its values, and the edges of any band.
        """
        if output.at is None:
            raise InputError("An additive model is evaluated at the rows of a table. Give at=.")
        sites, orders = self._sites(output.at)[0], self._orders(cast(Orders, output.derivative))
        name = derived_name(self._y, list(self.columns), orders)
        found = {name: self._at(sites, orders, Extrapolation.named(output.extrapolate))}
        return self._tabulated(sites, found | self._edges(name, sites, output, orders))

    @property
    def _y(self) -> str:
        return str(next(iter(self.metadata.get("columns") or ()), "y"))

    def _edges(
        self, name: str, sites: FloatArray, output: OtherOutput, orders: tuple[int, ...]
    ) -> dict[str, FloatArray]:
        if output.band is None:
            return {}
        lower, upper = self._band(sites, BandRequest(output.band, output.band_kind, orders, False))
        return {f"{name}_lower": lower, f"{name}_upper": upper}

    def _tabulated(self, sites: FloatArray, more: dict[str, Any]) -> tuple[list[str], NDArray[Any]]:
        cells = [v.shown(column) for v, column in zip(self._variables, sites.T, strict=True)]
        columns = [*cells, *(np.asarray(each, float) for each in more.values())]
        return [*self.columns, *more], np.column_stack(columns)

    def __repr__(self) -> str:
        link = f", link={self.link}" * (self.link != "identity")
        return f"AdditiveModel({' + '.join(['1', *self.terms])}{link})"

    @cached_property
    def _values(self) -> FloatArray:
        return np.vstack([[self.intercept], *(spline.values for _, spline in self._parts)])

    @cached_property
    def _splines(self) -> Terms:
        """Each part and its spline, with its share of any uncertainty."""
        found, first, known = Terms(), 1, self._uncertainty
        for part, spline in self._parts:
            own = slice(first, first := first + len(spline.values))
            if known is not None:
                spread = _share(known.spread, own)
                own_known = replace(known, spread=spread, scatter=None, new_values=None)
                spline = replace(spline, _uncertainty=own_known)
            found[part.name] = part, spline
        return found

    def _part(self, term: object) -> tuple[Part, Model]:
        try:
            return cast(tuple[Part, Model], self._splines[term])  # type: ignore[index]
        except KeyError as error:
            raise InputError(error.args[0]) from None

    def _variable(self, name: str) -> Variable:
        return self._variables[self.columns.index(name)]

    def _band_of_term(
        self, term: str, data: Any, level: float, kind: BandKind, derivative: Any, at_once: bool
    ) -> Band:
        part, spline = self._part(term)
        if kind == "prediction":
            raise InputError(
                "A new point scatters about the whole model. Leave out term= or kind=."
            )
        variables = [self._variable(name) for name in part.columns]
        if is_table(data):
            data = _matrix(variables, columns_of(data))
            data = data[:, 0] if len(variables) == 1 else data
        elif variables[0].levels:
            data = variables[0].read(data).reshape(np.shape(data))
        if isinstance(derivative, str):
            derivative = _orders(derivative, variables)
        return spline.band(data, level, derivative=derivative, simultaneous=at_once)

    def _sites(self, data: Any) -> tuple[FloatArray, tuple[int, ...]]:
        """The (n, columns) sites, and the shape of the result."""
        shape = None
        if not is_table(data):
            array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
            if array.shape[-1:] == (len(self.columns),) and (array.ndim > 1 or array.size > 1):
                shape, data = array.shape[:-1], array.reshape(-1, len(self.columns))
        sites = _matrix(self._variables, columns_of(data, self.columns))
        return sites, (len(sites),) if shape is None else shape

    def _has_value(self, sites: FloatArray, rule: Extrapolation) -> BoolArray:
        known = np.asarray(np.isfinite(sites).all(axis=1))
        table = dict(zip(self.columns, sites.T, strict=True))
        for part, spline in self._parts if rule in (rule.NAN, rule.ERROR) else ():
            known[part.rows(table)] &= has_value(spline.space, part.sites(table), rule)
        return known

    def _orders(self, derivative: Orders) -> tuple[int, ...]:
        return _orders(derivative, self._variables)


@dataclass(frozen=True, eq=False)
class _Whole:
    """The functions of all the terms, as a `Space` would give them at (n, columns) sites."""

    model: AdditiveModel
    rule: Extrapolation
    axes: tuple[()] = ()

    def design(self, sites: FloatArray, orders: tuple[int, ...]) -> Design:
        names, parts = self.model.columns, [(p, spline.space) for p, spline in self.model._parts]
        table = dict(zip(names, sites.T, strict=True))
        derivative = dict(zip(names, orders, strict=True))
        return side_by_side(parts, table, len(sites), self.rule, derivative)


def spread_of(covariance: Any) -> Sandwich:
    """A covariance that is known in full."""
    size = covariance.shape[0]
    return Sandwich(
        sparse.eye_array(size, format="csr"), mirrored(covariance), np.arange(size)[None], 1
    )


def _share(spread: Sandwich | Resamples, own: slice) -> Sandwich | Resamples:
    if isinstance(spread, Resamples):
        return Resamples(spread.changes[:, own])
    return spread_of(spread.meat[own, own])


def _matrix(variables: Sequence[Variable], columns: Mapping[str, Any]) -> FloatArray:
    read = [np.ravel(variable.read(cells_of(columns, variable.name))) for variable in variables]
    try:
        return np.array(np.broadcast_arrays(*read)).T
    except ValueError:
        lengths = ", ".join(str(len(column)) for column in read)
        raise InputError(f"The columns have {lengths} rows. Give all the same number.") from None


def _orders(derivative: Any, variables: Sequence[Variable]) -> tuple[int, ...]:
    names = [variable.name for variable in variables]
    if isinstance(derivative, str):
        cells_of(dict.fromkeys(names), derivative)
        derivative = [int(name == derivative) for name in names]
    elif isinstance(derivative, Integral) and (derivative == 0 or len(names) == 1):
        derivative = [derivative] * len(names)
    is_listed = isinstance(derivative, list | tuple) and len(derivative) == len(names)
    if not is_listed or not all(
        isinstance(each, Integral) and int(each) >= 0 for each in derivative
    ):
        raise InputError(
            f"derivative={str(derivative)[:40]} is not allowed. Give the name of a column, or an "
            f"order for each of: {', '.join(names)}."
        )
    if factors := [
        v.name for v, order in zip(variables, derivative, strict=True) if order and v.levels
    ]:
        raise InputError(f"The levels {factors[0]!r} have no derivative. Name a column of numbers.")
    return tuple(map(int, derivative))
