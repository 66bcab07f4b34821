"""A fitted curve, function or surface: its values, and the measures that are made of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitkit_core.caching import cached_property
from fitkit_core.convex.links import LINKS
from fitkit_core.errors import InputError
from fitkit_core.geometry import arcs, curvature, deviations, integrals, levels
from fitkit_core.geometry.nearest import Nearest, find_nearest
from fitkit_core.geometry.sampling import shape_points
from fitkit_core.geometry.segments import Segment, segments
from fitkit_core.geometry.shape import patches
from fitkit_core.inputs import times
from fitkit_core.inputs.coercion import as_floats, as_parameters
from fitkit_core.inputs.keywords import Extrapolate
from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.representation import Representation
from fitkit_core.saveable import Saveable
from fitkit_core.splines.extrapolation import Extrapolation, extended_design, has_value
from fitkit_core.splines.linked import Mean
from fitkit_core.splines.series import Series
from fitkit_core.splines.shape import Shape
from fitkit_core.splines.space import Derivative
from fitkit_core.uncertainty.banded import Banded
from fitkit_core.uncertainty.bands import NO_COVARIANCE

_MAX_DERIVATIVE = 50


@dataclass(frozen=True, eq=False, repr=False)
class Model(Representation, Saveable, Banded):
    """A fitted curve, function or surface. Call it to evaluate it.

    A model is immutable, and holds none of the data. Get one from `Fit.model` or from `load`. For a
    function, the geometric methods measure its graph, so x and y should then be in the same units.

    Attributes
    ----------
    space : Space
        The basis functions.
    values : ndarray of shape (m, d)
        The coefficients that the space's design matrix multiplies. To use the model elsewhere, read
        `coefficients` instead.
    is_function : bool
        Whether the parameters are the sites of the data, and not places along a shape.
    is_scalar : bool
        Whether results have no axis for the coordinates.
    metadata : dict
        JSON values about the data, such as the names and units of the columns.
    smoothing : Smoothing or None
        The penalty that the model was fitted with, which a fit that starts from it keeps.
    link : str
        "identity", or the link of a likelihood or of `y_scale`, such as "log" or "logit". The
        spline is then the link of what the model returns, and `coefficients` are on that scale.
    trim : tuple or None
        What `trim=True` keeps of a surface's domain in plots and files. For each face there are the
        (k, 2) parameters of the corners of its outline, and then those of each hole.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core import fit_function
    >>> x = np.linspace(-2, 2, 9)
    >>> model = fit_function(x, x**2, size=4).model
    >>> model([0.5, 1.5]).round(6)
    array([0.25, 2.25])
    >>> model.size, model.degree, model.domain
    (4, 3, (-2.0, 2.0))
    """

    def __call__(
        self, t: ArrayLike, derivative: Derivative = 0, *, extrapolate: Extrapolate = "continue"
    ) -> FloatArray:
        """Evaluate the model, or one of its derivatives.

        Parameters
        ----------
        t : array_like
            The parameters or sites, in the units that the model was fitted in. They may have any
            shape S, or S + (2,) for a surface or height field.
        derivative : int or (int, int), default 0
            The order of the derivative, or a pair such as (1, 0) for a surface.
        extrapolate : {"continue", "linear", "constant", "nan", "error"}, default "continue"
            What an open model does outside its domain: continue its end pieces, follow the tangent
            at the end, keep the end value, return NaN, or raise InputError. A closed model repeats.

        Returns
        -------
        ndarray
            The values, of shape S + (d,), or S for a function with one value.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> print(model(1, derivative=1).round(6))
        2.0
        >>> print(model(3).round(6), model(3, extrapolate="linear").round(6))
        9.0 8.0
        """
        sites = np.array(t) if isinstance(t, float) and self._series else self._sites(t)
        if not sites.ndim and type(derivative) is int and extrapolate == "continue":
            found = self._series and self._series.at(float(sites), derivative)
            if found:
                return np.array(found[0] if self.is_scalar else found)
        shape = sites.shape if len(self.space.axes) == 1 else sites.shape[:-1]
        sites = sites.reshape(-1, len(self.space.axes))
        orders, rule = self._orders(derivative), Extrapolation.named(extrapolate)
        known = has_value(self.space, sites, rule)
        if len(sites) and known.all():
            result = self._at(sites, orders, rule)
        else:
            result = np.full((len(sites), self.dimension), np.nan)
            if known.any():
                result[known] = self._at(sites[known], orders, rule)
        return result.reshape(shape if self.is_scalar else (*shape, self.dimension))

    def _at(self, sites: FloatArray, orders: tuple[int, ...], rule: Extrapolation) -> FloatArray:
        design = partial(extended_design, self.space, sites, rule=rule)
        if self.link == "identity":
            return design(orders).apply(self.values)
        return Mean(LINKS[self.link], design, self.values).derivative(orders)

    @property
    def _banded(self) -> Model:
        if self._uncertainty is None:
            raise InputError(NO_COVARIANCE)
        return self

    def integral(
        self,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        *,
        extrapolate: Extrapolate = "continue",
    ) -> Any:
        """Integrate the model over an interval, or a surface over a rectangle.

        Over dates, the integral counts seconds.

        Parameters
        ----------
        a, b : array_like, optional
            The limits, which may be arrays; by default the ends of the domain. For a surface they
            are opposite corners of a rectangle.
        extrapolate : {"continue", "linear", "constant", "nan", "error"}, default "continue"
            What to integrate outside the domain, as when the model is called.

        Returns
        -------
        float or ndarray
            The integral for each pair of limits, in the shape of a value of the model.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> print(model.integral(0, 1.5).round(6))
        1.125
        """
        self._refuse_volume("integral")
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

    def solve(self, value: ArrayLike, *, coordinate: int | None = None, dates: bool = False) -> Any:
        """Find every site in the domain at which a function has a given value.

        A stretch that has the value throughout gives its two ends. A jump across the value gives
        nothing.

        Parameters
        ----------
        value : float or list of float
            The value to find, or several.
        coordinate : int, optional
            For a curve, or a function with several values, the one to look at, counted from 0.
        dates : bool, default False
            For a model over dates or durations, whether to give those instead of seconds.

        Returns
        -------
        ndarray or list of ndarray
            The sites, in rising order. Several values give an array for each.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> model.solve(1).round(6)
        array([-1.,  1.])
        >>> [len(sites) for sites in model.solve([-1, 0, 1])]
        [0, 1, 2]
        """
        values = as_floats("value", value)
        if values.ndim > 1 or not np.isfinite(values).all():
            raise InputError(
                f"solve({str(value)[:40]}) is not allowed. Give a finite number, or a list of them."
            )
        found = levels.crossings(
            self._scalar("solve", coordinate), LINKS[self.link](values.ravel())
        )
        found = [self._dated(each, dates) for each in found]
        return found if values.ndim else found[0]

    def extrema(self, *, coordinate: int | None = None, dates: bool = False) -> NDArray[Any]:
        """Find the local maxima and minima of a function.

        Corners count, and the ends of the domain do not.

        Parameters
        ----------
        coordinate : int, optional
            For a curve, or a function with several values, the one to look at, counted from 0.
        dates : bool, default False
            For a model over dates or durations, whether to give those instead of seconds.

        Returns
        -------
        ndarray
            The sites in rising order. Maxima and minima alternate.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> fit_function(x, x**3 - 3 * x, size=4).model.extrema().round(6)
        array([-1.,  1.])
        """
        return self._dated(levels.turning_points(self._scalar("extrema", coordinate)), dates)

    def curvature(self, t: ArrayLike, *, signed: bool = False) -> FloatArray:
        """Compute the curvature, which is one over the radius.

        Parameters
        ----------
        t : array_like
            The parameters, as when the model is called.
        signed : bool, default False
            Whether the curvature of a plane curve is negative where it turns right.

        Returns
        -------
        ndarray
            The curvature at each parameter, or NaN where the model stands still. A surface has two
            principal curvatures, the larger first. They are positive where it bends towards the
            cross product of its derivatives by u and v, which for a height field is up.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_function
        >>> x = np.linspace(-2, 2, 9)
        >>> model = fit_function(x, x**2, size=4).model
        >>> print(model.curvature(0).round(6))
        2.0
        """
        self._refuse_volume("curvature")
        if len(self.space.axes) == 2:
            return curvature.of_surface(self, self._sites(t))
        return curvature.of_curve(self, self._sites(t), signed)

    def arc_length(self, start: ArrayLike | None = None, stop: ArrayLike | None = None) -> Any:
        """Measure the length of a curve between two parameters.

        Parameters
        ----------
        start, stop : array_like, optional
            The parameters, which may be arrays; by default the ends of the domain.

        Returns
        -------
        float or ndarray
            The length, which is negative if `stop` comes before `start`.

        Examples
        --------
        >>> from fitkit_core import fit_curve
        >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
        >>> print(model.arc_length().round(6))
        5.0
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
        """Find parameters at equal steps of arc length along a curve.

        Parameters
        ----------
        samples : int
            The number of parameters.

        Returns
        -------
        ndarray of shape (samples,)
            The parameters. They include both ends of an open curve, and do not repeat the start of
            a closed one.

        Examples
        --------
        >>> from fitkit_core import fit_curve
        >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
        >>> model.arc_parameters(3).round(6)
        array([0. , 0.5, 1. ])
        """
        self._require_curve("arc_parameters")
        return arcs.equal_steps(self, samples)

    def resample(self, samples: int) -> FloatArray:
        """Sample a curve, or the graph of a function, at equal steps of arc length.

        Parameters
        ----------
        samples : int
            The number of points.

        Returns
        -------
        ndarray of shape (samples, d)
            The points at `arc_parameters(samples)`.

        Examples
        --------
        >>> from fitkit_core import fit_curve
        >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
        >>> model.resample(3)[1:].round(6)
        array([[1.5, 2. ],
               [3. , 4. ]])
        """
        self._require_curve("resample")
        return shape_points(self, arcs.equal_steps(self, samples))

    def nearest(self, points: ArrayLike) -> Nearest:
        """Find the nearest place on the model to each of some points.

        The search refines the best of a dense set of samples within the domain. Where two branches
        are almost equally near, it may return either.

        Parameters
        ----------
        points : array_like of shape (d,) or (n, d)
            One point, or one in each row.

        Returns
        -------
        Nearest
            The parameters `t` of the nearest places, those `points`, and the `distances`.

        Examples
        --------
        >>> from fitkit_core import fit_curve
        >>> model = fit_curve([[0, 0], [3, 4]], t=[0, 1], size=2).model
        >>> near = model.nearest([3, 0])
        >>> print(near.t.round(6), near.distances.round(6))
        0.36 2.4
        """
        self._refuse_volume("nearest")
        return find_nearest(self, points)

    def deviations(self, points: ArrayLike) -> FloatArray:
        """Measure the signed distances of any points from a surface or a plane curve.

        A point past the edge of a trimmed face is measured from the surface as it continues there.

        Parameters
        ----------
        points : array_like of shape (d,) or (n, d)
            One point, or one in each row. For a function, its sites and then its value.

        Returns
        -------
        ndarray
            The distances. They are positive above a function, outside a closed shape, to the left
            of an open curve, and on the side of an open surface that s_u x s_v points to, which
            for a mesh is the side that its triangles face.

        Examples
        --------
        >>> from fitkit_core import fit_function
        >>> model = fit_function([0, 4], [0, 3], size=2).model
        >>> model.deviations([[0, 1], [4, 2]]).round(6)
        array([ 0.8, -0.8])
        """
        self._refuse_volume("deviations")
        return deviations.measure(self, points).values

    def segments(self) -> list[Segment]:
        """List the lines and circular arcs that a curve is made of.

        Returns
        -------
        list of Segment
            The segments in order, each with its `kind`, `start` and `end`, and for an arc its
            `centre`, `radius` and `angle`.

        Raises
        ------
        InputError
            The curve has other pieces. One from `selector="arcs"` or `degree=1` has none.

        Examples
        --------
        >>> import numpy as np
        >>> from fitkit_core import fit_curve
        >>> angle = np.linspace(0, 2, 50)
        >>> points = 3 * np.c_[np.cos(angle), np.sin(angle)]
        >>> (arc,) = fit_curve(points, tol=0.01, selector="arcs").model.segments()
        >>> arc.kind, round(arc.radius, 6), round(arc.angle, 6)
        ('arc', 3.0, 2.0)
        """
        self._require_curve("segments")
        return [each for patch in patches(self) for each in segments(patch)]

    @cached_property
    def _series(self) -> Series | None:
        is_plain = self.x_scale == "linear" and self.link == "identity"
        return Series.of(Shape(self.space, self.values)) if is_plain else None

    def _scalar(self, method: str, coordinate: int | None) -> Model:
        """One coordinate of the predictor, as a function."""
        self._require_curve(method)
        if coordinate not in (*range(self.dimension), None if self.dimension == 1 else 0):
            raise InputError(
                f"{method}() looks at one coordinate, and the model has {self.dimension}. "
                f"Give coordinate= from 0 to {self.dimension - 1}."
            )
        return Model(self.space, self.values[:, [int(coordinate or 0)]], is_scalar=True)

    def _dated(self, sites: FloatArray, dates: bool) -> NDArray[Any]:
        if dates and not self.metadata.get("time"):
            raise InputError("The model was not fitted to dates or durations. Leave out dates=.")
        return times.from_seconds(sites, self.metadata["time"].get("epoch")) if dates else sites

    def _sites(self, t: ArrayLike) -> FloatArray:
        sites = as_parameters(t, self.metadata)
        if (axes := len(self.space.axes)) > 1 and sites.shape[-1:] != (axes,):
            subject = "A surface" if axes == 2 else "This model"
            raise InputError(f"{subject} takes (n, {axes}) parameters, not shape {sites.shape}.")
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
