"""A fitted curve, function or surface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fitkit_core.caching import cached_property
from fitkit_core.errors import InputError
from fitkit_core.geometry import arcs, curvature, integrals, levels
from fitkit_core.geometry.nearest import Nearest, find_nearest
from fitkit_core.geometry.nurbs import Nurbs, fold, unfold
from fitkit_core.geometry.pieces import Pieces, polynomial_pieces
from fitkit_core.geometry.sampling import shape_points
from fitkit_core.inputs.coercion import as_parameters
from fitkit_core.inputs.paths import PathLike
from fitkit_core.linalg.arrays import FloatArray, read_only
from fitkit_core.parts import registry
from fitkit_core.parts.protocols import Convertible, Piecewise, Presented, has
from fitkit_core.splines.extrapolation import Extrapolation, extended_design, has_value
from fitkit_core.splines.logarithmic import LogSpace, unlogged
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Derivative, Space
from fitkit_core.uncertainty.bands import Band, Uncertainty, check_band

if TYPE_CHECKING:
    from fitkit_core.writing import SaveOptions

_MAX_DERIVATIVE = 50
MAX_COVARIANCE = 5000


@dataclass(frozen=True)
class Smoothing:
    """The penalty that a model was fitted with: `factor` times a `Roughness`, beside this norm."""

    norm: str
    factor: float
    power: float
    tension: float


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A combination of the functions of a space. Call it to evaluate it.

    `values` are the (m, d) coefficients that the space's design multiplies. `is_function`
    says that the parameters are the sites of the data rather than places along a shape, and
    `is_scalar` that results have no coordinate axis. `metadata` holds JSON values about the
    data, such as column names and units. `smoothing` is for a fit that starts from this model.
    """

    space: Space
    values: FloatArray
    is_function: bool = False
    is_scalar: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    smoothing: Smoothing | None = None
    _uncertainty: Uncertainty | None = None

    def __post_init__(self) -> None:
        # BLAS and NumPy sum in an order that follows the layout, so a model has only one. Else
        # a solver's array and the same numbers loaded from a file would differ in the last bit.
        object.__setattr__(self, "values", read_only(np.array(self.values, np.float64, order="C")))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, and make the values read-only again."""
        return Model, tuple(getattr(self, each.name) for each in fields(self))

    def __call__(
        self, t: ArrayLike, derivative: Derivative = 0, *, extrapolate: str = "continue"
    ) -> FloatArray:
        """The model or a derivative at t, in the units that it was fitted in.

        Parameters of shape S give S + (d,), or S for a scalar function. A surface takes
        S + (2,), and a derivative such as (1, 0). Outside the domain a closed model repeats.
        An open one does what `extrapolate` says: "continue" its end pieces, go on "linear" or
        "constant", give "nan", or raise an "error".
        """
        sites = self._sites(t)
        shape = sites.shape if len(self.space.axes) == 1 else sites.shape[:-1]
        sites = sites.reshape(-1, len(self.space.axes))
        orders, rule = self._orders(derivative), Extrapolation.named(extrapolate)
        known = has_value(self.space, sites, rule)
        if len(sites) and known.all():
            result = extended_design(self.space, sites, orders, rule).apply(self.values)
        else:
            result = np.full((len(sites), self.dimension), np.nan)
            if known.any():
                design = extended_design(self.space, sites[known], orders, rule)
                result[known] = design.apply(self.values)
        return result.reshape(shape if self.is_scalar else (*shape, self.dimension))

    def __repr__(self) -> str:
        basis = registry.name_of(unlogged(self.space).basis) + " in log x" * (self.x_scale == "log")
        return f"Model({basis}, size={self.size}, degree={self.degree}, domain={self.domain})"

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
    def x_scale(self) -> str:
        """Either "log", if the model is a function of log x, or "linear". It is called with x."""
        return "log" if isinstance(self.space, LogSpace) else "linear"

    @property
    def closed(self) -> bool:
        """Whether the model is periodic along an axis."""
        return any(axis.closed for axis in self.space.axes)

    @property
    def knots(self) -> Any:
        """The whole knot vector, or a pair for a surface; None if the basis has no knots."""
        if self._in_logs is not None:
            knots = self._in_logs.knots
            return None if knots is None else read_only(np.exp(knots).clip(*self.domain))
        if self._is_spline:
            return _single(list(self._nurbs.knots))
        if not has(self.space.basis, Piecewise):
            return None
        return _single([read_only(axis.knot_vector) for axis in self.space.axes])

    @property
    def centres(self) -> FloatArray | None:
        """The (m, 2) centres, if the basis is one on scattered centres."""
        return None if self.space.centres is None else read_only(self.space.centres)

    @property
    def weights(self) -> FloatArray | None:
        """The weight of each control point, if the model is rational."""
        if self._in_logs is not None:
            return self._in_logs.weights
        if self.space.weights is None:
            return None
        return self._nurbs.weights if self._is_spline else read_only(self.space.weights)

    @cached_property
    def coefficients(self) -> FloatArray:
        """The control points that go with `knots`, or a global basis's own coefficients."""
        if self._in_logs is not None:
            return self._in_logs.coefficients
        basis, grid = self.space.basis, self.values.reshape(*self.space.shape, -1)
        if has(basis, Presented):
            for number, axis in enumerate(self.space.axes):
                grid = fold(basis.present(axis, unfold(grid, number)), grid.shape, number)
        elif self._is_spline:
            grid = self._nurbs.points
        return read_only(grid[..., 0] if self.is_scalar else grid)

    @cached_property
    def covariance(self) -> FloatArray | None:
        """That of `coefficients.ravel()`, if the model was saved with a band; else None."""
        if self._uncertainty is None:
            return None
        if self.values.size > MAX_COVARIANCE:
            raise InputError(
                f"The model has {self.values.size:,} coefficients, and their whole covariance is "
                f"given for up to {MAX_COVARIANCE:,}. Use band(), which has no such limit."
            )
        # The coefficients are linear in the values, so those of the unit vectors give the map.
        size = len(self.values)
        units = Model(self.space, np.eye(size)).coefficients.reshape(-1, size)
        linear = sparse.kron(sparse.csr_array(units), sparse.eye_array(self.dimension), "csr")
        return read_only(linear @ (linear @ self._uncertainty.spread.covariance()).T)

    def band(self, x: ArrayLike, level: float = 0.95, kind: str = "confidence") -> Band:
        """`Fit.band`, for a model that was saved with a band."""
        check_band(level, kind)
        if (uncertainty := self._uncertainty) is None:
            raise InputError(
                "The model has no covariance. Use the band of the fit, or save it with band=0.95."
            )
        values, axes = self(x), len(self.space.axes)
        sites = self._sites(x).reshape(-1, axes)
        known, steps = np.isfinite(sites).all(axis=1), np.zeros((2, len(sites), self.dimension))
        if len(sites := sites[known]):
            shape = Shape(self.space, self.values)
            tangents = [shape.at(sites, n) for n in range(axes) if uncertainty.is_across]
            inside = np.column_stack(
                [a.wrap(c) for a, c in zip(self.space.axes, sites.T, strict=True)]
            )
            inside = inside if self._in_logs is None else np.log(inside)
            steps[:, known] = uncertainty.reach(
                self.space.design(sites), inside, tangents, level, kind
            )
        return Band(*(values + steps.reshape(2, *values.shape)))

    def integral(
        self,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        *,
        extrapolate: str = "continue",
    ) -> Any:
        """The integral from a to b, by default over the domain; in the shape of a value.

        Either limit may be an array. For a surface they are opposite corners of a rectangle.
        """
        rule, axes = Extrapolation.named(extrapolate), len(self.space.axes)
        first, last = np.array(self.domain).T
        ends = np.array(
            np.broadcast_arrays(
                first if a is None else self._sites(a), last if b is None else self._sites(b)
            )
        )
        shape = ends.shape[1 : ends.ndim - axes + 1]
        if not ends.size:
            totals = np.zeros(0)
        elif axes == 1:
            totals = integrals.over_intervals(self, ends, rule)
        else:
            pairs = ends.reshape(2, -1, 2).swapaxes(0, 1)
            totals = np.array([integrals.over_rectangle(self, pair, rule) for pair in pairs])
        return totals.reshape(shape if self.is_scalar else (*shape, self.dimension))[()]

    def solve(self, value: float, *, coordinate: int | None = None) -> FloatArray:
        """The sorted sites in the domain at which the function, or a coordinate, has this value.

        A stretch that has the value throughout gives its two ends, and a jump across it nothing.
        """
        given: object = value
        if not isinstance(given, Real) or not np.isfinite(value):
            raise InputError(f"solve({str(value)[:40]}) is not allowed. Give one finite number.")
        return levels.crossings(self._scalar("solve", coordinate), float(value))

    def extrema(self, *, coordinate: int | None = None) -> FloatArray:
        """The sorted sites of the local maxima and minima inside the domain. They alternate."""
        return levels.turning_points(self._scalar("extrema", coordinate))

    def curvature(self, t: ArrayLike, *, signed: bool = False) -> FloatArray:
        """One over the radius of the curve, or of a function's graph, at t.

        With `signed`, a plane curve's is negative where it turns right. A surface gives its two
        principal curvatures, the larger first, positive where it bends towards s_u x s_v.
        """
        if len(self.space.axes) == 2:
            return curvature.of_surface(self, self._sites(t))
        return curvature.of_curve(self, self._sites(t), signed)

    def arc_length(self, start: ArrayLike | None = None, stop: ArrayLike | None = None) -> Any:
        """The length of the curve between two parameters, by default the ends of the domain.

        Either may be an array. The length is negative if `stop` comes before `start`.
        """
        self._require_curve("arc_length")
        first, last = self.domain
        ends = (
            first if start is None else self._sites(start),
            last if stop is None else self._sites(stop),
        )
        before, after = arcs.lengths_to(self, np.array(np.broadcast_arrays(*ends)))
        return after - before

    def arc_parameters(self, samples: int) -> FloatArray:
        """Parameters at equal steps of arc length: with both ends, or once round if closed."""
        self._require_curve("arc_parameters")
        return arcs.equal_steps(self, samples)

    def resample(self, samples: int) -> FloatArray:
        """The points of the curve, or of a function's graph, at `arc_parameters(samples)`."""
        self._require_curve("resample")
        return shape_points(self, arcs.equal_steps(self, samples))

    def nearest(self, points: ArrayLike) -> Nearest:
        """The nearest place on the curve, surface or graph to one point, or to each of many."""
        return find_nearest(self, points)

    def pieces(self) -> Pieces:
        """The polynomial on each span of a curve, in rising powers."""
        self._require_curve("pieces")
        return polynomial_pieces(self._nurbs, self.is_scalar)

    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the model in the format that the extension names; see `writing.save`."""
        from fitkit_core.writing import save

        save(self, path, **options)

    def to_nurbs(self) -> Nurbs:
        """Exactly the same model as NURBS data."""
        return self._nurbs

    def to_scipy(self) -> Any:
        """The same model as SciPy's `BSpline`, or `NdBSpline` for a surface."""
        from scipy.interpolate import BSpline, NdBSpline

        nurbs = self._nurbs
        if nurbs.weights is not None:
            raise InputError("SciPy has no rational splines. Use to_nurbs(), or basis=bspline.")
        points = np.array(nurbs.points[..., 0] if self.is_scalar else nurbs.points)
        knots = tuple(np.array(vector) for vector in nurbs.knots)
        if len(knots) > 1:
            return NdBSpline(knots, points, nurbs.degrees)
        extrapolate = "periodic" if self.closed else True
        return BSpline(knots[0], points, nurbs.degrees[0], extrapolate=extrapolate)

    @cached_property
    def _in_logs(self) -> Model | None:
        """On a log axis, the same model as a function of log x."""
        is_plain = self.x_scale != "log"
        return None if is_plain else Model(unlogged(self.space), self.values, True, self.is_scalar)

    @property
    def _is_spline(self) -> bool:
        return has(self.space.basis, Piecewise) and has(self.space.basis, Convertible)

    @cached_property
    def _nurbs(self) -> Nurbs:
        basis, weights = self.space.basis, self.space.weights
        if self._in_logs is not None:
            raise InputError(
                "A function on a log axis is no spline in x. Sample the model, or build one in "
                "log x from its coefficients and the logarithms of its knots."
            )
        if not has(basis, Convertible):
            raise InputError(
                f"The basis {registry.name_of(basis)} has no exact spline form. "
                "Sample the model, or fit with basis=bspline."
            )
        grid = self.values
        if weights is not None:
            grid = np.column_stack([grid * weights[:, None], weights])
        grid, knots, degrees = grid.reshape(*self.space.shape, -1), [], []
        for number, axis in enumerate(self.space.axes):
            spline = basis.to_spline(axis, unfold(grid, number))
            grid = fold(spline.coefficients, grid.shape, number)
            knots.append(read_only(spline.knots))
            degrees.append(spline.degree)
        if weights is None:
            return Nurbs(tuple(knots), tuple(degrees), read_only(grid), None)
        points = read_only(grid[..., :-1] / grid[..., -1:])
        return Nurbs(tuple(knots), tuple(degrees), points, read_only(grid[..., -1]))

    def _require_curve(self, method: str) -> None:
        if len(self.space.axes) != 1:
            raise InputError(
                f"{method}() is for curves, and this is a surface. Use model(uv) or to_nurbs()."
            )

    def _scalar(self, method: str, coordinate: int | None) -> Model:
        """One coordinate as a function."""
        self._require_curve(method)
        if coordinate not in (*range(self.dimension), None if self.dimension == 1 else 0):
            raise InputError(
                f"{method}() looks at one coordinate, and the model has {self.dimension}. "
                f"Give coordinate= from 0 to {self.dimension - 1}."
            )
        return Model(self.space, self.values[:, [int(coordinate or 0)]], is_scalar=True)

    def _sites(self, t: ArrayLike) -> FloatArray:
        sites = as_parameters(t, self.metadata)
        if len(self.space.axes) == 2 and sites.shape[-1:] != (2,):
            raise InputError(f"A surface takes (n, 2) parameters, not shape {sites.shape}.")
        return sites

    def _orders(self, derivative: Any) -> tuple[int, ...]:
        count = len(self.space.axes)
        orders = derivative
        if isinstance(derivative, Integral):
            orders = (derivative,) * (count if derivative == 0 else 1)
        valid = isinstance(orders, tuple | list) and len(orders) == count
        if not valid or any(order not in range(_MAX_DERIVATIVE + 1) for order in orders):
            form = "a whole number" if count == 1 else "a pair such as (1, 0), each"
            raise InputError(
                f"derivative={derivative} is not allowed. Give {form} from 0 to {_MAX_DERIVATIVE}."
            )
        return tuple(int(order) for order in orders)


def _single(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else tuple(items)
