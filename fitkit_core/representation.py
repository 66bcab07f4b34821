"""What a model is made of, in its own terms and in those of other programs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.geometry.nurbs import Nurbs, fold, unfold
from fitkit_core.geometry.pieces import Pieces, polynomial_pieces
from fitkit_core.geometry.trim import Trim
from fitkit_core.inputs.keywords import Scale
from fitkit_core.linalg.arrays import FloatArray, read_only
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Convertible, Piecewise, Presented, has
from fitkit_core.splines.kept_penalty import Smoothing
from fitkit_core.splines.logarithmic import LogSpace, unlogged
from fitkit_core.splines.space import Space
from fitkit_core.uncertainty.bands import Uncertainty

MAX_COVARIANCE = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Representation:
    """The fields of a `Model`, its knots and coefficients, and its exact conversions."""

    space: Space
    values: FloatArray
    is_function: bool = False
    is_scalar: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    smoothing: Smoothing | None = None
    _uncertainty: Uncertainty | None = None
    link: str = "identity"
    trim: Trim | None = None

    def __post_init__(self) -> None:
        # BLAS and NumPy sum in an order that follows the layout, so a model always uses C order.
        # Otherwise a fitted model and its saved copy would differ in the last bit.
        object.__setattr__(self, "values", read_only(np.array(self.values, np.float64, order="C")))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and make the values read-only again."""
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @property
    def dimension(self) -> int:
        """The number of coordinates of a value."""
        return int(self.values.shape[1])

    @property
    def size(self) -> Any:
        """The number of free control points; a pair for a tensor-product surface."""
        return _single(list(self.space.sizes))

    @property
    def degree(self) -> Any:
        """The polynomial degree; a pair for a surface."""
        return _single([axis.degree for axis in self.space.axes])

    @property
    def domain(self) -> Any:
        """The first and last parameter; a pair of these for a surface."""
        return _single([axis.domain for axis in self.space.axes])

    @property
    def x_scale(self) -> Scale:
        """The scale of x, "linear" or "log". On either scale the model is called with x."""
        return "log" if isinstance(self.space, LogSpace) else "linear"

    @property
    def y_scale(self) -> Scale:
        """The scale of y, which is "log" under a log link. On either scale the model returns y."""
        return "log" if self.link == "log" else "linear"

    @cached_property
    def predictor(self) -> Self:
        """The spline itself, such as the logarithm or the log odds of what this model returns."""
        known = self._uncertainty
        if known is not None and known.new_values is not None:
            known = replace(known, scatter=None, new_values=None)
        return replace(self, link="identity", _uncertainty=known)

    @property
    def closed(self) -> bool:
        """Whether the model is periodic along an axis."""
        return any(axis.closed for axis in self.space.axes)

    @property
    def knots(self) -> Any:
        """The whole knot vector in SciPy's convention, or a pair of them for a surface.

        It is None for a basis without knots. A closed model has a periodic knot vector.
        """
        space = unlogged(self.space)
        if self._is_spline:
            knots = list(self._nurbs.knots)
        elif has(space.basis, Piecewise):
            knots = [axis.knot_vector for axis in space.axes]
        else:
            return None
        if self.x_scale == "log":
            knots = [np.exp(knots[0]).clip(*self.domain)]
        return _single([*map(read_only, knots)])

    @property
    def centres(self) -> FloatArray | None:
        """The (m, 2) centres of a basis on scattered centres, or None for any other basis."""
        return None if self.space.centres is None else read_only(self.space.centres)

    @property
    def weights(self) -> FloatArray | None:
        """The weight of each control point, or None unless the model is rational."""
        if (weights := unlogged(self.space).weights) is None:
            return None
        return self._nurbs.weights if self._is_spline else read_only(weights)

    @cached_property
    def coefficients(self) -> FloatArray:
        """The control points that go with `knots`, or the coefficients of a basis without knots.

        Those of a monomial model rise in degree, and are in your units. A closed spline repeats its
        first `degree` control points.
        """
        space = unlogged(self.space)
        basis, grid = space.basis, self.values.reshape(*space.shape, -1)
        if has(basis, Presented):
            for number, axis in enumerate(space.axes):
                grid = fold(basis.present(axis, unfold(grid, number)), grid.shape, number)
        elif self._is_spline:
            grid = self._nurbs.points
        return read_only(grid[..., 0] if self.is_scalar else grid)

    @cached_property
    def covariance(self) -> FloatArray | None:
        """The covariance of `coefficients.ravel()`, or None unless it was saved with a band."""
        if self._uncertainty is None:
            return None
        if self.values.size > MAX_COVARIANCE:
            raise InputError(
                f"The model has {self.values.size:,} coefficients, and their whole covariance is "
                f"given for up to {MAX_COVARIANCE:,}. Use band(), which has no such limit."
            )
        # The coefficients are linear in the values, so those of the unit vectors give the map.
        size = len(self.values)
        units = Representation(self.space, np.eye(size)).coefficients.reshape(-1, size)
        linear = sparse.kron(sparse.csr_array(units), sparse.eye_array(self.dimension), "csr")
        return read_only(np.asarray(linear @ (linear @ self._uncertainty.spread.covariance()).T))

    def pieces(self) -> Pieces:
        """Convert a curve to one polynomial for each knot span.

        Returns
        -------
        Pieces
            The `breaks`, and the `coefficients` in rising powers of `t - breaks[i]`. A rational
            curve also has `denominators`.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> model.pieces().coefficients[0, :3].round(6)  # x^2 about x = -2
        array([ 4., -4.,  1.])
        """
        self._require_curve("pieces")
        return polynomial_pieces(self.to_nurbs(), self.is_scalar)

    def to_nurbs(self) -> Nurbs:
        """Convert the model exactly to plain NURBS data, whatever its basis.

        Returns
        -------
        Nurbs
            The `knots` and `degrees` of each axis, the control `points`, and their `weights`.

        Raises
        ------
        InputError
            The model has a log axis, a link, or a plugin's basis that has no spline form.

        Examples
        --------
        >>> from fitkit_core import fit_curve
        >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
        >>> model.to_nurbs().points[-1].round(6)
        array([3., 4.])
        """
        if self.x_scale == "log":
            raise InputError(
                "A function on a log axis is no spline in x. Sample the model, or build one in "
                "log x from its coefficients and the logarithms of its knots."
            )
        if self.link != "identity":
            raise InputError(
                f"A model with a {self.link} link is no spline. Sample it, or use model.predictor, "
                "which is the spline on the scale of the link."
            )
        if not has(basis := self.space.basis, Convertible):
            raise InputError(
                f"The basis {registry.name_of(basis)} has no exact spline form. "
                "Sample the model, or fit with basis=bspline."
            )
        return self._nurbs

    def to_scipy(self) -> Any:
        """Convert the model exactly to a SciPy spline.

        Returns
        -------
        scipy.interpolate.BSpline or scipy.interpolate.NdBSpline
            The same curve or function, or the same surface.

        Raises
        ------
        InputError
            The model is rational, or has no spline form.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> print(model.to_scipy()(1.5).round(6))
        2.25
        """
        from scipy.interpolate import BSpline, NdBSpline

        nurbs = self.to_nurbs()
        if nurbs.weights is not None:
            raise InputError("SciPy has no rational splines. Use to_nurbs(), or basis=bspline.")
        points = np.array(nurbs.points[..., 0] if self.is_scalar else nurbs.points)
        knots = tuple(np.array(vector) for vector in nurbs.knots)
        if len(knots) > 1:
            return NdBSpline(knots, points, nurbs.degrees)
        extrapolate = "periodic" if self.closed else True
        return BSpline(knots[0], points, nurbs.degrees[0], extrapolate=extrapolate)

    @property
    def _is_spline(self) -> bool:
        basis = unlogged(self.space).basis
        return has(basis, Piecewise) and has(basis, Convertible)

    @cached_property
    def _nurbs(self) -> Nurbs:
        """The spline itself, whatever the scales of x and y. The basis must be `Convertible`."""
        space = unlogged(self.space)
        basis, weights, grid = cast(Convertible, space.basis), space.weights, self.values
        if weights is not None:
            grid = np.column_stack([grid * weights[:, None], weights])
        grid, knots, degrees = grid.reshape(*space.shape, -1), [], []
        for number, axis in enumerate(space.axes):
            spline = basis.to_spline(axis, unfold(grid, number))
            grid = fold(spline.coefficients, grid.shape, number)
            knots.append(read_only(spline.knots))
            degrees.append(spline.degree)
        if weights is None:
            return Nurbs(tuple(knots), tuple(degrees), read_only(grid), None)
        points = read_only(grid[..., :-1] / grid[..., -1:])
        return Nurbs(tuple(knots), tuple(degrees), points, read_only(grid[..., -1]))

    def _refuse_volume(self, method: str) -> None:
        if len(self.space.axes) > 2:
            raise InputError(f"{method}() is not for a function of three variables. Sample it.")

    def _require_curve(self, method: str) -> None:
        self._refuse_volume(method)
        if len(self.space.axes) != 1:
            raise InputError(
                f"{method}() is for curves, and this is a surface. Use model(uv) or to_nurbs()."
            )

    def __repr__(self) -> str:
        basis = registry.name_of(unlogged(self.space).basis) + " in log x" * (self.x_scale == "log")
        basis += f", link={self.link}" * (self.link != "identity")
        return f"Model({basis}, size={self.size}, degree={self.degree}, domain={self.domain})"


def _single(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else tuple(items)
