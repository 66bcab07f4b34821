"""A space with its coefficients, and parameters at which to sample it."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from fitkit_core.linalg.arrays import FloatArray
from fitkit_core.parts.protocols import Convertible, Piecewise, has
from fitkit_core.splines.space import Axis, Space

_MOST_SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Shape:
    """A curve or surface as the optimisers see it: a space and its coefficients.

    Unlike a `Model`, it does not check or convert its arguments.

    Parameters
    ----------
    space : Space
        The basis functions.
    coefficients : ndarray of shape (m, d)
        The coefficient of each function.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis, Shape, Space
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> space = Space(create(Kind.BASIS, "bspline"), (axis,))
    >>> tent = Shape(space, np.array([[0.0], [4], [0]]))
    >>> tent.at(np.array([0.5])), tent.at(np.array([0.5]), 0)
    (array([[2.]]), array([[4.]]))
    """

    space: Space
    coefficients: FloatArray

    def at(self, t: FloatArray, *along: int) -> FloatArray:
        """Evaluate the shape, or one of its derivatives.

        Parameters
        ----------
        t : ndarray of shape (n,) or (n, axes)
            The parameters.
        *along : int
            The axes to differentiate along, once for each mention. So `at(t, 0, 0)` is a curve's
            second derivative.

        Returns
        -------
        ndarray of shape (n, d)
            The points or derivatives.
        """
        orders = tuple(map(along.count, range(len(self.space.axes))))
        return self.space.design(t, orders).apply_once(self.coefficients)

    def offsets(self, t: FloatArray, points: FloatArray) -> FloatArray:
        """Compute the residuals of points at given parameters.

        Parameters
        ----------
        t : ndarray of shape (n,) or (n, axes)
            The parameters.
        points : ndarray of shape (n, d)
            The points.

        Returns
        -------
        ndarray of shape (n, d)
            The points minus the shape at t.
        """
        return self.space.design(t).subtract(points, self.coefficients)

    def taylor(self) -> FloatArray | None:
        """Expand each piece of a polynomial spline curve about its left end.

        Returns
        -------
        ndarray of shape (pieces, d, degree + 1) or None
            The Taylor coefficients in rising powers, or None for any other kind of shape.
        """
        axis = self.space.axes[0]
        if not is_spline_curve(self.space):
            return None
        terms = [self.at(axis.breaks[:-1], *[0] * k) / factorial(k) for k in range(axis.degree + 1)]
        return np.ascontiguousarray(np.stack(terms, axis=-1))


def first_two_derivatives(shape: Shape, t: FloatArray) -> dict[tuple[int, ...], FloatArray]:
    """`shape.at(t, *along)` for each rising `along` of one or two axes.

    On a net they share each axis's functions, and the control points round each site.
    """
    space = shape.space
    if len(space.axes) == 1:
        return {along: shape.at(t, *along) for along in ((0,), (0, 0))}
    wanted = ((0,), (1,), (0, 0), (0, 1), (1, 1))
    if space.centres is not None or type(space) is not Space:  # Its design is no tensor product.
        return {along: shape.at(t, *along) for along in wanted}
    first, second = (
        [space.basis.design(axis, axis.wrap(np.ascontiguousarray(u)), order) for order in range(3)]
        for axis, u in zip(space.axes, t.T, strict=True)
    )
    net = shape.coefficients.T
    if space.weights is not None:
        net = np.vstack([net * space.weights, space.weights])
    rows, columns = (each[0].columns[each[0].cell].T for each in (first, second))
    near = net.take(rows[:, None] * second[0].size + columns, axis=1)
    curves = [np.einsum("dabn,bn->dan", near, each.values.T) for each in second]
    found = {
        along: np.einsum("dan,an->dn", curves[along.count(1)], first[along.count(0)].values.T)
        for along in (*[()] * (space.weights is not None), *wanted)
    }
    if space.weights is None:
        return {along: each.T for along, each in found.items()}
    # Leibniz's rule for the weighted sum, which is the surface times the sum of the weights.
    ratios: dict[tuple[int, ...], FloatArray] = {}
    for along, each in found.items():
        lower = ratios[()] * each[-1] if along else 0.0
        for k in range(2 * (len(along) == 2)):
            lower = lower + ratios[along[k],] * found[along[1 - k],][-1]
        ratios[along] = (each[:-1] - lower) / found[()][-1]
    return {along: ratios[along].T for along in wanted}


def is_spline_curve(space: Space) -> bool:
    """Whether the space holds curves that are made of polynomial pieces."""
    is_spline = has(space.basis, Piecewise) and has(space.basis, Convertible)
    return is_spline and space.weights is None and len(space.axes) == 1


def domain_limits(space: Space) -> tuple[FloatArray, FloatArray]:
    """The least and greatest parameter on each axis; a closed one has none."""
    lower, upper = np.array([(-np.inf, np.inf) if a.closed else a.domain for a in space.axes]).T
    return lower, upper


def sample_parameters(space: Space, density: int) -> FloatArray:
    """A (count, axes) grid over the domain, with about `density` for each control point an axis."""
    most = round(_MOST_SAMPLES ** (1 / len(space.axes)))
    lines = [_samples(space, axis, density, most) for axis in space.axes]
    if len(lines) == 1:
        return lines[0][:, None]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def _samples(space: Space, axis: Axis, density: int, most: int) -> FloatArray:
    breaks = axis.breaks if has(space.basis, Piecewise) else np.array(axis.domain)
    count = min(density * max(axis.size, 16), most)
    each = max(count // (len(breaks) - 1), 1)
    ranks = np.arange(each * (len(breaks) - 1) + 1) / each
    samples: FloatArray = np.interp(ranks, np.arange(len(breaks)), breaks)
    return samples
