"""What an additive fit and its model both give: bands, and tables for a writer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fitkit_core.additive.columns import Orders, columns_of, is_table, matrix_of, orders_of
from fitkit_core.errors import InputError
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.linalg import blas
from fitkit_core.splines.extrapolation import Extrapolation
from fitkit_core.uncertainty.bands import Band, BandRequest, check_band
from fitkit_core.writing.output import OtherOutput
from fitkit_core.writing.tables import derived_name, other_table

if TYPE_CHECKING:
    from fitkit_core.additive.model import AdditiveModel


class Queries:
    """An additive fit or model."""

    @property
    def _banded(self) -> AdditiveModel:
        """The model with its uncertainty. Raises InputError if there is none."""
        raise NotImplementedError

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
        """Compute a confidence or prediction band for the whole model, or for one term.

        The methods are those of `Fit.band`. The level of the noise may vary with the mean.

        Parameters
        ----------
        data : data frame, mapping or array_like
            The rows at which to evaluate the band. For a term, also just the sites or the levels.
        level : float, default 0.95
            The probability that the band covers at each row.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether the band is to cover the true mean, or a new point.
        term : str, optional
            The name of a term. Its band lies round `model.terms[term]`, on the scale of any link.
        derivative : int, str or sequence of int, optional
            The derivative that a confidence band is for: its order for a term of one column, the
            name of a column, or an order for each column.
        simultaneous : bool, default False
            Whether a confidence band is to cover all these rows at once, or all of a term's domain.

        Returns
        -------
        Band
            The named tuple `(lower, upper)`.

        Raises
        ------
        InputError
            No band is valid for this fit, as in linf; or the model was not saved with `band=`.

        Examples
        --------
        >>> from fitkit_core import Term, fit_additive
        >>> data = {"x": [0, 1, 2, 3, 4], "y": [0, 1, 3, 3, 4]}
        >>> fit = fit_additive(data, "y", [Term("x", size=2)])
        >>> print(*(edge.round(2) for edge in fit.band(2, term="x", derivative=1)))
        0.48 1.52
        """
        check_band(level, kind)
        model = self._banded
        with blas.single_threaded():
            if term is not None:
                if kind == "prediction":
                    raise InputError(
                        "A new point scatters about the whole model. Leave out term= or kind=."
                    )
                return _band_of_term(model, term, data, level, derivative, simultaneous)
            sites, shape = model._sites(data)
            asked = BandRequest(level, kind, orders_of(derivative, model._variables), simultaneous)
            return Band(*model._edges(sites, asked, Extrapolation.LINEAR).reshape(2, *shape))

    def tabulated(self, output: OtherOutput) -> tuple[list[str], NDArray[Any]]:
        """Tabulate it for a writer.

        Parameters
        ----------
        output : OtherOutput
            The request. Its `at` is a table, which a fit can do without.

        Returns
        -------
        names, rows
            The model's columns, its values and the edges of any band. Without `at`, they are
            those of each input row, with y, the residual and the outlier flag.
        """
        model, fit, band = output.model, output.fit, None
        if output.at is not None:
            sites = model._sites(output.at)[0]
        elif fit is not None:
            sites = np.array([fit._table[name] for name in model.columns]).T
        else:
            raise InputError("An additive model is evaluated at the rows of a table. Give at=.")
        orders = orders_of(output.derivative, model._variables)
        rule = Extrapolation.named(output.extrapolate)
        values = fit if output.at is None and not any(orders) else model._at(sites, orders, rule)
        if output.band is not None:
            asked = BandRequest(output.band, output.band_kind, orders, False)
            band = Band(*model._banded._edges(sites, asked, rule))
        cells = [(v.name, v.shown(each)) for v, each in zip(model._variables, sites.T, strict=True)]
        return other_table(cells, [derived_name(model._y, [*model.columns], orders)], values, band)


def _band_of_term(
    model: AdditiveModel, term: str, data: Any, level: float, derivative: Any, at_once: bool
) -> Band:
    part, spline = model._part(term)
    variables = [model._variable(name) for name in part.columns]
    if is_table(data):
        data = matrix_of(variables, columns_of(data))
        data = data[:, 0] if len(variables) == 1 else data
    elif variables[0].levels:
        data = variables[0].read(data).reshape(np.shape(data))
    if isinstance(derivative, str):
        derivative = orders_of(derivative, variables)
    return spline.band(data, level, derivative=derivative, simultaneous=at_once)
