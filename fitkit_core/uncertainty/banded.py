"""`band`, which a spline's fit has, and so does a model that was saved with its covariance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fitkit_core.convex.links import LINKS
from fitkit_core.inputs.keywords import BandKind
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Derivative
from fitkit_core.uncertainty.bands import Band, BandRequest, check_band

if TYPE_CHECKING:
    from fitkit_core.model import Model


class Banded:
    """A fit or a model."""

    @property
    def _banded(self) -> Model:
        """The model with its uncertainty. Raises InputError if there is none."""
        raise NotImplementedError

    @property
    def _in_splines(self) -> Banded:
        """The same in the form whose band costs least."""
        return self

    def band(
        self,
        x: ArrayLike,
        level: float = 0.95,
        kind: BandKind = "confidence",
        *,
        derivative: Derivative = 0,
        simultaneous: bool = False,
    ) -> Band:
        """Compute a confidence or prediction band.

        The errors are taken to be independent, unless the fit has `noise="ar1"`. Their level may
        vary along a curve. Least squares uses the Bayesian covariance of a penalised spline, and
        other norms a sandwich estimate. If an inequality constraint is active, the band comes from
        a bootstrap. Under a link, the band is that of the spline, mapped to the data's scale.

        Parameters
        ----------
        x : array_like
            Where to evaluate the band, as when the model is called.
        level : float, default 0.95
            The probability that the band covers at each site.
        kind : {"confidence", "prediction"}, default "confidence"
            Whether the band is to cover the true curve, or a new point.
        derivative : int or (int, int), default 0
            The order of the derivative that a confidence band is for.
        simultaneous : bool, default False
            Whether a confidence band is to cover the whole domain at once, and not just each site.

        Returns
        -------
        Band
            The named tuple `(lower, upper)`, each in the shape of `model(x)`. With orthogonal
            distance, the band lies across the curve.

        Raises
        ------
        InputError
            No band is valid for this fit, as in linf; or the model was not saved with `band=`.

        References
        ----------
        G. Wahba, "Bayesian 'confidence intervals' for the cross-validated smoothing spline",
        Journal of the Royal Statistical Society B 45, 1983, 133-150.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> fit = fit_function([0, 1, 2, 3, 4], [0, 1, 3, 3, 4], size=2)
        >>> lower, upper = fit.band(2)
        >>> print(lower.round(2), upper.round(2))
        1.47 2.93
        """
        check_band(level, kind)
        model = self._in_splines._banded
        asked = BandRequest(level, kind, model._orders(derivative), simultaneous)
        shape, sites = model(x).shape, model._sites(x).reshape(-1, len(model.space.axes))
        known = np.isfinite(sites).all(axis=1)
        edges = np.full((2, len(sites), model.dimension), np.nan)
        if len(sites := sites[known]):
            inside = np.column_stack(
                [a.wrap(c) for a, c in zip(model.space.axes, sites.T, strict=True)]
            )
            inside = np.log(inside) if model.x_scale == "log" else inside
            assert model._uncertainty is not None
            edges[:, known] = model._uncertainty.edges(
                Shape(model.space, model.values), sites, inside, asked, LINKS[model.link]
            )
        return Band(*edges.reshape(2, *shape))
