"""A fitted additive model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from fitkit_core.additive.columns import (
    Orders,
    Variable,
    columns_of,
    is_table,
    matrix_of,
    orders_of,
)
from fitkit_core.additive.parts import Part, side_by_side
from fitkit_core.additive.queries import Queries
from fitkit_core.caching import cached_property
from fitkit_core.convex.links import LINKS
from fitkit_core.errors import InputError, unknown_name
from fitkit_core.inputs.keywords import Extrapolate
from fitkit_core.linalg import Design
from fitkit_core.linalg.arrays import BoolArray, FloatArray
from fitkit_core.model import Model
from fitkit_core.saveable import Saveable
from fitkit_core.splines.extrapolation import Extrapolation, has_value
from fitkit_core.splines.linked import Mean
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Space
from fitkit_core.storage import spline_document
from fitkit_core.uncertainty import saved
from fitkit_core.uncertainty.bands import NO_COVARIANCE, BandRequest, Uncertainty
from fitkit_core.uncertainty.covariance import Resamples, Sandwich


class Terms(dict[str, Any]):
    """Something for each term, by its name. A column's number, or a tuple of columns, does too."""

    def __missing__(self, key: object) -> Any:
        name = ",".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if name not in self:
            raise KeyError(str(unknown_name("term", name, self)))
        return self[name]


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveModel(Saveable, Queries):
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
        rule, orders = Extrapolation.named(extrapolate), orders_of(derivative, self._variables)
        sites, shape = self._sites(data)
        return self._at(sites, orders, rule).reshape(shape)

    def _at(self, sites: FloatArray, orders: tuple[int, ...], rule: Extrapolation) -> FloatArray:
        result, known = np.full((len(sites), 1), np.nan), self._has_value(sites, rule)
        if known.any():
            design = partial(_Whole(self, rule).design, sites[known])
            if self.link == "identity":
                result[known] = design(orders).apply_once(self._values)
            else:
                result[known] = Mean(LINKS[self.link], design, self._values).derivative(orders)
        return result[:, 0]

    @property
    def _banded(self) -> AdditiveModel:
        if self._uncertainty is None:
            raise InputError(NO_COVARIANCE)
        return self

    def _edges(self, sites: FloatArray, asked: BandRequest, rule: Extrapolation) -> FloatArray:
        assert self._uncertainty is not None
        whole, edges = _Whole(self, rule), np.full((2, len(sites), 1), np.nan)
        if len(sites := sites[known := self._has_value(sites, rule)]):
            # The noise was measured along the predictor.
            along = whole.design(sites, (0,) * len(self.columns)).apply_once(self._values)
            spline, asked = Shape(cast(Space, whole), self._values), replace(asked, over=sites)
            edges[:, known] = self._uncertainty.edges(spline, sites, along, asked, LINKS[self.link])
        return edges[..., 0]

    def to_document(self) -> dict[str, Any]:
        """Collect the fields of the saved model.

        Returns
        -------
        dict
            Arrays and JSON values.
        """
        known, parts = self._uncertainty, self._parts
        return {
            "kind": self.kind,
            "variables": [asdict(variable) for variable in self._variables],
            "intercept": self.intercept,
            "terms": [asdict(part) | {"spline": spline_document(each)} for part, each in parts],
            "link": self.link,
            "metadata": dict(self.metadata),
            **({} if known is None else {"covariance": saved.to_document(known)}),
        }

    @property
    def _y(self) -> str:
        return str(next(iter(self.metadata.get("columns") or ()), "y"))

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

    def _sites(self, data: Any) -> tuple[FloatArray, tuple[int, ...]]:
        """The (n, columns) sites, and the shape of the result."""
        shape = None
        if not is_table(data):
            array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
            if array.shape[-1:] == (len(self.columns),) and (array.ndim > 1 or array.size > 1):
                shape, data = array.shape[:-1], array.reshape(-1, len(self.columns))
        sites = matrix_of(self._variables, columns_of(data, self.columns))
        return sites, (len(sites),) if shape is None else shape

    def _has_value(self, sites: FloatArray, rule: Extrapolation) -> BoolArray:
        known = np.asarray(np.isfinite(sites).all(axis=1))
        table = dict(zip(self.columns, sites.T, strict=True))
        for part, spline in self._parts if rule in (rule.NAN, rule.ERROR) else ():
            known[part.rows(table)] &= has_value(spline.space, part.sites(table), rule)
        return known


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


def _share(spread: Sandwich | Resamples, own: slice) -> Sandwich | Resamples:
    if isinstance(spread, Resamples):
        return Resamples(spread.changes[:, own])
    return Sandwich.in_full(spread.meat[own, own])
