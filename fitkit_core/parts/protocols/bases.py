"""What a basis must do, and what it may do."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from collections.abc import Sequence

    from fitkit_core.convex.problem import LinearConstraints, Problem
    from fitkit_core.linalg import Design
    from fitkit_core.linalg.arrays import FloatArray
    from fitkit_core.splines.space import Axis, Request, Spline


class Basis(Protocol):
    """The protocol of a basis: a family of functions of one parameter.

    A surface uses the basis along both of its axes.

    See Also
    --------
    GlobalBasis : A base class for a basis without knots.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bspline").design(axis, np.array([0.5])).matrix.toarray()
    array([[0.5, 0.5, 0. ]])
    """

    def design(self, axis: Axis, t: FloatArray, derivative: int = 0) -> Design:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        t : ndarray of shape (n,)
            The parameters, in the caller's units and in any order. They may lie outside the domain.
        derivative : int, default 0
            The order of the derivative with respect to t.

        Returns
        -------
        Design
            The (n, m) design matrix. Every derivative must have the same cells and columns.
        """


class Configurable(Protocol):
    """A capability of a basis whose own options bear on the size, the degree or the knots.

    Examples
    --------
    >>> from fitkit_core.plugin import Request
    >>> from fitkit_core.registry import Kind, create
    >>> basis = create(Kind.BASIS, "monomial")
    >>> basis.configure(Request(basis, degree=2), 1).size
    3
    """

    def configure(self, request: Request, dimension: int) -> Request:
        """Apply the rules of the basis to what the caller asked for.

        Parameters
        ----------
        request : Request
            The caller's request along one axis.
        dimension : int
            The number of coordinates of a point.

        Returns
        -------
        Request
            The request with those rules applied.

        Raises
        ------
        InputError
            The request conflicts with the options of the basis.
        """


class Restricted(Protocol):
    """A capability of a basis that cannot be laid out in every way.

    Examples
    --------
    >>> from fitkit_core import InputError
    >>> from fitkit_core.plugin import Restricted, has
    >>> class CurvesOnly:
    ...     def check_axes(self, axes):
    ...         if len(axes) > 1:
    ...             raise InputError("This basis is for curves. Use basis=bspline.")
    >>> has(CurvesOnly(), Restricted)
    True
    """

    def check_axes(self, axes: Sequence[Axis]) -> None:
        """Refuse a layout that the basis does not support.

        Parameters
        ----------
        axes : sequence of Axis
            The one or two axes of the space.

        Raises
        ------
        InputError
            The basis cannot be used on these axes.
        """


class Piecewise(Protocol):
    """A capability of a basis with knots, which fitkit may then place, move and refine.

    Examples
    --------
    >>> from fitkit_core.registry import Kind, create
    >>> create(Kind.BASIS, "bspline").size(interior_knots=2, degree=3, closed=False)
    6
    """

    def size(self, interior_knots: int, degree: int, closed: bool) -> int:
        """Count the free control points for a number of knots.

        Parameters
        ----------
        interior_knots : int
            The number of knots inside the domain.
        degree : int
            The polynomial degree.
        closed : bool
            Whether the axis is periodic.

        Returns
        -------
        int
            The size, which must grow by the same step with each knot.
        """


class Discontinuous(Protocol):
    """A capability of a basis that says where its functions, or their derivatives, jump.

    fitkit measures that in any basis without `to_spline`, but could miss a very narrow feature.

    Examples
    --------
    >>> from fitkit_core.plugin import Discontinuous, has
    >>> class StepAtNoon:
    ...     def discontinuities(self, axis):
    ...         return [12.0]
    >>> has(StepAtNoon(), Discontinuous)
    True
    """

    def discontinuities(self, axis: Axis) -> FloatArray:
        """List the places at which the functions are not smooth, other than the knots.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.

        Returns
        -------
        ndarray
            The parameters, in the caller's units.
        """


class Joined(Protocol):
    """A capability of a basis whose coefficients are tied by linear equations.

    Examples
    --------
    Two linear Bezier pieces have four coefficients, and one equation that makes them meet:

    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bernstein").joins(axis, 1).matrix.shape
    (1, 4)
    """

    def joins(self, axis: Axis, dimension: int) -> LinearConstraints | None:
        """Make the equations that tie the coefficients.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        dimension : int
            The number of coordinates of a point.

        Returns
        -------
        LinearConstraints or None
            The equations on the flattened (m, d) coefficients, or None if there are none.
        """


class Convertible(Protocol):
    """A capability of a basis whose curves are B-splines, which export to CAD needs.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Axis
    >>> from fitkit_core.registry import Kind, create
    >>> axis = Axis(domain=(0, 2), size=3, degree=1, knots=np.array([1.0]))
    >>> create(Kind.BASIS, "bspline").to_spline(axis, np.ones((3, 1))).knots
    array([0., 0., 1., 2., 2.])
    """

    def to_spline(self, axis: Axis, coefficients: FloatArray) -> Spline:
        """Convert a curve to the identical B-spline.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        coefficients : ndarray of shape (m, k)
            The coefficients, with any number of columns. The result must be linear in them.

        Returns
        -------
        Spline
            The B-spline.
        """


class Presented(Protocol):
    """A capability of a basis that computes with other coefficients than it shows.

    Examples
    --------
    The monomial basis computes in a well-conditioned form, and shows rising powers of x:

    >>> from fitkit_core import fit_function
    >>> from fitkit_core.plugin import Presented, has
    >>> model = fit_function([10, 11, 12], [21, 23, 25], basis="monomial", degree=1).model
    >>> has(model.space.basis, Presented), model.coefficients.round(6)
    (True, array([1., 2.]))
    """

    def present(self, axis: Axis, coefficients: FloatArray) -> FloatArray:
        """Convert the internal coefficients to those that `Model.coefficients` shows.

        Parameters
        ----------
        axis : Axis
            The domain, size, degree and knots.
        coefficients : ndarray of shape (m, k)
            The coefficients, with any number of columns. The result must be linear in them.

        Returns
        -------
        ndarray
            The coefficients to show.
        """


class Rational(Protocol):
    """A capability of a basis whose functions are weighted and divided by their sum, as NURBS are.

    Examples
    --------
    >>> from fitkit_core.plugin import Rational, has
    >>> from fitkit_core.registry import Kind, create
    >>> [has(create(Kind.BASIS, name), Rational) for name in ("nurbs", "bspline")]
    [True, False]
    """

    def first_weights(self, problem: Problem) -> FloatArray:
        """Estimate the weights to start from.

        Parameters
        ----------
        problem : Problem
            The problem with all the weights equal to 1.

        Returns
        -------
        ndarray of shape (m,)
            A positive weight for each function.
        """

    @property
    def refines_weights(self) -> bool:
        """Whether fitkit is to improve the first weights under the fit's own norm."""

    @property
    def keeps_weights(self) -> bool:
        """Whether the first weights must stay, even if equal weights would fit better."""


class Scattered(Protocol):
    """A capability of a basis over 2-D sites that has one function for each of some centres.

    See Also
    --------
    ScatteredBasis : A base class that implements this protocol.

    Examples
    --------
    >>> import numpy as np
    >>> from fitkit_core.plugin import Scattered, ScatteredBasis, has
    >>> class Cones(ScatteredBasis):
    ...     def functions(self, places, centres, derivative):
    ...         return np.linalg.norm(places[:, None] - centres, axis=2)
    >>> has(Cones(), Scattered)
    True
    """

    def centres(self, sites: FloatArray, count: int) -> FloatArray:
        """Choose the centres of the functions.

        Parameters
        ----------
        sites : ndarray of shape (n, 2)
            The distinct sites, in the caller's units. There are at least `count` of them.
        count : int
            The number of centres wanted.

        Returns
        -------
        ndarray of shape (count, 2)
            The centres, in the same units.
        """

    def scattered_design(
        self,
        axes: Sequence[Axis],
        centres: FloatArray,
        sites: FloatArray,
        derivative: tuple[int, int],
    ) -> Design:
        """Evaluate the basis functions, or one of their derivatives.

        Parameters
        ----------
        axes : sequence of Axis
            The two axes, which give the domain.
        centres : ndarray of shape (m, 2)
            The centres.
        sites : ndarray of shape (n, 2)
            Where to evaluate.
        derivative : (int, int)
            The order of the derivative along each axis.

        Returns
        -------
        Design
            The dense (n, m) design matrix.
        """
